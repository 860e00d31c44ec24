"""The leading cells of each episode, quickly. Ties go to the lower cell number.

In general each cell's value and number are packed into one integer that sorts in the wanted order.
Ranking then needs only minima and maxima, with no branches for the processor to mispredict. A large
batch of a few cells gets a kernel compiled for that M, which is five times as quick.
"""

import math
from typing import NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Ints, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import Count, helper, kernel, repays_unrolling

_Place = tuple[np.int32, np.float32]

_CELL_BITS = 0xFFFFFFFF
_LAST = np.iinfo(np.int64).max
_MAX_INSERTION_DEPTH = 6
_MAX_UNROLLED_DEPTH = 3
_FLOAT32_ROUNDING = 2.0**-23


class Leading(NamedTuple):
    """The leading cells, as `rank_cells` gives them, and their values in the same places."""

    cells: Ints
    values: Observations


def leading_cells(values: Observations, depth: int) -> Leading:
    found = np.empty((depth, len(values)), np.float32)
    if _suits_unrolling(values, depth):
        ranked = np.empty(found.shape, np.int64)
        if not _rank_unrolled(values.ravel(), (0,) * values.shape[1], (0,) * depth, ranked, found):
            raise _not_finite(values)
    else:
        _look_up(values, ranked := rank_cells(values, depth), found)
    return Leading(ranked, found)


def rank_cells(values: Observations, depth: int) -> Ints:
    """`ranked[r, episode]`: the cell with the r-th largest value, for r from 0 to `depth` - 1.

    `values` is C-contiguous, with a row per episode. The time is proportional to M at any depth,
    plus that of sorting `depth` numbers.
    """
    if _suits_unrolling(values, depth):
        return leading_cells(values, depth).cells
    episodes, cells = values.shape
    if episodes >= cells and depth <= _MAX_INSERTION_DEPTH:
        ranked = np.empty((depth + 1, episodes), np.int64)
        finite = _rank_across_episodes(values, ranked)
        ranked = ranked[:depth]
    elif depth <= _MAX_INSERTION_DEPTH:
        ranked = np.empty((depth, episodes), np.int64)
        finite = _rank_each_episode(values, ranked)
    else:
        keys = np.empty((episodes, cells), np.int64)
        finite = _pack_all(values, keys)
        if 2 * depth < cells:
            keys.partition(depth - 1)
            keys = keys[:, :depth]
        keys.sort()
        ranked = np.ascontiguousarray(keys[:, :depth].T) & _CELL_BITS
    if not finite:
        raise _not_finite(values)
    return ranked


def posterior_scores(llr_sums: Observations, log_prior: Floats) -> Observations:
    """Values that rank the cells as their posterior does."""
    return (llr_sums + log_prior).astype(np.float32) if log_prior.any() else llr_sums


def observed_level(threshold: float) -> np.float32:
    """The least observed sum that is at the threshold, with the allowance of `gap_reaches`."""
    return np.float32(threshold * (1 - _FLOAT32_ROUNDING))


@helper
def gap_reaches(leader: float, rival: float, threshold: float) -> bool:
    """Whether one observed sum is ahead of another by at least the threshold.

    With discrete measurements a gap can equal the threshold exactly, and that counts. So this
    allows for the rounding of both sums to float32, though never so far that a tie would pass.
    """
    high, low = np.float64(leader), np.float64(rival)
    slack = min(_FLOAT32_ROUNDING * (abs(high) + abs(low)), threshold / 2)
    return bool(high - low >= threshold - slack)


def _suits_unrolling(values: Observations, depth: int) -> bool:
    episodes, cells = values.shape
    return depth <= _MAX_UNROLLED_DEPTH and repays_unrolling(cells, episodes)


def _not_finite(values: Observations) -> InputError:
    row = values[~np.isfinite(values).all(axis=1)][0]
    return InputError(f"an observation must hold finite numbers, got {shown(row)}")


@kernel
def _rank_unrolled(
    values: Observations, num_cells: Count, depth: Count, ranked: Ints, found: Observations
) -> bool:
    """Insertion into three places that stay in registers, for eight episodes at a time."""
    finite, lowest, nobody = True, np.float32(-math.inf), np.int32(0)
    for episode in range(ranked.shape[1]):
        first = second = third = (nobody, lowest)
        for cell in range(len(num_cells)):
            value = values[np.uint64(episode * len(num_cells) + cell)]
            finite &= math.isfinite(value)
            new = (np.int32(cell), value)
            third = _either(value > second[1], second, _either(value > third[1], new, third))
            second = _either(value > first[1], first, _either(value > second[1], new, second))
            first = _either(value > first[1], new, first)
        ranked[0, episode], found[0, episode] = first
        if len(depth) > 1:
            ranked[1, episode], found[1, episode] = second
        if len(depth) > 2:
            ranked[2, episode], found[2, episode] = third
    return finite


@helper
def _either(condition: bool, yes: _Place, no: _Place) -> _Place:
    return yes[0] if condition else no[0], yes[1] if condition else no[1]


@kernel
def _look_up(values: Observations, ranked: Ints, found: Observations) -> None:
    for rank in range(len(ranked)):
        for episode in range(len(values)):
            found[rank, episode] = values[episode, np.uint64(ranked[rank, episode])]


@helper
def _pack(value: np.float32, cell: int) -> int:
    bits = int(np.int64(np.float32(value).view(np.int32)))
    size = bits & 0x7FFFFFFF  # Sizes of floats are ordered as their bits are.
    return ((size if bits < 0 else -size) << 32) | cell


@kernel
def _pack_all(values: Observations, keys: Ints) -> bool:
    finite = True
    for episode in range(values.shape[0]):
        for cell in range(values.shape[1]):
            finite &= math.isfinite(values[episode, cell])
            keys[episode, cell] = _pack(values[episode, cell], cell)
    return finite


@kernel
def _rank_across_episodes(values: Observations, ranked: Ints) -> bool:
    """Insertion with the episodes innermost, which vectorises. The last row is scratch."""
    episodes, depth = values.shape[0], len(ranked) - 1
    arriving = ranked[depth]
    finite = True
    for cell in range(values.shape[1]):
        for episode in range(episodes):
            finite &= math.isfinite(values[episode, cell])
            arriving[episode] = _pack(values[episode, cell], cell)
        for rank in range(min(cell, depth)):
            holders = ranked[rank]
            for episode in range(episodes):
                holder, key = holders[episode], arriving[episode]
                holders[episode], arriving[episode] = min(holder, key), max(holder, key)
        if cell < depth:
            for episode in range(episodes):
                ranked[cell, episode] = arriving[episode]
    for rank in range(depth):
        for episode in range(episodes):
            ranked[rank, episode] &= _CELL_BITS
    return finite


@kernel
def _rank_each_episode(values: Observations, ranked: Ints) -> bool:
    """Insertion for long rows, where few cells get past the last place."""
    depth = len(ranked)
    finite = True
    for episode in range(values.shape[0]):
        for rank in range(depth):
            ranked[rank, episode] = _LAST
        last = _LAST
        for cell in range(values.shape[1]):
            finite &= math.isfinite(values[episode, cell])
            key = _pack(values[episode, cell], cell)
            if key < last:
                for rank in range(depth):
                    holder = ranked[rank, episode]
                    ranked[rank, episode], key = min(holder, key), max(holder, key)
                last = ranked[depth - 1, episode]
        for rank in range(depth):
            ranked[rank, episode] &= _CELL_BITS
    return finite
