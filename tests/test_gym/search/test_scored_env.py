import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from scipy import special, stats

from anomaly_agents import as_agent
from anomaly_gym import PROBE, Problem, evaluate
from anomaly_gym.search.beliefs import probe_statistics as probe
from anomaly_gym.search.views import scored_features as shown
from anomaly_gym.search.views.scored import ScoredView
from support import SCORED, SEARCH, WIDER, problems, random_actions

ONE_TARGET = [Problem(**problem.to_dict() | {"num_targets": 1}) for problem in WIDER.values()]


def rows_of(features):
    return features[..., 56:].reshape(*features.shape[:-1], -1, 16)


@pytest.mark.parametrize(
    ("keywords", "listed"),
    [
        ({}, 5),
        ({"num_cells": 1000, "num_probes": 3}, 7),
        ({"num_cells": 50, "num_probes": 3, "switch_cost": 0.01}, 10),
        ({"num_cells": 50, "g": "one_of(exponential(5), exponential(9))"}, 9),
    ],
)
def test_the_spaces_grow_with_the_listed_cells_alone(keywords, listed):
    env = gym.make(SCORED, **keywords)
    assert env.observation_space == gym.spaces.Box(-4, 4, (56 + 16 * listed,), np.float32)
    assert env.action_space == gym.spaces.Box(-1, 1, (1 + listed,), np.float32)


def test_it_lists_the_likeliest_cells_with_their_posteriors():
    prior = np.arange(1.0, 21)
    view = ScoredView(Problem(20, 2, prior=prior))
    sums = np.random.default_rng(0).normal(0, 3, (50, 20)).astype(np.float32)
    posterior, ranked = special.softmax(sums + np.log(prior), axis=1), view.rank(sums)
    np.testing.assert_array_equal(ranked.cells, np.argsort(-posterior)[:, :6])
    listed = -np.sort(-posterior)[:, :6]
    np.testing.assert_allclose(rows_of(ranked.features)[..., shown.CHANCE], listed, rtol=1e-4)
    np.testing.assert_allclose(ranked.error, 1 - listed[:, 0], rtol=1e-4)


def test_equal_cells_are_listed_in_order():
    ranked = ScoredView(Problem(20, 2)).rank(np.zeros((1, 20), np.float32))
    assert ranked.cells.tolist() == [[0, 1, 2, 3, 4, 5]]


def test_it_probes_the_highest_scores_with_ties_to_the_earlier_and_declares_the_leader():
    view, cells = ScoredView(Problem(9, 2)), np.array([[8, 3, 5, 0, 1, 7]] * 3, np.uint32)
    scores = [[0, 0.1, 0.5, -1, 7, 0, 0], [-1, 0, 0, 1, 0, 0, 0], [0.1, 0, 0, 0, 0, 1, 1]]
    assert view.plain_actions(cells, scores).tolist() == [[0, 0, 3], [0, 5, 8], [1, 8, 8]]


@pytest.mark.parametrize("problem", ONE_TARGET, ids=WIDER)
def test_it_meets_the_plain_environments_episodes(problem):
    envs, plain = (gym.make_vec(each, 20, problem=problem) for each in (SCORED, SEARCH))
    view, rng = ScoredView(problem), np.random.default_rng(0)
    features, observations = envs.reset(seed=3)[0], plain.reset(seed=3)[0]
    for _ in range(30):
        ranked, actions = view.rank(observations), random_actions(envs, rng)
        np.testing.assert_array_equal(features, ranked.features)
        features, *_, info = envs.step(actions)
        observations, *_, plain_info = plain.step(view.plain_actions(ranked.cells, actions))
        np.testing.assert_equal(info, plain_info)


def test_a_function_of_it_has_the_risk_that_it_earns_there():
    def policy(features):
        rows = rows_of(features)
        return np.concatenate([rows[:, :1, shown.CHANCE] - 0.95, rows[..., shown.LEAD]], axis=1)

    problem = ONE_TARGET[0]
    env, total = gym.make(SCORED, problem=problem), 0.0
    for episode in range(50):
        features, over = env.reset(seed=None if episode else 0)[0], False
        while not over:
            features, reward, over, _, _ = env.step(policy(features[None])[0])
            total += reward
    report = evaluate(as_agent(policy, problem, SCORED), problem, 50)
    assert total / 50 == pytest.approx(-report.risk / problem.cost, rel=1e-5)


@given(problem=problems())
def test_every_observation_is_within_its_space(problem):
    envs, rng = gym.make_vec(SCORED, 8, problem=problem, num_targets=1), np.random.default_rng(0)
    assert envs.reset(seed=0)[0] in envs.observation_space
    for _ in range(12):
        assert envs.step(random_actions(envs, rng))[0] in envs.observation_space


def test_the_description_does_not_depend_on_the_units_of_the_laws():
    laws = [("normal(0, 1)", "normal(1, 1)"), ("normal(70, 5)", "normal(65, 5)")]
    first, second = (gym.make(SCORED, f=f, g=g).reset()[0] for f, g in laws)
    np.testing.assert_allclose(first, second, atol=2e-3)


def test_the_statistics_of_normal_probes_are_those_of_their_formulas():
    statistics = probe.ProbeStatistics.of(Problem(f="normal(0, 1)", g="normal(2, 1)"))
    traits = [statistics.traits[0, 0, each] for each in (probe.STRENGTH, probe.RISE, probe.FALL)]
    assert traits == pytest.approx([0.5, 2, 2], rel=0.01)
    step = stats.norm(2, 2)  # The log-likelihood ratio at a target.
    for point in (8, 24, 40):
        distance, table = 4 * point / (64 - point), statistics.reach[0, 0, :, point]
        share = step.expect(lambda move, d=distance: min(move / d, 1), lb=0)
        assert table == pytest.approx([share, step.sf(distance)] * 2, abs=0.02)


@pytest.mark.parametrize(
    ("action", "message"),
    [([PROBE, 1], "expected 6 numbers"), ([0, 0, math.nan, 0, 0, 0], "NaN"), ("stop", "6 numbers")],
)
def test_a_bad_action_names_the_cause_and_changes_nothing(action, message):
    env, untouched = gym.make(SCORED).unwrapped, gym.make(SCORED)
    env.reset(seed=0), untouched.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    np.testing.assert_equal(env.step(np.zeros(6)), untouched.step(np.zeros(6)))


def test_several_targets_are_refused():
    with pytest.raises(ValueError, match="for one target, but num_targets is 2"):
        gym.make(SCORED, num_targets=2)
