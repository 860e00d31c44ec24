import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics
from hypothesis import given
from hypothesis import strategies as st

from anomaly_gym import DECLARE, PROBE
from support import ENV_IDS, FLAGGING, SEARCH, fitted_to, problems, random_actions


def native_and_sync(count, mode, env_id=SEARCH, **keywords):
    return (
        gym.make_vec(env_id, count, autoreset_mode=mode, **keywords),
        gym.make_vec(env_id, count, "sync", {"autoreset_mode": mode}, **keywords),
    )


def assert_same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True), f"{ours}\n{theirs}"


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
@given(
    data=st.data(),
    limit=st.sampled_from([-1, 1, 3, 6]),
    seed=st.integers(0, 2**65) | st.just(2**64 - 2) | st.just([7, 7, 0, 2**80]),
)
def test_it_returns_exactly_what_sync_vector_env_does(env_id, mode, data, limit, seed):
    problem = data.draw(problems(max_steps=6, ranges=env_id == FLAGGING))
    keywords = fitted_to(env_id, {"problem": problem, "max_episode_steps": limit})
    ours, theirs = native_and_sync(4, mode, env_id, **keywords)
    assert (ours.action_space, ours.observation_space) == (
        theirs.action_space,
        theirs.observation_space,
    )
    assert_same(ours.reset(seed=seed), theirs.reset(seed=seed))
    rng = np.random.default_rng(0)
    kept, expected = [], []
    for _ in range(20):
        actions = random_actions(ours, rng)
        kept.append(ours.step(actions))
        expected.append(copy.deepcopy(theirs.step(actions)))
        mask = kept[-1][2] | kept[-1][3] if mode is AutoresetMode.DISABLED else rng.random(4) < 0.05
        if mask.any():
            kept.append(ours.reset(options={"reset_mask": mask}))
            expected.append(theirs.reset(options={"reset_mask": mask}))
    for step, expected_step in zip(kept, expected, strict=True):  # Later steps changed nothing.
        assert_same(step, expected_step)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_recorded_statistics_are_those_of_the_episodes(mode):
    if mode is AutoresetMode.SAME_STEP and gym.__version__.startswith("1.1."):
        pytest.skip("this release's wrapper drops a step from every episode, CartPole's too")
    envs = gym.make_vec(SEARCH, 6, autoreset_mode=mode, max_steps=5)
    envs = RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    rng, episodes = np.random.default_rng(0), 0
    for _ in range(40):
        _, _, terminated, truncated, infos = envs.step(random_actions(envs, rng))
        for lane in np.flatnonzero(terminated | truncated):
            end, recorded = infos.get("final_info", infos), infos["episode"]
            delay, wrong = end["delay"][lane], not end["is_success"][lane]
            assert recorded["l"][lane] == delay + terminated[lane]
            assert recorded["r"][lane] == pytest.approx(-1e-3 * delay - wrong)
            episodes += 1
        if mode is AutoresetMode.DISABLED and (terminated | truncated).any():
            envs.reset(options={"reset_mask": terminated | truncated})
    assert episodes > 30


def test_infos_can_be_listed_by_environment():
    envs = DictInfoToList(gym.make_vec(SEARCH, 2, autoreset_mode="SameStep"))
    envs.reset(seed=0)
    probing, ending = envs.step([[PROBE, 0], [DECLARE, 0]])[4]
    assert (set(probing), ending["final_info"]["delay"]) == ({"measurements"}, 0)


def test_the_mode_is_reported_by_each_instance():
    same, default = gym.make_vec(SEARCH, 2, autoreset_mode="SameStep"), gym.make_vec(SEARCH, 2)
    assert type(default).__name__ == "SearchVectorEnv"
    assert same.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert default.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


def test_the_step_after_an_ending_ignores_its_action_and_pays_nothing():
    envs = gym.make_vec(SEARCH, 2)
    envs.reset(seed=0)
    envs.step([[PROBE, 0], [PROBE, 0]])
    envs.step([[DECLARE, 0], [PROBE, 0]])
    observations, rewards, terminated, _, info = envs.step([[99, -(2**62)], [PROBE, 0]])
    assert not observations[0].any()
    assert rewards.tolist() == [0, -1e-3]
    assert not terminated.any()
    assert info["_measurements"].tolist() == [False, True]


def test_one_bad_action_leaves_every_environment_as_it_was():
    envs = gym.make_vec(SEARCH, 3)
    envs.reset(seed=0)
    twin = pickle.loads(pickle.dumps(envs))
    with pytest.raises(ValueError, match=r"\[0, 7\] is outside"):
        envs.step([[PROBE, 1], [DECLARE, 1], [PROBE, 7]])
    assert_same(envs.step([[PROBE, 1]] * 3), twin.step([[PROBE, 1]] * 3))


def test_the_number_of_environments_does_not_change_any_of_them():
    def observations(count):
        envs = gym.make_vec(SEARCH, count)
        envs.reset(seed=4)
        return envs.step([[PROBE, 2]] * count)[0]

    np.testing.assert_array_equal(observations(1000)[:3], observations(3))


def test_unseeded_environments_differ_and_none_in_a_list_keeps_its_stream():
    envs = gym.make_vec(SEARCH, 50)
    envs.reset()
    assert len(set(envs.step([[PROBE, 0]] * 50)[0][:, 0])) == 50
    ours, theirs = native_and_sync(2, AutoresetMode.NEXT_STEP)
    for each in (ours, theirs):
        each.reset(seed=1)
        each.reset(seed=[None, 9])
    assert_same(ours.step([[PROBE, 0]] * 2), theirs.step([[PROBE, 0]] * 2))


@pytest.mark.parametrize(("targets", "expected"), [([3], [[3], [3]]), ([[1], [4]], [[1], [4]])])
def test_targets_are_placed_for_all_or_for_each(targets, expected):
    envs = gym.make_vec(SEARCH, 2)
    envs.reset(options={"targets": targets})
    assert envs.step([[DECLARE, 0]] * 2)[4]["targets"].tolist() == expected


def test_stepping_without_an_episode_says_to_reset():
    envs = gym.make_vec(SEARCH, 2, autoreset_mode=AutoresetMode.DISABLED)
    with pytest.raises(ResetNeeded):
        envs.step([[PROBE, 0]] * 2)
    envs.reset()
    envs.step([[PROBE, 0], [DECLARE, 0]])
    with pytest.raises(ResetNeeded, match=r"\[1\] have ended.*reset_mask"):
        envs.step([[PROBE, 0]] * 2)
    envs.close()
    envs.close()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make_vec(SEARCH, 0), "num_envs .* got 0"),
        (lambda: gym.make_vec(SEARCH, 10**6, num_cells=10**5), "1 to 100 .10,000,000 cells"),
        (lambda: gym.make_vec(SEARCH, 2, autoreset_mode="never"), "NextStep, SameStep, Disabled"),
        (lambda: gym.make_vec(SEARCH, 2, max_episode_steps=0), "max_episode_steps .* got 0"),
        (lambda: gym.make_vec(SEARCH, 2, render_mode="ascii"), "ansi, rgb_array"),
        (lambda: gym.make_vec(SEARCH, 2).reset(seed=[1]), "each of the 2 environments, got 1"),
        (lambda: gym.make_vec(SEARCH, 2).reset(seed=1.5), "seed .* got 1.5"),
        (lambda: gym.make_vec(SEARCH, 2).reset(options={"reset_mask": [0, 1]}), "2 booleans"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
