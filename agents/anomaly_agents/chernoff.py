"""The Chernoff test (Chernoff, 1959), as it applies to the search."""

from anomaly_agents.dgf import stop_and_declare
from anomaly_agents.policy import ClockedPolicy
from anomaly_agents.sampling import draw_probes
from anomaly_gym import Problem, theory
from anomaly_gym.arrays import Ints, Observations
from anomaly_gym.ranking import rank_cells


class Chernoff(ClockedPolicy):
    """Take the L leading cells as the truth, and draw the probes that best refute every rival.

    Probe: from the distribution that maximises the least divergence between the leaders and any
    other answer. The closest answers swap one leader for one other cell. If each leader is probed
    with probability x and each other cell with y, their divergence is x D(g||f) + y D(f||g), where
    L x + (M - L) y = K. So the probes split between leaders and others just as DGF's do, but fall
    uniformly at random within each group.

    Stop and declare: as DGF does.
    """

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._on_leaders = theory.probes_on_leaders(problem)

    def _decide(self, llr_sums: Observations, state: Ints, actions: Ints) -> None:
        problem, leaders = self.problem, self.num_targets
        ranked = rank_cells(llr_sums, leaders + 1)
        probes = actions[:, 1 : 1 + problem.num_probes]
        draw_probes(
            ranked[:leaders], self._on_leaders, problem.num_cells, self._seed, state, probes
        )
        stop_and_declare(llr_sums, ranked, leaders, problem.threshold, actions)
