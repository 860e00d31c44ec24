"""The leading cells of each episode, by a priority. Ties go to the lower cell number.

A cell's priority and number are packed into one float, largest for the best, and the cells meet in
a knock-out tournament. When a cell changes, only its log M matches are played again. All of it is
maxima, with no branches for the processor to mispredict.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Indices, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import few, helper, kernel

_CELL_BITS = 2**29 - 1  # Those of a float64 that a float32 leaves empty.
_OUT = -math.inf
_FEW_CELLS, _MANY_EPISODES, _SHORT_SCAN = 8, 256, 25
_FLOAT32_ROUNDING = 2.0**-23


class Ranking(NamedTuple):
    """`ranked[episode, r]` is the cell with the r-th largest priority, for r below `depth`."""

    num_cells: int
    depth: int
    leaves: int  # The place of cell 0 in a tree. Place 1 holds the winner.
    trees: Floats  # One that is `kept` for each episode, or one for all.
    winners: Floats  # Scratch.
    ranked: Indices

    @classmethod
    def of(cls, episodes: int, num_cells: int, depth: int, kept: bool) -> "Ranking":
        leaves = 1 << (num_cells - 1).bit_length()
        most = _FEW_CELLS * (num_cells <= _FEW_CELLS and episodes >= _MANY_EPISODES)
        trees = np.full((episodes if kept else 1, 2 * leaves), _OUT)
        ranked = np.zeros((episodes, depth), np.uint32)
        sizes = few(num_cells, most), few(depth, most), few(leaves, most)
        return cls(*sizes, trees, np.empty(depth), ranked)


def ranker(priority: Callable[[Any, Observations, int], np.float32]) -> tuple[Any, Any]:
    """From a helper that gives a cell's finite priority, the two that keep an episode's ranking."""

    @helper
    def rank(settings: Any, seen: Observations, ranking: Ranking, tree: Floats) -> None:
        """Enter every cell."""
        for cell in range(ranking.num_cells):
            tree[ranking.leaves + cell] = _pack(priority(settings, seen, cell), cell)
        for match in range(0 if _is_short(ranking) else ranking.leaves - 1, 0, -1):
            tree[match] = _better(tree[2 * match], tree[2 * match + 1])

    @helper
    def rerank(
        settings: Any, seen: Observations, ranking: Ranking, tree: Floats, cell: int
    ) -> None:
        """Enter a cell that has changed."""
        _enter(ranking, tree, cell, _pack(priority(settings, seen, cell), cell))

    return rank, rerank


@helper
def read_off(ranking: Ranking, tree: Floats, ranked: Indices) -> None:
    """Fill in `ranked`. Each winner sits out the next round, and then comes back."""
    winners = ranking.winners
    if _is_short(ranking):
        for place in range(ranking.depth):
            winners[place] = _OUT
        for cell in range(ranking.num_cells):
            key = tree[ranking.leaves + cell]
            for place in range(ranking.depth):
                holder = winners[place]
                winners[place], key = _better(holder, key), holder if holder < key else key
    else:
        for place in range(ranking.depth - 1):
            winners[place] = tree[1]
            _enter(ranking, tree, _cell_of(tree[1]), _OUT)
        winners[ranking.depth - 1] = tree[1]
        for place in range(ranking.depth - 1):
            _enter(ranking, tree, _cell_of(winners[place]), winners[place])
    for place in range(ranking.depth):
        ranked[place] = _cell_of(winners[place])


@helper
def _enter(ranking: Ranking, tree: Floats, cell: int, key: float) -> None:
    place = ranking.leaves + cell
    tree[place] = key
    while place > 1 and not _is_short(ranking):
        key = _better(key, tree[place ^ 1])
        place >>= 1
        tree[place] = key


@helper
def _is_short(ranking: Ranking) -> bool:
    """Whether looking at every cell for each rank is quicker than playing matches."""
    return ranking.num_cells * ranking.depth <= _SHORT_SCAN


@helper
def _better(one: float, other: float) -> float:
    return one if one > other else other


@helper
def _pack(priority: np.float32, cell: int) -> float:
    # The sum moves only 0 and -0. Their keys would be subnormal, which a processor may be set to
    # take as 0, as by `torch.set_flush_denormal`.
    bits = np.float64(priority + 2.0**-1000).view(np.int64)
    return float(np.int64(bits | (cell ^ (~bits >> 63 & _CELL_BITS))).view(np.float64))


@helper
def _cell_of(key: float) -> int:
    bits = np.float64(key).view(np.int64)
    return int((bits ^ ~bits >> 63) & _CELL_BITS)


@helper
def score(log_prior: Floats, observation: Observations, cell: int) -> np.float32:
    """It ranks the cells as their posterior does."""
    return np.float32(observation[cell] + log_prior[cell]) if len(log_prior) else observation[cell]


BY_SCORE = _rank_by_score, _ = ranker(score)


def rank_cells(llr_sums: Observations, depth: int, log_prior: Floats | None = None) -> Indices:
    """The `ranked` cells of a batch of observations, by their score."""
    episodes, cells = check_finite(llr_sums).shape
    ranking = Ranking.of(episodes, cells, depth, kept=False)
    _rank_each(np.zeros(cells) if log_prior is None else log_prior, llr_sums, ranking)
    return ranking.ranked


@kernel
def _rank_each(log_prior: Floats, llr_sums: Observations, ranking: Ranking) -> None:
    for row in range(len(llr_sums)):
        _rank_by_score(log_prior, llr_sums[row], ranking, ranking.trees[0])
        read_off(ranking, ranking.trees[0], ranking.ranked[row])


def check_finite(observations: Observations) -> Observations:
    if not np.isfinite(observations).all():
        row = observations[~np.isfinite(observations).all(axis=1)][0]
        raise InputError(f"an observation must hold finite numbers, got {shown(row)}")
    return observations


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
