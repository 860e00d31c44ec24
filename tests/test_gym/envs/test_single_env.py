import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3
from stable_baselines3.common.env_util import make_vec_env

from anomaly_agents import DGF
from anomaly_gym import DECLARE, PROBE, Problem
from support import ENV_IDS, MONITORING, SEARCH, fitted_to, probe_and_stop, python

SETTINGS = [
    {},
    {"num_cells": 2, "num_probes": 2},
    {"num_cells": 8, "num_probes": 2, "num_targets": 3, "f": "poisson(2)", "g": "poisson(5)"},
    {"num_probes": 5, "f": "bernoulli(0)", "g": "bernoulli(1)", "prior": [1, 2, 3, 4, 5]},
]


@pytest.fixture
def env():
    env = gym.make(SEARCH)
    env.reset(seed=3)
    return env


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("settings", SETTINGS)
def test_both_checkers_pass_without_a_warning(env_id, settings):  # Any warning fails a test.
    settings = fitted_to(env_id, settings)
    check_env(gym.make(env_id, **settings).unwrapped)
    if env_id == MONITORING:  # It has a row for each sensor, which SB3's policies flatten.
        warnings.filterwarnings("ignore", "Your observation .* unconventional shape")
    check_env_for_sb3(
        gym.make(env_id, render_mode="rgb_array", **settings), skip_render_check=False
    )


def test_spaces():
    env = gym.make(SEARCH, num_cells=7, num_probes=2, num_targets=3)
    assert env.action_space == gym.spaces.MultiDiscrete([2, 7, 7, 7])
    assert env.observation_space == gym.spaces.Box(-1e4, 1e4, (7,), np.float32)
    assert (PROBE, DECLARE) == (0, 1)


def test_results_are_python_scalars(env):
    for action in ([PROBE, 1], [DECLARE, 1]):
        _, reward, terminated, truncated, info = env.step(action)
        assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    assert (type(info["is_success"]), type(info["delay"])) == (bool, int)


def test_what_a_caller_kept_never_changes(env):
    kept = [env.step([PROBE, 0]), env.step([DECLARE, 0]), env.reset()]
    copies = copy.deepcopy(kept)
    for _ in range(5):
        env.step([PROBE, 0])[0][:] = 77
        assert (env.step([DECLARE, 0])[0] != 77).all()
        env.reset()
    assert data_equivalence(kept, copies, exact=True)


