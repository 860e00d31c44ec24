"""The alarm rule: when a sensor's alarm begins, begins anew and ends, and what explains it.

`judge` is called for each reading, after the charts have taken it. Times are in rows.
"""

import math

from anomaly_gym.monitoring.backstops import passed_backstop
from anomaly_gym.monitoring.charts import LARGEST_SCORE, median_of
from anomaly_gym.monitoring.state import (
    CONSTANT,
    EWMA_HIGH,
    EWMA_LOW,
    EXPECTED,
    FROZEN,
    HARD_LIMIT,
    HIGH,
    INCONSISTENT,
    LEVEL,
    LOW,
    NO_BACKSTOP,
    NO_REST,
    OUT_OF_BOUNDS,
    REASON,
    SEVERITY,
    STRENGTH,
    SWITCHING,
    VALUE,
    VOLATILE,
    Sensor,
    State,
)
from anomaly_gym.support.compiled import rule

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
DEPARTURE = 6.0
"""So is a reading that leaves the alarm's recent level by its limit, and by this many of the mean
deviations about that level."""
MUCH_WORSE = 3.0
"""So is a level or a spread this many times that at which the alarm settled. In a younger alarm, a
reading must be this many times any before it."""
TOLERATED_AFTER, HEADROOM = 200, 1.5
"""After this long in alarm, a tolerable change widens the sensor's limits to so many times its
size. The baseline stays, so a repair raises no alarm."""
TWO_SIDED = 1 / 3
"""A sensor is volatile only if it swung to the other side by this share of its worst reading."""

IN_RANGE, MISBEHAVING, OUT_OF_RANGE, BEYOND_BOUNDS, BEYOND_LIMIT = range(5)
"""The grades of a reading in an alarm. Its severity is its grade, plus a fraction for its size."""


