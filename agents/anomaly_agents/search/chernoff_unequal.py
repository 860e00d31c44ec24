"""The Chernoff test with per-cell distributions, and one target.

The leader is probed with the probability u that gives the best rate, u D(g||f) + F(K - u). Each
other cell is probed with probability F(K - u) / D(f||g), which refutes all rivals equally fast.
Probes that are left over are spread over all cells, by the room that each has.
"""

from typing import NamedTuple

import numpy as np

from anomaly_agents.search.dgf import Search, declare_leaders, is_clear
from anomaly_agents.search.loops import Seen
from anomaly_agents.starving import MOST_SLOWDOWN, dependable
from anomaly_gym import PROBE, Problem
from anomaly_gym.distributions.modes import distance
from anomaly_gym.search.beliefs.rates import Divergences
from anomaly_gym.search.problem import kinds_of
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import uniform


class Shares(NamedTuple):
    clearing: Floats
    own: Floats  # These three are for each leader: u, F(K - u), and the share of room to fill.
    rates: Floats
    spare: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Shares":
        each, kinds = Divergences.of(problem).finite(problem), kinds_of(problem)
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
        own, _ = each.best_splits(probes)
        rates = each.clearing_rates(probes - own)
        used = own + rates * each.of_rivals()[0]
        return cls(each.clearing, own, rates, (probes - used) / np.maximum(cells - used, 1e-12))

    def _starve_a_rival(self, distances: Floats, problem: Problem) -> bool:
        """Under any leader. A probe of the leader tells against all of its rivals."""
        hardest_rival = _least_of_the_others(distances)
        by_shares = self.own * distances
        by_shares += self.rates * _least_of_the_others(distances / self.clearing)
        slowest = (1 - self.spare) * by_shares + self.spare * (distances + hardest_rival)
        slowest_at_random = hardest_rival * problem.num_probes / problem.num_cells
        return bool((MOST_SLOWDOWN * slowest < slowest_at_random).any())


def _least_of_the_others(values: Floats) -> Floats:
    least, second = np.partition(values, 1)[:2]
    return np.asarray(np.where(values == least, second, least))


@rule
def chernoff(settings: tuple[Search, Shares], seen: Seen, action: Ints) -> None:
    """Lay the probabilities end to end, and probe at K points that lie 1 apart."""
    search, shares = settings
    leader, slot, point = seen.ranked[0], 0, uniform(seen.key, 0, seen.step)
    action[0] = PROBE
    for cell in range(search.num_cells):
        chance = (
            shares.own[leader] if cell == leader else shares.rates[leader] / shares.clearing[cell]
        )
        point -= chance + shares.spare[leader] * (1 - chance)
        must = search.num_cells - cell <= search.num_probes - slot  # Whatever the rounding.
        if slot < search.num_probes and (point < 0 or must):
            action[1 + slot], slot, point = cell, slot + 1, point + 1
    declare_leaders(search, seen, action, when=is_clear(search, seen))
