"""The bound for an intermittent target is nearly all that its proof can give, and no more."""

import itertools

import numpy as np
import pytest

from anomaly_agents import lower_bound
from anomaly_agents.bounds.search import groups, pairs, steps
from anomaly_agents.bounds.search.spells import split_off_spells
from anomaly_gym import CHALLENGES, Problem
from anomaly_gym.search.problem import as_problem

LITTLE = 5e7  # Of work.


def optimum_when_told(probes, cost, on, off, p=0.8, reach=16):
    """Three cells that give coins of bias 1 - p and p. After each step the policy is told whether
    the target was active. The state is that, and how far each cell's count leads the first's.
    """
    leads = np.stack(np.meshgrid([0], *[range(-reach, reach + 1)] * 2, indexing="ij"))[:, 0]
    posterior = (p / (1 - p)) ** leads / ((p / (1 - p)) ** leads).sum(axis=0)
    stopping = 1 - posterior.max(axis=0)
    after_active = stopping
    for _ in range(300):
        measuring, padded = np.inf, np.pad(after_active, 2, constant_values=1)
        for cells in map(list, itertools.combinations(range(3), probes)):
            mean = 0
            for signs in itertools.product([-1, 1], repeat=probes):
                moved = np.zeros(3, int)
                moved[cells] = signs
                if_normal = np.prod(np.where(np.array(signs) > 0, 1 - p, p))
                chance = if_normal * np.tensordot((p / (1 - p)) ** moved, posterior, 1)
                mean += chance * np.roll(padded, moved[0] - moved[1:], (0, 1))[2:-2, 2:-2]
            measuring = np.minimum(measuring, mean)
        after_quiet = np.minimum(stopping, cost / on + measuring)
        after_active = np.minimum(stopping, cost + (1 - off) * measuring + off * after_quiet)
    return ((on * after_active + off * after_quiet) / (on + off))[reach, reach]


@pytest.mark.parametrize("probes", [1, 2])
@pytest.mark.parametrize(("on", "off"), [(0.1, 0.2), (1e-2, 3e-3), (3e-3, 0.02), (0.7, 0.9)])
def test_each_method_stays_below_the_optimum_of_a_policy_that_is_told_the_spells(probes, on, off):
    cost, g = 1e-3, f"intermittent(bernoulli(0.8), on={on}, off={off})"
    steady, spells = split_off_spells(Problem(3, probes, cost=cost, f="bernoulli(0.2)", g=g))
    search = groups.EqualCells(((steady.f, steady.g),), 3, probes, 1 / cost, spells)
    methods = [
        groups.by_information(search),
        groups.by_probes(search, LITTLE),
        groups.whole(search, np.ones(3), LITTLE),
        steps.by_steps(search, LITTLE) if probes > 1 else 0,
        pairs.by_pairs(steady, LITTLE, spells=spells),
    ]
    best = cost * spells.from_the_start(max(methods), 2 / 3 / cost)
    assert 0.95 < best / optimum_when_told(probes, cost, on, off) <= 1


def test_the_option_to_stop_takes_little_from_the_challenges_bound():
    """A policy that had to wait out every quiet spell would need 3 steps for each measurement."""
    steady = as_problem(CHALLENGES["intermittent"], {"g": "normal(2, 1)", "cost": 3e-3})
    waiting = lower_bound(steady) + 1e-3 * (1 + 2 / 3 * 10 - 3)
    assert 0.97 * waiting < lower_bound(CHALLENGES["intermittent"]) < 0.99 * waiting
