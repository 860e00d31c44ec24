"""The Chernoff test (Chernoff, 1959), as it applies to the search."""

from anomaly_agents.search import chernoff_unequal, chernoff_unknown
from anomaly_agents.search.dgf import Search, declare_leaders, is_clear
from anomaly_agents.search.loops import Seen
from anomaly_agents.search.policy import as_search, refuse_onset
from anomaly_agents.search.rule_policy import ClockedPolicy, Plan
from anomaly_agents.search.sampling import deck_of, draw_probes
from anomaly_gym import Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import FLAGGING_ID
from anomaly_gym.search.beliefs.rates import favoured, probes_on_leaders
from anomaly_gym.search.problem import count_range, has_one_pair, refuse_wider
from anomaly_gym.support.arrays import Indices, Ints
from anomaly_gym.support.compiled import rule
from anomaly_gym.task import Task


class Chernoff(ClockedPolicy):
    """Take the L leading cells as the truth, and draw the probes that best refute every rival.

    Probe: from the distribution that maximises the least divergence between the leaders and any
    other answer. The closest answers swap one leader for one other cell. If each leader is probed
    with probability x and each other cell with y, their divergence is x D(g||f) + y D(f||g), where
    L x + (M - L) y = K. So the probes split between leaders and others just as DGF's do, but fall
    uniformly at random within each group.

    Stop and declare: as DGF does.

    For an unknown count it plays AnomalyFlagging-v0, and flags its whole answer when it stops.
    `chernoff_unknown` has the rules for that, and `chernoff_unequal` those for a law per cell.

    On a `HypothesisTest` it solves the same game by linear programming, as `ChernoffTest` says.
    """

    def __init__(self, problem: Task | str, seed: int | None = None) -> None:
        task = resolved(problem)
        if not self._delegates("chernoff", task, seed=seed):
            search = as_search(task, type(self).__name__)
            self._prepare(search)
            super().__init__(search, seed)

    def _prepare(self, problem: Problem) -> None:
        self._fewest, self._most = count_range(problem)
        refuse_onset(problem, "the Chernoff test")
        refuse_wider(problem, "the Chernoff test", "modes", advice=". Use dgf or greedy")
        if self._most > 1:
            advice = ". Use dgf, dgf-flag or greedy"
            refuse_wider(
                problem, "chernoff, with several targets,", "per-cell distributions", advice=advice
            )
        if not has_one_pair(problem):
            self._shares = chernoff_unequal.Shares.of(problem)
        elif self._fewest < self._most:
            self.env_id = FLAGGING_ID
            self._means = chernoff_unknown.mean_probes_on_leaders(problem)
        else:
            self._on_leaders = probes_on_leaders(problem, favoured(problem))

    def _plan(self) -> Plan:
        search, deck = Search.of(self.problem, self._fewest), deck_of(self.problem.num_cells)
        if not has_one_pair(self.problem):
            return Plan(chernoff_unequal.chernoff, (search, self._shares), 2)
        if self._fewest < self._most:
            return Plan(chernoff_unknown.chernoff, (search, self._means, deck), self._most + 1)
        return Plan(chernoff, (search, self._on_leaders, deck), self._most + 1)


@rule
def chernoff(settings: tuple[Search, int, Indices], seen: Seen, action: Ints) -> None:
    search, on_leaders, deck = settings
    draw_probes(deck, search.num_probes, search.num_targets, on_leaders, seen, action)
    declare_leaders(search, seen, action, when=is_clear(search, seen))
