"""Telling a sensor's kind from its history."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from anomaly_gym.monitoring.constants import CONSTANT_SETTLES
from anomaly_gym.monitoring.seasons import thinned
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
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.compiled import rule

Fields = dict[str, Any]

_ROWS_JUDGED, _SORTED = 20_000, 4000
_FEWEST_EVENTS = 10  # Rises of a counter, or switches between states.
_RARE = 0.01  # The share of rows in which a constant may change.
_STEPS_A_RESTART = 10  # The fewest of a counter, in number and in size.
_RAREST_STATE, _STATES_APART = 0.02, 5.0  # The second is in the sum of their spreads.
_TREND_PARTS, _TREND_RISE = 12, 10.0  # The second is in spreads about the line.
_SKEW = 2.5  # How much longer the upper tail of the bulk is than the lower.
_PERIODS = (2 * math.pi, 360.0)


class Column:
    """One sensor's readings without their gaps. `is_named` if the user has said what it is."""

    def __init__(self, values: Floats, clocks: Floats, step: float | None, is_named: bool) -> None:
        is_known = ~np.isnan(values)
        self.values, self.clocks = values[is_known], clocks[is_known]
        self.step, self.is_named = step, is_named
        self.changes = np.diff(self.values[-_ROWS_JUDGED:])
        self.sorted = np.sort(self.values[thinned(np.arange(len(self.values)), _SORTED)])

    def at(self, *levels: float) -> Floats:
        return np.array([self.sorted[int(level * (len(self.sorted) - 1))] for level in levels])


def recognised(column: Column, named: str | None) -> Fields:
    """The fields of `Sensor` that describe its kind."""
    for kind, fit in _FITS.items():
        if named in (None, kind) and (fields := fit(column)) is not None:
            return fields | {"kind": KINDS.index(kind)}
    return {}


def _constant(column: Column) -> Fields | None:
    moves = np.count_nonzero(column.changes)
    is_rare = moves < min(_FEWEST_EVENTS, 1 + _RARE * len(column.changes))
    return {"centres": column.values[-1]} if is_rare or column.is_named else None


def _counter(column: Column) -> Fields | None:
    """It only rises, but for a few falls that are far larger. Or it counts down in that way."""
    for sign in (1, -1):
        changes = sign * column.changes
        steps, restarts = changes[changes > 0], -changes[changes < 0]
        if len(steps) < max(_FEWEST_EVENTS, _STEPS_A_RESTART * len(restarts)):
            continue
        if not len(restarts) or np.median(restarts) > _STEPS_A_RESTART * np.median(steps):
            return {"parameter": sign}
    is_falling = np.sign(column.changes).sum() < 0
    return {"parameter": -1 if is_falling else 1} if column.is_named else None


def _angle(column: Column) -> Fields | None:
    """It crosses from one end of a full turn to the other more often than it jumps half way."""
    low, high = column.values.min(), column.values.max()
    period = next((each for each in _PERIODS if high - low <= 1.001 * each), _PERIODS[-1])
    period = _PERIODS[-1] if max(high, -low) > 1.001 * period else period
    jumps = np.abs(column.changes) / period
    crossings, halves = np.sum(jumps > 0.8), np.sum(abs(jumps - 0.5) < 0.2)
    is_whole = any(
        abs(low - end) + abs(high - end - period) < 0.03 * period for end in (0, -period / 2)
    )
    is_angle = is_whole and crossings > 2 + 2 * halves and len(np.unique(column.sorted)) > 10
    if not (is_angle or column.is_named):
        return None
    mean = np.angle(np.exp(2j * np.pi * column.sorted / period).mean()) * period / (2 * np.pi)
    return {"parameter": period, "centres": [mean, low, 0, 0]}


def _states(column: Column) -> Fields | None:
    """Clusters far apart, between which it switches often, and not by the clock."""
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
        if (are_apart and (column.is_named or _switches_freely(column, labels, centres))) or (
            column.is_named and count == 2
        ):
            spreads = np.maximum(spreads, np.diff(centres).min() / 200)
            pad = 0, MOST_STATES - count
            switching = np.mean(np.diff(labels) != 0)
            return {
                "centres": np.pad(centres, pad),
                "spreads": np.pad(spreads, pad),
                "usual_switching": switching,
            }
    return None


