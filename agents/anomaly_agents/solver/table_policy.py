"""The policy that a solved lattice gives for the real problem."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anomaly_agents.policies.policy import Policy
from anomaly_agents.solver.lattice import Lattice
from anomaly_gym import DECLARE, Problem
from anomaly_gym.beliefs.ranking import posterior_scores, rank_cells
from anomaly_gym.problem import log_prior
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.compiled import kernel


@dataclass(frozen=True, eq=False)
class Table:
    """For each state, the risk / c of going on, and the ranks to probe as a bit mask."""

    lattice: Lattice
    going_on: NDArray[np.float32]
    probes: NDArray[np.uint32]


class TablePolicy(Policy):
    """Stop if the exact posterior error is at most the nearest state's risk of going on.

    Otherwise probe as that state does.
    """

    def __init__(self, problem: Problem, table: Table) -> None:
        super().__init__(problem)
        self._table, self._offsets = table, table.lattice.offsets()
        self._log_prior = log_prior(problem)

    def _decide(self, llr_sums: Observations, state: None, actions: Ints) -> None:
        table, scores = self._table, posterior_scores(llr_sums, self._log_prior)
        actions.fill(0)
        _look_up(
            scores,
            rank_cells(scores, self.problem.num_cells),
            table.lattice.step,
            self._offsets,
            table.going_on,
            table.probes,
            self.problem.cost,
            actions,
        )


@kernel
def _look_up(
    scores: Observations,
    ranked: Ints,
    step: float,
    offsets: Ints,
    going_on: NDArray[np.float32],
    probes: NDArray[np.uint32],
    cost: float,
    actions: Ints,
) -> None:
    out = offsets.shape[1] - 1
    for row in range(len(scores)):
        state, odds = 0, 0.0
        for rank in range(1, len(ranked)):
            gap = np.float64(scores[row, ranked[0, row]]) - scores[row, ranked[rank, row]]
            state += offsets[rank, int(min(gap / step + 0.5, out))]
            odds += math.exp(-gap)
        if odds / (1 + odds) <= cost * going_on[state]:
            actions[row, 0], actions[row, 1] = DECLARE, ranked[0, row]
            continue
        slot = 1
        for rank in range(len(ranked)):
            if probes[state] >> rank & 1:
                actions[row, slot] = ranked[rank, row]
                slot += 1
