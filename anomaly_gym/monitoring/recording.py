"""Rows of readings with their times, as the detector takes them."""

from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.detector import OFFSET, SECONDS, tick
from anomaly_gym.monitoring.state import new_now
from anomaly_gym.support.arrays import Floats, Records
from anomaly_gym.support.compiled import kernel


class Recording(NamedTuple):
    values: Floats  # [row, cell], with NaN for a gap.
    times: Floats  # As `detector.py` has them, with none unknown.
    clocks: Floats
    step: float  # The usual seconds between rows; 1 if they are not dated.
    is_dated: bool

    @classmethod
    def of(cls, values: Floats, times: Floats) -> "Recording":
        rows, times = np.arange(len(values), dtype=np.float64), times.copy()
        known = np.isfinite(times[:, SECONDS])
        is_dated = bool(known.sum() > 1 and np.ptp(times[known, SECONDS]))
        for column in (SECONDS, OFFSET):
            own = np.isfinite(times[:, column]) & is_dated
            unknown = rows if column == SECONDS else 0
            times[:, column] = (
                np.interp(rows, rows[own], times[own, column]) if own.any() else unknown
            )
        steps = np.abs(np.diff(times[:, SECONDS]))
        step, clocks = float(np.median(steps[steps > 0])), np.empty(len(rows))
        _count(new_now(times[0, SECONDS] - step, 0), times, step, clocks)
        return cls(values, times, clocks, step, is_dated)

    @property
    def origin(self) -> float:
        return float(self.times[0, SECONDS] + self.times[0, OFFSET])

    @property
    def ages(self) -> Floats:
        return np.asarray(self.times[:, SECONDS] + self.times[:, OFFSET] - self.origin)

    def now_before(self, row: int) -> Records:
        """It may be the row after the last."""
        if row < len(self.times):
            seconds, offset, _ = self.times[row]
            return new_now(seconds - self.step, offset, self.clocks[row] - 1)
        return new_now(self.times[-1, SECONDS], self.times[-1, OFFSET], self.clocks[-1])


@kernel
def _count(now: Records, times: Floats, step: float, clocks: Floats) -> None:
    for row in range(len(times)):
        tick(now[0], times[row], step)
        clocks[row] = now[0].clock
