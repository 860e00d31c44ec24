"""The monitoring problem: a recording that has been made ready for episodes.

A `Split` fits a detector to the first half of a history. It then runs the detector along one of the
later parts, and keeps its state at each row where an episode may begin.
"""

import functools
import hashlib
import os
import pickle
import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from anomaly_gym.constants import MONITORING_ID
from anomaly_gym.envs.settings import check_known
from anomaly_gym.monitoring import example
from anomaly_gym.monitoring.agents import AnyChooser
from anomaly_gym.monitoring.detector import Detector, Log
from anomaly_gym.monitoring.faults import Gauges
from anomaly_gym.monitoring.fitting import MIN_ROWS, Fitter
from anomaly_gym.monitoring.inputs import matched, written_times
from anomaly_gym.monitoring.state import CONSTANT, Baseline
from anomaly_gym.support.arrays import Floats, Ints, Records
from anomaly_gym.support.checks import InputError, real_number, shown, unknown_name, whole_number
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings
from anomaly_gym.task import Task

if TYPE_CHECKING:
    from anomaly_gym.monitoring.episodes import MonitoringEpisodes

PARTS = ("train", "test")
FEWEST_ROWS = 4 * MIN_ROWS
USUAL_STEPS = 200
ONSETS_AN_EPISODE = 8
"""By default the onset comes after this fraction of `max_steps`, on average."""

_MOST_STARTS = 1000
_MOST_STATES = 200_000  # Over all starts and sensors.

_OF_EPISODES = ("num_probes", "part", "cost", "max_steps", "onset_rate", "false_alarm_every")
_FITTING = ("kinds", "zone", "ignore", "safeguards")
_HINTS = tuple(Hints.__dataclass_fields__)


@dataclass(frozen=True, eq=False)
class MonitoringProblem(Task):
    """The `problem` of AnomalyMonitoring-v0. Nothing changes it.

    Attributes:
        rows: The range of the history's rows that its episodes play.
        starts: The rows in that range at which one may begin, counted from its first.
    """

    noun = "monitoring problem"
    is_often_truncated = True  # Some faults are too faint to find.
    env_id = MONITORING_ID

    cells: list[str]
    num_probes: int
    cost: float
    max_steps: int
    onset_rate: float
    part: str
    rows: range
    starts: Ints
    baseline: Baseline
    values: Floats
    times: Floats
    gauges: Gauges
    states: Records  # [start, cell], and `nows` [start]: the detector before each.
    nows: Records
    targets: Ints  # The cells that may get a fault. A constant has no scale for one.

    @property
    def num_cells(self) -> int:
        return len(self.cells)

    def episodes(self, size: int) -> "MonitoringEpisodes":
        from anomaly_gym.monitoring.episodes import MonitoringEpisodes

        return MonitoringEpisodes(self, size)

    def action_shape(self) -> dict[str, object]:
        return {"num_probes": self.num_probes}

    def observation_shape(self) -> dict[str, object]:
        return {"num_cells": self.num_cells}

    def describe(self) -> str:
        return repr(self)

    @classmethod
    def keyword_names(cls) -> tuple[str, ...]:
        return ("history", *_OF_EPISODES, *_FITTING, *_HINTS)

    @classmethod
    def from_keywords(cls, problem: Any, keywords: Mapping[str, Any]) -> "MonitoringProblem":
        if problem is not None:  # A recording is given as its `history`.
            check_known(["problem"], cls.keyword_names())
        settings = {"history": None, **keywords}
        fingerprint = tuple((name, _fingerprint(settings[name])) for name in sorted(settings))
        return _fitted(_Request(fingerprint, settings))

    def __repr__(self) -> str:
        sizes = f"{self.num_cells} sensors, K={self.num_probes}"
        return f"MonitoringProblem({sizes}, {self.part} {self.rows})"

    def __deepcopy__(self, _: Any) -> "MonitoringProblem":
        return self


