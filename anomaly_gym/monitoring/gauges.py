"""The values that each sensor can show, so that an injected fault is not known by its digits."""

import math
from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring import faults
from anomaly_gym.monitoring.state import COUNTER, SKEWED, STATES
from anomaly_gym.support.arrays import Floats, Ints, Records
from anomaly_gym.support.compiled import rule

_ROUNDING_ERROR = 1e-9  # A gap below this share of the largest value is no step.
_SMALL_GAP = 0.1  # This quantile of the gaps between values may be the step. A few may be strays.
_OFF_STEP, _SHARE_IN_STEP = 0.02, 0.8  # It is, if most gaps are this near to a multiple of it.


class Gauges(NamedTuple):
    recorded: Floats  # The distinct values of each sensor in rising order, sensor after sensor.
    firsts: Ints  # Where each sensor's begin, and last, where they end.
    steps: Floats  # Between the values of a coarse sensor. It is 0 for any other.

    @classmethod
    def of(cls, values: Floats, sensors: Records) -> "Gauges":
        """`values` is the whole recording, as [row, cell]."""
        recorded, steps = [], []
        for column, sensor in zip(values.T, sensors, strict=True):
            readings = column[np.isfinite(column)]
            recorded.append(np.unique(readings))
            steps.append(_coarse_step(readings, recorded[-1], sensor))
        firsts = np.cumsum([0, *map(len, recorded)])
        return cls(np.concatenate(recorded), firsts, np.array(steps))


def _coarse_step(readings: Floats, distinct: Floats, sensor: Records) -> float:
    """A sensor is coarse if the slowest drift takes more than a row to move it by one step.

    Steps that would swallow the smallest fault, as an on/off sensor's do, are left out too. There
    the detector itself alarms at a reading between the steps.
    """
    if len(distinct) < 2:
        return 0.0
    levels = np.unique(np.diff(readings)) if sensor["kind"] == COUNTER else distinct
    gaps = np.diff(levels)
    gaps = gaps[gaps > _ROUNDING_ERROR * np.abs(distinct).max()]
    if not len(gaps):
        return 0.0
    step = float(np.quantile(gaps, _SMALL_GAP, method="lower"))
    multiples = gaps / step
    if np.mean(np.abs(multiples - multiples.round()) < _OFF_STEP) < _SHARE_IN_STEP:
        return 0.0

    smallest_fault = faults.SMALLEST * sensor["extreme"]
    if sensor["kind"] == STATES:
        smallest_fault *= sensor["spreads"].max()
    elif sensor["kind"] == SKEWED:  # Its residuals are on a log scale.
        smallest_fault *= np.median(readings)
    return step if smallest_fault / faults.DRIFT_ROWS < step < 2 * smallest_fault else 0.0


@rule
def in_whole_steps(gauges: Gauges, cell: int, healthy: float, faulty: float) -> float:
    """A fault moves a coarse sensor by whole steps."""
    step = gauges.steps[cell]
    if step == 0 or not math.isfinite(faulty):
        return faulty
    return float(healthy + step * np.rint((faulty - healthy) / step))


@rule
def nearest_recorded(gauges: Gauges, cell: int, value: float) -> float:
    """The nearest value that the sensor has in the recording. A gap stays one."""
    recorded = gauges.recorded[gauges.firsts[cell] : gauges.firsts[cell + 1]]
    if not len(recorded) or math.isnan(value):
        return value
    below, above = 0, len(recorded) - 1
    while above - below > 1:
        middle = (below + above) // 2
        if recorded[middle] <= value:
            below = middle
        else:
            above = middle
    is_below_nearer = value - recorded[below] <= recorded[above] - value
    return float(recorded[below] if is_below_nearer else recorded[above])
