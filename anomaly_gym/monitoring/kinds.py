"""The kinds of sensor: how each is transformed, and how it is recognised from its history.

A counter becomes its rise per unit of time, an angle its turn from the usual direction, and so on.
After that transformation, one detector serves every kind.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from anomaly_gym.monitoring.backstops import is_forbidden
from anomaly_gym.monitoring.seasons import quantile, thinned
from anomaly_gym.monitoring.state import (
    ANGLE,
    CONSTANT,
    COUNTER,
    DAY,
    KINDS,
    LONG_AGO,
    MOST_STATES,
    SKEWED,
    STATES,
    TREND,
    WEEK,
    Sensor,
    State,
)
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.compiled import rule

Fields = dict[str, Any]

CONSTANT_SETTLES = 60
"""A constant's new value is normal after this many rows."""

SHORTEST_SPAN = 0.5
"""A counter's rate over less than this share of a usual step would be mostly noise."""
LONGEST_GLITCH = 5
"""A counter that has fallen may stand still for so many steps before that counts as a stall."""

_ROWS_JUDGED = 20_000  # The latest rows, whose changes are looked at.
_SAMPLE = 4000  # The rows from which quantiles and trends are taken.
_FEWEST_EVENTS = 10  # Rises of a counter, or switches between states.
_RARE = 0.01  # The share of rows in which a constant may change.
_STEPS_A_RESTART = 10  # The fewest of a counter, in number and in size.
_RAREST_STATE = 0.02  # As a share of the rows.
_STATES_APART = 5.0  # In the sum of their spreads.
_TREND_PARTS = 12
_TREND_RISE = 10.0  # In spreads about the line.
_SKEW = 2.5  # How much longer the upper tail of the bulk is than the lower.
_RADIANS, _DEGREES = 2 * math.pi, 360.0


@rule
def transformed(sensor: Sensor, state: State, value: float, clock: float, elapsed: float) -> float:
    """The reading as the charts take it, or NaN if it tells nothing yet. The times are `Now`'s."""
    if sensor.kind == COUNTER:
        return _rate(sensor, state, value, elapsed)
    if sensor.kind == TREND:
        return value - sensor.parameter * clock
    if sensor.kind == STATES:
        return _within_state(sensor, state, value, clock)
    if sensor.kind == ANGLE:
        return _turn(sensor, value)
    if sensor.kind == CONSTANT:
        return _change(sensor, state, value, clock)
    if sensor.kind == SKEWED:
        return math.asinh(value / sensor.parameter)  # A logarithm that also takes 0.
    return value


@rule
def expected_reading(
    sensor: Sensor, state: State, value: float, residual: float, gap: float
) -> float:
    """The reading that would have left no residual, `gap` rows after the one before."""
    if sensor.kind == COUNTER:
        return value - residual * gap
    if sensor.kind == STATES:
        return float(value - residual * sensor.spreads[int(state.anchor)])
    if sensor.kind == ANGLE:
        lowest = -sensor.parameter / 2 if min(value, sensor.centres[1]) < 0 else 0.0
        return (value - residual - lowest) % sensor.parameter + lowest
    if sensor.kind == SKEWED:
        return sensor.parameter * math.sinh(math.asinh(value / sensor.parameter) - residual)
    return value - residual


@rule
def _rate(sensor: Sensor, state: State, value: float, elapsed: float) -> float:
    """A counter's change in a usual step of time.

    Its first reading has none. Nor has a fall, which is a wrap, a restart or a glitch, nor the
    reading that makes up for all of a glitch.
    """
    change, span = value - state.anchor, elapsed - state.anchored_at
    is_first = state.read_at == LONG_AGO
    rise = 0.0 if is_first else change * sensor.parameter
    is_too_soon = span < SHORTEST_SPAN and rise >= 0 and not is_first
    is_still_down = state.fallen_by > 0 and rise == 0 and span <= LONGEST_GLITCH
    if is_too_soon or is_still_down:
        return math.nan
    is_back = 0 < state.fallen_by <= rise
    if rise != 0:
        state.fallen_by = max(-rise, 0.0)
    state.anchor = value
    state.anchored_at = elapsed
    return math.nan if is_first or rise < 0 or is_back else change / span


