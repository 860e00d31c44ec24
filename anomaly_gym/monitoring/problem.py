"""A recording made ready for episodes: its parts, and a fitted detector's states along them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from anomaly_gym.monitoring.detector import Log
from anomaly_gym.monitoring.faults import Gauges
from anomaly_gym.monitoring.fitting import MIN_ROWS, Fitter
from anomaly_gym.monitoring.inputs import matched, written_times
from anomaly_gym.monitoring.state import CONSTANT, Baseline
from anomaly_gym.support.arrays import Floats, Ints, Records
from anomaly_gym.support.checks import InputError, real_number, unknown_name, whole_number
from anomaly_gym.tables.readings import Readings

PARTS = ("train", "test")
FEWEST_ROWS = 4 * MIN_ROWS
USUAL_STEPS = 200
ONSETS_AN_EPISODE = 8
"""By default the onset comes after this fraction of `max_steps`, on average."""

_MOST_STARTS, _MOST_STATES = 1000, 200_000


@dataclass(frozen=True, eq=False)
class Stage:
    """The `problem` of AnomalyMonitoring-v0. Nothing changes it.

    Attributes:
        rows: The range of the history's rows that its episodes play.
        starts: The rows in that range at which one may begin, counted from its first.
    """

    noun = "monitoring problem"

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

    def __repr__(self) -> str:
        return f"Stage({self.num_cells} sensors, K={self.num_probes}, {self.part} {self.rows})"

    def __deepcopy__(self, _: Any) -> "Stage":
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
    ) -> Stage:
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
        return Stage(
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
