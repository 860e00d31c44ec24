"""Our own model of trouble: four faults that are injected into one sensor of a recording."""

import math

import numpy as np

from anomaly_gym.monitoring.state import COUNTER, Sensor, State
from anomaly_gym.monitoring.transforms import expected_reading
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import uniform

FAULTS = ("shift", "drift", "noise", "freeze")
SHIFT, DRIFT, NOISE, FREEZE = range(len(FAULTS))

SMALLEST, LARGEST = 1.0, 8.0
"""A size is log-uniform between these, in units of the sensor's usual extreme residual."""
DRIFT_ROWS = 50
"""A drift reaches its size after so many rows, and goes on."""


@rule
def faulty(
    sensor: Sensor, state: State, fault: int, size: float, value: float, age: int, key: np.uint64
) -> float:
    """The reading, `age` rows after the onset, which is 1 in the first. A freeze takes no rule."""
    change, rows = size * sensor.extreme, 1.0
    if fault == NOISE:  # By Box and Muller, with half the size as its standard deviation.
        radius = math.sqrt(-2 * math.log(uniform(key, 1, age)))
        change *= radius * math.cos(2 * math.pi * uniform(key, 2, age)) / 2
    elif fault == DRIFT:
        change *= age / DRIFT_ROWS
    if sensor.kind == COUNTER and fault != NOISE:  # A change of its rate adds up.
        rows = age / (2.0 if fault == DRIFT else 1.0)
    return expected_reading(sensor, state, value, -change, rows)