@rule
def _within_state(sensor: Sensor, state: State, value: float, clock: float) -> float:
    """The distance from the nearest state, in that state's spreads."""
    nearest = 0
    for other in range(1, len(sensor.centres)):
        is_nearer = abs(value - sensor.centres[other]) < abs(value - sensor.centres[nearest])
        if sensor.spreads[other] > 0 and is_nearer:
            nearest = other
    if nearest != state.anchor and state.read_at != LONG_AGO:
        state.anchored_at = clock
    state.anchor = nearest
    return float((value - sensor.centres[nearest]) / sensor.spreads[nearest])


@rule
def _turn(sensor: Sensor, value: float) -> float:
    """An angle's shorter way round from its usual direction."""
    half = sensor.parameter / 2
    return float((value - sensor.centres[0] + half) % sensor.parameter - half)


@rule
def _change(sensor: Sensor, state: State, value: float, clock: float) -> float:
    """The distance from a constant's accepted value.

    A new value is accepted once it has lasted, unless a backstop forbids it.
    """
    if value == state.anchor or state.read_at == LONG_AGO or is_forbidden(sensor, value):
        state.anchored_at = clock
    elif clock - state.anchored_at > CONSTANT_SETTLES:
        state.anchor = value
        state.anchored_at = clock
    return value - state.anchor


def recognise(values: Floats, clocks: Floats, step: float | None, named: str | None) -> Fields:
    """The fields of `Sensor` that describe the kind of a sensor with this history.

    The first kind that fits is taken, unless the user has `named` one. A plain level has no fields.
    `step` is the usual seconds between rows, if they are dated.
    """
    column = _Column(values, clocks, step, is_named=named is not None)
    for kind, fit in _FITS.items():
        if named in (None, kind) and (fields := fit(column)) is not None:
            return fields | {"kind": KINDS.index(kind)}
    return {}


class _Column:
    """One sensor's readings without their gaps. `is_named` if the user has said what it is."""

    def __init__(self, values: Floats, clocks: Floats, step: float | None, is_named: bool) -> None:
        is_known = ~np.isnan(values)
        self.values = values[is_known]
        self.clocks = clocks[is_known]
        self.step = step
        self.is_named = is_named
        self.changes = np.diff(self.values[-_ROWS_JUDGED:])
        self.sorted = np.sort(self.values[thinned(np.arange(len(self.values)), _SAMPLE)])

    def quantiles(self, *levels: float) -> Floats:
        return np.array([self.sorted[int(level * (len(self.sorted) - 1))] for level in levels])


def _as_constant(column: _Column) -> Fields | None:
    """A constant hardly ever changes."""
    moves = np.count_nonzero(column.changes)
    is_rare = moves < min(_FEWEST_EVENTS, 1 + _RARE * len(column.changes))
    return {"centres": column.values[-1]} if is_rare or column.is_named else None


def _as_counter(column: _Column) -> Fields | None:
    """A counter only rises, but for a few falls that are far larger. It may also count down."""
    for sign in (1, -1):
        changes = sign * column.changes
        rises, falls = int(np.count_nonzero(changes > 0)), int(np.count_nonzero(changes < 0))
        if rises < max(_FEWEST_EVENTS, _STEPS_A_RESTART * falls):
            continue
        steps, restarts = changes[changes > 0], -changes[changes < 0]
        if not len(restarts) or np.median(restarts) > _STEPS_A_RESTART * np.median(steps):
            return {"parameter": sign}
    if not column.is_named:
        return None
    is_falling = np.sign(column.changes).sum() < 0
    return {"parameter": -1 if is_falling else 1}


def _as_angle(column: _Column) -> Fields | None:
    """An angle crosses from one end of a turn to the other more often than it jumps half way."""
    low, high = column.values.min(), column.values.max()
    is_in_radians = max(high - low, high, -low) <= 1.001 * _RADIANS
    period = _RADIANS if is_in_radians else _DEGREES
    jumps = np.abs(column.changes) / period
    crossings = np.sum(jumps > 0.8)
    halves = np.sum(abs(jumps - 0.5) < 0.2)
    is_full_turn = any(
        abs(low - end) + abs(high - end - period) < 0.03 * period for end in (0, -period / 2)
    )
    is_angle = is_full_turn and crossings > 2 + 2 * halves and len(np.unique(column.sorted)) > 10
    if not (is_angle or column.is_named):
        return None
    mean = np.angle(np.exp(2j * np.pi * column.sorted / period).mean()) * period / (2 * np.pi)
    return {"parameter": period, "centres": [mean, low, 0, 0]}


