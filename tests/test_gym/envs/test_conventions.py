"""What other libraries expect of an environment."""

import copy
import json
from fractions import Fraction
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from scipy import stats

from anomaly_gym import PROBE, Model, Problem, Replay
from support import (
    BEST_ARM,
    ENV_IDS,
    FLAGGING,
    MONITORING,
    SEARCH,
    UNKNOWN_IDS,
    fitted_to,
    probe_and_stop,
    random_actions,
)

MODEL = Path(__file__).parents[1] / "files/model-v1.json"
CASES = [
    *(
        (id_, fitted_to(id_, {"num_probes": 2, "num_targets": 2, "max_steps": 4}))
        for id_ in ENV_IDS
    ),
    (FLAGGING, {"num_targets": [1, 3], "max_steps": 4}),
    (SEARCH, {"max_episode_steps": 2}),
]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_keyword_raises_what_python_would_and_what_it_always_did(make, kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        make(SEARCH, frameskip=1)


def test_minari_may_pass_its_own_reset_option_on():
    assert gym.make(SEARCH).reset(options={"minari_autoseed": False})[1] == {}


def form(info):
    return {
        key: form(value) if isinstance(value, dict) else (np.shape(value), np.array(value).dtype)
        for key, value in info.items()
    }


@pytest.mark.parametrize(("fixed", "unknown"), [(True, np.nan), ("finite", -1)])
@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_a_fixed_info_is_the_plain_one_with_blanks(env_id, keywords, fixed, unknown):
    env, plain = gym.make(env_id, fixed_info=fixed, **keywords), gym.make(env_id, **keywords)
    if fixed == "finite":  # The checker compares infos, and takes no NaN as equal.
        check_env(gym.make(env_id, fixed_info=fixed, **keywords).unwrapped, skip_render_check=True)
    problem = env.unwrapped.problem
    most = np.max(getattr(problem, "num_targets", 1))
    blank = {
        "measurements": np.full(getattr(problem, "num_probes", 1), unknown, float),
        "is_success": False,
        "targets": np.full(most, -1),
        "delay": -1,
    } | ({"duration": -1} if env_id in (FLAGGING, MONITORING) else {})
    blank |= {"onset": -1} if env_id == MONITORING else {}
    blank |= {"means": np.full(5, unknown, float)} if env_id in UNKNOWN_IDS else {}
    env.action_space.seed(0)
    for seed in range(30):
        np.testing.assert_equal(env.reset(seed=seed)[1], blank)
        plain.reset(seed=seed)
        over = False
        while not over:
            action = env.action_space.sample()
            (*step, info), (*same, known) = env.step(action), plain.step(action)
            if "targets" in known:
                known["targets"] = [*known["targets"], *[-1] * most][:most]
            np.testing.assert_equal((step, info), (same, blank | known))
            assert form(info) == form(blank)
            over = step[2] or step[3]


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_a_fixed_vector_info_keeps_its_form_and_agrees_with_single_ones(env_id, keywords, mode):
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, fixed_info=True, **keywords)
    theirs = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, fixed_info=True, **keywords)

    def check(info, expected):
        for key in (key for key in info if not key.startswith("_")):
            mask = info[f"_{key}"]
            np.testing.assert_equal(mask, expected.get(f"_{key}", np.zeros(3, bool)))
            if key == "final_info":
                check(info[key], expected.get(key, {}))
                continue
            np.testing.assert_equal(list(info[key][mask]), list(expected.get(key, mask)[mask]))
            blanks = {"measurements": np.nan, "means": np.nan, "is_success": False, "final_obs": 0}
            hidden = blanks.get(key, -1)
            np.testing.assert_equal(info[key][~mask], np.full_like(info[key][~mask], hidden))

    rng, first = np.random.default_rng(0), ours.reset(seed=0)[1]
    pairs = [(first, theirs.reset(seed=0)[1])]
    for _ in range(40):
        actions = random_actions(ours, rng)
        *_, terminated, truncated, info = ours.step(actions)
        pairs.append((info, copy.deepcopy(theirs.step(actions)[4])))
        if mode is AutoresetMode.DISABLED and (ended := terminated | truncated).any():
            pairs.append([each.reset(options={"reset_mask": ended})[1] for each in (ours, theirs)])
    for info, expected in pairs:
        assert form(info) == form(first)
        check(info, expected)


def test_fixed_info_takes_no_other_value():
    with pytest.raises(ValueError, match=r"fixed_info .* got 'no'"):
        gym.make(SEARCH, fixed_info="no")


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("vector", [False, True])
def test_copies_with_new_generators_have_their_own_futures_and_the_same_past(env_id, vector):
    own = {"problem": "arms-normal"} if env_id == BEST_ARM else fitted_to(env_id, {})
    env = gym.make_vec(env_id, 3, **own) if vector else gym.make(env_id, **own)
    probe, stop = probe_and_stop(env_id, gym.make(env_id, **own).action_space)
    probe, stop = ([probe] * 3, [stop] * 3) if vector else (probe, stop)
    env.reset(seed=0)
    env.step(probe)

    def future(seed):
        twin = copy.deepcopy(env)
        if seed is not None:
            twin.np_random = np.random.default_rng(seed)
        return twin.step(probe)[4]["measurements"], twin.step(stop)[4]

    (kept, end), (first, first_end), (again, _), (second, _) = map(future, (None, 1, 1, 2))
    assert (first == again).all()
    if env_id != MONITORING:  # A recording has one future.
        assert len(np.unique([kept, first, second])) == 3 * kept.size
    assert data_equivalence(end["targets"], first_end["targets"])
    assert data_equivalence(end["delay"], first_end["delay"])


