import collections
import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from PIL import ImageColor
from stable_baselines3 import A2C
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from anomaly_agents import DGF, Learned, RoundRobin, train
from anomaly_gym import DECLARE, FLAG, PROBE, Problem, evaluate
from anomaly_gym.pictures import palette
from support import (
    FLAGGING,
    RANKED,
    SEARCH,
    assert_share,
    cuts_episodes_short,
    problems,
    set_posterior,
)

UNKNOWN = Problem(4, num_targets=[1, 3], cost=0.01)


@given(problems(max_steps=15, ranges=True), st.integers(0, 2**32))
def test_random_play_follows_the_rules(problem, seed):
    env, rng = gym.make(FLAGGING, problem=problem), np.random.default_rng(seed)
    cells = problem.num_cells
    for episode in range(3):
        observation, _ = env.reset(seed=None if episode else seed)
        assert not observation.any()
        flagged, time, last_flag, total = set(), 0, 0, 0.0
        for taken in itertools.count(1):
            kind = rng.choice([PROBE, FLAG, DECLARE], p=[0.6, 0.3, 0.1])
            listed, before = rng.integers(cells, size=problem.num_probes), observation
            observation, reward, terminated, truncated, info = env.step([kind, *listed])
            total, time = total + reward, time + (kind == PROBE)
            if kind == FLAG and listed[0] not in flagged:
                flagged, last_flag = flagged | {listed[0]}, time
            untouched = [cell for cell in range(cells) if kind != PROBE or cell not in listed]
            np.testing.assert_array_equal(observation[untouched], before[untouched])
            assert set(np.flatnonzero(observation[cells:-1])) == flagged
            assert observation[-1] == time - last_flag
            assert observation in env.observation_space
            assert terminated == (kind == DECLARE)
            assert truncated == (taken == problem.max_steps and not terminated)
            if terminated or truncated:
                break
            assert set(info) == ({"measurements"} if kind == PROBE else set())
            assert total == pytest.approx(-problem.cost * last_flag, rel=1e-12)
        right = terminated and flagged == set(info["targets"])
        assert (info["is_success"], info["delay"], info["duration"]) == (right, last_flag, time)
        assert total == pytest.approx(-(problem.cost * last_flag + (not right)), rel=1e-12)


@given(problems(), st.integers(0, 2**32))
def test_it_meets_the_targets_and_measurements_of_the_plain_search(problem, seed):
    plain, flagging = gym.make(SEARCH, problem=problem), gym.make(FLAGGING, problem=problem)
    plain.reset(seed=seed), flagging.reset(seed=seed)
    for cell, kind in [(0, PROBE), (1, PROBE), (0, PROBE), (0, DECLARE)]:
        sums, *_, plain_info = plain.step([kind] + [cell] * (plain.action_space.shape[0] - 1))
        observation, *_, info = flagging.step([kind] + [cell] * problem.num_probes)
        np.testing.assert_array_equal(observation[: problem.num_cells], sums)
    np.testing.assert_array_equal(info["targets"], plain_info["targets"])


def rewards_of(actions, **keywords):
    env = gym.make(FLAGGING, problem=UNKNOWN, **keywords)
    env.reset(seed=0, options={"targets": [3, 1]})
    steps = [env.step(action) for action in actions]
    return [step[1] for step in steps], steps[-1][2:4], steps[-1][4]


def test_flagging_a_cell_twice_changes_nothing():
    actions = [[PROBE, 0], [FLAG, 1], [PROBE, 0], [FLAG, 3], [PROBE, 0], [FLAG, 1], [DECLARE, 0]]
    rewards, ending, info = rewards_of(actions)
    assert (rewards, ending) == ([0, -0.01, 0, -0.01, 0, 0, 0], (True, False))
    assert info == {"is_success": True, "targets": [1, 3], "delay": 2, "duration": 3}


def test_stopping_with_nothing_flagged_is_an_error_with_no_delay():
    rewards, _, info = rewards_of([[PROBE, 0], [DECLARE, 1]])
    assert (rewards, info["is_success"], info["delay"], info["duration"]) == ([0, -1], False, 0, 1)


def test_flagging_for_ever_truncates_as_an_error_even_with_the_right_flags():
    rewards, ending, info = rewards_of([[FLAG, 1], [FLAG, 3]] * 2, max_steps=4)
    assert (rewards, ending, info["is_success"]) == ([0, 0, 0, -1], (False, True), False)


@pytest.mark.parametrize("prior", [None, [8, 4, 1, 1]])
def test_an_unknown_count_follows_the_prior(prior):
    problem, lanes = Problem(4, num_targets=[1, 3], prior=prior), 40_000
    envs = gym.make_vec(FLAGGING, lanes, problem=problem)
    envs.reset(seed=0)
    seen = collections.Counter(map(tuple, envs.step([[DECLARE, 0]] * lanes)[4]["targets"]))
    expected = set_posterior(problem, np.zeros(4))
    assert set(seen) == set(expected)
    for cells, chance in expected.items():
        assert_share(seen[cells] / lanes, chance, lanes)


def test_both_checkers_pass_for_an_unknown_count():
    check_env(gym.make(FLAGGING, problem=UNKNOWN).unwrapped)
    check_env_for_sb3(gym.make(FLAGGING, problem=UNKNOWN))


