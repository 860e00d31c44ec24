"""The control charts, and the rule that turns them into alarms.

A residual is a transformed reading less its level, seasonal profile and slow drift. Each sensor has
Shewhart charts of it and of its jump, EWMA charts of its level, its volatility, its disagreement
with other sensors and its switching, and a run length. One more chart pools the sensors of a row.

`update` takes a row's readings into the charts' statistics. `judge` then scores a sensor, and
begins or ends its alarm. A rate is the newest reading's weight in an EWMA, and times are in rows.
"""

import math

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

# The alarm rule.
STILL_ON = 0.8
"""Hysteresis: an alarm goes on while the score is above this."""
SHORTEST_HOLD, LONGEST_HOLD = 6, 20
"""It then waits this long for the score to return: longer after a longer alarm."""
FAR_OUT, UNMOVED = 1.5, 0.1
"""An alarm that has outlasted the longest hold also goes on after a change of `FAR_OUT` times the
usual extreme, while the reading stays within `UNMOVED` of that change from its worst value."""
RAISED_THRESHOLD, MOST_RAISED = 0.3, 0.6
"""The adaptive threshold: each alarm raises the sensor's by the first, up to the second."""
FORGETTING = 0.001
"""The rate at which a raised threshold, widened limits and the time in alarm fade."""
ESCALATION, ESCALATES_AFTER = 1.4, 30
"""A shift this many times any before it in an alarm of that age is announced anew."""
TOLERATED_AFTER, HEADROOM = 200, 1.5
"""After this long in alarm, a tolerable change widens the sensor's limits to so many times its
size. The baseline stays, so a repair raises no alarm."""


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
            _take_reading(sensors[cell], state, value, daily + weekly, now.clock, turn)
        else:
            state.misses += 1
            state.surprise = 0.0
    for cell in chosen:
        if sensors[cell].coefficients[0] != 0 and not states[cell].misses:
            _compare_with_partners(sensors, states, cell, now.clock)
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
    sensor: Sensor, state: State, value: float, season: float, clock: float, turn: float
) -> None:
    """Take one reading of a sensor whose seasonal profiles add up to `season`."""
    statistics = state.statistics
    gap = clock - state.read_at
    if state.read_at != LONG_AGO:
        state.drift += state.slope * gap
    residual = transformed(sensor, state, value, clock) - sensor.level - season - state.drift

    is_unchanged = value == state.value
    if sensor.kind == STATES:
        is_unchanged = state.anchored_at != clock
        switching = (0.0 if is_unchanged else 1.0) - sensor.usual_switching
        statistics[SWITCHING] += SWITCHING_RATE * (switching - statistics[SWITCHING])
    statistics[FROZEN] = statistics[FROZEN] + 1 if is_unchanged else -sensor.longest_stay
    state.value = value
    state.read_at = clock
    state.surprise = 0.0

    if not math.isnan(residual):
        residual = _clipped(residual, LARGEST_RESIDUAL)
        state.expected = expected_reading(sensor, state, value, residual, gap)
        _update_charts(sensor, state, residual, gap)
        unscaled = value - state.expected if sensor.kind == SKEWED else residual
        _update_surprise(sensor, state, unscaled, gap)
        if not state.alarming and abs(residual) < DRIFT_WITHIN * sensor.deviation:
            _follow_drift(sensor, state, min(gap, turn))


