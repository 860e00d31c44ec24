"""Thompson sampling."""

import numpy as np

from anomaly_agents.search.dgf import Search, declare_leaders
from anomaly_agents.search.loops import Seen, enlist
from anomaly_agents.search.rule_policy import ClockedPolicy, Plan
from anomaly_agents.search.stopping import Stop, leaders_error, stop_at_cost
from anomaly_gym import PROBE, Problem
from anomaly_gym.search.beliefs.ranking import score
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.elementary import log
from anomaly_gym.support.randomness import uniform


@rule
def thompson(settings: tuple[Search, Stop, Floats], seen: Seen, action: Ints) -> None:
    """The K largest of log posterior plus Gumbel noise are a draw without replacement."""
    search, stop, values = settings
    action[0], listed = PROBE, 0
    for cell in range(search.num_cells):
        gumbel = -log(-log(uniform(seen.key, cell, seen.step)))
        value = np.float64(score(stop.weights.offsets, seen.observation, cell)) + gumbel
        listed = enlist(cell, value, listed, values, action)
    is_sure = leaders_error(stop, 1, seen) <= stop.error
    declare_leaders(search, seen, action, when=is_sure)


class Thompson(ClockedPolicy):
    """Probe K cells drawn from the posterior, without replacement.

    Stop once the posterior error is at most c, and name the likeliest cell.
    """

    def __init__(self, problem: Problem | str, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        stop_at_cost(self.problem, "thompson")

    def _plan(self) -> Plan:
        stop = stop_at_cost(self.problem, "thompson")
        settings = Search.of(self.problem, 1), stop, np.empty(self.problem.num_probes)
        return Plan(thompson, settings, 2, priorities=(stop.weights.offsets,))