def _as_states(column: _Column) -> Fields | None:
    """States are clusters far apart, between which a sensor switches often and not by the clock."""
    ordered = column.sorted
    marks = ordered[:: max(len(ordered) // 200, 1)]
    widest = np.argsort(-np.diff(marks), kind="stable")
    for count in range(MOST_STATES, 1, -1):
        gaps = np.sort(widest[: count - 1])
        cuts = (marks[gaps] + marks[gaps + 1]) / 2
        clusters = np.split(ordered, np.searchsorted(ordered, cuts))
        if min(map(len, clusters)) < max(_RAREST_STATE * len(ordered), 1):
            continue
        centres = np.array([np.median(each) for each in clusters])
        spreads = np.array([np.ptp(np.quantile(each, [0.05, 0.95])) / 3.3 for each in clusters])
        are_apart = (np.diff(centres) > _STATES_APART * (spreads[1:] + spreads[:-1])).all()
        labels = np.searchsorted(cuts, column.values)
        if column.is_named:
            fits = are_apart or count == 2
        else:
            fits = are_apart and _switches_freely(column, labels, centres)
        if fits:
            spreads = np.maximum(spreads, np.diff(centres).min() / 200)
            padding = 0, MOST_STATES - count
            return {
                "centres": np.pad(centres, padding),
                "spreads": np.pad(spreads, padding),
                "usual_switching": np.mean(np.diff(labels) != 0),
            }
    return None


def _switches_freely(column: _Column, labels: Ints, centres: Floats) -> bool:
    """Whether the clusters are neither the steps of a coarse gauge, nor opening hours."""
    steps = np.diff(np.unique(column.values[-_ROWS_JUDGED:]))
    is_gauge = len(steps) > 1 and np.diff(centres).min() < 2.5 * steps.min()
    if is_gauge or not _FEWEST_EVENTS <= np.count_nonzero(np.diff(labels)) < 0.6 * len(labels):
        return False
    if not column.step:
        return True
    by_chance = 1 - np.sum((np.bincount(labels) / len(labels)) ** 2)
    for period in (DAY, WEEK):
        later = np.searchsorted(column.clocks, column.clocks + period / column.step - 0.5)
        has_later = later < len(labels)
        if has_later.mean() > 0.4:
            differing = np.mean(labels[has_later] != labels[later[has_later]])
            if differing < by_chance / 5:
                return False
    return True


def _as_trend(column: _Column) -> Fields | None:
    """The medians of a trend's parts lie on a line, which rises far beyond their scatter."""
    rows = thinned(np.arange(len(column.values)), _SAMPLE)
    parts = np.array_split(rows, min(_TREND_PARTS, len(column.values)))
    clocks = np.array([quantile(column.clocks[part], 0.5) for part in parts])
    levels = np.array([quantile(column.values[part], 0.5) for part in parts])
    pairs = np.array(list(itertools.combinations(range(len(parts)), 2))).T
    slope = float(np.median(np.diff(levels[pairs], axis=0) / np.diff(clocks[pairs], axis=0)))
    is_trend = abs(slope) * np.ptp(clocks) > _TREND_RISE * 2 * np.std(levels - slope * clocks)
    return {"parameter": slope} if is_trend or column.is_named else None


def _as_skewed(column: _Column) -> Fields | None:
    """The bulk of a skewed sensor has a long upper tail, which a logarithm evens out."""
    low, middle, high = column.quantiles(0.03, 0.5, 0.97)
    is_positive = 0 < low < middle and column.sorted[0] >= 0
    is_skewed = is_positive and high - middle > _SKEW * (middle - low)
    if is_skewed and 0.5 < math.log(high / middle) / math.log(middle / low) < 1.6:
        return {"parameter": low / 10}
    return {"parameter": max(low, abs(middle) / 10, 1e-100) / 10} if column.is_named else None


_FITS: dict[str, Callable[[_Column], Fields | None]] = {
    "constant": _as_constant,
    "counter": _as_counter,
    "angle": _as_angle,
    "states": _as_states,
    "trend": _as_trend,
    "skewed": _as_skewed,
}