@rule
def _update_charts(sensor: Sensor, state: State, residual: float, gap: float) -> None:
    """The EWMA of the level takes a running median, so that a lone glitch does not move it."""
    statistics, memory = state.statistics, sensor.autocorrelation
    carried = memory if gap == 1 else memory**gap
    jump = abs(residual - carried * state.residual) * math.sqrt((1 - memory**2) / (1 - carried**2))
    steady = _clipped(_median(residual, state.residual, state.earlier), 2 * sensor.extreme)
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
def _compare_with_partners(sensors: Records, states: Records, cell: int, clock: float) -> None:
    """Chart the error of a regression on other sensors. One read earlier counts for less."""
    sensor, state = sensors[cell], states[cell]
    error = state.residual / sensor.deviation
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
            variance += STALE_DOUBT * weight**2 * (1 - carried**2)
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
def judge(sensor: Sensor, state: State, row: int) -> None:
    """An alarm begins at a score of 1, and ends after a spell well below that."""
    is_fresh = row - state.renewed >= 2 * LONGEST_HOLD and not state.alarming
    chart = _set_score(sensor, state, is_fresh)
    if state.score > 1 and not state.alarming:
        state.alarming = True
        state.worst = 0.0
        if is_fresh:
            _begin(state, row)
            state.largest = 0.0
            state.raised = min(state.raised + RAISED_THRESHOLD, MOST_RAISED)
    _tolerate(sensor, state, chart)
    if not state.alarming:
        return

    state.largest = max(state.largest, abs(state.earliest))
    if abs(state.residual) > state.worst:
        state.worst = abs(state.residual)
        state.worst_value = state.value
    shift = abs(_median(state.residual, state.earlier, state.earliest))
    has_escalated = row - state.began > ESCALATES_AFTER and shift > ESCALATION * state.largest
    if has_escalated and state.score > 1:
        _begin(state, row)
    if state.score > STILL_ON or _is_unrecovered(sensor, state, row):
        state.renewed = row
    if state.score > 1:
        state.why[REASON] = _reason(sensor, state, chart)
        state.why[STRENGTH] = state.score
        state.why[VALUE] = state.value
        state.why[EXPECTED] = state.expected
    hold = min(SHORTEST_HOLD + (state.renewed - state.began) // 2, LONGEST_HOLD)
    state.alarming = row - state.renewed < hold


@rule
def _set_score(sensor: Sensor, state: State, is_fresh: bool) -> int:
    """Set the score, the largest statistic as a share of its limit, and return that chart.

    For a fresh alarm, a sensor that has had one needs more, so that one that drifts is no flood.
    """
    best = 0
    state.score = 0.0
    for chart in range(len(sensor.limits)):
        share = state.statistics[chart] / sensor.limits[chart]
        if chart < FROZEN:
            share /= 1 + state.tolerated
        if is_fresh and chart != FROZEN:
            share /= 1 + state.raised
        if share > state.score:
            best = chart
            state.score = min(share, LARGEST_SCORE)
    return best


@rule
def _begin(state: State, row: int) -> None:
    state.began = row
    state.recent_level = state.residual
    state.recent_spread = 0.0
    state.recent_count = 1


@rule
def _tolerate(sensor: Sensor, state: State, chart: int) -> None:
    """Widen a restless sensor's limits round a lasting change, and narrow them once it is over."""
    if state.score < STILL_ON / 4:
        state.tolerated *= 1 - FORGETTING
    is_lasting = state.alarming and state.time_in_alarm > TOLERATED_AFTER and chart < FROZEN
    if is_lasting and -sensor.tolerable[LOW] < state.residual < sensor.tolerable[HIGH]:
        state.tolerated = max((1 + state.tolerated) * state.score * HEADROOM - 1, state.tolerated)


@rule
def _is_unrecovered(sensor: Sensor, state: State, row: int) -> bool:
    """Whether the sensor still reads as it did when it was far out, whatever is expected by now.

    An outage looks healthy at night, when the seasonal profile comes down to meet it.
    """
    was_far_out = sensor.kind == LEVEL and state.worst > FAR_OUT * sensor.extreme
    is_unmoved = abs(state.value - state.worst_value) < UNMOVED * state.worst
    has_lasted = row - state.began > LONGEST_HOLD and state.time_in_alarm < TOLERATED_AFTER
    return bool(was_far_out and is_unmoved and has_lasted)


@rule
def _reason(sensor: Sensor, state: State, chart: int) -> int:
    """The plainest account of an alarm on that chart. A noisy sensor is also high now and then."""
    statistics, limits = state.statistics, sensor.limits
    side, ewma = (HIGH, EWMA_HIGH) if state.residual > 0 else (LOW, EWMA_LOW)
    level = statistics[ewma] / limits[ewma]
    volatility = statistics[VOLATILE] / limits[VOLATILE]
    is_in_range = statistics[side] < limits[side] and level < 1
    if chart == SWITCHING or (chart == FROZEN and is_in_range):
        return chart
    if volatility > STILL_ON and state.recent_spread > abs(state.recent_level):
        return VOLATILE
    return INCONSISTENT if chart == INCONSISTENT and is_in_range else side


@rule
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@rule
def _median(first: float, second: float, third: float) -> float:
    return max(min(first, second), min(max(first, second), third))