@rule
def judge(sensor: Sensor, state: State, row: int, has_safeguards: bool) -> None:
    """An alarm begins at a score of 1, and ends after a spell well below that."""
    is_fresh = row - state.renewed >= 2 * LONGEST_HOLD and not state.alarming
    chart = _set_score(sensor, state, is_fresh)
    backstop, side, backstop_score = passed_backstop(sensor, state)
    is_signalling = state.score > 1 or backstop != NO_BACKSTOP
    was_alarming = state.alarming
    if is_signalling and not was_alarming:
        state.alarming = True
        state.worst = 0.0
        if is_fresh:
            _begin(state, row)
            state.largest = 0.0
            state.raised = min(state.raised + RAISED_THRESHOLD, MOST_RAISED)
    if backstop != HARD_LIMIT:
        _tolerate(sensor, state, chart)
    if not state.alarming:
        return

    state.score = max(state.score, min(backstop_score, LARGEST_SCORE))
    state.largest = max(state.largest, abs(state.earliest))
    if abs(state.residual) > state.worst:
        state.worst = abs(state.residual)
        state.worst_value = state.value
    if row - state.announced <= ESCALATES_AFTER:
        state.settled_level = state.recent_level
        state.settled_spread = state.recent_spread
    state.settled_spread = min(state.settled_spread, state.recent_spread)
    if is_signalling:
        grade = _grade(sensor, state, chart, backstop)
        if _has_escalated(state, row):
            _begin(state, row)
        elif has_safeguards and _is_new_fault(sensor, state, row, grade):
            _announce(state, row)
        if state.announced == row or not was_alarming:
            _forget_worst(state)
        _note_worst(sensor, state, grade, chart, backstop, side, backstop_score)
    if state.score > STILL_ON or _is_unrecovered(sensor, state, row):
        state.renewed = row
    hold = min(SHORTEST_HOLD + (state.renewed - state.began) // 2, LONGEST_HOLD)
    state.alarming = row - state.renewed < hold


@rule
def _set_score(sensor: Sensor, state: State, is_fresh: bool) -> int:
    """Set the score, the largest statistic as a share of its limit, and return that chart.

    For a fresh alarm, a sensor that has had one needs more, so that one that drifts is no flood.
    """
    best, score = 0, 0.0
    for chart in range(len(sensor.limits)):
        share = state.statistics[chart] / sensor.limits[chart]
        if share <= score:  # The rest only lowers it.
            continue
        if chart < FROZEN:
            share /= 1 + state.tolerated
        if is_fresh and chart != FROZEN:
            share /= 1 + state.raised
        if share > score:
            best = chart
            score = min(share, LARGEST_SCORE)
    state.score = score
    return best


@rule
def _begin(state: State, row: int) -> None:
    state.began = row
    _announce(state, row)


@rule
def _announce(state: State, row: int) -> None:
    """A new fault is news, but the alarm keeps its age, and so does not end any sooner."""
    state.announced = row
    state.recent_level = state.residual
    state.recent_spread = 0.0
    state.recent_count = 1
    state.settled_level = state.residual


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


# A new fault during an alarm.


@rule
def _has_escalated(state: State, row: int) -> bool:
    """Whether the last three readings are well beyond all the earlier ones of this alarm."""
    shift = abs(median_of(state.residual, state.earlier, state.earliest))
    return row - state.announced > ESCALATES_AFTER and shift > ESCALATION * state.largest


@rule
def _is_new_fault(sensor: Sensor, state: State, row: int, grade: int) -> bool:
    """Whether the sensor now misbehaves in a way that its alarm has not announced."""
    age, earlier_grade = row - state.announced, int(state.why[SEVERITY])
    if grade == BEYOND_LIMIT and earlier_grade < BEYOND_LIMIT:
        return age > 0
    if age <= ESCALATES_AFTER:
        is_much_worse = abs(state.residual) > MUCH_WORSE * max(state.largest, abs(state.earlier))
        return age > SHORTEST_HOLD and is_much_worse and _departs(sensor, state)

    repeats, frozen_after = state.statistics[FROZEN], sensor.limits[FROZEN]
    has_frozen = repeats - 1 <= frozen_after < repeats < age - ESCALATES_AFTER
    settled = max(abs(state.settled_level), min(sensor.limits[HIGH], sensor.limits[LOW]))
    has_grown = abs(state.recent_level) > MUCH_WORSE * max(settled, state.recent_spread)
    is_unseen_by_charts = grade == BEYOND_BOUNDS and not _is_out(sensor, state)
    has_left_range = grade > earlier_grade and (earlier_grade == MISBEHAVING or is_unseen_by_charts)
    has_moved = _departs(sensor, state) or _is_noisier(sensor, state)
    return bool(has_frozen or has_grown or has_left_range or has_moved)


@rule
def _is_noisier(sensor: Sensor, state: State) -> bool:
    """Whether it now jumps about far more than when the alarm settled, and out of its range."""
    has_jumped = abs(state.residual - state.earlier) > state.recent_spread
    is_spread_wider = state.recent_spread > MUCH_WORSE * max(state.settled_spread, sensor.deviation)
    return bool(has_jumped and is_spread_wider and _is_out(sensor, state))


@rule
def _is_out(sensor: Sensor, state: State) -> bool:
    """Whether the last reading by itself is beyond its control limit."""
    side = HIGH if state.residual > 0 else LOW
    return bool(state.statistics[side] > sensor.limits[side])


@rule
def _departs(sensor: Sensor, state: State) -> bool:
    """Whether the reading would alarm even if the alarm's own recent level were the normal one."""
    change = state.residual - state.recent_level
    side = HIGH if change > 0 else LOW
    limit = sensor.limits[side] * (1 + state.tolerated)
    is_recovery = state.statistics[side] < limit and sensor.kind != CONSTANT
    return bool(abs(change) > max(limit, DEPARTURE * state.recent_spread) and not is_recovery)


# The worst reading, which explains the alarm.


@rule
def _grade(sensor: Sensor, state: State, chart: int, backstop: int) -> int:
    """A chart may go on signalling after a spike, but that reading is then in its range again."""
    if backstop == HARD_LIMIT:
        return BEYOND_LIMIT
    if backstop == OUT_OF_BOUNDS:
        return BEYOND_BOUNDS
    statistics, limits = state.statistics, sensor.limits
    side, ewma = (HIGH, EWMA_HIGH) if state.residual > 0 else (LOW, EWMA_LOW)
    if chart == SWITCHING and state.score > 1:
        return MISBEHAVING
    if statistics[side] >= limits[side] or statistics[ewma] >= limits[ewma]:
        return OUT_OF_RANGE
    if backstop == NO_BACKSTOP and chart in (FROZEN, INCONSISTENT):
        return MISBEHAVING
    return IN_RANGE


@rule
def _as_fraction(size: float) -> float:
    """A number between 0.1 and 0.9 that grows with the size, however large that is."""
    return 0.5 + math.atan(math.log(size + 1e-300)) / 4


@rule
def _forget_worst(state: State) -> None:
    state.why[REASON] = HIGH
    state.why[STRENGTH] = state.why[SEVERITY] = 0.0
    state.swings[HIGH] = state.swings[LOW] = 0.0


@rule
def _note_worst(
    sensor: Sensor, state: State, grade: int, chart: int, backstop: int, side: int, score: float
) -> None:
    """Keep this reading in `why` if it is the worst so far. The last three are the backstop's."""
    why, swings = state.why, state.swings
    swings[HIGH] = max(swings[HIGH], state.residual)
    swings[LOW] = max(swings[LOW], -state.residual)

    reason = HIGH if state.residual > 0 else LOW
    expected, size = state.expected, abs(state.residual) / sensor.deviation
    if grade == MISBEHAVING:
        reason, size = chart, state.score
    elif grade == BEYOND_LIMIT:
        reason, expected, size = HARD_LIMIT, sensor.hard_limits[side], score
    elif grade == BEYOND_BOUNDS:
        reason, size = side, score
        if state.statistics[side] < sensor.limits[side] and not sensor.bounds_residual:
            expected = sensor.extremes[side]  # The forecast has followed it out.
    elif grade == IN_RANGE and backstop == NO_REST:
        reason, expected = HIGH, sensor.rest

    why[STRENGTH] = max(why[STRENGTH], state.score)
    was_volatile = why[REASON] == VOLATILE
    severity = grade + _as_fraction(size)
    if severity > why[SEVERITY]:
        why[REASON] = reason
        why[VALUE] = state.value
        why[EXPECTED] = expected
        why[SEVERITY] = severity

    is_two_sided = min(swings[HIGH], swings[LOW]) > TWO_SIDED * max(swings[HIGH], swings[LOW])
    is_noisy = state.statistics[VOLATILE] > STILL_ON * sensor.limits[VOLATILE]
    is_noisy = is_noisy and state.recent_spread > abs(state.recent_level)
    if why[REASON] <= LOW and is_two_sided and (is_noisy or was_volatile):
        why[REASON] = VOLATILE
