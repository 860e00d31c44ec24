"""The Chernoff test (Chernoff, 1959), as it applies to the search.

It has three rules: for the paper's problem, for an unknown number of targets, and for unequal
cells. The uniform draws that the first two need come last.
"""

import math
from typing import NamedTuple

import numpy as np

from anomaly_agents.search.dgf import Parameters, declare_leaders, is_clear
from anomaly_agents.search.policy import as_search, refuse_onset
from anomaly_agents.search.rule_policy import ClockedPolicy, Plan, Seen
from anomaly_agents.starving import MOST_SLOWDOWN, dependable
from anomaly_gym import DECLARE, FLAG, PROBE, Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import FLAGGING_ID
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.distributions.modes import distance
from anomaly_gym.search.beliefs.ranking import gap_reaches
from anomaly_gym.search.beliefs.rates import Divergences, favoured, probes_on_leaders
from anomaly_gym.search.problem import (
    count_range,
    finite_divergences,
    has_one_pair,
    kinds_of,
    one_pair,
    refuse_wider,
)
from anomaly_gym.support.arrays import Floats, Indices, Ints, signed, unsigned
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import below, uniform
from anomaly_gym.task import Task

_MOST_SLOWDOWN_FOR_UNKNOWN_COUNT = 10
"""More than `starving` allows elsewhere, since the paper's own divergences differ eightfold."""


