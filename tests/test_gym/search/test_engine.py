"""The rules and the randomness, seen through the environments."""

import collections

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from anomaly_gym import DECLARE, PROBE, Problem
from anomaly_gym.search.beliefs.ranking import rank_cells
from support import (
    PAIRS,
    SEARCH,
    assert_mean,
    assert_share,
    assert_within,
    log_density,
    problems,
    scipy_law,
    set_posterior,
)

SEEDS = st.integers(0, 2**70)


@given(problems(max_steps=12), SEEDS)
def test_random_play_follows_the_rules(problem, seed):
    env = gym.make(SEARCH, problem=problem)
    f, g = scipy_law(problem.f), scipy_law(problem.g)
    rng = np.random.default_rng(seed)
    for episode in range(3):
        observation, info = env.reset(seed=None if episode else seed)
        assert not observation.any()
        assert info == {}
        sums, delay, over = np.zeros(problem.num_cells), 0, False
        while not over:
            cells = rng.integers(problem.num_cells, size=env.action_space.shape[0] - 1).tolist()
            kind = DECLARE if rng.random() < 0.15 else PROBE
            observation, reward, terminated, truncated, info = env.step([kind, *cells])
            over = terminated or truncated
            if kind == PROBE:
                delay += 1
                listed = cells[: problem.num_probes]
                measured = dict(zip(listed, info["measurements"], strict=True))
                assert [measured[cell] for cell in listed] == info["measurements"].tolist()
                values = list(measured.values())
                sums[list(measured)] += log_density(g, values) - log_density(f, values)
                sums = sums.clip(-1e4, 1e4)
                assert (terminated, truncated) == (False, delay == problem.max_steps)
                assert reward == -problem.cost - truncated
                right = False
            else:
                right = sorted(cells[: problem.num_targets]) == info["targets"].tolist()
                assert (reward, terminated, truncated) == (right - 1, True, False)
            np.testing.assert_allclose(observation, sums, rtol=1e-6, atol=1e-9)
            assert observation in env.observation_space
            expected_keys = {"is_success", "targets", "delay"} if over else set()
            assert set(info) == expected_keys | ({"measurements"} if kind == PROBE else set())
        assert (info["is_success"], info["delay"]) == (right, delay)
        assert len(set(info["targets"])) == problem.num_targets


@given(problems(), SEEDS)
def test_the_nth_measurement_of_a_cell_does_not_depend_on_the_order(problem, seed):
    def history(order):
        env = gym.make(SEARCH, problem=problem)
        env.reset(seed=seed)
        seen, listed = collections.defaultdict(list), env.action_space.shape[0] - 1
        for cell in order:
            seen[cell].append(env.step([PROBE] + [cell] * listed)[4]["measurements"][0])
        return seen, env.step([DECLARE] + [0] * listed)[4]["targets"].tolist()

    order = list(range(problem.num_cells)) * 3
    assert history(order) == history(np.random.default_rng(seed).permutation(order).tolist())


@given(problems(), SEEDS)
def test_the_targets_in_any_order_are_the_right_answer(problem, seed):
    env = gym.make(SEARCH, problem=problem)
    cells = np.random.default_rng(seed).permutation(problem.num_cells)
    targets = cells[: problem.num_targets]
    env.reset(options={"targets": targets})
    answer = [*targets[::-1], *cells[problem.num_targets : problem.num_probes]]
    _, reward, _, _, info = env.step([DECLARE, *answer])
    assert (reward, info["is_success"]) == (0, True)


def measure_both_cells(f, g, count, steps=1):
    envs = gym.make_vec(SEARCH, count, num_cells=2, num_probes=2, f=f, g=g)
    envs.reset(seed=0, options={"targets": [1]})
    actions = np.tile([PROBE, 0, 1], (count, 1))
    return np.hstack([envs.step(actions)[4]["measurements"] for _ in range(steps)])


@pytest.mark.parametrize(("f", "g"), [*PAIRS, ("poisson(1e6)", "poisson(999000)")])
def test_measurements_come_from_f_and_g(f, g):
    count = 50_000
    for values, law in zip(measure_both_cells(f, g, count).T, map(scipy_law, (f, g)), strict=True):
        for point in law.ppf([0.001, 0.1, 0.45, 0.8, 0.999]):
            assert_share(np.mean(values <= point), law.cdf(point), count)


def test_measurements_are_independent_across_cells_visits_and_seeds():
    values = measure_both_cells("normal(0, 1)", "normal(1, 1)", 100_000, 3) - [0, 1] * 3
    columns = np.hstack([values[:-1:2], values[1::2]]).T
    for first in range(len(columns)):
        for second in range(first):
            assert_mean(columns[first] * columns[second], 0)
            assert_mean((columns[first] * columns[second]) ** 2, 1)


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("prior", [None, [8, 4, 2, 1, 1], [1e-300, 1, 2, 3, 1e300]])
def test_targets_follow_the_prior(count, prior):
    problem, lanes = Problem(num_targets=count, prior=prior), 50_000
    envs = gym.make_vec(SEARCH, lanes, problem=problem)
    envs.reset(seed=1)
    targets = envs.step(np.tile([DECLARE] + [0] * count, (lanes, 1)))[4]["targets"]
    for cells, chance in set_posterior(problem, np.zeros(5)).items():
        assert_share(np.mean((targets == cells).all(axis=1)), chance, lanes)


def test_successive_episodes_are_independent():
    env = gym.make(SEARCH, f="normal(0, 1)", g="normal(0, 2)")
    env.reset(seed=0)
    draws = []
    for _ in range(10_000):
        value = env.step([PROBE, 0])[4]["measurements"][0]
        draws.append((value, env.step([DECLARE, 0])[4]["targets"][0]))
        env.reset()
    for series in np.transpose(draws):
        assert_within(stats.pearsonr(series[1:], series[:-1])[0], 0, len(series) ** -0.5)


def test_the_largest_problem_steps():
    env = gym.make(SEARCH, num_cells=100_000, num_probes=100_000, num_targets=50_000)
    env.reset(seed=0)
    assert env.step([PROBE, *range(100_000)])[0].all()
    assert len(set(env.step([DECLARE, *range(100_000)])[4]["targets"])) == 50_000


@given(st.integers(1, 40), st.integers(2, 70), SEEDS, st.data())
def test_ranking_is_a_stable_sort(episodes, cells, seed, data):
    depth = data.draw(st.integers(1, cells))
    pool = np.array([-1e4, -3.5, -1e-40, -0.0, 0.0, 1e-40, 1, 1.0000001, 3e38], np.float32)
    values = np.random.default_rng(seed).choice(pool, (episodes, cells))
    expected = np.argsort(-values, axis=1, kind="stable")[:, :depth]
    np.testing.assert_array_equal(rank_cells(values, depth), expected)
