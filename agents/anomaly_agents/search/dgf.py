"""The DGF policy and its extension DGF(L) (Cohen and Zhao, sections III and IV-A)."""

from typing import NamedTuple

import numpy as np

from anomaly_agents.search.loops import Seen, fill, replace_if
from anomaly_agents.search.policy import as_search, refuse_onset
from anomaly_agents.search.rule_policy import Plan, RulePolicy
from anomaly_gym import DECLARE, PROBE, Problem
from anomaly_gym.search.beliefs.ranking import gap_reaches
from anomaly_gym.search.beliefs.rates import confirmed_leaders, probes_on_leaders
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.compiled import rule


class Search(NamedTuple):
    """The problem, as the paper's policies need it."""

    num_cells: int
    num_probes: int
    num_targets: int
    threshold: float

    @classmethod
    def of(cls, problem: Problem, num_targets: int) -> "Search":
        return cls(problem.num_cells, problem.num_probes, num_targets, problem.threshold)


class DGF(RulePolicy):
    """Rank the cells by their sums of log-likelihood ratios. The first L are the leaders.

    Probe: K cells of consecutive rank, around the border between the leaders and the rest. If
    D(g||f) / L >= D(f||g) / (M - L), confirm the weakest leaders, and give spare probes to their
    closest rivals. Otherwise clear the closest rivals, and give spare probes to the weakest
    leaders. With one target, that is the top K cells, or the K after the top one.

    With a law for each cell and one target, the choice depends on the leader (Huang, Cohen and
    Zhao): confirm it if its D(g||f) + F(K - 1) >= F(K). F(k) is the rate at which k probes clear
    all the other cells: the least of their D(f||g), and of k over the sum of their 1 / D(f||g).

    Stop: once the weakest leader is ahead of its closest rival by -ln c.

    Declare: the leaders.

    As in the paper, the prior plays no part. Ties go to the lower cell number.
    """

    def __init__(self, problem: Problem | str) -> None:
        problem = as_search(problem, type(self).__name__)
        refuse_onset(problem, "DGF")
        super().__init__(problem)
        on_leaders = [probes_on_leaders(problem, confirms) for confirms in (True, False)]
        self.first_ranks = self.num_targets - np.where(confirmed_leaders(problem), *on_leaders)
        self._depth = max(int(self.first_ranks.max()) + problem.num_probes, self.num_targets + 1)

    def _plan(self) -> Plan:
        search = Search.of(self.problem, self.num_targets)
        return Plan(dgf, (search, self.first_ranks), self._depth)


@rule
def dgf(settings: tuple[Search, Ints], seen: Seen, action: Ints) -> None:
    search, first_ranks = settings
    probe_ranks(search, first_ranks[seen.ranked[0]], seen, action)
    declare_leaders(search, seen, action, when=is_clear(search, seen))


@rule
def probe_ranks(search: Search, first_rank: int, seen: Seen, action: Ints) -> None:
    fill(action, PROBE, seen.ranked, first_rank, search.num_probes)


@rule
def is_clear(search: Search, seen: Seen) -> bool:
    weakest_leader = seen.observation[seen.ranked[search.num_targets - 1]]
    closest_rival = seen.observation[seen.ranked[search.num_targets]]
    return gap_reaches(weakest_leader, closest_rival, search.threshold)


@rule
def declare_leaders(search: Search, seen: Seen, action: Ints, when: bool) -> None:
    """In place of the probe that the action holds."""
    replace_if(when, action, DECLARE, seen.ranked, search.num_targets)