class Chernoff(ClockedPolicy):
    """The Chernoff test (1959), a randomised policy for a search or a hypothesis test.

    At each step the agent assumes that the likeliest answer is true. It then draws its measurements
    from the distribution that maximises the smallest Kullback-Leibler divergence between that
    answer and any other. Its name in `make` is `chernoff`.

    In a search, the likeliest answer is the set of leaders, which are the cells with the largest
    sums of log-likelihood ratios. The agent divides its probes between the leaders and the other
    cells just as `DGF` does, but draws the cells uniformly within each group. It stops and declares
    as `DGF` does. Both policies are optimal as the cost of a step goes to 0. At practical costs the
    Chernoff test is usually slower, because it spends probes on cells that are already ruled out.

    If the number of targets is a range, the agent plays `AnomalyFlagging-v0`, and flags its whole
    answer when it stops. If there is one target, the cells may have different distributions.

    On a `HypothesisTest`, the agent finds its distribution of experiments by linear programming. It
    stops once the posterior probability of error is at most the test's `cost`.

    Where one divergence is far larger than the others, Chernoff's rule would almost never draw a
    measurement that it needs. The agent then caps the divergences before it chooses its
    distribution.

    Args:
        problem: A `Problem` or a `HypothesisTest`, or the name or file of one.
        seed: The seed of the agent's random choices in your own loop. With None, the choices differ
            from run to run. `evaluate` and `compare` use their own seed instead.

    Raises:
        ValueError: If a search has an `onset_rate`, a `OneOf` or `Intermittent` target, or several
            targets among cells with different distributions.

    Example:
        >>> from anomaly_agents import DGF, Chernoff
        >>> from anomaly_gym import Problem, compare
        >>> problem = Problem()
        >>> agents = {"DGF": DGF(problem), "Chernoff": Chernoff(problem)}
        >>> for label, result in compare(agents, problem, episodes=10_000, seed=0).items():
        ...     print(f"{label}: {result.report.delay:.1f} steps")
        DGF: 7.1 steps
        Chernoff: 15.0 steps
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
                problem,
                "the Chernoff test for several targets",
                "per-cell distributions",
                advice=advice,
            )
        if not has_one_pair(problem):
            self._shares = Shares.of(problem)
        elif self._fewest < self._most:
            self.env_id = FLAGGING_ID
            self._means = mean_probes_on_leaders(problem)
        else:
            self._on_leaders = probes_on_leaders(problem, favoured(problem))

    def _plan(self) -> Plan:
        search = Parameters.of(self.problem, self._fewest)
        if not has_one_pair(self.problem):
            return Plan(chernoff_unequal, (search, self._shares), 2)
        deck = deck_of(self.problem.num_cells)
        if self._fewest < self._most:
            return Plan(chernoff_unknown_count, (search, self._means, deck), self._most + 1)
        return Plan(chernoff, (search, self._on_leaders, deck), self._most + 1)


@rule
def chernoff(settings: tuple[Parameters, int, Indices], seen: Seen, action: Ints) -> None:
    search, on_leaders, deck = settings
    if is_clear(search, seen):
        declare_leaders(search, seen, action)
    else:
        draw_probes(deck, search.num_probes, search.num_targets, on_leaders, seen, action)


# An unknown number of targets.


def mean_probes_on_leaders(problem: Problem) -> Floats:
    """For each number n of leaders, how many probes they get on average.

    The closest rivals of an answer drop one of its n leaders, add one other cell, or swap one for
    another. If each leader is probed with probability x and each other cell with y, their
    divergences are x D(g||f), y D(f||g) and the sum of the two. So no hypotheses need listing. This
    is the n x that maximises the least of those, given n x + (M - n) y = K.
    """
    fewest, most = count_range(problem)
    cells, probes = problem.num_cells, problem.num_probes
    divergences = np.array(finite_divergences(problem))
    means = _best_means(problem, divergences)

    between = np.arange(fewest + 1, most)  # The counts at which both groups must be probed.
    rarest = np.minimum(means[between] / between, (probes - means[between]) / (cells - between))
    starved = between[_MOST_SLOWDOWN_FOR_UNKNOWN_COUNT * rarest < probes / cells]
    if len(starved):
        hellinger = squared_hellinger(*one_pair(problem, "the Chernoff test"))
        cut = dependable(divergences, np.full(2, hellinger))
        means[starved] = _best_means(problem, cut)[starved]
    return means


def _best_means(problem: Problem, divergences: Floats) -> Floats:
    fewest, most = count_range(problem)
    of_target, of_normal = divergences
    cells, probes = problem.num_cells, problem.num_probes
    counts = np.arange(most + 1)
    wanted = probes * counts / (counts + (cells - counts) * of_target / of_normal)  # Equal rates.
    wanted[fewest] = 0  # No rival is smaller, so only the other cells matter.
    wanted[most] = probes  # No rival is larger, so only the leaders matter.
    at_least, at_most = np.maximum(probes - (cells - counts), 0), np.minimum(counts, probes)
    return np.asarray(np.clip(wanted, at_least, at_most))


@rule
def chernoff_unknown_count(
    settings: tuple[Parameters, Floats, Indices], seen: Seen, action: Ints
) -> None:
    """The likeliest answer holds the cells with positive sums, as far as the range allows.

    Once it leads every rival by the threshold, flag its cells one by one, and then stop.
    """
    search, means, deck = settings
    sums = seen.observation
    fewest, most = search.num_targets, len(means) - 1
    count = fewest
    while count < most and sums[seen.ranked[count]] > 0:
        count += 1

    on_leaders = math.floor(means[count])
    if uniform(seen.key, -1, seen.step) < means[count] - on_leaders:  # Round the mean at random.
        on_leaders += 1
    draw_probes(deck, search.num_probes, count, on_leaders, seen, action)

    weakest, closest = sums[seen.ranked[count - 1]], sums[seen.ranked[count]]
    if (
        gap_reaches(weakest, closest, search.threshold)
        and (count == fewest or gap_reaches(weakest, 0.0, search.threshold))
        and (count == most or gap_reaches(0.0, closest, search.threshold))
    ):
        action[0] = DECLARE
        for cell in seen.ranked[:count]:
            if not seen.observation[search.num_cells + cell]:
                action[0], action[1] = FLAG, cell
                break


# Unequal cells, and one target.


class Shares(NamedTuple):
    """How often each cell is probed, for each cell that may lead.

    The leader is probed with the probability u that gives the best rate, u D(g||f) + F(K - u). Each
    other cell is probed with probability F(K - u) / D(f||g), which refutes all rivals equally fast.
    Probes that are left over are spread over all cells, by the room that each has.
    """

    clearing: Floats  # Each cell's D(f||g).
    on_leader: Floats  # u
    rates: Floats  # F(K - u)
    spare: Floats  # The share of each cell's room that the probes left over fill.

    @classmethod
    def of(cls, problem: Problem) -> "Shares":
        each = Divergences.of(problem).finite(problem)
        kinds = kinds_of(problem)
        distances = np.array([distance(f, g) for f, g in kinds.pairs])[kinds.of_cell]
        shares = cls._for_divergences(each, problem)
        if shares._starve_a_rival(distances, problem):
            cut = each._replace(
                confirming=dependable(each.confirming, distances),
                clearing=dependable(each.clearing, distances),
            )
            shares = cls._for_divergences(cut, problem)
        return shares

    @classmethod
    def _for_divergences(cls, each: Divergences, problem: Problem) -> "Shares":
        cells, probes = problem.num_cells, problem.num_probes
        on_leader, _ = each.best_splits(probes)
        rates = each.clearing_rates(probes - on_leader)
        used = on_leader + rates * each.of_rivals()[0]
        spare = (probes - used) / np.maximum(cells - used, 1e-12)
        return cls(each.clearing, on_leader, rates, spare)

    def _starve_a_rival(self, distances: Floats, problem: Problem) -> bool:
        """Whether they do so under any leader, whose probes tell against all its rivals."""
        hardest_rival = _least_of_the_others(distances)
        by_shares = self.on_leader * distances
        by_shares += self.rates * _least_of_the_others(distances / self.clearing)
        slowest = (1 - self.spare) * by_shares + self.spare * (distances + hardest_rival)
        slowest_at_random = hardest_rival * problem.num_probes / problem.num_cells
        return bool((MOST_SLOWDOWN * slowest < slowest_at_random).any())


def _least_of_the_others(values: Floats) -> Floats:
    least, second = np.partition(values, 1)[:2]
    return np.asarray(np.where(values == least, second, least))


@rule
def chernoff_unequal(settings: tuple[Parameters, Shares], seen: Seen, action: Ints) -> None:
    search, shares = settings
    if is_clear(search, seen):
        declare_leaders(search, seen, action)
    else:
        _probe_by_shares(search, shares, seen, action)


@rule
def _probe_by_shares(search: Parameters, shares: Shares, seen: Seen, action: Ints) -> None:
    """Lay the probabilities end to end, and probe at K points that lie 1 apart."""
    leader = seen.ranked[0]
    point = uniform(seen.key, 0, seen.step)
    slot = 0
    action[0] = PROBE
    for cell in range(search.num_cells):
        if cell == leader:
            chance = shares.on_leader[leader]
        else:
            chance = shares.rates[leader] / shares.clearing[cell]
        point -= chance + shares.spare[leader] * (1 - chance)
        is_needed = search.num_cells - cell <= search.num_probes - slot  # Whatever the rounding.
        if slot < search.num_probes and (point < 0 or is_needed):
            action[1 + slot] = cell
            slot += 1
            point += 1


# Uniform draws.


def deck_of(num_cells: int) -> Indices:
    """The cell at each place, and the place of each cell."""
    return np.tile(np.arange(num_cells, dtype=np.uint32), (2, 1))


@rule
def draw_probes(
    deck: Indices, num_probes: int, leaders: int, on_leaders: int, seen: Seen, action: Ints
) -> None:
    """Probe different cells at random: `on_leaders` of the first `leaders` ranks, then others.

    Lay the cells out in order, swap the leaders to the front, and begin a Fisher-Yates shuffle of
    each group. Then put the few cells that moved back. So the time does not grow with M.
    """
    order, place_of = deck[0], deck[1]
    action[0] = PROBE
    if num_probes == 1 and leaders == 1:  # The same in short: the leader has swapped with cell 0.
        leader = signed(seen.ranked[0])
        if on_leaders:
            action[1] = leader
        else:
            place = 1 + below(len(order) - 1, seen.key, 0, seen.step)
            action[1] = 0 if place == leader else place
        return

    for rank in range(leaders):
        _swap(order, place_of, rank, signed(place_of[seen.ranked[rank]]))
    for slot in range(num_probes):
        if slot < on_leaders:
            place, end = slot, leaders
        else:
            place, end = leaders + slot - on_leaders, len(order)
        _swap(order, place_of, place, place + below(end - place, seen.key, slot, seen.step))
        action[1 + slot] = order[place]

    front = leaders + num_probes - on_leaders
    for place in range(front):  # Every cell that has moved is here, or belongs here.
        home = unsigned(order[place] if order[place] >= front else place)
        order[home] = place_of[home] = home
        order[place] = place_of[place] = place


@rule
def _swap(order: Indices, place_of: Indices, first: int, second: int) -> None:
    one, other = order[unsigned(first)], order[unsigned(second)]
    order[unsigned(first)], order[unsigned(second)] = other, one
    place_of[other], place_of[one] = first, second
