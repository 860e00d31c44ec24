"""Each kind of sensor as a transformation, after which one detector serves them all."""

import math

from anomaly_gym.monitoring.constants import CONSTANT_SETTLES
from anomaly_gym.monitoring.state import (
    ANGLE,
    CONSTANT,
    COUNTER,
    LONG_AGO,
    SKEWED,
    STATES,
    TREND,
    Sensor,
    State,
)
from anomaly_gym.support.compiled import rule


@rule
def increase(sensor: Sensor, state: State, value: float, clock: float) -> float:
    """A counter's change per row. Its first reading has none, nor has a wrap or a restart."""
    if state.read_at == LONG_AGO or (value - state.value) * sensor.parameter < 0:
        return math.nan
    return (value - state.value) / (clock - state.read_at)


@rule
def within_state(sensor: Sensor, state: State, value: float, clock: float) -> float:
    """The distance from the nearest state, in that state's spreads."""
    nearest = 0
    for other in range(1, len(sensor.centres)):
        is_nearer = abs(value - sensor.centres[other]) < abs(value - sensor.centres[nearest])
        if sensor.spreads[other] > 0 and is_nearer:
            nearest = other
    if nearest != state.anchor and state.read_at != LONG_AGO:
        state.anchored_at = clock
    state.anchor = nearest
    return float((value - sensor.centres[nearest]) / sensor.spreads[nearest])


@rule
def turned(sensor: Sensor, value: float) -> float:
    """An angle's shorter way round from its usual direction."""
    half = sensor.parameter / 2
    return float((value - sensor.centres[0] + half) % sensor.parameter - half)


@rule
def change(state: State, value: float, clock: float) -> float:
    """From a constant's accepted value. A new one is accepted once it has lasted."""
    if value == state.anchor or state.read_at == LONG_AGO:
        state.anchored_at = clock
    elif clock - state.anchored_at > CONSTANT_SETTLES:
        state.anchor, state.anchored_at = value, clock
    return value - state.anchor


@rule
def transformed(sensor: Sensor, state: State, value: float, clock: float) -> float:
    """NaN if the reading tells nothing yet."""
    if sensor.kind == COUNTER:
        return increase(sensor, state, value, clock)
    if sensor.kind == TREND:
        return value - sensor.parameter * clock
    if sensor.kind == STATES:
        return within_state(sensor, state, value, clock)
    if sensor.kind == ANGLE:
        return turned(sensor, value)
    if sensor.kind == CONSTANT:
        return change(state, value, clock)
    if sensor.kind == SKEWED:
        return math.asinh(value / sensor.parameter)  # A logarithm that also takes 0.
    return value


@rule
def expected_reading(
    sensor: Sensor, state: State, value: float, residual: float, gap: float
) -> float:
    """The reading that would have left no residual."""
    if sensor.kind == COUNTER:
        return value - residual * gap
    if sensor.kind == STATES:
        return float(value - residual * sensor.spreads[int(state.anchor)])
    if sensor.kind == ANGLE:
        lowest = -sensor.parameter / 2 if min(value, sensor.centres[1]) < 0 else 0.0
        return (value - residual - lowest) % sensor.parameter + lowest
    if sensor.kind == SKEWED:
        return sensor.parameter * math.sinh(math.asinh(value / sensor.parameter) - residual)
    return value - residual
