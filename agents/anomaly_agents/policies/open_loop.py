"""Policies that probe without regard to the evidence. They show what choosing the cells gains."""

import numpy as np

from anomaly_agents.policies.dgf import stop_or_probe
from anomaly_agents.policies.policy import STEP, ClockedPolicy
from anomaly_agents.policies.sampling import draw_probes
from anomaly_gym.beliefs.ranking import leading_cells
from anomaly_gym.support.arrays import Ints, Observations


class RoundRobin(ClockedPolicy):
    """Probe cells 0, 1, ..., M - 1, 0, ... in turn, K at a time. Stop and declare as DGF does."""

    def _decide(self, llr_sums: Observations, state: Ints, actions: Ints) -> None:
        problem = self.problem
        turns = state[:, STEP] * problem.num_probes + np.arange(problem.num_probes)[:, None]
        leading = leading_cells(llr_sums, self.num_targets + 1)
        stop_or_probe(leading, turns % problem.num_cells, problem, actions)


class Random(ClockedPolicy):
    """Probe K different cells, drawn uniformly at each step. Stop and declare as DGF does."""

    def _decide(self, llr_sums: Observations, state: Ints, actions: Ints) -> None:
        leading = leading_cells(llr_sums, self.num_targets + 1)
        probes = draw_probes(leading.cells, 0, 0, self.problem, self._seed, state)
        stop_or_probe(leading, probes, self.problem, actions)
