"""The filter over modes, against a sum over every path that a target could take."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from anomaly_agents import RoundRobin
from anomaly_gym import PROBE, Problem, evaluate
from anomaly_gym.episodes import NEVER
from anomaly_gym.search.engine import Engine
from support import SEARCH, WIDER, assert_share

STEPS = 6
NORMAL, STILL = stats.norm, [[1, 0], [0, 1]]
# For each cell of WIDER: f, each mode's law, the chain's start, and its moves.
CELLS = [
    (NORMAL(0, 1), [NORMAL(1, 1), NORMAL(-2, 1)], [0.25, 0.75], STILL),
    (NORMAL(1, 2), [NORMAL(5, 2), NORMAL(1, 2)], [0.75, 0.25], [[0.9, 0.1], [0.3, 0.7]]),
    (stats.expon(), [stats.expon(scale=0.2)] * 2, [1, 0], STILL),
    (NORMAL(0, 1), [NORMAL(3, 1), NORMAL(0, 4)], [0.5, 0.5], STILL),
]


def weights(cell, readings, onset):
    """For each mode now, the likelihood ratio of all paths that began at `onset` and end in it."""
    f, laws, start, moves = CELLS[cell]
    ratios = {t: [law.pdf(y) / f.pdf(y) for law in laws] for t, y in readings.items() if t >= onset}
    totals = np.zeros(2)
    for path in itertools.product(range(2), repeat=STEPS - onset + 1):
        chance = start[path[0]] * math.prod(moves[a][b] for a, b in itertools.pairwise(path))
        totals[path[-1]] += chance * math.prod(r[path[t - onset]] for t, r in ratios.items())
    return totals


@pytest.mark.parametrize("problem", WIDER.values(), ids=WIDER)
@pytest.mark.parametrize("seed", range(6))
def test_the_observation_is_the_sum_over_all_paths(problem, seed):
    env, rng = gym.make(SEARCH, problem=problem), np.random.default_rng(seed)
    env.reset(seed=seed)
    readings = [{} for _ in CELLS]
    for time in range(STEPS):
        probed = rng.choice(4, 2, replace=False)
        observation, *_, info = env.step([PROBE, *probed])
        for cell, value in zip(probed, info["measurements"], strict=True):
            readings[cell][time] = value

    blocks, rate = observation.reshape(-1, 4), problem.onset_rate
    for cell, own in enumerate(readings):
        expected = weights(cell, own, 0)
        if rate:
            odds = [rate * (1 - rate) ** (n - STEPS - 1) for n in range(STEPS + 1)]
            expected = sum(o * weights(cell, own, n) for n, o in enumerate(odds)) * (cell + 1) / 10
            assert blocks[2, cell] == STEPS - 1 - max(own, default=-1)
        assert blocks[0, cell] == pytest.approx(math.log(expected.sum()), abs=1e-5, rel=1e-6)
        assert blocks[-3:-1, cell] == pytest.approx(expected / expected.sum(), abs=1e-6)
        assert blocks[-1, cell] == (cell in probed)


def test_a_target_switches_on_and_off_while_nobody_looks():
    g = "intermittent(bernoulli(1), on=0.1, off=0.3)"
    envs = gym.make_vec(SEARCH, 40_000, f="bernoulli(0)", g=g)
    envs.reset(seed=0, options={"targets": [0]})
    first, _, _, last = (
        envs.step(np.tile([PROBE, cell], (envs.num_envs, 1)))[4]["measurements"][:, 0] > 0
        for cell in (0, 1, 1, 0)
    )
    assert_share(first.mean(), 0.25, len(first))
    assert_share(last[first].mean(), 0.25 + 0.75 * 0.6**3, first.sum())


def test_the_odds_stay_right_through_a_million_calm_steps():
    """Every reading is 0, with the ratio 1/2. Two cells in turn then have a fixed cycle of odds."""
    rate, steps = 0.01, 10**6
    problem = Problem(2, f="bernoulli(0)", g="bernoulli(0.5)", onset_rate=rate, max_steps=steps)
    report = evaluate(RoundRobin(problem), problem, 1, onset="never")
    assert (report.duration, report.truncated) == (steps, 1)

    engine, actions = Engine(problem, 1, onset=NEVER), np.array([[[PROBE, 0]], [[PROBE, 1]]])
    engine.start(np.zeros(1, int))
    for step in range(steps):
        engine.step(actions[step % 2])
    seen = engine.observe()[0]
    # Before its probe W = ((W / 2 + a) / q + a) / q, with a = rho / 2 and q = 1 - rho.
    a, q = rate / 2, 1 - rate
    before = a * (1 + q) / (q * q - 0.5)
    assert np.exp(seen[:2]) == pytest.approx([before, (before / 2 + a) / q], rel=1e-5)
