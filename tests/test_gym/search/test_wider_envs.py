"""The environments with unequal cells, modes, switching costs and an onset."""

import copy
import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from anomaly_agents import RoundRobin
from anomaly_gym import CHALLENGES, DECLARE, PROBE, Problem, evaluate
from anomaly_gym.sb3 import make_vec_env
from support import FLAGGING, RANKED, SEARCH, WIDER, assert_mean, play, random_actions

CASES = [(env_id, name) for env_id in (SEARCH, RANKED) for name in WIDER] + [(FLAGGING, "search")]


@pytest.mark.parametrize(("env_id", "name"), CASES)
@pytest.mark.parametrize("fixed_info", [False, "finite"])
def test_single_vector_and_sb3_agree(env_id, name, fixed_info):
    settings = {"problem": replace(WIDER[name], max_steps=6), "fixed_info": fixed_info}
    ours = gym.make_vec(env_id, 4, autoreset_mode="SameStep", **settings)
    theirs = gym.make_vec(env_id, 4, "sync", {"autoreset_mode": "SameStep"}, **settings)
    sb3, rng = make_vec_env(env_id, 4, seed=5, **settings), np.random.default_rng(0)
    (first, blank), (expected, _) = ours.reset(seed=5), theirs.reset(seed=5)
    np.testing.assert_array_equal(first, expected)
    np.testing.assert_array_equal(first, sb3.reset())
    for _ in range(60):
        actions = random_actions(ours, rng)
        step, expected = ours.step(actions), copy.deepcopy(theirs.step(actions))
        assert step[0] in ours.observation_space
        assert data_equivalence(step[:4], expected[:4], exact=True)
        if fixed_info:  # Gymnasium's own vector leaves out the final keys until an ending.
            assert step[4].keys() == blank.keys()
        else:
            assert data_equivalence(step[4], expected[4], exact=True)
        observations, rewards, *_ = sb3.step(actions)
        np.testing.assert_array_equal(observations, step[0])
        np.testing.assert_allclose(rewards, step[1], rtol=1e-6)


@pytest.mark.parametrize(("env_id", "name"), CASES)
def test_the_checker_passes_and_the_spec_goes_through_json(env_id, name):
    env = gym.make(env_id, problem=WIDER[name], render_mode="rgb_array")
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    assert env.render().dtype == np.uint8
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.problem == WIDER[name]
    assert Problem(**json.loads(json.dumps(WIDER[name].to_dict()))) == WIDER[name]


def test_a_switch_is_paid_in_its_own_step():
    env = gym.make(SEARCH, num_probes=2, cost=0.01, switch_cost=0.1)
    env.reset(seed=0)
    rewards = [env.step([PROBE, *cells])[1] for cells in ([0, 1], [1, 0], [1, 2], [3, 4], [0, 0])]
    assert rewards == pytest.approx([-0.01, -0.01, -0.11, -0.21, -0.11])


@pytest.mark.parametrize("problem", WIDER.values(), ids=WIDER)
def test_the_mean_return_is_minus_the_risk(problem):
    env, agent = gym.make(SEARCH, problem=problem), RoundRobin(problem)
    returns = [play(env, agent, seed=None if episode else 0)[0] for episode in range(100)]
    report = evaluate(agent, problem, 100)
    paid = report.error_rate + problem.cost * report.delay + problem.switch_cost * report.switches
    assert np.mean(returns) == pytest.approx(-paid)


@pytest.mark.parametrize("problem", WIDER.values(), ids=WIDER)
def test_the_ranked_rewards_are_the_expected_plain_ones(problem):
    """Both probe every cell, and declare the leaders after five steps."""
    problem, lanes = replace(problem, num_probes=4), 40_000
    ranked, plain = (gym.make_vec(env_id, lanes, problem=problem) for env_id in (RANKED, SEARCH))
    ranked.reset(seed=0), plain.reset(seed=0)
    difference = np.zeros(lanes)
    for _ in range(5):
        observations, rewards, *_ = plain.step(np.tile([PROBE, 0, 1, 2, 3], (lanes, 1)))
        difference += rewards - problem.cost * ranked.step(np.zeros(lanes, int))[1]
    scores = observations[:, :4] + (0 if problem.onset_rate else np.log(problem.prior))
    difference += plain.step(np.column_stack([np.full(lanes, DECLARE), np.argsort(-scores)]))[1]
    assert_mean(difference - problem.cost * ranked.step(np.ones(lanes, int))[1], 0)


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
@pytest.mark.parametrize("fixed_info", [False, "finite"])
def test_nothing_gives_the_onset_away_before_the_end(mode, fixed_info):
    """The target is never probed, so the two episodes have the same measurements."""
    histories, ends = [], []
    for onset in (2, 9):
        env = gym.make(SEARCH, problem="onset", render_mode=mode, fixed_info=fixed_info)
        history = [env.reset(seed=0, options={"onset": onset, "targets": [4]}), env.render()]
        history += [(env.step([PROBE, cell % 4]), env.render()) for cell in range(6)]
        histories.append(history)
        ends.append((*env.step([DECLARE, 4]), env.render()))
    assert data_equivalence(*histories, exact=True)
    (_, early, _, _, first, picture), (_, late, _, _, second, other) = ends
    assert (early, first["onset"], first["delay"], first["duration"]) == (-0.004, 2, 4, 6)
    assert (late, second["onset"], second["delay"], second["is_success"]) == (-1, 9, 0, False)
    assert not np.array_equal(picture, other)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"g": ["exponential(10)"] * 4}, "each of the 5 cells .* list of 4"),
        ({"g": ["exponential(10)"] * 4 + ["exponential(0.5)"]}, "cell 4, f and g must differ"),
        ({"g": "one_of(exponential(0.5), exponential(2))"}, "can be the same"),
        ({"g": "intermittent(exponential(2), on=1.5, off=0.1)"}, "probability 'on' .* 1.5"),
        ({"g": "intermittent(exponential(2), on=0.5, off=-1)"}, "probability 'off' .* -1"),
        ({"g": "intermittent(exponential(2))"}, "does not have the form"),
        ({"g": "one_of(exponential(2), exponential(3), weights=[1])"}, "weights"),
        ({"g": f"one_of({'exponential(2), ' * 17})"}, "up to 16 modes, got 17"),
        ({"g": "one_of(exponential(2), poisson(3))"}, "cannot be compared"),
        ({"f": "one_of(exponential(2), exponential(3))"}, "only a target has modes"),
        ({"switch_cost": -1}, "switch_cost .* -1"),
        ({"onset_rate": 1}, "onset_rate .* below 1"),
        ({"onset_rate": 0.1, "num_targets": 2}, "exactly one anomaly"),
    ],
)
def test_bad_problems(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(SEARCH, **keywords)


def test_flagging_has_no_onset():
    with pytest.raises(ValueError, match=r"flagging is not defined .* onset_rate"):
        gym.make(FLAGGING, problem=CHALLENGES["onset"])
