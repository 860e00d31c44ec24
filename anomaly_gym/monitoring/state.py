"""The records that the detector works on."""

from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Records, records

KINDS = ("level", "counter", "trend", "states", "angle", "constant", "skewed")
LEVEL, COUNTER, TREND, STATES, ANGLE, CONSTANT, SKEWED = range(len(KINDS))

HIGH, LOW, JUMP, EWMA_HIGH, EWMA_LOW, VOLATILE, INCONSISTENT, SWITCHING, FROZEN, POOLED = range(10)
CHARTS = POOLED + 1
REASONS = {
    HIGH: "high",
    LOW: "low",
    VOLATILE: "volatile",
    INCONSISTENT: "inconsistent",
    SWITCHING: "switching",
    FROZEN: "frozen",
}
REASON, VALUE, EXPECTED, STRENGTH = WHY = range(4)

MOST_STATES, MOST_PARTNERS = 4, 3
LONG_AGO = -1e6


class Sensor:
    """What is normal for a sensor. From `level` on, it is about the transformed reading."""

    kind: int
    parameter: float  # An angle's period, a trend's slope, a counter's sign, a logarithm's scale.
    centres: Any  # Of the states; or of an angle or a constant, in the first entry.
    spreads: Any  # 0 for a state that it does not have.
    level: float
    deviation: float  # The residuals' standard deviation, without their outliers.
    local_deviation: float  # About the local level, with them. Infinite if it is not pooled.
    autocorrelation: float  # At lag one.
    usual_jump: float
    usual_switching: float
    longest_stay: float  # In one state.
    extreme: float  # The usual extremes of a residual and of a jump, which limit an EWMA's steps.
    extreme_jump: float
    drift_limit: float
    tolerable: Any  # The largest lasting rise, and fall, that may become normal unasked.
    partners: Any  # The sensors that forecast it, and their coefficients. 0 for none.
    coefficients: Any
    unexplained: float  # The share of its variance that they leave.
    limits: Any  # The control limit of each chart.
    priority: float
    patience: int  # The readings in a row that it may miss.


class State:
    """What has been seen of a sensor."""

    value: float  # The last reading, and the `clock` when it was taken.
    read_at: float
    anchor: float  # The state that it is in, or a constant's value; and since when.
    anchored_at: float
    expected: float
    drift: float
    slope: float  # Of the drift, which only a trend has.
    residual: float  # The last three.
    earlier: float
    earliest: float
    local_level: float
    local_variance: float  # In units of the history's, from limited readings.
    recent_level: float  # The residuals' mean and mean deviation, over so many readings.
    recent_spread: float
    recent_count: int
    surprise: float  # Its term of the pooled chart.
    statistics: Any  # One for each chart.
    score: float
    waited: int  # The rows since it was asked.
    misses: int
    alarming: bool
    raised: float  # By how much its threshold is.
    tolerated: float  # The same, for a lasting change.
    time_in_alarm: float
    began: int  # The row when its alarm began or escalated, and the last that kept it on.
    renewed: int
    largest: float  # Residual, in this alarm.
    worst: float  # The same, counting the latest; and the reading that gave it.
    worst_value: float
    why: Any  # The `WHY` of its last reading above the threshold.


class Now:
    row: int
    clock: float  # In rows, counting those that a pause in the times has skipped.
    seconds: float
    offset: float  # Of the local clock.


class Baseline(NamedTuple):
    sensors: Records
    day: Floats  # [slot, cell]: the seasonal profiles, from `origin` on by the local clock.
    week: Floats
    origin: float
    step: float  # The usual seconds between rows.


def new_sensors(cells: int) -> Records:
    by_state, by_partner = (np.float64, (MOST_STATES,)), (np.float64, (MOST_PARTNERS,))
    sensors = records(
        Sensor,
        cells,
        centres=by_state,
        spreads=by_state,
        partners=(np.int64, (MOST_PARTNERS,)),
        coefficients=by_partner,
        tolerable=(np.float64, (2,)),
        limits=(np.float64, (CHARTS,)),
    )
    for name in ("limits", "extreme", "extreme_jump", "local_deviation"):
        sensors[name] = np.inf
    sensors["deviation"] = sensors["priority"] = sensors["unexplained"] = 1
    return sensors


def new_states(sensors: Records) -> Records:
    """Nothing has been read yet."""
    states = records(
        State, len(sensors), statistics=(np.float64, (CHARTS,)), why=(np.float64, (len(WHY),))
    )
    states["read_at"], states["renewed"] = LONG_AGO, LONG_AGO
    states["anchor"] = sensors["centres"][:, 0] * (sensors["kind"] == CONSTANT)
    return states


def new_now(seconds: float, offset: float, clock: float = 0.0) -> Records:
    """The last row was at this time."""
    now = records(Now, 1)
    now["seconds"], now["offset"], now["clock"] = seconds, offset, clock
    return now


SECONDS, OFFSET, IGNORED = range(3)
"""The columns of a row's times. A time or an offset that is not known is NaN."""


DAY = 86_400.0


WEEK = 7 * DAY
