"""The records that the detector works on: what is normal, what has been seen, and the time.

A monitor's file stores each field of `Sensor`, `Habit`, `State` and `Now` under its name.
"""

from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Records, records

KINDS = ("level", "counter", "trend", "states", "angle", "constant", "skewed")
LEVEL, COUNTER, TREND, STATES, ANGLE, CONSTANT, SKEWED = range(len(KINDS))

# The control charts. Each sensor has a statistic and a limit for each.
HIGH, LOW, JUMP, EWMA_HIGH, EWMA_LOW, VOLATILE, INCONSISTENT, SWITCHING, FROZEN, POOLED = range(10)
CHARTS = POOLED + 1
# The backstops, which can raise an alarm whatever the charts say.
NO_BACKSTOP, NO_REST, OUT_OF_BOUNDS, HARD_LIMIT = range(CHARTS, CHARTS + 4)
REASONS = {
    HIGH: "high",
    LOW: "low",
    VOLATILE: "volatile",
    INCONSISTENT: "inconsistent",
    SWITCHING: "switching",
    FROZEN: "frozen",
    HARD_LIMIT: "limit",
}

WHY = range(5)
"""The entries that explain an alarm: a key of `REASONS`, a reading, its forecast, the alarm's
highest score, and a number that is higher for a worse reading."""
REASON, VALUE, EXPECTED, STRENGTH, SEVERITY = WHY

GAP = 2
"""What a habit excuses is a burst on the side `HIGH` or `LOW`, or this: a missing reading."""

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
    first_habit: int  # Its stretch of the baseline's habits.
    end_habit: int

    # The backstops. Each pair is indexed by HIGH and LOW, and is infinite where there is none.
    hard_limits: Any  # The user's.
    extremes: Any  # Of its history.
    bounds: Any  # What lies far beyond those.
    bounds_residual: bool  # Whether these two pairs are of its residual, and not of its reading.
    rest: float  # The level to which it keeps coming down,
    longest_unrest: float  # and the readings in a row for which it may stay above that.


class Habit:
    """A burst or a gap that is normal for a sensor, in one window of each day or week."""

    cell: int
    excuses: int  # HIGH, LOW or GAP.
    period: float  # The window, in seconds by the local clock.
    start: float
    length: float
    least: float  # The sizes of the burst's residuals,
    most: float
    longest: float  # and the most readings that it lasts.


class State:
    """What has been seen of a sensor."""

    value: float  # The last reading, and the `clock` when it was taken.
    read_at: float
    anchor: float  # Its state, a constant's value or a counter's last total; and since when.
    anchored_at: float
    fallen_by: float  # How far a counter has just fallen.
    bursting: int  # The readings in a row that have been part of a burst,
    unrest: int  # and that have been above its resting level.
    out_of_bounds: int  # Those that have been, since it was last in the range of its history.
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
    announced: int  # The same as `began`, or the row of a new fault since.
    largest: float  # The largest residual of this alarm, before the last two.
    worst: float  # The same with the last two, and the reading that gave it.
    worst_value: float
    settled_level: float  # The `recent_level` once this alarm had settled,
    settled_spread: float  # and the lowest `recent_spread` since.
    swings: Any  # This alarm's largest residual on the side HIGH, and on the side LOW.
    why: Any  # The `WHY` of this alarm's worst reading.


class Now:
    """How far the detector has come."""

    row: int  # The number of the next row.
    clock: float  # In rows, counting those that a pause in the times has skipped.
    elapsed: float  # In usual steps, following each row's own time.
    leap: float  # The steps by which the times last leapt ahead or back,
    doubted_at: float  # and the `clock` after the last leap that may be a clock's fault.
    seconds: float  # The Unix time of the last row.
    offset: float  # Of the local clock.


class Baseline(NamedTuple):
    """What is normal for all the sensors."""

    sensors: Records
    day: Floats  # [slot, cell]: the seasonal profiles, from `origin` on by the local clock.
    week: Floats
    origin: float
    step: float  # The usual seconds between rows.
    habits: Records  # In the order of their cells.
    has_safeguards: bool  # False in calibration, and by default in AnomalyMonitoring-v0.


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
        hard_limits=(np.float64, (2,)),
        extremes=(np.float64, (2,)),
        bounds=(np.float64, (2,)),
    )
    for name in ("limits", "extreme", "extreme_jump", "local_deviation", "longest_unrest"):
        sensors[name] = np.inf
    for name in ("hard_limits", "bounds"):
        sensors[name] = np.inf, -np.inf
    for name in ("deviation", "priority", "unexplained"):
        sensors[name] = 1
    return sensors


def new_habits(count: int = 0) -> Records:
    """Blank `Habit` records."""
    return records(Habit, count)


def new_states(sensors: Records) -> Records:
    """The `State` records of sensors that have not been read yet."""
    states = records(
        State,
        len(sensors),
        statistics=(np.float64, (CHARTS,)),
        swings=(np.float64, (2,)),
        why=(np.float64, (len(WHY),)),
    )
    states["read_at"] = states["renewed"] = LONG_AGO
    states["anchor"] = np.where(sensors["kind"] == CONSTANT, sensors["centres"][:, 0], 0)
    return states


def new_now(seconds: float, offset: float, clock: float = 0.0, elapsed: float = 0.0) -> Records:
    """One `Now` record, for a detector whose last row was at this time."""
    now = records(Now, 1)
    now["seconds"] = seconds
    now["offset"] = offset
    now["clock"] = clock
    now["elapsed"] = elapsed
    now["doubted_at"] = LONG_AGO
    return now
