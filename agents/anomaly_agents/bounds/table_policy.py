"""The policy that a solved lattice gives for the real problem."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anomaly_agents.bounds.lattice import Lattice
from anomaly_agents.search.loops import Seen
from anomaly_agents.search.rule_policy import Plan, RulePolicy
from anomaly_gym import DECLARE, PROBE, Problem
from anomaly_gym.search.beliefs.ranking import score
from anomaly_gym.search.problem import log_prior
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.compiled import rule


@dataclass(frozen=True, eq=False)
class Table:
    """For each state, the risk / c of going on, and the ranks to probe as a bit mask."""

    lattice: Lattice
    going_on: NDArray[np.float32]
    probes: NDArray[np.uint32]


class TablePolicy(RulePolicy):
    """Stop if the exact posterior error is at most the nearest state's risk of going on.

    Otherwise probe as that state does.
    """

    def __init__(self, problem: Problem, table: Table) -> None:
        super().__init__(problem)
        self._table, self._offsets = table, table.lattice.offsets()
        self._log_prior = log_prior(problem)

    def _plan(self) -> Plan:
        table, problem, weights = self._table, self.problem, self._log_prior
        lattice = table.lattice.step, self._offsets
        settings = problem.cost, weights, *lattice, table.going_on, table.probes
        return Plan(look_up, settings, problem.num_cells, priorities=(weights,))


@rule
def look_up(settings: tuple[Any, ...], seen: Seen, action: Ints) -> None:
    cost, weights, step, offsets, going_on, probes = settings
    lead, state, odds = np.float64(score(weights, seen.observation, seen.ranked[0])), 0, 0.0
    for rank in range(1, len(seen.ranked)):
        gap = lead - score(weights, seen.observation, seen.ranked[rank])
        state += offsets[rank, int(min(gap / step + 0.5, offsets.shape[1] - 1))]
        odds += math.exp(-gap)
    if odds / (1 + odds) <= cost * np.float64(going_on[state]):
        action[0], action[1] = DECLARE, seen.ranked[0]
        return
    action[0], slot = PROBE, 1
    for rank in range(len(seen.ranked)):
        if probes[state] >> rank & 1:
            action[slot] = seen.ranked[rank]
            slot += 1