class Split:
    """The first half of a history fits the baselines, a quarter trains, and the last tests."""

    def __init__(self, readings: Readings, **fitting: Any) -> None:
        rows = readings.num_rows
        if rows < FEWEST_ROWS:
            raise InputError(
                f"{readings.table.where} has {rows} rows, which is too few to split into parts "
                f"for fitting, training and testing. At least {FEWEST_ROWS} rows are needed"
            )
        self.fitter = fitter = Fitter(readings, rows // 2, **fitting)
        self._parts = {
            "train": range(rows // 2, 3 * rows // 4),
            "test": range(3 * rows // 4, rows),
        }
        self._values = matched(fitter.conventions, readings, lambda *_: None, is_first=False)
        self._times = fitter.calendar.completed(written_times(readings), 0)
        self._gauges = Gauges.of(self._values)

    def problem(
        self,
        num_probes: Any = None,
        part: str = "train",
        cost: float = 1e-3,
        max_steps: int | None = None,
        onset_rate: float | None = None,
        false_alarm_every: float = 1000,
        agent: Any = None,
    ) -> MonitoringProblem:
        """The problem on one part. The `agent` chooses in calibration, and up to each start."""
        if part not in PARTS:
            raise unknown_name("part", part, PARTS)
        rows, names = self._parts[part], self.fitter.conventions.names
        if max_steps is None:
            max_steps = min(USUAL_STEPS, len(rows) // 2)
        max_steps = whole_number("max_steps", max_steps, 1, len(rows), "the rows of this part")
        cost = real_number("cost", cost, 1e-300, 1)
        if onset_rate is None:
            onset_rate = min(ONSETS_AN_EPISODE / max_steps, 0.5)
        onset_rate = real_number("onset_rate", onset_rate, 1e-8, 0.999)
        if num_probes is None:
            num_probes = max(len(names) // 5, 1)

        monitor = self.fitter.calibrate(num_probes, false_alarm_every, agent)
        baseline = monitor.detector.baseline
        targets = np.flatnonzero(baseline.sensors["kind"] != CONSTANT)
        if not len(targets):
            raise InputError(
                f"every sensor of {self.fitter.where} is constant. Faults are sized by a sensor's "
                "usual variation, so at least one sensor must vary"
            )

        count = min(_MOST_STARTS, _MOST_STATES // len(names))
        starts = np.unique(np.linspace(0, len(rows) - max_steps, count).astype(np.int64))
        states, nows = self._states_before(rows.start + starts, monitor.detector, monitor.chooser)
        return MonitoringProblem(
            cells=names,
            num_probes=len(monitor.detector.chosen),
            cost=cost,
            max_steps=max_steps,
            onset_rate=onset_rate,
            part=part,
            rows=rows,
            starts=starts,
            baseline=baseline,
            values=self._values[rows.start : rows.stop],
            times=self._times[rows.start : rows.stop],
            gauges=self._gauges,
            states=states,
            nows=nows,
            targets=targets,
        )

    def _states_before(
        self, starts: Ints, detector: Detector, chooser: AnyChooser
    ) -> tuple[Records, Records]:
        """Run a newly fitted detector on, and note its states and its `Now` before these rows."""
        states = np.zeros((len(starts), len(detector.states)), detector.states.dtype)
        nows = np.zeros(len(starts), detector.now.dtype)
        row = self.fitter.rows
        for place, start in enumerate(starts.tolist()):
            chooser.watch(detector, self._values[row:start], self._times[row:start], Log.of(0, 0))
            states[place] = detector.states
            nows[place] = detector.now[0]
            row = start
        for field_name in ("began", "announced"):  # An alarm that is already on is no news.
            states[field_name] -= 1
        return states, nows


@dataclass(frozen=True)
class _Request:
    """Keywords as the key of a cache, which compares only their fingerprint."""

    fingerprint: tuple[Any, ...]
    keywords: dict[str, Any] = field(compare=False)


def _fingerprint(value: Any) -> Hashable:
    """A key that two values share only if they hold the same. A `repr` leaves too much out."""
    if isinstance(value, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(value)):
        about = os.stat(path)
        # A copy may restore the time of modification, but not that of change.
        times = about.st_mtime_ns, about.st_ctime_ns
        return os.path.abspath(path), about.st_ino, about.st_size, times
    if isinstance(value, Iterator):  # It can be read only once. The cache keeps it, and so its id.
        return id(value)
    digest = hashlib.sha256()
    pickler = pickle.Pickler(SimpleNamespace(write=digest.update), pickle.HIGHEST_PROTOCOL)
    pickler.fast = True  # Then it does not matter which equal parts are one object.
    try:
        pickler.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return object()  # It equals no other, so the fit is not shared.
    return digest.digest()


@functools.lru_cache(4)
def _fitted(request: _Request) -> MonitoringProblem:
    """Copies of an environment share one fit, which is far slower than an episode."""
    settings = dict(request.keywords)
    history = settings.pop("history", None)
    if history is None:
        history = example.pump_house()[: example.HISTORY_ROWS]
    hints = Hints.of({name: settings.pop(name, None) for name in _HINTS})
    fitting = {name: settings.pop(name) for name in _FITTING if name in settings}
    if not isinstance(fitting.setdefault("safeguards", False), bool | np.bool_):
        raise InputError(f"safeguards must be True or False, got {shown(fitting['safeguards'])}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "left .* as incidents|took the bursts")
        return Split(Readings(history, hints, as_written=True), **fitting).problem(**settings)
