"""The solver's states, and their numbering.

A state is each cell's gap behind the leader in log posterior, in rising order and in whole steps.
A gap is at most `depth`, or else `depth + 1`, which stands for a cell that is ruled out.
"""

import math
from dataclasses import dataclass

import numpy as np

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.compiled import rule


@dataclass(frozen=True)
class Lattice:
    num_cells: int
    step: float
    depth: int

    @property
    def states(self) -> int:
        return math.comb(self.depth + self.num_cells, self.num_cells - 1)

    @property
    def lines(self) -> int:
        """The states of all cells but one."""
        return math.comb(self.depth + self.num_cells - 1, self.num_cells - 2)

    @property
    def line_length(self) -> int:
        """The places of one cell against the others' leader: out, then -depth to depth."""
        return 2 * self.depth + 2

    def weights(self) -> Floats:
        """For each gap, the cell's posterior over the leader's."""
        return np.append(np.exp(-self.step * np.arange(self.depth + 1)), 0.0)

    def offsets(self) -> Ints:
        """A state's number is the sum of `offsets[rank, gap]` over its cells."""
        gaps, ranks = range(self.depth + 2), range(1, self.num_cells)
        rows = [[math.comb(gap + rank - 1, rank) for gap in gaps] for rank in ranks]
        return np.array([[0] * len(gaps), *rows], np.int64)

    def rival_weights(self) -> Floats:
        """For each state, the total posterior of the other cells over the leader's."""
        totals = np.zeros(1)
        for rank in range(1, self.num_cells):  # The states whose gaps are at most g come first.
            by_gap = enumerate(self.weights())
            totals = np.concatenate(
                [totals[: math.comb(gap + rank - 1, gap)] + own for gap, own in by_gap]
            )
        return totals


@rule
def advance(gaps: Ints) -> None:
    """Go to the state with the next number. The first is all zeros."""
    rank = 1
    while rank + 1 < len(gaps) and gaps[rank] == gaps[rank + 1]:
        gaps[rank] = 0
        rank += 1
    if rank < len(gaps):
        gaps[rank] += 1
