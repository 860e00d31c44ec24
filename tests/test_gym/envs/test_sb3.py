import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common import env_util
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import load_results
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from anomaly_agents import DGF, Unranked
from anomaly_gym import PROBE, Monitor, Problem, evaluate
from anomaly_gym.monitoring.example import pump_house
from anomaly_gym.sb3 import make_vec_env
from support import (
    ENV_IDS,
    FLAGGING,
    MONITORING,
    RANKED,
    SCORED,
    SEARCH,
    assert_mean,
    cuts_episodes_short,
    fitted_to,
)


def without_clock(step):
    for info in step[3]:
        if "episode" in info:
            assert info["episode"].pop("t") >= 0
    return step


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        *itertools.product(
            ENV_IDS,
            [{}, {"num_probes": 2, "num_targets": 3, "max_steps": 3}, {"max_episode_steps": 2}],
        ),
        (FLAGGING, {"num_targets": [1, 3]}),
        (FLAGGING, {"num_targets": [1, 3], "fixed_info": "finite", "max_episode_steps": 3}),
        (SEARCH, {"max_steps": 2, "max_episode_steps": 2}),
    ],
)
def test_it_returns_what_sb3s_own_make_vec_env_does_but_owes_nothing_at_max_steps(env_id, keywords):
    keywords = fitted_to(env_id, keywords)
    ours = make_vec_env(env_id, 5, seed=3, **keywords)
    theirs = env_util.make_vec_env(env_id, 5, seed=3, env_kwargs=keywords)
    assert isinstance(ours, VecEnv)
    assert ours.observation_space == theirs.observation_space
    assert ours.action_space == theirs.action_space
    ours.action_space.seed(0)
    kept, expected = [], []
    for _ in range(2):
        kept.append(ours.reset())
        expected.append(theirs.reset())
        for _ in range(25):
            actions = np.array([ours.action_space.sample() for _ in range(5)])
            kept.append(without_clock(ours.step(actions)))
            expected.append(without_clock(copy.deepcopy(theirs.step(actions))))
            for info in expected[-1][3]:  # The problem's own endings report a delay.
                info["TimeLimit.truncated"] &= info.get("delay", -1) < 0
        assert data_equivalence(ours.reset_infos, theirs.reset_infos, exact=True)
    assert any(step[2].any() for step in kept[1:25])
    for step, expected_step in zip(kept, expected, strict=True):  # Later steps changed nothing.
        assert data_equivalence(step, expected_step, exact=True), f"{step}\n{expected_step}"


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize(("limit", "owed"), [("max_steps", False), ("max_episode_steps", True)])
def test_ppo_adds_its_value_estimate_only_where_the_return_is_still_owed(env_id, limit, owed):
    class Probing(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_async(self, actions):
            self.venv.step_async(0 * actions)

        def step_wait(self):
            step = self.venv.step_wait()
            paid.append(step[1].copy())
            return step

    paid, envs = [], Probing(make_vec_env(env_id, 2, seed=0, **{limit: 1}))
    model = PPO("MlpPolicy", envs, n_steps=2, batch_size=4, seed=0, device="cpu").learn(4)
    assert (model.rollout_buffer.rewards != paid).any() == owed


def test_a_setting_cannot_be_assigned_in_vain():
    envs = make_vec_env(RANKED, 2)
    for assign in (
        lambda: envs.set_attr("cost", 0.1),
        lambda: VecNormalize(envs).set_attr("cost", 0.1),
        lambda: envs.env_method("set_wrapper_attr", "cost", 0.1),
        lambda: setattr(envs, "cost", 0.1),
        lambda: env_util.make_vec_env(RANKED).env_method("set_wrapper_attr", "cost", 0.1),
    ):
        with pytest.raises(ValueError, match=r"cost is fixed.*set_env"):
            assign()
    with pytest.raises(ValueError, match="autoreset_mode"):
        envs.set_attr("autoreset_mode", "NextStep")
    assert envs.get_attr("cost") == [1e-3] * 2
    envs.set_attr("max_episode_steps", 1)
    envs.reset()
    assert envs.step(np.zeros(2, int))[2].all()


@pytest.mark.parametrize("env_id", [each for each in ENV_IDS if each != MONITORING])
@cuts_episodes_short
def test_a_model_is_scored_on_the_observations_that_it_was_trained_on(env_id, tmp_path):
    keywords, episodes = fitted_to(env_id, {"cost": 0.05, "max_steps": 30}), 200
    problem = gym.make(env_id, **keywords).unwrapped.problem
    envs = VecNormalize(make_vec_env(env_id, 16, training=True, problem=problem), gamma=1)
    model = PPO("MlpPolicy", envs, 3e-3, 32, 128, 4, gamma=1, seed=0, device="cpu").learn(4096)

    def scored(model):
        agent = Unranked(model, problem) if env_id in (RANKED, SCORED) else model
        report = evaluate(agent, problem, episodes)
        return report.duration, report.error_rate

    def in_its_own_environment(normalised):
        own = VecNormalize(make_vec_env(env_id, 1, seed=0, problem=problem), False, normalised)
        own.obs_rms, ends = envs.obs_rms, []
        observation = own.reset()
        while len(ends) < episodes:
            observation, _, done, [info] = own.step(model.predict(observation, None, None, True)[0])
            if done:
                ends.append((info.get("duration", info["delay"]), not info["is_success"]))
        return pytest.approx(tuple(np.mean(ends, axis=0)))

    assert scored(model) == in_its_own_environment(normalised=True)
    model.save(tmp_path / "model")
    assert scored(PPO.load(tmp_path / "model", envs, "cpu")) == scored(model)
    with pytest.warns(UserWarning, match="lacks the statistics"):
        without = scored(PPO.load(tmp_path / "model", device="cpu"))
    assert without == in_its_own_environment(normalised=False)
    assert env_id != RANKED or without != scored(model)


def test_a_model_of_the_monitoring_environment_runs_a_monitor():
    model = PPO("MlpPolicy", make_vec_env(MONITORING, 8, seed=0), n_steps=16, seed=0, device="cpu")
    history = pump_house()[:300]
    monitor = Monitor.fit(history, 1, 100, agent=model.learn(256))
    monitor.observe(history.iloc[0])
    action, _ = model.predict(monitor._detector.observation(), deterministic=True)
    assert monitor.next_cells() == [action[1]]


def test_a_seed_applies_at_the_next_reset_only():
    envs, probes = make_vec_env(SEARCH, 2, seed=0), np.zeros((2, 2), int)
    envs.reset()
    twin = copy.deepcopy(envs)
    assert envs.seed(8) == [8, 9]
    np.testing.assert_array_equal(envs.step(probes)[0], twin.step(probes)[0])
    fresh = make_vec_env(SEARCH, 2, seed=8)
    envs.reset(), fresh.reset()
    seeded = envs.step(probes)[0]
    np.testing.assert_array_equal(seeded, fresh.step(probes)[0])
    envs.reset()
    assert (envs.step(probes)[0] != seeded).any()


def test_each_environment_takes_its_own_options():
    envs = make_vec_env(SEARCH, 2)
    envs.set_options([{"targets": [4]}, {"targets": [1]}])
    envs.reset()
    infos = envs.step(np.array([[1, 4], [1, 4]]))[3]
    assert [(info["targets"][0], info["is_success"]) for info in infos] == [(4, True), (1, False)]


def test_attributes_and_rendering():
    envs = make_vec_env(f"anomaly_gym:{RANKED}", 4, num_cells=6)
    envs.reset()
    assert envs.get_attr("problem", [0, 2]) == [Problem(6)] * 2
    assert envs.get_attr("action_space", 1) == [envs.action_space]
    assert not envs.has_attr("absent")
    with pytest.raises(AttributeError):
        envs.get_attr("absent")
    with pytest.raises(AttributeError, match="absent"):
        envs.env_method("absent")
    envs.set_attr("note", 7)
    assert envs.env_method("get_wrapper_attr", "note", indices=0) == [7]
    with pytest.raises(ValueError, match="share one engine"):
        envs.set_attr("note", 8, indices=0)
    assert envs.render().shape == (2 * 432, 2 * 640, 3)
    envs.close()


def test_rewards_stay_finite_at_the_smallest_cost():
    envs = make_vec_env(RANKED, 1, cost=1e-100)
    envs.reset()
    assert -np.inf < envs.step(np.array([5]))[1][0] < -1e38


@pytest.mark.parametrize(
    ("kind", "env_id"), [(PPO, SEARCH), (A2C, SEARCH), (PPO, RANKED), (A2C, RANKED), (DQN, RANKED)]
)
def test_stock_algorithms_learn_on_it_and_log_episodes(kind, env_id):
    options = {PPO: {"n_steps": 8}, A2C: {}, DQN: {"buffer_size": 1000}}[kind]
    envs = VecNormalize(make_vec_env(env_id, 8, seed=0))
    model = kind("MlpPolicy", envs, seed=0, device="cpu", **options).learn(400)
    assert model.ep_info_buffer
    assert model.ep_success_buffer


def test_evaluate_policy_gives_minus_the_risk_and_ends_for_an_agent_that_never_stops():
    class Endless:
        def predict(self, observations, **_):
            return np.zeros(len(observations), int), None

    problem = Problem(cost=0.1)
    envs = make_vec_env(SEARCH, 100, seed=1, problem=problem)
    returns, _ = evaluate_policy(DGF(problem), envs, 5000, return_episode_rewards=True)
    assert_mean(returns, -evaluate(DGF(problem), problem).risk)
    envs = make_vec_env(RANKED, 2, seed=1, problem=problem)
    _, lengths = evaluate_policy(Endless(), envs, 2, return_episode_rewards=True)
    assert lengths == [problem.max_steps] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_vec_env("CartPole-v1", 2), "AnomalySearch-v0, AnomalySearchRanked-v0"),
        (lambda: make_vec_env(RANKED, 2, seed=-1), "seed .* got -1"),
        (lambda: make_vec_env(RANKED, 2, num_probes=9), "num_probes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_env_kwargs_are_the_environments_keywords():
    envs = make_vec_env(
        env_id=SEARCH, env_kwargs={"num_cells": 7, "cost": 0.1}, cost=0.2, wrapper_class=None
    )
    assert envs.get_attr("problem") == [Problem(7, cost=0.2)]


def test_wrappers_and_monitor_files_work_as_in_sb3(tmp_path):
    plain = make_vec_env(SEARCH, 2, 0, max_steps=3)
    wrapped = make_vec_env(
        SEARCH,
        2,
        0,
        max_steps=3,
        wrapper_class=gym.wrappers.TransformReward,
        wrapper_kwargs={"func": lambda reward: 2 * reward},
        monitor_dir=tmp_path,
        start_index=4,
    )
    assert (plain.reset() == wrapped.reset()).all()
    for _ in range(3):
        ours, theirs = (envs.step(np.array([[PROBE, 1]] * 2)) for envs in (plain, wrapped))
        assert (theirs[0] == ours[0]).all()
        assert theirs[1] == pytest.approx(2 * ours[1])
    wrapped.close()
    assert theirs[2].all()
    assert not any(info["TimeLimit.truncated"] for info in theirs[3])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["4.monitor.csv", "5.monitor.csv"]
    assert load_results(tmp_path)["r"].tolist() == pytest.approx([-1.003] * 2)


@cuts_episodes_short
def test_a_model_for_stacked_frames_is_scored_on_gymnasiums_stack():
    def stacked(frames=3):
        env = gym.make(RANKED, max_steps=5)
        stack = gym.wrappers.FrameStackObservation(env, frames, padding_type="zero")
        return gym.wrappers.FlattenObservation(stack)

    envs, env = VecFrameStack(make_vec_env(RANKED, 1, 0, max_steps=5), 3), stacked()
    assert (envs.reset()[0] == env.reset(seed=0)[0]).all()
    assert (envs.step(np.array([0]))[0][0] == env.step(0)[0]).all()
    model = PPO("MlpPolicy", envs, seed=0, device="cpu")
    assert evaluate(model, stacked, 10).episodes == 10
    with pytest.raises(ValueError, match=r"\(33,\).* gives .*\(44,\)"):
        evaluate(model, lambda: stacked(4), 10)
