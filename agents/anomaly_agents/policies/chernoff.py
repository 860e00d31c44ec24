"""The Chernoff test (Chernoff, 1959), as it applies to the search."""

import numpy as np

from anomaly_agents.policies import chernoff_unknown
from anomaly_agents.policies.dgf import stop_or_probe
from anomaly_agents.policies.policy import ClockedPolicy
from anomaly_agents.policies.sampling import draw_probes
from anomaly_gym import PROBE, Problem, theory
from anomaly_gym.beliefs.ranking import leading_cells, rank_cells
from anomaly_gym.problem import count_range
from anomaly_gym.problem.constants import FLAGGING_ID
from anomaly_gym.support.arrays import Ints, Observations


class Chernoff(ClockedPolicy):
    """Take the L leading cells as the truth, and draw the probes that best refute every rival.

    Probe: from the distribution that maximises the least divergence between the leaders and any
    other answer. The closest answers swap one leader for one other cell. If each leader is probed
    with probability x and each other cell with y, their divergence is x D(g||f) + y D(f||g), where
    L x + (M - L) y = K. So the probes split between leaders and others just as DGF's do, but fall
    uniformly at random within each group.

    Stop and declare: as DGF does.

    For an unknown count it plays AnomalyFlagging-v0, and flags its whole answer when it stops.
    `chernoff_unknown` has the rules for that.
    """

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        self._fewest, self._most = count_range(problem)
        if self._fewest < self._most:
            self.env_id = FLAGGING_ID
            self._means = chernoff_unknown.mean_probes_on_leaders(problem)
        else:
            self._on_leaders = theory.probes_on_leaders(problem)
        super().__init__(problem, seed)

    def _decide(self, llr_sums: Observations, state: Ints, actions: Ints) -> None:
        if self._fewest < self._most:
            return self._decide_for_unknown_count(llr_sums, state, actions)
        problem, leaders = self.problem, self.num_targets
        leading = leading_cells(llr_sums, leaders + 1)
        probes = draw_probes(leading.cells, leaders, self._on_leaders, problem, self._seed, state)
        stop_or_probe(leading, probes, problem, actions)

    def _decide_for_unknown_count(
        self, observations: Observations, state: Ints, actions: Ints
    ) -> None:
        problem, seed = self.problem, self._seed
        llr_sums = np.ascontiguousarray(observations[:, : problem.num_cells])
        ranked = rank_cells(llr_sums, self._most + 1)
        leaders, on_leaders = np.empty((2, len(llr_sums)), np.int64)
        chernoff_unknown.split_probes(
            llr_sums, ranked, self._fewest, self._means, seed, state, leaders, on_leaders
        )
        actions[:, 0] = PROBE
        actions[:, 1:] = draw_probes(ranked, leaders, on_leaders, problem, seed, state).T
        chernoff_unknown.stop_and_flag(
            observations, ranked, leaders, self._fewest, problem.threshold, actions
        )
