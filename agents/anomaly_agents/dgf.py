"""The DGF policy and its extension DGF(L) (Cohen and Zhao, sections III and IV-A)."""

import numpy as np

from anomaly_agents.policy import Policy
from anomaly_gym import DECLARE, PROBE, Problem, theory
from anomaly_gym.arrays import Ints, Observations
from anomaly_gym.compiled import kernel
from anomaly_gym.ranking import gap_reaches, rank_cells


class DGF(Policy):
    """Rank the cells by their sums of log-likelihood ratios. The first L are the leaders.

    Probe: K cells of consecutive rank, around the border between the leaders and the rest. If
    D(g||f) / L >= D(f||g) / (M - L), confirm the weakest leaders, and give spare probes to their
    closest rivals. Otherwise clear the closest rivals, and give spare probes to the weakest
    leaders. With one target, that is the top K cells, or the K after the top one.

    Stop: once the weakest leader is ahead of its closest rival by -ln c.

    Declare: the leaders.

    As in the paper, the prior plays no part. Ties go to the lower cell number.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        first = self.num_targets - theory.probes_on_leaders(problem)
        self._window = slice(first, first + problem.num_probes)

    def _decide(self, llr_sums: Observations, state: None, actions: Ints) -> None:
        ranked = self._probe(llr_sums, actions)
        stop_and_declare(llr_sums, ranked, self.num_targets, self.problem.threshold, actions)

    def _probe(self, scores: Observations, actions: Ints) -> Ints:
        """Fill in the cells of the window, and return the ranking."""
        ranked = rank_cells(scores, max(self._window.stop, self.num_targets + 1))
        actions[:, 1 : 1 + self.problem.num_probes] = ranked[self._window].T
        return ranked


@kernel
def stop_and_declare(
    llr_sums: Observations, ranked: Ints, num_targets: int, threshold: float, actions: Ints
) -> None:
    """Declare the leaders where their gap has reached the threshold; elsewhere, probe on."""
    for episode in range(len(llr_sums)):
        weakest_leader = llr_sums[episode, np.uint64(ranked[num_targets - 1, episode])]
        closest_rival = llr_sums[episode, np.uint64(ranked[num_targets, episode])]
        stop = gap_reaches(weakest_leader, closest_rival, threshold)
        actions[episode, 0] = DECLARE if stop else PROBE
    for rank in range(num_targets):
        for episode in range(len(llr_sums)):
            leader, probe = ranked[rank, episode], actions[episode, 1 + rank]
            actions[episode, 1 + rank] = leader if actions[episode, 0] == DECLARE else probe
