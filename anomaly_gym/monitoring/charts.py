"""Updating the control charts' statistics with a row's readings.

A residual is a transformed reading less its level, seasonal profile and slow drift. Each sensor has
Shewhart charts of it and of its jump, EWMA charts of its level, its volatility, its disagreement
with other sensors and its switching, and a run length. One more chart pools the sensors of a row.
"""

import math

from anomaly_gym.monitoring.constants import (
    DRIFT_RATE,
    DRIFT_WITHIN,
    ESCALATES_AFTER,
    ESCALATION,
    FAR_OUT,
    FORGETTING,
    LARGEST_SCORE,
    LARGEST_TERM,
    LEVEL_RATE,
    LOCAL_RATE,
    LOCAL_STEP,
    LOCAL_VARIANCE_RATE,
    LONGEST_HOLD,
    MOST_RAISED,
    PARTNER_IN_RANGE,
    RAISED_THRESHOLD,
    RECENT_RATE,
    RELATION_RATE,
    SHORTEST_HOLD,
    STALE_DOUBT,
    STILL_ON,
    SWITCHING_RATE,
    TOLERATED_AFTER,
    UNMOVED,
    VOLATILITY_RATE,
)
from anomaly_gym.monitoring.kinds import expected_reading, transformed
from anomaly_gym.monitoring.state import (
    DAY,
    EWMA_HIGH,
    EWMA_LOW,
    EXPECTED,
    FROZEN,
    HIGH,
    INCONSISTENT,
    JUMP,
    LEVEL,
    LONG_AGO,
    LOW,
    POOLED,
    REASON,
    SKEWED,
    STATES,
    STRENGTH,
    SWITCHING,
    TREND,
    VALUE,
    VOLATILE,
    WEEK,
    Baseline,
    Now,
    Sensor,
    State,
)
from anomaly_gym.support.arrays import Floats, Indices, Records
from anomaly_gym.support.compiled import rule

_LARGEST = 1e100


@rule
def seasonal(table: Floats, period: float, seconds: float, cell: int) -> float:
    if not len(table):
        return 0.0
    place = seconds / period % 1 * len(table)
    slot, part = int(place) % len(table), place % 1
    return float(table[slot, cell] * (1 - part) + table[(slot + 1) % len(table), cell] * part)


@rule
def clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@rule
def median(first: float, second: float, third: float) -> float:
    return max(min(first, second), min(max(first, second), third))


@rule
def absorb(
    sensor: Sensor, state: State, value: float, usual: float, clock: float, turn: float
) -> None:
    """One reading, of a sensor whose seasonal profiles add up to `usual`."""
    gap, statistics = clock - state.read_at, state.statistics
    if state.read_at != LONG_AGO:
        state.drift += state.slope * gap
    residual = transformed(sensor, state, value, clock) - sensor.level - usual - state.drift
    is_unchanged = value == state.value
    if sensor.kind == STATES:
        is_unchanged = state.anchored_at != clock
        switching = (not is_unchanged) - sensor.usual_switching
        statistics[SWITCHING] += SWITCHING_RATE * (switching - statistics[SWITCHING])
    statistics[FROZEN] = statistics[FROZEN] + 1 if is_unchanged else -sensor.longest_stay
    state.value, state.read_at, state.surprise = value, clock, 0.0
    if not math.isnan(residual):
        residual = clipped(residual, _LARGEST)
        state.expected = expected_reading(sensor, state, value, residual, gap)
        update_charts(sensor, state, residual, gap)
        update_surprise(
            sensor, state, value - state.expected if sensor.kind == SKEWED else residual, gap
        )
        if not state.alarming and abs(residual) < DRIFT_WITHIN * sensor.deviation:
            follow_drift(sensor, state, min(gap, turn))


