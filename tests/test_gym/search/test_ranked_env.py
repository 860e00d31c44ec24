import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from anomaly_agents import DGF
from anomaly_gym import DECLARE, PROBE, SUITE, Problem, evaluate
from support import RANKED, SEARCH, assert_mean, problems, set_posterior


@given(problems(max_steps=8), st.integers(0, 2**32))
def test_it_is_the_plain_search_seen_by_rank(problem, seed):
    ranked, plain = gym.make(RANKED, problem=problem), gym.make(SEARCH, problem=problem)
    cells, probes, count = problem.num_cells, problem.num_probes, problem.num_targets
    assert ranked.action_space == gym.spaces.Discrete(cells - probes + 2)
    rng, cost = np.random.default_rng(seed), problem.cost
    log_prior = np.log(problem.prior or np.ones(cells))

    def expected(sums):
        scores = (sums + (log_prior - log_prior.max())).astype(np.float32)
        order = np.argsort(-scores, kind="stable")
        sets = set_posterior(problem, sums.astype(float))
        error = sum(p for each, p in sets.items() if set(each) != set(order[:count]))
        by_rank = scores[order]
        gaps = np.r_[by_rank[:count] - by_rank[count], by_rank[count - 1] - by_rank[count:]]
        features = [
            *np.minimum(gaps / (4 - math.log(cost)), 1),
            *(sum(p for each, p in sets.items() if cell in each) for cell in order),
            np.clip(math.log(max(error, 1e-300) / cost), -4, 4) / 4,
        ]
        return order, error, features

    for episode in range(2):
        observation, _ = ranked.reset(seed=None if episode else seed)
        order, error, features = expected(plain.reset(seed=None if episode else seed)[0])
        np.testing.assert_allclose(observation, features, atol=1e-5)
        over = False
        while not over:
            action = int(rng.integers(ranked.action_space.n))
            stops = action == cells - probes + 1
            listed = order[:count] if stops else order[action : action + probes]
            cell_action = [DECLARE if stops else PROBE, *np.resize(listed, max(probes, count))]
            observation, reward, *rest = ranked.step(action)
            sums, _, *plain_rest = plain.step(cell_action)
            assert data_equivalence(rest, plain_rest, exact=True)
            order, error, features = expected(sums)
            over = rest[0] or rest[1]
            assert reward == pytest.approx(-(not stops) - over * error / cost)
            np.testing.assert_allclose(observation, features, atol=1e-5)
            assert observation in ranked.observation_space


@pytest.mark.parametrize(
    ("problem", "window"),
    [
        (SUITE["A-1e-3"], 1),
        (SUITE["B-1e-1"], 0),
        (Problem(8, 2, 3, 0.01, "normal(0, 1)", "normal(1, 1)"), 1),
        (Problem(6, 5, 2, 0.01), 1),
    ],
)
def test_dgfs_windows_return_minus_dgfs_risk_over_c(problem, window):
    threshold = -math.log(problem.cost)

    def dgf(features):
        reached = features[..., problem.num_targets] * (threshold + 4) >= threshold
        return np.where(reached, problem.num_cells - problem.num_probes + 1, window)

    env, returns = gym.make(RANKED, problem=problem), np.zeros(100)
    for episode in range(len(returns)):
        features, over = env.reset(seed=None if episode else 0)[0], False
        while not over:
            features, reward, over, _, _ = env.step(dgf(features))
            returns[episode] += reward
    same_episodes = evaluate(DGF(problem), problem, len(returns), seed=0)
    assert returns.mean() == pytest.approx(-same_episodes.risk / problem.cost, rel=1e-6)

    envs = gym.make_vec(RANKED, 10_000, problem=problem)
    features, returns, going = envs.reset(seed=1)[0], np.zeros(10_000), np.ones(10_000, bool)
    while going.any():
        features, rewards, terminated, _, _ = envs.step(dgf(features))
        returns += rewards * going
        going &= ~terminated
    assert_mean(returns, -evaluate(DGF(problem), problem, 500_000).risk / problem.cost)


@pytest.mark.parametrize("action", [np.int8(2), np.uint64(2), np.array(2), np.array([2]), [2]])
def test_actions_of_any_integer_form_are_alike(action):
    env = gym.make(RANKED)
    env.reset(seed=0)
    expected = copy.deepcopy(env).step(2)
    assert data_equivalence(env.step(action), expected, exact=True)


@pytest.mark.parametrize("action", [6, -1, 1.0, [0, 1], [0, [1]], None, 2**70, np.uint64(2**63)])
def test_a_malformed_action_raises_and_changes_nothing(action):
    env = gym.make(RANKED)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="from 0 to 4, or 5 to stop"):
        env.step(action)
    assert data_equivalence(env.step(0), twin.step(0), exact=True)


def test_the_step_after_an_ending_ignores_its_action():
    envs = gym.make_vec(RANKED, 2)
    first, _ = envs.reset(seed=0)
    assert envs.step([5, 0])[1].tolist() == [pytest.approx(-800), -1]
    observations, rewards, *_ = envs.step([-99, 0])
    assert (observations[0].tolist(), rewards[0]) == (first[0].tolist(), 0)


def test_rendering_shows_the_cell_behind_the_rank():
    env = gym.make(RANKED, render_mode="ansi", prior=[1, 1, 1, 9, 1])
    env.reset(seed=0)
    env.step(0)
    assert [line.split()[0] for line in env.render().splitlines() if "probed" in line] == ["3"]


def test_the_suite():
    assert len(SUITE) == 12
    assert SUITE["A-1e-3"] == Problem()
    assert SUITE["F-1e-3"] == Problem(100, 10, f="exponential(2)")
    with pytest.raises(TypeError):
        SUITE["G"] = Problem()
