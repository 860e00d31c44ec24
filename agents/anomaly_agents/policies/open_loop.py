"""Policies that probe without regard to the evidence. They show what choosing the cells gains."""

from anomaly_agents.policies.dgf import Search, declare_leaders, is_clear
from anomaly_agents.policies.loops import Seen, rule
from anomaly_agents.policies.rule_policy import ClockedPolicy, Plan
from anomaly_agents.policies.sampling import deck_of, draw_probes
from anomaly_gym import PROBE
from anomaly_gym.support.arrays import Indices, Ints


class RoundRobin(ClockedPolicy):
    """Probe cells 0, 1, ..., M - 1, 0, ... in turn, K at a time. Stop and declare as DGF does."""

    def _plan(self) -> Plan:
        return Plan(round_robin, Search.of(self.problem, self.num_targets), self.num_targets + 1)


@rule
def round_robin(search: Search, seen: Seen, action: Ints) -> None:
    action[0] = PROBE
    for slot in range(search.num_probes):
        action[1 + slot] = (seen.step * search.num_probes + slot) % search.num_cells
    if is_clear(search, seen):
        declare_leaders(search, seen, action)


class Random(ClockedPolicy):
    """Probe K different cells, drawn uniformly at each step. Stop and declare as DGF does."""

    def _plan(self) -> Plan:
        search = Search.of(self.problem, self.num_targets)
        return Plan(at_random, (search, deck_of(search.num_cells)), self.num_targets + 1)


@rule
def at_random(settings: tuple[Search, Indices], seen: Seen, action: Ints) -> None:
    search, deck = settings
    draw_probes(deck, search.num_probes, 0, 0, seen, action)
    if is_clear(search, seen):
        declare_leaders(search, seen, action)