@rule
def update_charts(sensor: Sensor, state: State, residual: float, gap: float) -> None:
    """The EWMA of the level takes a running median, so that a lone glitch does not move it."""
    statistics, memory = state.statistics, sensor.autocorrelation
    kept = memory if gap == 1 else memory**gap
    jump = abs(residual - kept * state.residual) * math.sqrt((1 - memory**2) / (1 - kept**2))
    steady = clipped(median(residual, state.residual, state.earlier), 2 * sensor.extreme)
    statistics[HIGH], statistics[LOW], statistics[JUMP] = residual, -residual, jump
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
def update_surprise(sensor: Sensor, state: State, residual: float, gap: float) -> None:
    """The squared standard score about the local level."""
    local = residual - state.local_level
    square = min(abs(local) / sensor.local_deviation, LARGEST_SCORE) ** 2
    state.surprise = square / max(state.local_variance, 1.0)
    limited = min(square, 9 * max(state.local_variance, 1.0))
    state.local_variance += min(LOCAL_VARIANCE_RATE * gap, 0.05) * (limited - state.local_variance)
    pull = clipped(local, LOCAL_STEP * sensor.local_deviation)
    state.local_level += min(LOCAL_RATE * gap, 0.5) * pull


@rule
def follow_drift(sensor: Sensor, state: State, rows: float) -> None:
    rate = min(DRIFT_RATE * rows, 0.2)
    moved = state.drift + rate * clipped(state.residual, sensor.extreme / 2)
    state.drift = clipped(moved, sensor.drift_limit)
    if sensor.kind == TREND:  # Holt's method, critically damped.
        state.slope += rate * DRIFT_RATE / 4 * state.residual


@rule
def compare_with_partners(sensors: Records, states: Records, cell: int, clock: float) -> None:
    """A regression on other sensors' residuals. One that was read earlier counts for less."""
    sensor, state = sensors[cell], states[cell]
    miss, variance = state.residual / sensor.deviation, sensor.unexplained
    for slot in range(len(sensor.partners)):
        partner, weight = sensor.partners[slot], sensor.coefficients[slot]
        if weight != 0:
            gap, other = clock - states[partner].read_at, sensors[partner]
            kept = 1.0 if gap == 0 else other.autocorrelation**gap
            theirs = states[partner].residual / other.deviation
            if abs(theirs) > PARTNER_IN_RANGE:
                kept, variance = 0.0, math.inf
            miss, variance = (
                miss - weight * kept * theirs,
                variance + STALE_DOUBT * weight**2 * (1 - kept**2),
            )
    size = min(abs(miss) / math.sqrt(variance), 10.0)
    state.statistics[INCONSISTENT] += RELATION_RATE * (size - state.statistics[INCONSISTENT])


@rule
def pool(states: Records, chosen: Indices) -> None:
    """The root of a chi-squared over the sensors just read, shared out by their parts in it.

    A sensor that is already alarming drags no other in.
    """
    total = largest = calm_total = calm_largest = 0.0
    for cell in chosen:
        term = states[cell].surprise
        total, largest = total + term, max(largest, term)
        if not states[cell].alarming:
            calm_total, calm_largest = calm_total + term, max(calm_largest, term)
    total -= (1 - LARGEST_TERM) * largest
    calm_total -= (1 - LARGEST_TERM) * calm_largest
    for cell in chosen:
        share = states[cell].surprise / largest if largest else 0.0
        pooled = total if states[cell].alarming else calm_total
        states[cell].statistics[POOLED] = math.sqrt(pooled * share)


@rule
def update(
    baseline: Baseline, states: Records, now: Now, chosen: Indices, readings: Floats
) -> None:
    """It uses the chosen readings and no other."""
    sensors, turn = baseline.sensors, len(states) / len(chosen)
    age = now.seconds + now.offset - baseline.origin
    for cell in chosen:
        state, value = states[cell], readings[cell]
        state.waited, state.misses = -1, 0 if math.isfinite(value) else state.misses + 1
        if state.misses:
            state.surprise = 0.0
        else:
            usual = seasonal(baseline.day, DAY, age, cell) + seasonal(
                baseline.week, WEEK, age, cell
            )
            absorb(sensors[cell], state, value, usual, now.clock, turn)
    for cell in chosen:
        if sensors[cell].coefficients[0] != 0 and not states[cell].misses:
            compare_with_partners(sensors, states, cell, now.clock)
    pool(states, chosen)


# From a sensor's statistics to its score and its alarm.

_HEADROOM = 1.5


