"""The control charts.

A residual is a transformed reading less its level, seasonal profile and slow drift. Each sensor has
Shewhart charts of it and of its jump, EWMA charts of its level, its volatility, its disagreement
with other sensors and its switching, and a run length. One more chart pools the sensors of a row.

`update` takes a row's readings into the charts' statistics, from which `alarms.py` then scores each
sensor. A rate is the newest reading's weight in an EWMA, and times are in rows.
"""

import math

from anomaly_gym.monitoring.backstops import is_forbidden
from anomaly_gym.monitoring.habits import is_usual_burst, is_usual_gap
from anomaly_gym.monitoring.kinds import expected_reading, transformed
from anomaly_gym.monitoring.state import (
    COUNTER,
    DAY,
    EWMA_HIGH,
    EWMA_LOW,
    FROZEN,
    HIGH,
    INCONSISTENT,
    JUMP,
    LONG_AGO,
    LOW,
    POOLED,
    SKEWED,
    STATES,
    SWITCHING,
    TREND,
    VOLATILE,
    WEEK,
    Baseline,
    Now,
    Sensor,
    State,
)
from anomaly_gym.support.arrays import Floats, Indices, Records
from anomaly_gym.support.compiled import rule

# The charts.
LEVEL_RATE = 0.2
VOLATILITY_RATE = 0.1
RELATION_RATE = 0.15
SWITCHING_RATE = 0.03
RECENT_RATE = 0.05
"""The rate of the level and the volatility that `accept` takes as the new normal."""
LOCAL_RATE = 0.2
"""The rate of the local level, from which the pooled chart measures."""
LOCAL_STEP = 2.0
"""The most that one reading pulls on that level, in standard deviations."""
LOCAL_VARIANCE_RATE = 0.005
"""The pooled chart follows a sensor that grows noisier at this rate."""
LARGEST_TERM = 0.5
"""The weight of the pooled chart's largest term. One sensor's spike is more often a glitch than
several smaller ones are, and its own charts still see it."""
PARTNER_IN_RANGE = 4.0
"""A partner beyond this many standard deviations is itself at fault, and forecasts nothing."""
STALE_DOUBT = 6.0
"""The error from a partner that was read earlier counts this many times, since it is not white."""
LARGEST_RESIDUAL = 1e100
LARGEST_SCORE = 1000.0

# The baseline follows slow drift, but only while the sensor looks healthy.
DRIFT_RATE = 0.005
DRIFT_WITHIN = 2.5
"""A residual beyond so many standard deviations may be a slow failure, and is not followed."""
NEAR_LIMIT = 0.75
"""Beyond this share of a limit, it asks whether the drift itself is to blame."""


@rule
def update(
    baseline: Baseline, states: Records, now: Now, chosen: Indices, readings: Floats
) -> None:
    """Take the readings of the chosen cells into the charts. No other reading is used."""
    sensors = baseline.sensors
    turn = len(states) / len(chosen)
    age = now.seconds + now.offset - baseline.origin
    for cell in chosen:
        state, value = states[cell], readings[cell]
        state.waited = -1
        if math.isfinite(value):
            state.misses = 0
            daily = _seasonal(baseline.day, DAY, age, cell)
            weekly = _seasonal(baseline.week, WEEK, age, cell)
            _take_reading(sensors[cell], state, baseline, now, value, daily + weekly, turn)
        elif is_usual_gap(baseline.habits, sensors[cell], now):
            state.misses = max(state.misses, 1)
            state.surprise = 0.0
            state.alarming = False
        else:
            state.misses += 1
            state.surprise = 0.0
    for cell in chosen:
        if sensors[cell].coefficients[0] != 0 and not states[cell].misses:
            _compare_with_partners(baseline, states, cell, now.clock)
    _pool(states, chosen)


@rule
def _seasonal(table: Floats, period: float, seconds: float, cell: int) -> float:
    """A sensor's seasonal profile at this time, interpolated between two slots."""
    if not len(table):
        return 0.0
    place = seconds / period % 1 * len(table)
    slot, part = int(place) % len(table), place % 1
    return float(table[slot, cell] * (1 - part) + table[(slot + 1) % len(table), cell] * part)