@pytest.mark.parametrize(
    "action",
    [
        (0, 2),
        [np.int8(0), 2],
        np.array([0, 9, 2])[::2],
        np.broadcast_to(np.array([0, 2]), (2,)),  # Read-only.
        *(np.array([0, 2], kind) for kind in ("i1", "u1", "i2", "i4", ">i4", "u4", "u8")),
    ],
)
def test_actions_of_any_integer_form_are_alike(env, action):
    expected = copy.deepcopy(env).step([0, 2])
    assert data_equivalence(env.step(action), expected, exact=True)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, 5], r"\[0, 5\] is outside"),
        ([1, -1], r"\[1, -1\] is outside"),
        ([2, 0], r"\[2, 0\] is outside"),
        ([-1, 0], r"\[-1, 0\] is outside"),
        ([0, 10**30], "expected integers"),
        ([0.0, 1.5], "expected integers"),
        (["0", "1"], "expected integers"),
        (3, r"shape \(2,\), got shape \(\)"),
        ([0, 1, 2], r"got shape \(3,\)"),
        ([0, [1]], "is not an array"),
        (None, "None"),
    ],
)
def test_a_malformed_action_raises_and_changes_nothing(env, action, message):
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message + ".*1 cell from 0 to 4"):
        env.step(action)
    assert data_equivalence(env.step([0, 1]), twin.step([0, 1]), exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("laws", [{}, {"f": "normal(0, 1)", "g": "normal(1, 1)"}, SETTINGS[2]])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_copy_continues_as_the_original(clone, laws, env_id):
    env = gym.make(env_id, **fitted_to(env_id, laws))
    probe, stop = probe_and_stop(env_id, env.action_space)
    env.reset()
    env.step(probe)
    twin = clone(env)
    ours, theirs = (
        [each.step(probe), each.step(stop), each.reset(), each.step(probe)] for each in (env, twin)
    )
    assert data_equivalence(ours, theirs, exact=True)


def test_stepping_without_an_episode_says_to_reset(env):
    env.step([DECLARE, 0])
    for each in (env, gym.make(SEARCH).unwrapped):
        with pytest.raises(ResetNeeded, match="reset"):
            each.step([PROBE, 0])
    env.close()
    env.close()


def first_value(env, **reset):
    env.reset(**reset)
    return env.step([PROBE, 0])[4]["measurements"][0]


def test_seeds(env):
    assert first_value(gym.make(SEARCH)) != first_value(gym.make(SEARCH))
    assert first_value(env, seed=np.int64(5)) == first_value(env, seed=5) != first_value(env)
    assert first_value(env, seed=2**64) != first_value(env, seed=0)
    values = []
    for _ in range(2):
        env.np_random = np.random.default_rng(1)
        values.append(first_value(env))
    assert values[0] == values[1]


def test_a_declaration_at_the_last_step_is_in_time():
    env = gym.make(SEARCH, max_steps=2)
    env.reset(options={"targets": [2]})
    env.step([PROBE, 0])
    assert env.step([DECLARE, 2])[1:4] == (0, True, False)


@pytest.mark.parametrize(
    ("reset", "message"),
    [
        ({"options": {"targets": [1]}}, "2 different cells from 0 to 4, got .1."),
        ({"options": {"targets": [1, 1]}}, "different"),
        ({"options": {"targets": [1, 5]}}, "from 0 to 4"),
        ({"options": {"targets": [0.5, 1]}}, "0.5"),
        ({"options": {"target": [0, 1]}}, "Did you mean 'targets'"),
        ({"seed": -1}, "seed .* got -1"),
    ],
)
def test_bad_reset(reset, message):
    with pytest.raises(ValueError, match=message):
        gym.make(SEARCH, num_targets=2).unwrapped.reset(**reset)


def test_the_problem_comes_as_an_object_or_as_keywords():
    problem = Problem(num_cells=9, cost=0.01)
    assert gym.make(SEARCH, problem=problem).unwrapped.problem == problem
    assert gym.make(SEARCH, **problem.to_dict()).unwrapped.problem == problem
    changed = gym.make(SEARCH, problem=problem, num_cells=90).unwrapped.problem
    assert changed == Problem(num_cells=90, cost=0.01)
    with pytest.raises(ValueError, match="Did you mean 'num_cells'"):
        gym.make(SEARCH, num_cell=3)
    with pytest.raises(ValueError, match=r"known number of targets.*\[1, 3\]"):
        gym.make(SEARCH, num_targets=[1, 3])


@pytest.mark.parametrize(
    "keywords",
    [{}, SETTINGS[2], {"problem": Problem(f="categorical(0.2, 0.8)", g="bernoulli(0.1)")}],
)
def test_the_spec_survives_json(keywords):
    env = gym.make(SEARCH, **keywords)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.problem == env.unwrapped.problem


def test_max_episode_steps_is_a_time_limit_that_costs_nothing():
    env = gym.make(SEARCH, max_episode_steps=1)
    env.reset()
    assert env.step([PROBE, 0])[1:4] == (-1e-3, False, True)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_sb3_builds_it_from_the_id(env_id):
    envs = make_vec_env(env_id, 2, seed=0)
    envs.reset()
    assert envs.render().shape[2] == 3


def test_the_id_works_in_a_fresh_interpreter_and_its_workers():
    code = f"""
import gymnasium as gym
envs = gym.make_vec("anomaly_gym:{SEARCH}", 2, "async", vector_kwargs={{"context": "spawn"}})
envs.reset(seed=0)
print(envs.step([[0, 1], [0, 1]])[1].tolist())
envs.close()
"""
    assert python(code) == "[-0.001, -0.001]\n"


def test_two_slips_of_a_first_loop_are_named():
    env = gym.make(SEARCH)
    observation, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match=r"env\.unwrapped\.problem"):
        DGF(env)
    with pytest.raises(ValueError, match=r"predict returns the pair \(action, state\)"):
        env.step(DGF(env.unwrapped.problem).predict(observation))
