"""The cells of highest priority, by a knock-out tournament. Ties go to the lower cell number.

A cell's priority and number are packed into one float, its key, which is largest for the best. In a
tree of keys, place p holds the better of places 2 p and 2 p + 1, so place 1 holds the winner. When
a cell changes, only its log M matches are played again. All of it is maxima, with no branches for
the processor to mispredict.
"""

import math

import numpy as np

from anomaly_gym.support.arrays import Floats, Indices, Observations, signed, unsigned
from anomaly_gym.support.compiled import rule

FEW_COMPARISONS = 64
"""Up to so many cells times ranks, comparing them all is quicker than playing matches."""

_CELL_BITS = 2**29 - 1  # Those of a float64 that a float32 leaves empty.
_OUT = -math.inf


def new_trees(num_cells: int, *shape: int) -> Floats:
    """The second half of a tree has a leaf for each cell."""
    return np.full((*shape, 2 << (num_cells - 1).bit_length()), _OUT)


@rule
def key_of(priority: np.float32, cell: int) -> float:
    # The sum moves only 0 and -0. Their keys would be subnormal, which a processor may be set to
    # take as 0, as by `torch.set_flush_denormal`.
    bits = np.float64(np.float64(priority) + 2.0**-1000).view(np.int64)
    return float(np.int64(bits | (cell ^ (~bits >> 63 & _CELL_BITS))).view(np.float64))


@rule
def cell_of(key: float) -> int:
    bits = np.float64(key).view(np.int64)
    return int((bits ^ ~bits >> 63) & _CELL_BITS)


@rule
def play_all(tree: Floats) -> None:
    """Play every match, once the leaves are filled in."""
    for match in range((len(tree) >> 1) - 1, 0, -1):
        left, right = tree[2 * match], tree[2 * match + 1]
        tree[match] = left if left > right else right


@rule
def enter(tree: Floats, cell: int, key: float) -> None:
    """Play the matches of a cell whose key has changed."""
    place = unsigned((len(tree) >> 1) + cell)
    tree[place] = key
    while place > 1:
        rival = tree[unsigned(place ^ 1)]
        key = key if key > rival else rival
        place = unsigned(place >> 1)
        tree[place] = key


@rule
def runner_up(tree: Floats) -> float:
    """The best of those whom the winner has met."""
    place, best = unsigned((len(tree) >> 1) + cell_of(tree[1])), _OUT
    while place > 1:
        rival = tree[unsigned(place ^ 1)]
        best = best if best > rival else rival
        place = unsigned(place >> 1)
    return best


@rule
def read_off(tree: Floats, winners: Floats, ranked: Indices) -> None:
    """Fill in `ranked`, best first. Each winner sits out the next round, and then comes back."""
    sitting_out = max(len(ranked) - 2, 0)
    for place in range(sitting_out):
        winners[place], ranked[place] = tree[1], cell_of(tree[1])
        enter(tree, signed(ranked[place]), _OUT)
    ranked[sitting_out] = cell_of(tree[1])
    if len(ranked) > 1:
        ranked[sitting_out + 1] = cell_of(runner_up(tree))
    for place in range(sitting_out):
        enter(tree, signed(ranked[place]), winners[place])


@rule
def rank_values(priorities: Observations, tree: Floats, winners: Floats, ranked: Indices) -> None:
    """Few cells are simply sorted by insertion."""
    if len(priorities) * len(ranked) <= FEW_COMPARISONS:
        for cell in range(len(priorities)):
            key = key_of(priorities[cell], cell)
            for place in range(len(ranked)):
                holder = winners[place] if place < cell else _OUT
                winners[place] = holder if holder > key else key
                key = holder if holder < key else key
        for place in range(len(ranked)):
            ranked[place] = cell_of(winners[place])
        return
    for cell in range(len(priorities)):
        tree[(len(tree) >> 1) + cell] = key_of(priorities[cell], cell)
    play_all(tree)
    read_off(tree, winners, ranked)
