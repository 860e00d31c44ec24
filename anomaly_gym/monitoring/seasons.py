"""Each sensor's level and its daily and weekly seasonal profiles, and the incidents that stand out.

Everything here is fitted by medians and quantiles, since a history is only mostly healthy.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.state import DAY, WEEK
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.threads import on_threads

BLOCK = 50
"""Extremes are the peaks of blocks of this many rows, so that one excursion counts once."""

Seasons = dict[float, Ints]
"""For each period, the number of slots in each sensor's profile, or 0 if it has none."""

_SLOTS = {DAY: (4, 24, 96, 288), WEEK: (7, 168, 672, 2016)}
_FEWEST_PERIODS = {DAY: 2.9, WEEK: 1.95}
_ROWS_A_SLOT = 40
_ROWS_JUDGED = 10_000
_GAIN = 0.95  # A profile must bring the error below this share,
_FINER_GAIN = 0.98  # and a finer one below this share of the coarser one's.

_LASTING = 8  # The rows of a block that must be far out in an incident.
_SPREADS = 5  # How far, in the spreads of the blocks' peaks.
_MOST_INCIDENTS = 4  # More incidents than this,
_ROWS_AN_INCIDENT = 5000  # plus one in so many rows, are a habit.
_BLOCKS_AT_ONCE = 100


class History(NamedTuple):
    values: Floats  # [row, cell], transformed, with NaN for a gap.
    ages: Floats  # Seconds since the first row, by the local clock.
    step: float | None  # The usual seconds between rows, if they are dated.


class Levels(NamedTuple):
    middle: Floats  # Each sensor's median.
    day: Floats  # [slot, cell], without rows if no sensor has that season.
    week: Floats

    def residuals(self, history: History, rows: Ints | slice) -> Floats:
        """What the medians and the profiles leave of these rows."""
        residuals = history.values[rows] - self.middle
        ages = history.ages[rows]
        for table, period in ((self.day, DAY), (self.week, WEEK)):
            if len(table):
                residuals -= profile_at(table, ages / period)
        return residuals