@rule
def score(sensor: Sensor, state: State, is_fresh: bool) -> int:
    """Set the score, the largest statistic as a share of its limit, and return that chart.

    For a fresh alarm, a sensor that has had one needs more, so that one that drifts is no flood.
    """
    best, state.score = 0, 0.0
    for chart in range(len(sensor.limits)):
        own = state.statistics[chart] / sensor.limits[chart]
        if chart < FROZEN:
            own /= 1 + state.tolerated
        if is_fresh and chart != FROZEN:
            own /= 1 + state.raised
        if own > state.score:
            best, state.score = chart, min(own, LARGEST_SCORE)
    return best


@rule
def tolerate(sensor: Sensor, state: State, chart: int) -> None:
    """Widen a restless sensor's limits round a lasting change, and narrow them once it is over."""
    if state.score < STILL_ON / 4:
        state.tolerated *= 1 - FORGETTING
    is_lasting = state.alarming and state.time_in_alarm > TOLERATED_AFTER and chart < FROZEN
    if is_lasting and -sensor.tolerable[LOW] < state.residual < sensor.tolerable[HIGH]:
        state.tolerated = max((1 + state.tolerated) * state.score * _HEADROOM - 1, state.tolerated)


@rule
def reason(sensor: Sensor, state: State, chart: int) -> int:
    """The plainest account of an alarm on that chart. A noisy sensor is also high now and then."""
    statistics, limits = state.statistics, sensor.limits
    side, ewma = (HIGH, EWMA_HIGH) if state.residual > 0 else (LOW, EWMA_LOW)
    level, volatility = statistics[ewma] / limits[ewma], statistics[VOLATILE] / limits[VOLATILE]
    is_in_range = statistics[side] < limits[side] and level < 1
    if chart == SWITCHING or (chart == FROZEN and is_in_range):
        return chart
    if volatility > STILL_ON and state.recent_spread > abs(state.recent_level):
        return VOLATILE
    return INCONSISTENT if chart == INCONSISTENT and is_in_range else side


@rule
def is_unrecovered(sensor: Sensor, state: State, row: int) -> bool:
    """Whether it still reads as it did when it was far out, whatever is expected by now.

    An outage looks healthy at night, when the seasonal profile comes down to meet it.
    """
    was_far_out = sensor.kind == LEVEL and state.worst > FAR_OUT * sensor.extreme
    is_unmoved = abs(state.value - state.worst_value) < UNMOVED * state.worst
    has_lasted = row - state.began > LONGEST_HOLD and state.time_in_alarm < TOLERATED_AFTER
    return bool(was_far_out and is_unmoved and has_lasted)


@rule
def begin(state: State, row: int) -> None:
    state.began = row
    state.recent_level, state.recent_spread, state.recent_count = state.residual, 0.0, 1


@rule
def judge(sensor: Sensor, state: State, row: int) -> None:
    """An alarm begins at a score of 1, and ends after a spell well below that."""
    is_fresh = row - state.renewed >= 2 * LONGEST_HOLD and not state.alarming
    chart = score(sensor, state, is_fresh)
    if state.score > 1 and not state.alarming:
        state.alarming, state.worst = True, 0.0
        if is_fresh:
            begin(state, row)
            state.largest = 0.0
            state.raised = min(state.raised + RAISED_THRESHOLD, MOST_RAISED)
    tolerate(sensor, state, chart)
    if not state.alarming:
        return
    state.largest = max(state.largest, abs(state.earliest))
    if abs(state.residual) > state.worst:
        state.worst, state.worst_value = abs(state.residual), state.value
    shift = abs(median(state.residual, state.earlier, state.earliest))
    if (
        row - state.began > ESCALATES_AFTER
        and shift > ESCALATION * state.largest
        and state.score > 1
    ):
        begin(state, row)
    if state.score > STILL_ON or is_unrecovered(sensor, state, row):
        state.renewed = row
    if state.score > 1:
        state.why[REASON], state.why[STRENGTH] = reason(sensor, state, chart), state.score
        state.why[VALUE], state.why[EXPECTED] = state.value, state.expected
    hold = min(SHORTEST_HOLD + (state.renewed - state.began) // 2, LONGEST_HOLD)
    state.alarming = row - state.renewed < hold
