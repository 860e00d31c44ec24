"""Policies that probe without regard to the evidence. They show what choosing the cells gains."""

from anomaly_agents.dgf import stop_and_declare
from anomaly_agents.policy import STEP, ClockedPolicy
from anomaly_agents.sampling import draw_probes
from anomaly_gym.arrays import Ints, Observations
from anomaly_gym.compiled import kernel
from anomaly_gym.ranking import rank_cells


class RoundRobin(ClockedPolicy):
    """Probe cells 0, 1, ..., M - 1, 0, ... in turn, K at a time. Stop and declare as DGF does."""

    def _decide(self, llr_sums: Observations, state: Ints, actions: Ints) -> None:
        problem = self.problem
        _take_turns(state, problem.num_cells, problem.num_probes, actions)
        ranked = rank_cells(llr_sums, self.num_targets + 1)
        stop_and_declare(llr_sums, ranked, self.num_targets, problem.threshold, actions)


class Random(ClockedPolicy):
    """Probe K different cells, drawn uniformly at each step. Stop and declare as DGF does."""

    def _decide(self, llr_sums: Observations, state: Ints, actions: Ints) -> None:
        problem = self.problem
        ranked = rank_cells(llr_sums, self.num_targets + 1)
        probes = actions[:, 1 : 1 + problem.num_probes]
        draw_probes(ranked, 0, 0, problem.num_cells, self._seed, state, probes)
        stop_and_declare(llr_sums, ranked, self.num_targets, problem.threshold, actions)


@kernel
def _take_turns(clock: Ints, num_cells: int, num_probes: int, actions: Ints) -> None:
    for episode in range(len(actions)):
        for slot in range(num_probes):
            actions[episode, 1 + slot] = (clock[episode, STEP] * num_probes + slot) % num_cells
