"""The backstops: three rules that raise an alarm whatever a sensor was taken for.

The charts rest on guesses about a sensor's kind, its seasons and its spread. A wrong guess can
leave them blind, so these rules look at the reading itself:

1. It is beyond a hard limit that the user has set.
2. It is far beyond all that the history shows.
3. It has not come back to its resting value for far longer than it ever did.
"""

from typing import Any

import numpy as np

from anomaly_gym.monitoring.seasons import quantile, thinned
from anomaly_gym.monitoring.state import (
    CONSTANT,
    COUNTER,
    HARD_LIMIT,
    HIGH,
    LOW,
    NO_BACKSTOP,
    NO_REST,
    OUT_OF_BOUNDS,
    TREND,
    VALUE,
    Sensor,
    State,
)
from anomaly_gym.support.arrays import Floats, Records
from anomaly_gym.support.compiled import rule

NARROWEST, USUAL, WIDEST = 0.15, 0.75, 3.0
"""A bound lies beyond the history's extreme by a margin, given as a share of the history's range.
It is `NARROWEST` if the history kept coming back to that extreme, as a daily total does, and
`WIDEST` if only a few spikes came near it."""
RESTING_SHARE = 0.25
"""A sensor has a resting value if this share of its readings are at its lowest, such as 0."""
UNREST_FACTOR, UNREST_READINGS = 3.0, 20
"""It may stay above that for this many times its longest stay, and so many readings more."""

_PARTS = 32
_OFTEN = 0.75  # The quantile of the parts' extremes that the history reached often.
_SHORTFALLS = 4.0  # A margin is so many times the distance from there to the extreme,
_BULK, _TAILS = 0.98, 4.0  # but no more than so many times that from this quantile of the rows.
_STEPS = 2.5  # It is at least so many steps of a coarse gauge.
_SAMPLE = 4000
_FEWEST_RESTS = 10


@rule
def passed_backstop(sensor: Sensor, state: State) -> tuple[int, int, float]:
    """The backstop that the last reading has passed, its side, and a score above 1; or none."""
    value = state.value
    if is_beyond_limit(sensor, value):
        side = HIGH if value > sensor.hard_limits[HIGH] else LOW
        limit = sensor.hard_limits[side]
        return HARD_LIMIT, side, 1 + abs(value - limit) / (abs(limit) if limit else 1.0)

    bounded = state.residual if sensor.bounds_residual else value
    if not sensor.bounds[LOW] <= bounded <= sensor.bounds[HIGH]:
        side = HIGH if bounded > sensor.bounds[HIGH] else LOW
        extreme = sensor.extremes[side]
        return OUT_OF_BOUNDS, side, (bounded - extreme) / (sensor.bounds[side] - extreme)

    if state.unrest > sensor.longest_unrest:
        return NO_REST, HIGH, state.unrest / sensor.longest_unrest
    return NO_BACKSTOP, HIGH, 0.0


@rule
def is_beyond_limit(sensor: Sensor, value: float) -> bool:
    """Whether the reading is beyond a hard limit."""
    return not sensor.hard_limits[LOW] <= value <= sensor.hard_limits[HIGH]


@rule
def is_forbidden(sensor: Sensor, value: float) -> bool:
    """Whether the reading is beyond a hard limit or a bound, so that nothing may learn from it."""
    is_in_bounds = sensor.bounds_residual or sensor.bounds[LOW] <= value <= sensor.bounds[HIGH]
    return is_beyond_limit(sensor, value) or not is_in_bounds