@rule
def _take_reading(
    sensor: Sensor,
    state: State,
    baseline: Baseline,
    now: Now,
    value: float,
    season: float,
    turn: float,
) -> None:
    """Take one reading of a sensor whose seasonal profiles add up to `season`."""
    statistics, clock = state.statistics, now.clock
    gap = clock - state.read_at
    span = now.elapsed - state.anchored_at if sensor.kind == COUNTER else gap
    if state.read_at != LONG_AGO:
        state.drift += state.slope * gap
    plain = transformed(sensor, state, value, clock, now.elapsed)
    residual = plain - sensor.level - season - state.drift
    if state.read_at < now.doubted_at and _lags_behind(sensor, residual):
        residual = math.nan

    is_unchanged = value == state.value
    if sensor.kind == STATES:
        is_unchanged = state.anchored_at != clock
        switching = (0.0 if is_unchanged else 1.0) - sensor.usual_switching
        statistics[SWITCHING] += SWITCHING_RATE * (switching - statistics[SWITCHING])
    statistics[FROZEN] = statistics[FROZEN] + 1 if is_unchanged else -sensor.longest_stay
    state.unrest = state.unrest + 1 if value > sensor.rest else 0
    state.value = value
    state.read_at = clock
    state.surprise = 0.0

    if math.isnan(residual):
        return
    residual = _clipped(residual, LARGEST_RESIDUAL)
    if baseline.has_safeguards and _is_drift_mistaken(sensor, state, residual):
        residual += state.drift
        state.drift = 0.0
    state.expected = expected_reading(sensor, state, value, residual, span)
    if is_usual_burst(baseline.habits, sensor, state, now, residual):
        return
    # Limits that have been widened must stay within the reach of the EWMA.
    reach = 2 * sensor.extreme * (1 + state.tolerated if baseline.has_safeguards else 1)
    _update_charts(sensor, state, residual, gap, reach)
    unscaled = value - state.expected if sensor.kind == SKEWED else residual
    _update_surprise(sensor, state, unscaled, gap)
    looks_healthy = not state.alarming and abs(residual) < DRIFT_WITHIN * sensor.deviation
    if looks_healthy and not is_forbidden(sensor, value):
        _follow_drift(sensor, state, min(gap, turn))


@rule
def _is_drift_mistaken(sensor: Sensor, state: State, residual: float) -> bool:
    """Whether bursts have dragged the baseline until the history's own level nears a limit."""
    above = min(sensor.limits[HIGH], sensor.limits[EWMA_HIGH])
    below = min(sensor.limits[LOW], sensor.limits[EWMA_LOW])
    if -above <= 2 * state.drift <= below or sensor.kind == TREND:
        return False
    limit = below if state.drift > 0 else above
    return bool(abs(residual) > NEAR_LIMIT * limit and abs(residual + state.drift) < limit / 4)


@rule
def _lags_behind(sensor: Sensor, residual: float) -> bool:
    """Whether a counter or a trend has grown too little, as it does if a clock leaps ahead."""
    if sensor.kind != COUNTER and sensor.kind != TREND:
        return False
    if sensor.parameter > 0:
        return bool(-residual > sensor.limits[LOW] / 2)
    return bool(residual > sensor.limits[HIGH] / 2)


@rule
def _update_charts(sensor: Sensor, state: State, residual: float, gap: float, reach: float) -> None:
    """The EWMA of the level takes a running median, so that a lone glitch does not move it."""
    statistics, memory = state.statistics, sensor.autocorrelation
    carried = memory if gap == 1 else memory**gap
    jump = abs(residual - carried * state.residual) * math.sqrt((1 - memory**2) / (1 - carried**2))
    steady = _clipped(median_of(residual, state.residual, state.earlier), reach)
    statistics[HIGH] = residual
    statistics[LOW] = -residual
    statistics[JUMP] = jump
    statistics[EWMA_HIGH] += LEVEL_RATE * (steady - statistics[EWMA_HIGH])
    statistics[EWMA_LOW] = -statistics[EWMA_HIGH]
    volatility = min(jump, sensor.extreme_jump) - sensor.usual_jump
    statistics[VOLATILE] += VOLATILITY_RATE * (volatility - statistics[VOLATILE])

    state.recent_count += 1
    rate = max(RECENT_RATE, 1 / state.recent_count)
    state.recent_spread += rate * (abs(residual - state.recent_level) - state.recent_spread)
    state.recent_level += rate * (residual - state.recent_level)
    state.earliest, state.earlier, state.residual = state.earlier, state.residual, residual


