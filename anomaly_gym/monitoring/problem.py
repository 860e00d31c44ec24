"""A recording made ready for episodes: its parts, and a fitted detector's states along them."""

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
from anomaly_gym.monitoring.detector import Log
from anomaly_gym.monitoring.faults import Gauges
from anomaly_gym.monitoring.fitting import MIN_ROWS, Fitter
from anomaly_gym.monitoring.inputs import matched, written_times
from anomaly_gym.monitoring.state import CONSTANT, Baseline
from anomaly_gym.support.arrays import Floats, Ints, Records
from anomaly_gym.support.checks import InputError, real_number, unknown_name, whole_number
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

_MOST_STARTS, _MOST_STATES = 1000, 200_000

_OF_EPISODES = ("num_probes", "part", "cost", "max_steps", "onset_rate", "false_alarm_every")
_FITTING = ("kinds", "zone", "ignore")
_HINTS = tuple(Hints.__dataclass_fields__)


@dataclass(frozen=True, eq=False)
class MonitoringProblem(Task):
    """The `problem` of AnomalyMonitoring-v0. Nothing changes it.

    Attributes:
        rows: The range of the history's rows that its episodes play.
        starts: The rows in that range at which one may begin, counted from its first.
    """

    noun = "monitoring problem"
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
        given = {"history": None, **keywords}
        fingerprint = tuple((name, _fingerprint(given[name])) for name in sorted(given))
        return _fitted(_Request(fingerprint, given))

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
                f"{readings.table.where} has {rows} rows, too few to split into parts for "
                f"fitting, training and testing. That takes {FEWEST_ROWS}"
            )
        self.fitter = fitter = Fitter(readings, rows // 2, **fitting)
        self._parts = dict(
            zip(PARTS, (range(rows // 2, 3 * rows // 4), range(3 * rows // 4, rows)), strict=True)
        )
        self._values = matched(fitter.conventions, readings, lambda *_: None, is_first=False)
        self._times = fitter.calendar.completed(written_times(readings), 0)
        self._gauges = Gauges.of(self._values)

    def stage(
        self,
        num_probes: Any = None,
        part: str = "train",
        cost: float = 1e-3,
        max_steps: int | None = None,
        onset_rate: float | None = None,
        false_alarm_every: float = 1000,
        agent: Any = None,
    ) -> MonitoringProblem:
        """The limits are calibrated, and the detector is brought to each start, with that agent."""
        if part not in PARTS:
            raise unknown_name("part", part, PARTS)
        rows, names = self._parts[part], self.fitter.conventions.names
        steps = min(USUAL_STEPS, len(rows) // 2) if max_steps is None else max_steps
        steps = whole_number("max_steps", steps, 1, len(rows), "the rows of this part")
        rate = min(ONSETS_AN_EPISODE / steps, 0.5) if onset_rate is None else onset_rate
        settings = (
            real_number("cost", cost, 1e-300, 1),
            steps,
            real_number("onset_rate", rate, 1e-8, 0.999),
        )
        probes = max(len(names) // 5, 1) if num_probes is None else num_probes
        detector, chooser, *_ = self.fitter.calibrate(probes, false_alarm_every, agent)
        if not len(targets := np.flatnonzero(detector.baseline.sensors["kind"] != CONSTANT)):
            raise InputError(
                f"every sensor of {self.fitter.where} is constant, so no fault has a scale"
            )

        count = min(_MOST_STARTS, _MOST_STATES // len(names))
        starts = np.unique(np.linspace(0, len(rows) - steps, count).astype(np.int64))
        states = np.zeros((len(starts), len(names)), detector.states.dtype)
        nows, row = np.zeros(len(starts), detector.now.dtype), self.fitter.rows
        for place, start in enumerate((rows.start + starts).tolist()):
            chooser.watch(detector, self._values[row:start], self._times[row:start], Log.of(0, 0))
            states[place], nows[place], row = detector.states, detector.now[0], start
        states["began"] -= 1  # An alarm that is already on is no news.
        own = slice(rows.start, rows.stop)
        return MonitoringProblem(
            names,
            len(detector.chosen),
            *settings,
            part=part,
            rows=rows,
            starts=starts,
            baseline=detector.baseline,
            values=self._values[own],
            times=self._times[own],
            gauges=self._gauges,
            states=states,
            nows=nows,
            targets=targets,
        )


@dataclass(frozen=True)
class _Request:
    fingerprint: tuple[Any, ...]
    keywords: dict[str, Any] = field(compare=False)


def _fingerprint(value: Any) -> Hashable:
    """Two values have the same one only if they hold the same. A `repr` leaves too much out."""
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
    given = dict(request.keywords)
    history = given.pop("history", None)
    if history is None:
        history = example.pump_house()[: example.HISTORY_ROWS]
    hints = Hints.of({name: given.pop(name, None) for name in _HINTS})
    fitting = {name: given.pop(name) for name in _FITTING if name in given}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "left .* as incidents")
        return Split(Readings(history, hints, as_written=True), **fitting).stage(**given)
