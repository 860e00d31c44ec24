"""The backstops: three rules that raise an alarm whatever a sensor was taken for.

The charts rest on guesses about a sensor's kind, its seasons and its spread. A wrong guess can
leave them blind, so these rules look at the reading itself:

1. It is beyond a hard limit that the user has set.
2. It is far beyond all that the history shows.
3. It has not come back down to its resting level for far longer than it ever did.

A moderate change that has been announced and goes on is left to the charts, but only until the
sensor has been back to normal. A hard limit tolerates nothing.
"""

from typing import Any

import numpy as np

from anomaly_gym.monitoring.seasons import quantile, resolution_of, thinned
from anomaly_gym.monitoring.state import (
    CONSTANT,
    COUNTER,
    HARD_LIMIT,
    HIGH,
    LEVEL,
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

NARROWEST, USUAL, WIDEST = 0.15, 0.75, 9.0
"""A bound lies beyond the history's extreme by a margin, given as a share of the history's range.
It is `NARROWEST` if the history kept coming back to that extreme, as a daily total does, and up
to `WIDEST` if only a few spikes came near it."""
MODERATE_READINGS = 60
"""A moderate change alarms for so many readings."""
MODERATE_MARGINS, MODERATE_RISE = 2.0, 0.4
"""It is moderate within so many margins of the extreme. For a sensor that no longer rests, it is
moderate within this share of the way from its resting level to its extreme."""
RESTING_SHARE = 0.5
"""A sensor rests at its lowest value, such as 0, if this share of its readings are there."""
BURSTY, BURST_SHARE = 5.0, 0.25
"""A sensor whose frequent peaks are so many times the width of its bulk rests below this share of
them. A sawtooth rests in the lower half of its range."""
UNREST_FACTOR, UNREST_READINGS = 3.0, 20
"""It may stay above that for this many times its longest stay, and so many readings more."""

_PARTS = 32
_OFTEN = 0.75  # The quantile of the parts' extremes that the history reached often.
_SHORTFALLS = 6.0  # A margin is so many times the distance from there to the extreme,
_BULK, _TAILS = 0.98, 4.0  # but no more than so many times that from this quantile of the rows.
_STEPS = 2.5  # It is at least so many steps of a coarse gauge.
_BETWEEN_BURSTS = 0.9  # The quantile at which the bulk of a bursty sensor ends.
_SAMPLE = 4000
_FEWEST_RESTS, _FEWEST_PEAKS = 10, 3
_EXTREME, _OFTEN_REACHED, _END_OF_BULK = range(3)  # The rows of `_tails`.
_SPREADS_SEEN = 4.0  # An accepted sensor is taken to range over so many mean deviations.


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
        margins = (bounded - extreme) / (sensor.bounds[side] - extreme)
        state.out_of_bounds += 1
        if margins > MODERATE_MARGINS or state.out_of_bounds <= MODERATE_READINGS:
            return OUT_OF_BOUNDS, side, margins
    elif sensor.extremes[LOW] <= bounded <= sensor.extremes[HIGH]:
        state.out_of_bounds = 0

    if state.unrest > sensor.longest_unrest:
        is_moderate = value - sensor.rest < MODERATE_RISE * (sensor.extremes[HIGH] - sensor.rest)
        if not is_moderate or state.unrest <= sensor.longest_unrest + MODERATE_READINGS:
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


class Backstops:
    """What a history shows of how far a group of sensors can go.

    A counter that grows without bound has its rate bounded in place of its reading. A trend is
    bounded only on the side that it has left behind. A constant alarms at any change already.

    Args:
        values: [row, cell]: the readings, and `residuals` what the baselines leave of them.
    """

    def __init__(self, sensors: Records, values: Floats, residuals: Floats) -> None:
        self._rows = len(values)
        self._resolution = resolution_of(values)
        self._tails = _tails(values)
        self._is_growing = np.zeros(len(sensors), np.bool_)
        for cell in np.flatnonzero(sensors["kind"] == COUNTER).tolist():
            sign = sensors["parameter"][cell]
            rising = sign * values[:, cell]
            rising = rising[~np.isnan(rising)]
            peaks = rising[:-1][np.diff(rising) < 0]
            if not _is_sawtooth(rising, len(peaks)):
                self._is_growing[cell] = True
                rates = np.nan_to_num(residuals[:, [cell]])
                self._tails[:, [cell]] = _tails(rates)
                self._resolution[[cell]] = resolution_of(np.diff(rising)[:, None])
            elif _FEWEST_PEAKS <= len(peaks) < _PARTS:  # Not every part has a peak.
                self._tails[_OFTEN_REACHED, cell, HIGH if sign > 0 else LOW] = sign * np.median(
                    peaks
                )

        self._rests: dict[int, tuple[float, float]] = {}
        for cell, rest in self._resting_levels(sensors, values).items():
            known = values[~np.isnan(values[:, cell]), cell]
            stays = np.diff(np.flatnonzero(known <= rest), prepend=-1, append=len(known)) - 1
            if np.count_nonzero(stays) >= _FEWEST_RESTS:
                self._rests[cell] = rest, UNREST_FACTOR * stays.max() + UNREST_READINGS

    def _resting_levels(self, sensors: Records, values: Floats) -> dict[int, float]:
        """The level to which each sensor keeps coming back down, for those that have one."""
        sample = values[thinned(np.arange(len(values)), _SAMPLE)]
        highest, lowest = self._tails[_EXTREME].T
        low, high = quantile(sample, 1 - _BETWEEN_BURSTS), quantile(sample, _BETWEEN_BURSTS)
        peaks = self._tails[_OFTEN_REACHED, :, HIGH] - high
        rests = np.where(peaks > BURSTY * (high - low), high + BURST_SHARE * peaks, np.nan)

        is_sawtooth = (sensors["kind"] == COUNTER) & (sensors["parameter"] > 0) & ~self._is_growing
        rests[is_sawtooth] = ((lowest + highest) / 2)[is_sawtooth]
        known = np.count_nonzero(~np.isnan(sample), axis=0)
        is_mostly_lowest = np.count_nonzero(sample == lowest, axis=0) >= RESTING_SHARE * known
        rests[is_mostly_lowest] = lowest[is_mostly_lowest]

        has_rest = ~np.isnan(rests) & (sensors["kind"] != CONSTANT) & ~self._is_growing
        return {cell: rests[cell] for cell in np.flatnonzero(has_rest).tolist()}

    def apply(self, sensors: Records, readings: float) -> None:
        """Set the group's backstops, for a monitor that takes so many readings per false alarm."""
        extremes, often, bulk = self._tails
        spans = np.ptp(extremes, axis=1, keepdims=True)
        shortfall = abs(extremes - often) / np.maximum(spans, 1e-300)
        tail = np.nan_to_num(abs(extremes - bulk) / np.maximum(spans, 1e-300))

        # A monitor that will see many histories' worth of readings must expect higher records,
        # and far higher ones in a long tail.
        histories = max(readings / self._rows, 1)
        of_shortfall = (_SHORTFALLS + np.log(histories)) * shortfall
        of_tail = np.maximum(_TAILS * tail, USUAL / histories**tail)
        shares = np.minimum(of_shortfall, of_tail) * histories**tail
        margins = np.clip(shares, NARROWEST, WIDEST) * spans
        margins = np.maximum(margins, _STEPS * self._resolution[:, None])

        for cell in np.flatnonzero(sensors["kind"] == TREND).tolist():
            margins[cell, HIGH if sensors["parameter"][cell] > 0 else LOW] = np.inf
        margins[sensors["kind"] == CONSTANT] = np.inf
        sensors["extremes"] = extremes
        sensors["bounds"] = extremes + margins * (1, -1)
        sensors["bounds_residual"] = self._is_growing
        for cell, (rest, longest) in self._rests.items():
            sensors["rest"][cell] = rest
            sensors["longest_unrest"][cell] = longest


def widen_backstops(sensor: Any, state: Any) -> None:
    """Make room round the present behaviour of a sensor whose alarm has been accepted."""
    if state["unrest"] > sensor["longest_unrest"]:
        sensor["longest_unrest"] = np.inf
    if not state["alarming"] or sensor["kind"] == CONSTANT:
        return
    seen = np.array([1, -1]) * _SPREADS_SEEN * state["recent_spread"]
    if not sensor["bounds_residual"]:
        # Only the spread of a plain level is in the unit of its readings.
        around = state["value"] + seen if sensor["kind"] == LEVEL else []
        seen = np.array([state["value"], state["why"][VALUE], *around])
    extremes, bounds = sensor["extremes"], sensor["bounds"]
    wider = np.array([max(extremes[HIGH], seen.max()), min(extremes[LOW], seen.min())])
    room = np.maximum(abs(bounds - extremes), np.ptp(wider) * USUAL)
    bounds[:] = np.where(wider == extremes, bounds, wider + room * (1, -1))
    extremes[:] = wider


def _tails(values: Floats) -> Floats:
    """[3, cell, side]: the extreme, the level that was often reached, and the end of the bulk."""
    parts = np.array_split(values, _PARTS)
    highs = np.array([np.fmax.reduce(part) for part in parts])
    lows = np.array([np.fmin.reduce(part) for part in parts])
    sample = values[thinned(np.arange(len(values)), _SAMPLE)]
    high = np.fmax.reduce(highs), quantile(highs, _OFTEN), quantile(sample, _BULK)
    low = np.fmin.reduce(lows), quantile(lows, 1 - _OFTEN), quantile(sample, 1 - _BULK)
    return np.stack([high, low], axis=-1)


def _is_sawtooth(values: Floats, falls: int) -> bool:
    """Whether a counter keeps falling back from about the same height, as a heap does.

    Each half of the history must come near the top. After few falls it must come very near, since
    those may have been restarts.
    """
    if falls < 2:
        return False
    middle = np.median(values)
    lower, higher = sorted(half.max() - middle for half in np.array_split(values, 2))
    return bool(lower >= max(1 - 0.08 * falls, 0.5) * higher)
