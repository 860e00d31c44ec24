"""The records that the detector works on: what is normal, what has been seen, and the time.

A monitor's file stores each field of `Sensor`, `State` and `Now` under its name.
"""

from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Records, records

KINDS = ("level", "counter", "trend", "states", "angle", "constant", "skewed")
LEVEL, COUNTER, TREND, STATES, ANGLE, CONSTANT, SKEWED = range(len(KINDS))

# The control charts. Each sensor has a statistic and a limit for each.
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

WHY = range(4)
"""The entries that explain an alarm: a key of `REASONS`, a reading, its forecast and its score."""
REASON, VALUE, EXPECTED, STRENGTH = WHY

SECONDS, OFFSET, IGNORED = range(3)
"""The columns of a row's times: its Unix time, the local clock's offset, and 1 if the row is to be
ignored. A time or an offset that is not known is NaN."""

DAY = 86_400.0
WEEK = 7 * DAY
LONG_AGO = -1e6
"""The row or the clock of something that has not happened yet."""

MOST_STATES = 4
MOST_PARTNERS = 3


class Sensor:
    """What is normal for a sensor. From `level` on, the fields describe its transformed reading."""

    kind: int
    parameter: float  # An angle's period, a trend's slope, a counter's sign, a logarithm's scale.
    centres: Any  # Of the states; or of an angle or a constant, in the first entry.
    spreads: Any  # Of the states. It is 0 for a state that the sensor does not have.
    level: float
    deviation: float  # The residuals' standard deviation, without their outliers.
    local_deviation: float  # About the local level, with outliers. Infinite if it is not pooled.
    autocorrelation: float  # At lag one.
    usual_jump: float
    usual_switching: float
    longest_stay: float  # In one state.
    extreme: float  # The usual extremes of a residual and of a jump, which limit an EWMA's steps.
    extreme_jump: float
    drift_limit: float
    tolerable: Any  # The largest lasting rise, and fall, that may become normal unasked.
    partners: Any  # The sensors that forecast it.
    coefficients: Any  # Of those partners. It is 0 where there is none.
    unexplained: float  # The share of its variance that the partners leave.
    limits: Any  # The control limit of each chart.
    priority: float  # How many times as often as usual it is read.
    patience: int  # The readings in a row that it may miss before it counts as silent.


class State:
    """What has been seen of a sensor."""

    value: float  # The last reading, and the `clock` when it was taken.
    read_at: float
    anchor: float  # The state that it is in, or a constant's value; and since when.
    anchored_at: float
    expected: float  # The forecast of the last reading.
    drift: float
    slope: float  # Of the drift. Only a trend has one.
    residual: float  # The last three residuals, newest first.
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
    misses: int  # The readings in a row that it has missed.
    alarming: bool
    raised: float  # The share by which recent alarms have raised its threshold.
    tolerated: float  # The share by which a lasting change has widened its limits.
    time_in_alarm: float
    began: int  # The row when its alarm began or escalated, and the last row that kept it on.
    renewed: int
    largest: float  # The largest residual of this alarm, before the last two.
    worst: float  # The same with the last two, and the reading that gave it.
    worst_value: float
    why: Any  # The `WHY` of its last reading above the threshold.


class Now:
    """How far the detector has come."""

    row: int  # The number of the next row.
    clock: float  # In rows, counting those that a pause in the times has skipped.
    seconds: float  # The Unix time of the last row.
    offset: float  # Of the local clock.


class Baseline(NamedTuple):
    """What is normal for all the sensors."""

    sensors: Records
    day: Floats  # [slot, cell]: the seasonal profiles, from `origin` on by the local clock.
    week: Floats
    origin: float
    step: float  # The usual seconds between rows.


def new_sensors(cells: int) -> Records:
    """`Sensor` records with no limits, which never alarm."""
    sensors = records(
        Sensor,
        cells,
        centres=(np.float64, (MOST_STATES,)),
        spreads=(np.float64, (MOST_STATES,)),
        partners=(np.int64, (MOST_PARTNERS,)),
        coefficients=(np.float64, (MOST_PARTNERS,)),
        tolerable=(np.float64, (2,)),
        limits=(np.float64, (CHARTS,)),
    )
    for name in ("limits", "extreme", "extreme_jump", "local_deviation"):
        sensors[name] = np.inf
    for name in ("deviation", "priority", "unexplained"):
        sensors[name] = 1
    return sensors


def new_states(sensors: Records) -> Records:
    """The `State` records of sensors that have not been read yet."""
    states = records(
        State, len(sensors), statistics=(np.float64, (CHARTS,)), why=(np.float64, (len(WHY),))
    )
    states["read_at"] = states["renewed"] = LONG_AGO
    states["anchor"] = np.where(sensors["kind"] == CONSTANT, sensors["centres"][:, 0], 0)
    return states


def new_now(seconds: float, offset: float, clock: float = 0.0) -> Records:
    """One `Now` record, for a detector whose last row was at this time."""
    now = records(Now, 1)
    now["seconds"] = seconds
    now["offset"] = offset
    now["clock"] = clock
    return now
