"""The contract that every task keeps, and a toy task that gets everything by keeping it."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

import anomaly_agents
import toy
from anomaly_agents import tasks
from anomaly_agents.studies.leaderboard import Standings
from anomaly_gym import HYPOTHESIS_TESTS, UNKNOWN, BestArm, Problem, catalogue, compare, evaluate
from anomaly_gym.evaluation.environments import Environment, GymCopies
from anomaly_gym.sb3 import make_vec_env
from support import ENV_IDS, assert_within, cuts_episodes_short, random_actions

EVERY_ID = [*ENV_IDS, "Coin-v0"]
STORED = [
    Problem(4, 2, prior=[1, 2, 3, 4]),
    HYPOTHESIS_TESTS["priced"],
    UNKNOWN["unknown-rates"],
    BestArm(means=[0.2, 0.7], max_steps=50),
    toy.Coin(0.6),
]


@pytest.fixture(autouse=True)
def with_the_toy(monkeypatch):
    """Other tests get the tables back as they were."""
    for module, table in [
        (catalogue, "_task_classes"),
        (catalogue, "_environment_ids"),
        (tasks, "_places"),
    ]:
        monkeypatch.setattr(module, table, copy.copy(getattr(module, table)))
    toy.register()
    yield
    del gym.registry["Coin-v0"]


def gamblers_ruin(coin, margin):
    """The mean number of tosses until one side leads by the margin, and the chance of an error."""
    error = 1 / (1 + (coin.bias / (1 - coin.bias)) ** margin)
    return margin * (1 - 2 * error) / (2 * coin.bias - 1), error


def test_the_toy_is_short():
    assert len(Path(toy.__file__).read_text().splitlines()) < 100


@pytest.mark.parametrize("given", [toy.Coin(), "Coin-v0"])
def test_the_toy_is_compared(given):
    coin = toy.Coin()
    agents = {margin: anomaly_agents.make("lead", coin, margin=margin) for margin in (3, 1)}
    for margin, result in compare(agents, given, 5000).items():
        (delay, error), report = gamblers_ruin(coin, margin), result.report
        assert_within(report.delay, delay, report.delay_se)
        assert_within(report.error_rate, error, report.error_rate_se)
        assert_within(report.risk, error + coin.cost * delay, report.risk_se)


def test_the_toy_is_swept(tmp_path):
    study = {"problem": toy.Coin(), "episodes": 3000, "grid": {"bias": [0.6, 0.8]}}
    with ThreadPoolExecutor(1) as executor:
        rows = anomaly_agents.sweep(study, tmp_path, executor=executor).to_dict("records")
    assert [(row["agent"], row["bias"]) for row in rows] == [("lead", 0.6), ("lead", 0.8)]
    for row in rows:
        assert_within(row["delay"], gamblers_ruin(toy.Coin(row["bias"]), 3)[0], row["delay_se"])


def test_a_name_or_a_file_of_the_toy_works_wherever_a_problem_does(monkeypatch, tmp_path):
    monkeypatch.setattr(toy.Coin, "named", lambda: {"fair-ish": toy.Coin(0.55)})
    monkeypatch.setattr(toy.Coin, "recognises", lambda keywords: "bias" in keywords)
    (tmp_path / "coin.toml").write_text("bias = 0.55")
    for given in ("Fair-ish", tmp_path / "coin.toml"):
        assert gym.make("Coin-v0", problem=given).unwrapped.problem == toy.Coin(0.55)
        assert catalogue.resolved(given) == toy.Coin(0.55)
    rows = {"lead": {"agent": "lead", "risk": 0.3}, "mine": {"agent": "mine", "risk": 0.2}}
    assert Standings("fair-ish", rows).best_hand_made["agent"] == "lead"


@pytest.mark.parametrize("task", STORED, ids=lambda task: task.noun)
def test_a_task_describes_and_stores_itself(task):
    stored = json.loads(json.dumps(task.to_dict()))
    assert type(task).from_dict(stored) == task == pickle.loads(pickle.dumps(task))
    assert task.at_cost(0.25).risk_unit == 0.25
    assert "0.25" in task.at_cost(0.25).describe()
    assert gym.make(task.env_id, problem=task).unwrapped.problem is task
    with pytest.raises(ValueError, match="colour"):
        type(task).from_keywords(task, {"colour": 1})


@pytest.mark.parametrize("env_id", EVERY_ID)
class TestEveryEnvironment:
    def test_it_passes_gymnasiums_checker(self, env_id):
        check_env(gym.make(env_id).unwrapped, skip_render_check=True)

    def test_its_baseline_plays_its_task(self, env_id):
        task = gym.make(env_id).unwrapped.problem
        report = evaluate(tasks.lineup_of(task).baseline_agent(), task, 50)
        assert report.episodes == 50
        assert 0 < report.risk < 1

    @pytest.mark.parametrize("mode", AutoresetMode)
    def test_its_vector_form_is_its_copies(self, env_id, mode):
        native = gym.make_vec(env_id, 3, autoreset_mode=mode, max_steps=4)
        copies = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, max_steps=4)
        assert data_equivalence(native.reset(seed=5), copies.reset(seed=5), exact=True)
        rng = np.random.default_rng(0)
        for _ in range(25):
            actions = random_actions(native, rng)
            step = native.step(actions)
            assert data_equivalence(step, copies.step(actions), exact=True)
            if mode is AutoresetMode.DISABLED and (ended := step[2] | step[3]).any():
                for envs in (native, copies):
                    envs.reset(options={"reset_mask": ended})

    def test_its_sb3_form_is_its_vector_form(self, env_id):
        sb3 = make_vec_env(env_id, 3, seed=5, max_steps=4)
        native = gym.make_vec(env_id, 3, autoreset_mode="SameStep", max_steps=4)
        np.testing.assert_array_equal(sb3.reset(), native.reset(seed=5)[0])
        rng = np.random.default_rng(0)
        for _ in range(25):
            actions = random_actions(native, rng)
            observations, rewards, terminated, truncated, _ = native.step(actions)
            expected = observations, rewards.astype(np.float32), terminated | truncated
            np.testing.assert_equal(sb3.step(actions)[:3], expected)

    def test_a_row_that_has_ended_waits_and_pays_nothing(self, env_id):
        envs = gym.make_vec(env_id, 6, max_steps=3)
        episodes, rng = envs.new_episodes(6), np.random.default_rng(0)
        episodes.seed(np.arange(6), 0, np.arange(6))
        episodes.start(np.arange(6))
        for _ in range(3):
            was_running = episodes.running.copy()
            ended = episodes.step(episodes.checked_actions(random_actions(envs, rng)))
            assert sorted(ended) == np.flatnonzero(was_running & ~episodes.running).tolist()
            assert not episodes.rewards[~was_running].any()
            assert not episodes.probed[~was_running].any()
            assert not episodes.measurements[~episodes.probed].any()
        assert not episodes.running.any()
        endings = episodes.endings(np.arange(6))
        np.testing.assert_array_equal(endings.terminated, ~endings.truncated)
        assert not endings.facts["is_success"][endings.truncated].any()

    def test_an_illegal_action_changes_nothing(self, env_id):
        envs, twin = (gym.make_vec(env_id, 2) for _ in range(2))
        actions = random_actions(envs, np.random.default_rng(0))
        illegal = actions.copy()
        illegal[1] = -1 if actions.dtype.kind == "i" else np.nan
        envs.reset(seed=1)
        twin.reset(seed=1)
        with pytest.raises(ValueError, match="action is"):
            envs.step(illegal)
        assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)

    def test_its_settings_are_fixed(self, env_id):
        for env in (gym.make(env_id).unwrapped, gym.make_vec(env_id), make_vec_env(env_id)):
            assert env.cost == env.problem.cost
            with pytest.raises(AttributeError, match="cost is fixed"):
                env.cost = 0.5

    @cuts_episodes_short
    def test_its_id_is_scored_as_separate_copies_are(self, env_id):
        def make():
            return gym.make(env_id, max_steps=6)

        by_id, by_copies = Environment(env_id, {"max_steps": 6}), Environment(make)
        assert isinstance(by_copies.episodes(1), GymCopies)
        assert not isinstance(by_id.episodes(1), GymCopies)
        agent = anomaly_agents.make("random", make())
        assert evaluate(agent, by_id, 150, seed=2) == evaluate(agent, by_copies, 150, seed=2)


@pytest.mark.parametrize("name", ["dgf", "chernoff", "round-robin"])
def test_more_rows_change_no_figure_of_a_hand_made_policy(name):
    """There are two blocks, and only the first plays an episode alone."""
    keywords = {"num_cells": 2, "cost": 0.1}
    agent = anomaly_agents.make(name, Problem(**keywords))
    by_id = Environment("AnomalySearch-v0", keywords)
    by_copies = Environment(lambda: gym.make("AnomalySearch-v0", **keywords))
    assert evaluate(agent, by_id, 4200) == evaluate(agent, by_copies, 4200)