def choose_seasons(history: History) -> Seasons:
    """A sensor gets a profile if odd and even periods forecast each other better with it."""
    rows = np.arange(len(history.values))
    chosen = {period: np.zeros(history.values.shape[1], np.int64) for period in _SLOTS}
    for period, choices in _SLOTS.items():
        if history.step is None or np.ptp(history.ages) < _FEWEST_PERIODS[period] * period:
            break
        is_odd = history.ages // period % 2 == 1
        halves = [
            (rows[half], thinned(rows[~half], _ROWS_JUDGED // 2)) for half in (is_odd, ~is_odd)
        ]
        possible = [slots for slots in choices if slots <= 1.01 * period / history.step]
        judge = partial(_forecast_errors, history, chosen, period, possible)
        errors = np.sum(on_threads(judge, halves), axis=0)
        to_beat = _GAIN * errors[0]
        for slots, error in zip(possible, errors[1:], strict=True):
            chosen[period][error < to_beat] = slots
            to_beat = np.where(error < to_beat, _FINER_GAIN * error, to_beat)
    return chosen


def fit_levels(history: History, rows: Ints, seasons: Seasons) -> Levels:
    """Fit the medians to these rows, then the daily profiles, and then the weekly ones."""
    middle = quantile(history.values[thinned(rows, _ROWS_JUDGED)], 0.5)
    for cell in np.flatnonzero(np.isnan(middle)):  # A sensor that is seldom read.
        middle[cell] = np.nanmedian(history.values[:, cell])
    no_profile = np.zeros((0, len(middle)))
    levels = Levels(middle, day=no_profile, week=no_profile)
    for name, period in (("day", DAY), ("week", WEEK)):
        finest = int(seasons[period].max())
        table = np.zeros((finest, len(middle)))
        for slots in set(seasons[period].tolist()) - {0}:
            cells = seasons[period] == slots
            fitted = _fit_profile(history, rows, levels, period, slots)
            table[:, cells] = profile_at(fitted[:, cells], np.arange(finest) / finest)
        levels = levels._replace(**{name: table})
    return levels


def profile_at(table: Floats, turns: Floats) -> Floats:
    """The profiles after so many periods, interpolated. It is `charts._seasonal` for many rows."""
    place = turns % 1 * len(table)
    slot = place.astype(np.int64) % len(table)
    part = (place % 1)[:, None]
    return np.asarray(table[slot] * (1 - part) + table[(slot + 1) % len(table)] * part)


def find_incidents(residuals: Floats, resolution: Floats) -> Bools:
    """[row, cell]: where each sensor was far out for a while, if that was rare for it."""
    rows, cells = residuals.shape
    block = block_for(rows)
    stretches = np.split(residuals, range(0, rows, _BLOCKS_AT_ONCE * block)[1:])
    peaks = np.concatenate([_block_peaks(stretch, block) for stretch in stretches])
    largest, lasting = peaks[:, 0], peaks[:, 1]
    usual, high = quantile(largest, 0.5), quantile(largest, 0.8)
    is_out = lasting > np.fmax(high + _SPREADS * (high - usual), 1.5 * np.fmax(high, resolution))
    was_out = np.vstack([np.zeros_like(is_out[:1]), is_out[:-1]])
    count = (is_out & ~was_out).sum(axis=0)
    is_out &= count <= _MOST_INCIDENTS + rows // _ROWS_AN_INCIDENT

    found = np.zeros((rows, cells), np.bool_)
    for number, cell in np.argwhere(is_out).tolist():  # With the blocks on either side.
        found[max(number - 1, 0) * block : (number + 2) * block, cell] = True
    return np.asarray(found & (found.mean(axis=0) < 0.5))


def block_for(rows: int) -> int:
    """The length of a block, which is shorter in a short history."""
    return min(max(rows // 15, 2), BLOCK)


def quantile(values: Floats, level: float) -> Floats:
    """The quantile down the first axis, leaving out NaN. It is NaN where there is nothing else."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    ordered = np.sort(values, axis=0)
    if not np.isnan(ordered[-1]).any():
        whole, part = divmod(level * (len(values) - 1), 1)
        below = int(whole)
        above = below + 1 if part > 0 else below
        return np.asarray(ordered[below] * (1 - part) + ordered[above] * part)
    place = level * np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0)
    low = np.take_along_axis(ordered, np.floor(place).astype(np.int64)[None], 0)[0]
    high = np.take_along_axis(ordered, np.ceil(place).astype(np.int64)[None], 0)[0]
    return np.asarray(low + (high - low) * (place % 1))


def resolution_of(values: Floats) -> Floats:
    """The least step between each sensor's values, so that one such step is no shock."""
    some = values[thinned(np.arange(len(values)), 5000)]
    ends = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    steps = np.diff(np.sort(np.vstack([some, *ends]), axis=0), axis=0)
    size = np.nan_to_num(np.abs(ends).max(axis=0))
    least = np.min(steps, axis=0, where=steps > 1e-13 * size, initial=np.inf)  # Less is rounding.
    return np.asarray(np.where(np.isfinite(least), least, 1e-7 * size + 1e-100))


def thinned(rows: Ints, most: int) -> Ints:
    """At most so many of the rows, spread by the golden ratio so that they follow no season."""
    if len(rows) <= most:
        return rows
    shares = np.sort(np.arange(most) * (5**0.5 - 1) / 2 % 1)
    return np.asarray(rows[(shares * len(rows)).astype(np.int64)])


def _forecast_errors(
    history: History, known: Seasons, period: float, choices: list[int], rows: tuple[Ints, Ints]
) -> Floats:
    """Fit to some rows and judge on others: first without this season, then with each choice."""
    fitted, judged = rows
    levels = fit_levels(history, fitted, known)
    residuals = levels.residuals(history, judged)
    turns = history.ages[judged] / period
    errors = [np.nansum(np.abs(residuals), axis=0)]
    for slots in choices:
        forecast = profile_at(_fit_profile(history, fitted, levels, period, slots), turns)
        errors.append(np.nansum(np.abs(residuals - forecast), axis=0))
    return np.array(errors)


def _fit_profile(history: History, rows: Ints, levels: Levels, period: float, slots: int) -> Floats:
    """The median residual in each slot. An empty slot lies between its neighbours."""
    rows = thinned(rows, _ROWS_A_SLOT * max(slots, 100))
    slot = np.rint(history.ages[rows] / period * slots).astype(int) % slots
    order = np.argsort(slot, kind="stable")
    residuals = levels.residuals(history, rows[order])
    parts = np.split(residuals, np.searchsorted(slot[order], range(1, slots)))
    table = np.array([quantile(part, 0.5) for part in parts])
    for cell in np.flatnonzero(np.isnan(table).any(axis=0)):
        known = np.flatnonzero(~np.isnan(table[:, cell]))
        if len(known):
            table[:, cell] = np.interp(range(slots), known, table[known, cell], period=slots)
        else:
            table[:, cell] = 0
    return table


def _block_peaks(residuals: Floats, block: int) -> Floats:
    """[block, 2, cell]: each sensor's largest residual, and the size that it kept up a while."""
    sizes = np.abs(residuals)
    padding = (0, -len(sizes) % block), (0, 0)
    sizes = np.pad(np.nan_to_num(sizes, nan=-1), padding, constant_values=-1)
    ordered = np.sort(sizes.reshape(-1, block, sizes.shape[1]), axis=1)
    peaks = ordered[:, [-1, -min(_LASTING, block)]]
    return np.where(peaks < 0, np.nan, peaks)
