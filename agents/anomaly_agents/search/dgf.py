"""The DGF policy and its extension DGF(L) (Cohen and Zhao, sections III and IV-A).

There are M cells, of which L are targets, and K are probed at each step. A normal cell's
measurements follow f, and a target's follow g. The observation holds each cell's sum S of
log-likelihood ratios. The L cells with the largest sums are the leaders, and the others are their
rivals. Ranks count from 0 here, and from 1 in the paper.

Each step costs c, where a wrong answer costs 1. D(g||f) is the Kullback-Leibler divergence: the
mean log-likelihood ratio of a target's measurement. D(f||g) is minus that of a normal cell's.
"""

from typing import NamedTuple

import numpy as np

from anomaly_agents.search.policy import as_search, refuse_onset
from anomaly_agents.search.rule_policy import Plan, RulePolicy, Seen
from anomaly_gym import DECLARE, PROBE, Problem
from anomaly_gym.search.beliefs.ranking import gap_reaches
from anomaly_gym.search.beliefs.rates import Divergences, at_least, confirmed_leaders
from anomaly_gym.search.problem import has_one_pair
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.compiled import rule


class DGF(RulePolicy):
    """The deterministic search policy of Cohen and Zhao, which is the usual baseline.

    The search has M cells, of which L are targets, and the agent probes K cells at each step for a
    cost of c. Measurements follow the distribution f at a normal cell and g at a target. Cohen and
    Zhao prove that DGF is optimal for this problem in the limit as c goes to 0. The agent's name in
    `make` is `dgf`.

    DGF ranks the cells by their sums of log-likelihood ratios, and breaks ties in favour of the
    lower cell number. The first L cells are the leaders, and the others are their rivals. DGF stops
    once the weakest leader's sum is at least -ln c above the closest rival's, and then declares the
    leaders. As in the paper, it ignores the prior.

    Until it stops, DGF probes K cells of consecutive rank. Which ranks it probes depends on the
    Kullback-Leibler divergences `D(g||f)` and `D(f||g)`:

    - If `D(g||f) / L >= D(f||g) / (M - L)`, DGF confirms the leaders. It probes the weakest
      leaders, and gives any spare probes to the closest rivals. With one target, it probes the top
      K cells.
    - Otherwise DGF clears the rivals. It probes the closest rivals, and gives any spare probes to
      the weakest leaders. With one target, it probes the K cells after the first.

    With one target among cells that have different distributions, the choice depends on which cell
    leads, by the rule of Huang, Cohen and Zhao. Let F(k) be the rate at which k probes clear all
    the rivals. F(k) is the smaller of the rivals' least `D(f||g)`, and k divided by the sum of
    their `1 / D(f||g)`. DGF confirms the leader if the leader has `D(g||f) + F(K - 1) >= F(K)`.

    Args:
        problem: The search, or its name or file.

    Attributes:
        num_targets (int): The number of targets, L.
        first_ranks (numpy.ndarray): For each cell, the first of the K ranks that DGF probes while
            that cell is ranked highest. Ranks count from 0.

    Raises:
        ValueError: If the problem is not a search, has a range of targets (use `FlaggingDGF`), or
            has an `onset_rate` (use `CUSUM`).

    Example:
        An action is a kind, 0 to probe or 1 to declare, followed by the cells. On the default
        problem DGF probes the closest rival, until the leader is 6.9 ahead.

        >>> from anomaly_agents import DGF
        >>> from anomaly_gym import Problem, evaluate
        >>> problem = Problem()
        >>> agent = DGF(problem)
        >>> action, _ = agent.predict([0.3, 2.0, -4.0, 0.0, 1.0])
        >>> action.tolist()
        [0, 4]
        >>> action, _ = agent.predict([0.3, 9.0, -4.0, 0.0, 1.0])
        >>> action.tolist()
        [1, 1]
        >>> report = evaluate(agent, problem, episodes=10_000, seed=0)
        >>> print(f"risk / c: {report.risk / problem.cost:.1f}")
        risk / c: 7.3
    """

    def __init__(self, problem: Problem | str) -> None:
        problem = as_search(problem, type(self).__name__)
        refuse_onset(problem, "DGF")
        super().__init__(problem)
        self._parameters = Parameters.of(problem, self.num_targets)
        self.first_ranks = _first_ranks(problem, self._parameters)
        last_probed = int(self.first_ranks.max()) + problem.num_probes
        self._depth = max(last_probed, self.num_targets + 1)  # It ranks only so many cells.

    def _plan(self) -> Plan:
        return Plan(dgf, (self._parameters, self.first_ranks), self._depth)