def test_measurements_after_a_new_generator_follow_their_law():
    envs = gym.make_vec(SEARCH, 5000)
    envs.reset(seed=0, options={"targets": [1]})
    envs.np_random = np.random.default_rng(0)
    values = envs.step([[PROBE, 1]] * 5000)[4]["measurements"][:, 0]
    assert stats.kstest(values, stats.expon(scale=0.1).cdf).pvalue > 1e-4


@pytest.mark.parametrize("vector", [False, True])
def test_a_new_generator_decides_later_episodes_and_a_seed_overrules_it(vector):
    def value(old, new, seed=None):
        env = gym.make_vec(SEARCH, 1) if vector else gym.make(SEARCH)
        env.reset(seed=old)
        env.np_random = np.random.default_rng(new)
        env.reset(seed=seed)
        return env.step([[PROBE, 0]] if vector else [PROBE, 0])[4]["measurements"].item()

    assert value(0, 1) == value(9, 1) != value(0, 2)
    assert value(0, 1, seed=5) == value(0, 2, seed=5)


@pytest.mark.parametrize(
    "name", [*Problem().to_dict(), "problem", "model", "threshold", "replay", "fixed_info"]
)
def test_assigning_a_fixed_setting_says_what_to_do_instead(name):
    env, envs = gym.make(SEARCH), gym.make_vec(SEARCH, 2)
    for assign in (
        lambda: setattr(env.unwrapped, name, 2),
        lambda: env.set_wrapper_attr(name, 2),
        lambda: setattr(envs, name, 2),
        lambda: gym.make_vec(SEARCH, 2, "sync").set_attr(name, 2),
    ):
        with pytest.raises(AttributeError, match=f"{name} is fixed.*during training.*set_env"):
            assign()
    assert (env.get_wrapper_attr("cost"), envs.problem) == (1e-3, Problem())


def test_the_other_settings_take_effect_or_raise():
    envs = gym.make_vec(SEARCH, 2)
    envs.reset(seed=0)
    envs.max_episode_steps, envs.autoreset_mode, envs.render_mode = 1, "SameStep", "ansi"
    *_, truncated, info = envs.step([[PROBE, 0]] * 2)
    assert truncated.all()
    assert "final_obs" in info
    assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert "Step 0" in envs.render()[0]
    for name in ("max_episode_steps", "autoreset_mode", "render_mode", "num_envs"):
        with pytest.raises(ValueError, match=name):
            setattr(envs, name, 0)
    envs.autoreset_mode = "NextStep"
    envs.step([[PROBE, 0]] * 2)
    with pytest.raises(ValueError, match="reset the episodes that have ended"):
        envs.autoreset_mode = "SameStep"


def first_step(env):
    env.reset(seed=0)
    return env.step(np.zeros(env.action_space.shape, int))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    "keywords",
    [
        {"num_cells": np.int64(3), "cost": np.float32(0.1), "prior": np.array([1, 2, 3.5])},
        {"prior": range(1, 6), "cost": Fraction(1, 8), "fixed_info": np.False_},
        {"prior": pd.Series([1, 2, 3, 4, 5]), "num_targets": (np.int8(2), np.int8(2))},
        {"f": stats.gamma(2), "g": stats.gamma(np.float64(3), scale=2)},
        {"problem": Problem(f=stats.poisson(2), g="poisson(5)")},
        {"problem": {"num_cells": np.int32(4), "g": stats.expon(scale=0.2)}},
        {"model": MODEL},
        {"model": Model.load(MODEL)},
        {"replay": Replay([1.0, 2.5], np.array([0.1, 0.2]))},
    ],
)
def test_the_spec_survives_json_whatever_form_the_keywords_had(make, keywords):
    env = make(SEARCH, **keywords)
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.problem == env.unwrapped.problem
    assert data_equivalence(first_step(again), first_step(env), exact=True)


def test_a_vectors_own_keywords_survive_too():
    envs = gym.make_vec(SEARCH, np.int64(2), autoreset_mode=AutoresetMode.SAME_STEP)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.num_envs, again.autoreset_mode) == (2, AutoresetMode.SAME_STEP)


def test_what_json_cannot_hold_is_named_there_and_kept_in_the_spec(monkeypatch):
    monkeypatch.setattr("anomaly_gym.search.replay.MAX_RECORDED", 2)
    own = stats.rv_histogram(([1, 3], [0, 1, 2]))
    for keywords, message in (
        ({"f": own}, "text cannot describe"),
        ({"replay": Replay([1.0, 2.0], [0.1])}, "must be an anomaly_gym.Replay"),
    ):
        env = gym.make(SEARCH, **keywords)
        assert json.loads(env.spec.to_json())["kwargs"].keys() == keywords.keys()
        assert data_equivalence(first_step(gym.make(env.spec)), first_step(env), exact=True)
        with pytest.raises(ValueError, match=message):
            gym.make(EnvSpec.from_json(env.spec.to_json()))
