"""The DGF policy and its extension DGF(L) (Cohen and Zhao, sections III and IV-A)."""

from numpy import uint64

from anomaly_agents.policies.policy import Policy
from anomaly_gym import DECLARE, PROBE, Problem, theory
from anomaly_gym.beliefs.ranking import Leading, gap_reaches, leading_cells
from anomaly_gym.problem import known_count
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.compiled import Count, as_count, choose, kernel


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
        leading = self._rank(llr_sums)
        stop_or_probe(leading, leading.cells[self._window], self.problem, actions)

    def _rank(self, scores: Observations) -> Leading:
        return leading_cells(scores, max(self._window.stop, self.num_targets + 1))


def stop_or_probe(leading: Leading, probes: Ints, problem: Problem, actions: Ints) -> None:
    """Declare the leaders where their gap has reached the threshold; elsewhere, probe.

    `probes[slot, episode]` are the K cells to probe.
    """
    counts = as_count(known_count(problem, "DGF")), as_count(problem.num_probes)
    _stop_or_probe(*leading, probes, *counts, problem.threshold, actions.ravel())


@kernel
def _stop_or_probe(
    ranked: Ints,
    sums: Observations,
    probes: Ints,
    num_targets: Count,
    num_probes: Count,
    threshold: float,
    actions: Ints,
) -> None:
    leaders, listed = len(num_targets), max(len(num_targets), len(num_probes))
    weakest_leader, closest_rival = sums[leaders - 1], sums[leaders]
    for episode in range(ranked.shape[1]):
        stop = gap_reaches(weakest_leader[episode], closest_rival[episode], threshold)
        first = episode * (1 + listed)
        actions[uint64(first)] = DECLARE if stop else PROBE
        for slot in range(listed):
            probe = probes[slot, episode] if slot < len(num_probes) else 0
            answer = ranked[slot, episode] if slot < leaders else probe
            actions[uint64(first + 1 + slot)] = choose(stop, answer, probe)
