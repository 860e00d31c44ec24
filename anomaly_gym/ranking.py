"""The leading cells of each episode, quickly. Ties go to the lower cell number.

Each cell's value and number are packed into one integer that sorts in the wanted order. Ranking
then needs only minima and maxima, with no branches for the processor to mispredict.
"""

import math

import numpy as np

from anomaly_gym.arrays import Floats, Ints, Observations
from anomaly_gym.checks import InputError, shown
from anomaly_gym.compiled import helper, kernel

_CELL_BITS = 0xFFFFFFFF
_LAST = np.iinfo(np.int64).max
_MAX_INSERTION_DEPTH = 6
_FLOAT32_ROUNDING = 2.0**-23


def rank_cells(values: Observations, depth: int) -> Ints:
    """`ranked[r, episode]`: the cell with the r-th largest value, for r from 0 to `depth` - 1.

    `values` is C-contiguous, with a row per episode. The time is proportional to M at any depth,
    plus that of sorting `depth` numbers.
    """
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
        row = values[~np.isfinite(values).all(axis=1)][0]
        raise InputError(f"an observation must hold finite numbers, got {shown(row)}")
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