class Parameters(NamedTuple):
    """The problem's numbers, in a form that a compiled rule can read."""

    num_cells: int  # M
    num_probes: int  # K
    num_targets: int  # L
    threshold: float  # -ln c

    @classmethod
    def of(cls, problem: Problem, num_targets: int) -> "Parameters":
        return cls(problem.num_cells, problem.num_probes, num_targets, problem.threshold)


# Before the search: which ranks to probe.


def confirming_is_quicker(search: Parameters, d_gf: float, d_fg: float) -> bool:
    """The test of the regime: D(g||f) / L >= D(f||g) / (M - L).

    A probe of a target raises its sum by D(g||f) on average, and there are L sums to raise. A probe
    of a normal cell lowers its sum by D(f||g), and there are M - L sums to lower.
    """
    num_normal = search.num_cells - search.num_targets
    return bool(at_least(d_gf / search.num_targets, d_fg / num_normal))


def first_probed_rank(search: Parameters, confirms: bool) -> int:
    """The first of the K consecutive ranks that the selection rule probes."""
    if confirms:
        # The paper's phi_g: the K weakest leaders, or the top K cells if K >= L.
        return max(search.num_targets - search.num_probes, 0)
    # The paper's phi_f: the K closest rivals, or the bottom K cells if K > M - L.
    return min(search.num_targets, search.num_cells - search.num_probes)


def _first_ranks(problem: Problem, search: Parameters) -> Ints:
    """For each cell, the first rank to probe while that cell is on top."""
    if has_one_pair(problem):
        # The paper's case. The cells are alike, so it does not matter which is on top.
        d_gf, d_fg = Divergences.of(problem).typical()
        confirms = confirming_is_quicker(search, d_gf, d_fg)
        return np.full(search.num_cells, first_probed_rank(search, confirms))

    # Beyond the paper: the cells are unequal, so some are worth confirming and others are not.
    if_confirmed, otherwise = first_probed_rank(search, True), first_probed_rank(search, False)
    return np.where(confirmed_leaders(problem), if_confirmed, otherwise)


# At each step. A `rule` is a plain function that can also be compiled. It sees one episode, whose
# cells are already ranked by their sums, and fills in the action: a kind, and then the cells.


@rule
def dgf(settings: tuple[Parameters, Ints], seen: Seen, action: Ints) -> None:
    search, first_ranks = settings
    top_cell = seen.ranked[0]
    first_rank = first_ranks[top_cell]
    if is_clear(search, seen):
        declare_leaders(search, seen, action)
    else:
        probe_ranks(search, first_rank, seen, action)


@rule
def probe_ranks(search: Parameters, first_rank: int, seen: Seen, action: Ints) -> None:
    """The selection rule: probe K cells of consecutive rank."""
    action[0] = PROBE
    for slot in range(search.num_probes):
        action[1 + slot] = seen.ranked[first_rank + slot]


@rule
def is_clear(search: Parameters, seen: Seen) -> bool:
    """The stopping rule: the weakest leader's sum is ahead of its closest rival's by -ln c."""
    sums = seen.observation
    weakest_leader = seen.ranked[search.num_targets - 1]
    closest_rival = seen.ranked[search.num_targets]
    return gap_reaches(sums[weakest_leader], sums[closest_rival], search.threshold)


@rule
def declare_leaders(search: Parameters, seen: Seen, action: Ints) -> None:
    """The decision rule: declare the L cells with the largest sums."""
    action[0] = DECLARE
    for rank in range(search.num_targets):
        action[1 + rank] = seen.ranked[rank]