@rule
def _update_surprise(sensor: Sensor, state: State, residual: float, gap: float) -> None:
    """The surprise is the squared standard score about the local level."""
    local = residual - state.local_level
    square = min(abs(local) / sensor.local_deviation, LARGEST_SCORE) ** 2
    state.surprise = square / max(state.local_variance, 1.0)
    limited = min(square, 9 * max(state.local_variance, 1.0))
    state.local_variance += min(LOCAL_VARIANCE_RATE * gap, 0.05) * (limited - state.local_variance)
    pull = _clipped(local, LOCAL_STEP * sensor.local_deviation)
    state.local_level += min(LOCAL_RATE * gap, 0.5) * pull


@rule
def _follow_drift(sensor: Sensor, state: State, rows: float) -> None:
    rate = min(DRIFT_RATE * rows, 0.2)
    moved = state.drift + rate * _clipped(state.residual, sensor.extreme / 2)
    state.drift = _clipped(moved, sensor.drift_limit)
    if sensor.kind == TREND:  # Holt's method, critically damped.
        state.slope += rate * DRIFT_RATE / 4 * state.residual


@rule
def _compare_with_partners(baseline: Baseline, states: Records, cell: int, clock: float) -> None:
    """Chart the error of a regression on other sensors. One read earlier counts for less.

    Baselines that have drifted apart are no disagreement, so the error without their drift counts
    if that is smaller.
    """
    sensors = baseline.sensors
    sensor, state = sensors[cell], states[cell]
    error = state.residual / sensor.deviation
    drifted = state.drift / sensor.deviation
    variance = sensor.unexplained
    for slot in range(len(sensor.partners)):
        partner, weight = sensor.partners[slot], sensor.coefficients[slot]
        if weight != 0:
            gap = clock - states[partner].read_at
            carried = 1.0 if gap == 0 else sensors[partner].autocorrelation ** gap
            theirs = states[partner].residual / sensors[partner].deviation
            if abs(theirs) > PARTNER_IN_RANGE:
                carried = 0.0
                variance = math.inf
            error -= weight * carried * theirs
            drifted -= weight * carried * states[partner].drift / sensors[partner].deviation
            variance += STALE_DOUBT * weight**2 * (1 - carried**2)
    if baseline.has_safeguards:
        error = min(abs(error), abs(error + drifted))
    size = min(abs(error) / math.sqrt(variance), 10.0)
    state.statistics[INCONSISTENT] += RELATION_RATE * (size - state.statistics[INCONSISTENT])


@rule
def _pool(states: Records, chosen: Indices) -> None:
    """Chart the root of a chi-squared over the sensors just read, shared out by their parts in it.

    The healthy sensors have a total of their own, so that one that is alarming drags no other in.
    """
    total = largest = healthy_total = healthy_largest = 0.0
    for cell in chosen:
        term = states[cell].surprise
        total += term
        largest = max(largest, term)
        if not states[cell].alarming:
            healthy_total += term
            healthy_largest = max(healthy_largest, term)
    total -= (1 - LARGEST_TERM) * largest
    healthy_total -= (1 - LARGEST_TERM) * healthy_largest
    for cell in chosen:
        share = states[cell].surprise / largest if largest else 0.0
        pooled = total if states[cell].alarming else healthy_total
        states[cell].statistics[POOLED] = math.sqrt(pooled * share)


@rule
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@rule
def median_of(first: float, second: float, third: float) -> float:
    """The middle one of three numbers."""
    return max(min(first, second), min(max(first, second), third))
