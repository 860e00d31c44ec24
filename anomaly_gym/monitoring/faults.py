"""Our own model of trouble: four faults that are injected into one sensor of a recording.

`faulty` changes a reading. `as_shown` rounds it to what its sensor can show, so that an injected
fault is not known by its digits.
"""

import math
from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.kinds import expected_reading
from anomaly_gym.monitoring.state import COUNTER, Sensor, State
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import uniform

FAULTS = ("shift", "drift", "noise", "freeze")
SHIFT, DRIFT, NOISE, FREEZE = range(len(FAULTS))

SMALLEST, LARGEST = 1.0, 8.0
"""A size is log-uniform between these, in units of the sensor's usual extreme residual."""
DRIFT_ROWS = 50
"""A drift reaches its size after so many rows, and goes on."""

_ROUNDING_ERROR = 1e-12  # A gap below this share of the largest value is no step.
_MOST_DECIMALS = 12


@rule
def faulty(
    sensor: Sensor, state: State, fault: int, size: float, value: float, age: int, key: np.uint64
) -> float:
    """A reading under a shift, a drift or noise. `age` is 1 in the fault's first row."""
    change = size * sensor.extreme
    if fault == NOISE:  # By Box and Muller, with half the size as its standard deviation.
        radius = math.sqrt(-2 * math.log(uniform(key, 1, age)))
        change *= radius * math.cos(2 * math.pi * uniform(key, 2, age)) / 2
    elif fault == DRIFT:
        change *= age / DRIFT_ROWS
    rows = 1.0
    if sensor.kind == COUNTER and fault != NOISE:  # A change of its rate adds up.
        rows = age / (2.0 if fault == DRIFT else 1.0)
    return expected_reading(sensor, state, value, -change, rows)


class Gauges(NamedTuple):
    """The values that each sensor can show."""

    recorded: Floats  # The distinct values of each sensor in rising order, sensor after sensor.
    firsts: Ints  # Where each sensor's begin, and last, where they end.
    steps: Floats  # The least gap between each sensor's values, or 0 if it has only one.
    decimals: Ints  # The fewest that write all of its values, or -1 if they have too many.
    is_single: Bools  # Whether its values are single-precision floats.

    @classmethod
    def of(cls, values: Floats) -> "Gauges":
        """`values` is the whole recording, as [row, cell]."""
        recorded = [np.unique(column[np.isfinite(column)]) for column in values.T]
        with np.errstate(over="ignore"):
            decimals = np.array([_decimals(distinct) for distinct in recorded])
            fits_single = np.array(
                [np.array_equal(distinct, np.float32(distinct)) for distinct in recorded]
            )
        return cls(
            recorded=np.concatenate(recorded),
            firsts=np.cumsum([0, *map(len, recorded)]),
            steps=np.array([_step(distinct) for distinct in recorded]),
            decimals=decimals,
            is_single=fits_single & (decimals < 0),
        )


def _step(distinct: Floats) -> float:
    gaps = np.diff(distinct)
    gaps = gaps[gaps > _ROUNDING_ERROR * np.abs(distinct).max(initial=0)]
    return float(gaps.min()) if len(gaps) else 0.0


def _decimals(distinct: Floats) -> int:
    for decimals in range(_MOST_DECIMALS + 1):
        if np.array_equal(distinct, distinct.round(decimals)):
            return decimals
    return -1


@rule
def as_shown(gauges: Gauges, cell: int, value: float) -> float:
    """A faulty value as its sensor would show it. Within the recorded range, as a recorded one."""
    recorded = gauges.recorded[gauges.firsts[cell] : gauges.firsts[cell + 1]]
    if not len(recorded) or not math.isfinite(value):
        return value
    if value < recorded[0]:
        return _beyond(gauges, cell, recorded[0], value)
    if value > recorded[-1]:
        return _beyond(gauges, cell, recorded[-1], value)
    return _nearest(recorded, value)


@rule
def _beyond(gauges: Gauges, cell: int, end: float, value: float) -> float:
    """Round to whole steps from an end of the range, with no more digits than the rest."""
    step = gauges.steps[cell]
    if step > 0:
        value = end + step * np.rint((value - end) / step)
    if gauges.decimals[cell] >= 0:
        scale = 10.0 ** gauges.decimals[cell]
        value = np.rint(value * scale) / scale
    if gauges.is_single[cell]:
        return float(np.float32(value))
    return float(value)


@rule
def _nearest(recorded: Floats, value: float) -> float:
    """The recorded value that is nearest, by bisection."""
    below, above = 0, len(recorded) - 1
    while above - below > 1:
        middle = (below + above) // 2
        if recorded[middle] <= value:
            below = middle
        else:
            above = middle
    is_below_nearer = value - recorded[below] <= recorded[above] - value
    return float(recorded[below] if is_below_nearer else recorded[above])