def test_targets_of_different_counts_are_placed():
    envs = gym.make_vec(FLAGGING, 2, problem=UNKNOWN)
    envs.reset(options={"targets": [[2], [3, 0, 1]]})
    envs.step([[FLAG, 2]] * 2)
    info = envs.step([[DECLARE, 0]] * 2)[4]
    assert (info["targets"].tolist(), info["is_success"].tolist()) == (
        [[2], [0, 1, 3]],
        [True, False],
    )
    with pytest.raises(ValueError, match="1 to 3 different cells"):
        envs.reset(options={"targets": []})


class Scripted:
    env_id = FLAGGING

    def __init__(self, actions):
        self.actions = np.array(actions)

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        turn = np.where(episode_start, 0, 0 if state is None else state + 1)
        return self.actions[turn % len(self.actions)], turn


@given(problems(most_cells=6, ranges=True), st.data())
def test_evaluate_scores_any_flagged_set_by_its_posterior(problem, data):
    cells, probes = st.integers(0, problem.num_cells - 1), problem.num_probes
    probed = data.draw(st.lists(st.lists(cells, min_size=probes, max_size=probes), max_size=8))
    flagged = sorted(data.draw(st.sets(cells)))
    actions = [[PROBE, *each] for each in probed] + [[FLAG] + [cell] * probes for cell in flagged]
    actions += [[DECLARE] + [0] * probes]
    env = gym.make(FLAGGING, problem=problem)
    env.reset(seed=0)
    observation, *_, info = [env.step(action) for action in actions][-1]
    sets = set_posterior(problem, observation[: problem.num_cells].astype(float))

    report = evaluate(Scripted(actions), problem, 1, seed=0)
    error = sum(p for each, p in sets.items() if list(each) != flagged)
    assert report.posterior_error == pytest.approx(error, rel=1e-4, abs=0)
    assert report.error_rate == (not info["is_success"])
    assert (report.delay, report.duration) == (len(probed) if flagged else 0, len(probed))
    assert report.switches == sum(len(set(b) - set(a)) for a, b in itertools.pairwise(probed))


@pytest.mark.parametrize("probes", [1, 2])
def test_switches_start_afresh_in_each_episode_and_ignore_flags(probes):
    turns = [(PROBE, 0), (FLAG, 2), (PROBE, 0), (PROBE, 1), (FLAG, 0), (PROBE, 1), (DECLARE, 3)]
    script = Scripted([[kind] + [cell] * probes for kind, cell in turns])
    report = evaluate(script, Problem(num_probes=probes), 100)
    assert (report.switches, report.switches_se, report.delay, report.duration) == (1, 0, 3, 4)


def test_round_robin_switches_every_probe_after_the_first_step():
    problem = Problem(6, 3)
    report = evaluate(RoundRobin(problem), problem, 1000)
    assert report.switches == pytest.approx(3 * (report.delay - 1))


@cuts_episodes_short
def test_evaluate_tells_an_sb3_models_environment_by_its_action_space():
    problem = Problem(max_steps=3)
    flagging, ranked = (
        A2C("MlpPolicy", gym.make(name), device="cpu") for name in (FLAGGING, RANKED)
    )
    assert evaluate(flagging, problem, 10).episodes == 10
    with pytest.raises(ValueError, match="Unranked"):
        evaluate(ranked, problem, 10)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gym.make(SEARCH, problem=UNKNOWN),
        lambda: gym.make_vec(RANKED, 2, problem=UNKNOWN),
        lambda: DGF(UNKNOWN),
        lambda: RoundRobin(UNKNOWN),
        lambda: Learned(UNKNOWN),
        lambda: train(UNKNOWN),
        lambda: evaluate(DGF(Problem(4)), UNKNOWN),
    ],
)
def test_a_range_in_the_wrong_place_names_the_right_one(call):
    with pytest.raises(ValueError, match=r"\[1, 3\].*AnomalyFlagging-v0 and dgf-flag or chernoff"):
        call()


def test_limits_and_bad_actions():
    with pytest.raises(ValueError, match=r"1,000,000, got 100,000 \* 11"):
        Problem(100_000, num_targets=[1, 11])
    with pytest.raises(ValueError, match=r"\[3, 0\] is outside.*FLAG \(2\)"):
        rewards_of([[3, 0]])


def test_frames_show_the_flags_at_once_and_the_targets_at_the_end():
    text, image = (
        gym.make(FLAGGING, problem=UNKNOWN, render_mode=m) for m in ("ansi", "rgb_array")
    )
    for env in (text, image):
        env.reset(options={"targets": [0, 1]})
        env.step([FLAG, 3])
    assert [line.split()[0] for line in text.render().splitlines()[1:] if "flagged" in line] == [
        "3"
    ]
    assert "target" not in text.render()
    blue = (image.render() == ImageColor.getrgb(palette.BLUE)).all(axis=2).any(axis=0)
    assert np.flatnonzero(blue).min() > 0.75 * 640
    text.step([DECLARE, 0])
    assert text.render().endswith("Wrong: declared 3, but the targets were 0, 1\n")
