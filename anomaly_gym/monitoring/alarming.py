"""From a sensor's statistics to its score and its alarm."""

from anomaly_gym.monitoring.charts import median
from anomaly_gym.monitoring.constants import (
    ESCALATES_AFTER,
    ESCALATION,
    FAR_OUT,
    FORGETTING,
    LARGEST_SCORE,
    LONGEST_HOLD,
    MOST_RAISED,
    RAISED_THRESHOLD,
    SHORTEST_HOLD,
    STILL_ON,
    TOLERATED_AFTER,
    UNMOVED,
)
from anomaly_gym.monitoring.state import (
    EWMA_HIGH,
    EWMA_LOW,
    EXPECTED,
    FROZEN,
    HIGH,
    INCONSISTENT,
    LEVEL,
    LOW,
    REASON,
    STRENGTH,
    SWITCHING,
    VALUE,
    VOLATILE,
    Sensor,
    State,
)
from anomaly_gym.support.compiled import rule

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