def _switches_freely(column: Column, labels: Any, centres: Floats) -> bool:
    """A coarse gauge has steps and no states. Opening hours are seasonality."""
    steps = np.diff(np.unique(column.values[-_ROWS_JUDGED:]))
    is_gauge = len(steps) > 1 and np.diff(centres).min() < 2.5 * steps.min()
    if is_gauge or not _FEWEST_EVENTS <= np.count_nonzero(np.diff(labels)) < 0.6 * len(labels):
        return False
    by_chance = 1 - np.sum((np.bincount(labels) / len(labels)) ** 2)
    for period in (DAY, WEEK) if column.step else ():
        later = np.searchsorted(column.clocks, column.clocks + period / (column.step or 1) - 0.5)
        has_later = later < len(labels)
        if (
            has_later.mean() > 0.4
            and np.mean(labels[has_later] != labels[later[has_later]]) < by_chance / 5
        ):
            return False
    return True


def _trend(column: Column) -> Fields | None:
    """The medians of its parts lie on a line, which rises far beyond their scatter."""
    parts = np.array_split(
        thinned(np.arange(len(column.values)), _SORTED), min(_TREND_PARTS, len(column.values))
    )
    clocks, levels = (
        np.array([np.median(each[own]) for own in parts]) for each in (column.clocks, column.values)
    )
    pairs = np.array(list(itertools.combinations(range(len(parts)), 2))).T
    slope = float(np.median(np.diff(levels[pairs], axis=0) / np.diff(clocks[pairs], axis=0)))
    is_trend = abs(slope) * np.ptp(clocks) > _TREND_RISE * 2 * np.std(levels - slope * clocks)
    return {"parameter": slope} if is_trend or column.is_named else None


def _skewed(column: Column) -> Fields | None:
    """Its bulk has a long upper tail, which a logarithm evens out."""
    low, middle, high = column.at(0.03, 0.5, 0.97)
    is_skewed = (
        0 < low < middle and column.sorted[0] >= 0 and high - middle > _SKEW * (middle - low)
    )
    if is_skewed and 0.5 < math.log(high / middle) / math.log(middle / low) < 1.6:
        return {"parameter": low / 10}
    return {"parameter": max(low, abs(middle) / 10, 1e-100) / 10} if column.is_named else None


_FITS: dict[str, Callable[[Column], Fields | None]] = {
    "constant": _constant,
    "counter": _counter,
    "angle": _angle,
    "states": _states,
    "trend": _trend,
    "skewed": _skewed,
}


# Each kind of sensor as a transformation, after which one detector serves them all.


@rule
def increase(sensor: Sensor, state: State, value: float, clock: float) -> float:
    """A counter's change per row. Its first reading has none, nor has a wrap or a restart."""
    if state.read_at == LONG_AGO or (value - state.value) * sensor.parameter < 0:
        return math.nan
    return (value - state.value) / (clock - state.read_at)


@rule
def within_state(sensor: Sensor, state: State, value: float, clock: float) -> float:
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
def turned(sensor: Sensor, value: float) -> float:
    """An angle's shorter way round from its usual direction."""
    half = sensor.parameter / 2
    return float((value - sensor.centres[0] + half) % sensor.parameter - half)


@rule
def change(state: State, value: float, clock: float) -> float:
    """From a constant's accepted value. A new one is accepted once it has lasted."""
    if value == state.anchor or state.read_at == LONG_AGO:
        state.anchored_at = clock
    elif clock - state.anchored_at > CONSTANT_SETTLES:
        state.anchor, state.anchored_at = value, clock
    return value - state.anchor


@rule
def transformed(sensor: Sensor, state: State, value: float, clock: float) -> float:
    """NaN if the reading tells nothing yet."""
    if sensor.kind == COUNTER:
        return increase(sensor, state, value, clock)
    if sensor.kind == TREND:
        return value - sensor.parameter * clock
    if sensor.kind == STATES:
        return within_state(sensor, state, value, clock)
    if sensor.kind == ANGLE:
        return turned(sensor, value)
    if sensor.kind == CONSTANT:
        return change(state, value, clock)
    if sensor.kind == SKEWED:
        return math.asinh(value / sensor.parameter)  # A logarithm that also takes 0.
    return value


@rule
def expected_reading(
    sensor: Sensor, state: State, value: float, residual: float, gap: float
) -> float:
    """The reading that would have left no residual."""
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
