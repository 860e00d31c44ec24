"""Each sensor's level, and its daily and weekly seasonal profile."""

from functools import partial
from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.constants import BLOCK
from anomaly_gym.monitoring.state import DAY, WEEK
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.threads import on_threads

_SLOTS = {DAY: (4, 24, 96, 288), WEEK: (7, 168, 672, 2016)}
_FEWEST_PERIODS = {DAY: 2.9, WEEK: 1.95}
_ROWS_A_SLOT, _ROWS_JUDGED = 40, 10_000
_GAIN, _FINER_GAIN = 0.95, 0.98


class History(NamedTuple):
    values: Floats  # [row, cell], transformed, with NaN for a gap.
    ages: Floats  # Seconds since the first row, by the local clock.
    step: float | None  # The usual seconds between rows, if they are dated.


class Levels(NamedTuple):
    middle: Floats
    day: Floats  # [slot, cell], without rows if no sensor has that season.
    week: Floats

    def residuals(self, history: History, rows: Ints | slice) -> Floats:
        left, ages = history.values[rows] - self.middle, history.ages[rows]
        for table, period in ((self.day, DAY), (self.week, WEEK)):
            left -= profile_at(table, ages / period) if len(table) else 0
        return left


def quantile(values: Floats, level: float) -> Floats:
    """Down the first axis, leaving out NaN. It is NaN where there is nothing else."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    ordered = np.sort(values, axis=0)
    if not np.isnan(ordered[-1]).any():
        first, part = divmod(level * (len(values) - 1), 1)
        return np.asarray(
            ordered[int(first)] * (1 - part) + ordered[int(first) + (part > 0)] * part
        )
    place = level * np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0)
    low, high = (
        np.take_along_axis(ordered, way(place).astype(np.int64)[None], 0)[0]
        for way in (np.floor, np.ceil)
    )
    return np.asarray(low + (high - low) * (place % 1))


def thinned(rows: Ints, most: int) -> Ints:
    """Spread evenly, in a way that no season shares."""
    if len(rows) <= most:
        return rows
    shares = np.sort(np.arange(most) * (5**0.5 - 1) / 2 % 1)
    return np.asarray(rows[(shares * len(rows)).astype(np.int64)])


def choose_seasons(history: History) -> dict[float, Ints]:
    """For each period, each sensor's slots, or 0. Odd periods must forecast even ones better."""
    rows, ages = np.arange(len(history.values)), history.ages
    chosen = {period: np.zeros(history.values.shape[1], np.int64) for period in _SLOTS}
    for period, choices in _SLOTS.items():
        if history.step is None or np.ptp(ages) < _FEWEST_PERIODS[period] * period:
            break
        is_odd = ages // period % 2 == 1
        halves = [
            (rows[half], thinned(rows[~half], _ROWS_JUDGED // 2)) for half in (is_odd, ~is_odd)
        ]
        fitting = [slots for slots in choices if slots <= 1.01 * period / history.step]
        errors = np.sum(
            on_threads(partial(_errors, history, chosen, period, fitting), halves), axis=0
        )
        best = _GAIN * errors[0]
        for slots, own in zip(fitting, errors[1:], strict=True):
            chosen[period][own < best] = slots
            best = np.where(own < best, _FINER_GAIN * own, best)
    return chosen


def _errors(
    history: History,
    known: dict[float, Ints],
    period: float,
    choices: list[int],
    rows: tuple[Ints, Ints],
) -> Floats:
    """Fitted to some rows and judged on others: without this season, then with each choice."""
    fitted, judged = rows
    levels = fit_levels(history, fitted, known)
    left, turns = (
        levels.residuals(history, judged),
        history.ages[judged] / period,
    )
    guesses = (
        profile_at(_profile(history, fitted, levels, period, slots), turns) for slots in choices
    )
    return np.array([np.nansum(np.abs(left - guess), axis=0) for guess in (np.zeros(1), *guesses)])


def fit_levels(history: History, rows: Ints, seasons: dict[float, Ints]) -> Levels:
    """By medians, which a few incidents do not move."""
    middle, none = quantile(history.values[thinned(rows, _ROWS_JUDGED)], 0.5), history.values[:0]
    for cell in np.flatnonzero(np.isnan(middle)):  # It is seldom read.
        middle[cell] = np.nanmedian(history.values[:, cell])
    levels = Levels(middle, none.copy(), none.copy())
    for name, period in (("day", DAY), ("week", WEEK)):
        finest = int(seasons[period].max())
        table = np.zeros((finest, len(middle)))
        for slots in set(seasons[period].tolist()) - {0}:
            own, fitted = seasons[period] == slots, _profile(history, rows, levels, period, slots)
            table[:, own] = profile_at(fitted[:, own], np.arange(finest) / finest)
        levels = levels._replace(**{name: table})
    return levels


def _profile(history: History, rows: Ints, levels: Levels, period: float, slots: int) -> Floats:
    """The median residual in each slot. An empty one lies between its neighbours."""
    rows = thinned(rows, _ROWS_A_SLOT * max(slots, 100))
    slot = np.rint(history.ages[rows] / period * slots).astype(int) % slots
    order = np.argsort(slot, kind="stable")
    parts = np.split(
        levels.residuals(history, rows[order]), np.searchsorted(slot[order], range(1, slots))
    )
    table = np.array([quantile(part, 0.5) for part in parts])
    for cell in np.flatnonzero(np.isnan(table).any(axis=0)):
        known = np.flatnonzero(~np.isnan(table[:, cell]))
        table[:, cell] = (
            np.interp(range(slots), known, table[known, cell], period=slots) if len(known) else 0
        )
    return table


def profile_at(table: Floats, turns: Floats) -> Floats:
    """`charts.seasonal`, for many rows."""
    place = turns % 1 * len(table)
    slot, part = place.astype(np.int64) % len(table), (place % 1)[:, None]
    return np.asarray(table[slot] * (1 - part) + table[(slot + 1) % len(table)] * part)


# The stretches of a history that were not healthy.

_LASTING = 8  # Rows of a block that must be far out.
_SPREADS = 5  # How far, in the spreads of the blocks' peaks.
_MOST_INCIDENTS, _ROWS_AN_INCIDENT = 4, 5000  # More than so many, and one in so many, are a habit.


def incidents(history: History, levels: Levels, least: Floats) -> Bools:
    """Where each sensor was far out for a while, if that was rare. It is [row, cell]."""
    rows, cells = history.values.shape
    block, found = block_for(rows), np.zeros((rows, cells), np.bool_)
    firsts = range(0, rows, 100 * block)
    ends = np.concatenate([_ends(history, levels, first, block) for first in firsts])
    usual, high = (quantile(ends[:, 0], level) for level in (0.5, 0.8))
    is_out = ends[:, 1] > np.fmax(high + _SPREADS * (high - usual), 1.5 * np.fmax(high, least))
    count = (is_out & ~np.vstack([np.zeros_like(is_out[:1]), is_out[:-1]])).sum(axis=0)
    is_out &= count <= _MOST_INCIDENTS + rows // _ROWS_AN_INCIDENT
    for number, cell in np.argwhere(is_out).tolist():
        found[max(number - 1, 0) * block : (number + 2) * block, cell] = True
    return np.asarray(found & (found.mean(axis=0) < 0.5))


def _ends(history: History, levels: Levels, first: int, block: int) -> Floats:
    """For some blocks, each sensor's largest residual, and the size that it kept up a while."""
    sizes = np.abs(levels.residuals(history, slice(first, first + 100 * block)))
    sizes = np.pad(
        np.nan_to_num(sizes, nan=-1), ((0, -len(sizes) % block), (0, 0)), constant_values=-1
    )
    ends = np.sort(sizes.reshape(-1, block, sizes.shape[1]), axis=1)[:, [-1, -min(_LASTING, block)]]
    return np.where(ends < 0, np.nan, ends)


def block_for(rows: int) -> int:
    return min(max(rows // 15, 2), BLOCK)