def fit_backstops(sensors: Records, values: Floats, residuals: Floats, resolution: Floats) -> None:
    """Set the bounds and the resting values, from a history's readings and their residuals.

    A counter that grows without bound has its rate bounded in place of its reading. A trend is
    bounded only on the side that it has left behind. A constant alarms at any change already.
    """
    extremes, margins = _extremes_and_margins(values, resolution)
    for cell in np.flatnonzero(sensors["kind"] == COUNTER):
        rising = sensors["parameter"][cell] * values[:, cell]
        if not _is_sawtooth(rising[~np.isnan(rising)]):
            sensors["bounds_residual"][cell] = True
            rates = np.nan_to_num(residuals[:, [cell]])
            extremes[[cell]], margins[[cell]] = _extremes_and_margins(rates, resolution[[cell]])
    for cell in np.flatnonzero(sensors["kind"] == TREND):
        margins[cell, HIGH if sensors["parameter"][cell] > 0 else LOW] = np.inf
    margins[sensors["kind"] == CONSTANT] = np.inf
    sensors["extremes"] = extremes
    sensors["bounds"] = extremes + margins * (1, -1)

    sample = values[thinned(np.arange(len(values)), _SAMPLE)]
    may_rest = (sample == extremes[:, LOW]).sum(axis=0) >= RESTING_SHARE * len(sample)
    for cell in np.flatnonzero(may_rest & (sensors["kind"] != CONSTANT)):
        _fit_rest(sensors[cell], values[:, cell])


def widen_backstops(sensor: Any, state: Any) -> None:
    """Make room round the present behaviour of a sensor whose alarm has been accepted."""
    if state["unrest"] > sensor["longest_unrest"]:
        sensor["longest_unrest"] = np.inf
    if not state["alarming"] or sensor["kind"] == CONSTANT:
        return
    if sensor["bounds_residual"]:
        seen = np.array([1, -1]) * _SHORTFALLS * state["recent_spread"]
    else:
        seen = np.array([state["value"], state["why"][VALUE]])
    extremes, bounds = sensor["extremes"], sensor["bounds"]
    wider = np.array([max(extremes[HIGH], seen.max()), min(extremes[LOW], seen.min())])
    room = np.maximum(abs(bounds - extremes), np.ptp(wider) * USUAL)
    bounds[:] = np.where(wider == extremes, bounds, wider + room * (1, -1))
    extremes[:] = wider


def _extremes_and_margins(values: Floats, resolution: Floats) -> tuple[Floats, Floats]:
    """[cell, side]: each column's highest and lowest value, and how far beyond is far."""
    parts = np.array_split(values, _PARTS)
    highs = np.array([np.fmax.reduce(part) for part in parts])
    lows = np.array([np.fmin.reduce(part) for part in parts])
    extremes = np.column_stack([np.fmax.reduce(highs), np.fmin.reduce(lows)])
    often = np.column_stack([quantile(highs, _OFTEN), quantile(lows, 1 - _OFTEN)])
    sample = values[thinned(np.arange(len(values)), _SAMPLE)]
    bulk = np.column_stack([quantile(sample, _BULK), quantile(sample, 1 - _BULK)])

    spans = np.ptp(extremes, axis=1, keepdims=True)
    # Among more sensors, one is likelier to have kept near its extreme by chance.
    shortfalls = (_SHORTFALLS + np.log(values.shape[1])) * abs(extremes - often)
    most = np.fmin(np.fmax(_TAILS * abs(extremes - bulk), USUAL * spans), WIDEST * spans)
    margins = np.clip(shortfalls, NARROWEST * spans, most)
    return extremes, np.maximum(margins, _STEPS * resolution[:, None])


def _is_sawtooth(values: Floats) -> bool:
    """Whether a counter keeps falling back from about the same height, as a heap does.

    Each half of the history must come near the top. After few falls it must come very near, since
    those may have been restarts.
    """
    falls = np.count_nonzero(np.diff(values) < 0)
    if falls < 2:
        return False
    middle = np.median(values)
    lower, higher = sorted(half.max() - middle for half in np.array_split(values, 2))
    return bool(lower > max(1 - 0.08 * falls, 0.5) * higher)


def _fit_rest(sensor: Any, column: Floats) -> None:
    """A resting value counts if the sensor has often left it and come back."""
    values = column[~np.isnan(column)]
    rest = values.min()
    stays = np.diff(np.flatnonzero(values == rest), prepend=-1, append=len(values)) - 1
    if np.count_nonzero(stays) >= _FEWEST_RESTS:
        sensor["rest"] = rest
        sensor["longest_unrest"] = UNREST_FACTOR * stays.max() + UNREST_READINGS
