"""A name serves wherever a problem does."""

import json

import gymnasium as gym
import numpy as np
import pytest

import anomaly_agents
from anomaly_agents import DGF, at_error, make, train
from anomaly_gym import (
    CHALLENGES,
    HYPOTHESIS_TESTS,
    SUITE,
    HypothesisTest,
    Problem,
    Replay,
    Search,
    calibrate,
    policy_map,
    theory,
)
from support import RANKED


def probe_the_leader(features):
    return np.zeros(len(features), int)


@pytest.mark.parametrize(
    "build",
    [
        anomaly_agents.General,
        anomaly_agents.Learned,
        lambda problem: make("dgf", problem),
        lambda problem: at_error("dgf", problem, 0.01),
        lambda problem: anomaly_agents.as_agent(probe_the_leader, problem, RANKED),
        lambda problem: anomaly_agents.Unranked(
            anomaly_agents.as_agent(probe_the_leader, SUITE["B-1e-1"], RANKED).model, problem
        ),
        lambda problem: Search(problem, DGF(SUITE["B-1e-1"])),
    ],
)
def test_a_name_builds_what_its_problem_builds(build):
    assert build("b-1E-1").problem == build(SUITE["B-1e-1"]).problem


def test_the_names_of_challenges_and_tests_serve_too():
    assert make("cusum", "Onset").problem == CHALLENGES["onset"]
    assert make("ejs", "TREE").problem == HYPOTHESIS_TESTS["tree"]
    assert anomaly_agents.Learned("priced").problem == HYPOTHESIS_TESTS["priced"]
    assert theory.rate("three-way") == theory.rate(HYPOTHESIS_TESTS["three-way"])


@pytest.mark.parametrize("name", theory.__all__)
def test_theory_takes_a_name(name):
    sums = [1.0, 0.0, 2.0, 0.0, -1.0]
    arguments = {"posterior": [sums], "posterior_error": [sums, [2]]}.get(name, [])
    function = getattr(theory, name)
    np.testing.assert_equal(function("c-1e-3", *arguments), function(SUITE["C-1e-3"], *arguments))


@pytest.mark.parametrize("name", ["DGF", "Chernoff", "FlaggingDGF", "Optimal", "RoundRobin"])
def test_a_hand_made_agent_takes_a_name(name):
    assert getattr(anomaly_agents, name)("a-1e-1").problem == SUITE["A-1e-1"]


def test_a_named_search_becomes_a_test():
    assert HypothesisTest.of("a-1e-1") == HypothesisTest.of(SUITE["A-1e-1"])


def test_calibrate_takes_a_name():
    rng = np.random.default_rng(0)
    replay = Replay(rng.exponential(2, 200), rng.exponential(0.1, 200))
    by_name, by_value = (calibrate(DGF, each, replay, 0.2) for each in ("A-1e-1", SUITE["A-1e-1"]))
    assert by_name.problem == by_value.problem


def test_a_file_serves_as_a_name_does(tmp_path):
    path = tmp_path / "three.json"
    path.write_text(json.dumps({"num_cells": 3}))
    assert make("dgf", path).problem == Problem(3)
    assert policy_map({"dgf": DGF(Problem(3))}, str(path)).axes


def test_train_takes_a_name():
    agent = train("a-1e-1", steps=1024, hyperparameters={"n_envs": 8, "n_steps": 128})
    assert agent.problem == SUITE["A-1e-1"]


def test_a_wrong_name_is_refused_with_the_cause():
    with pytest.raises(ValueError, match=r"unknown problem.*Did you mean 'onset'"):
        make("dgf", "onsett")
    with pytest.raises(ValueError, match="not a hypothesis test"):
        Search("tree", DGF(Problem()))


@pytest.mark.parametrize(
    "given",
    [
        lambda: lambda: gym.make(RANKED),
        lambda: gym.make(RANKED),
        lambda: gym.make_vec(RANKED, 2),
        lambda: RANKED,
        lambda: "AnomalySearch",
        lambda: "mine:Mine-v0",
    ],
)
def test_train_refuses_an_environment_and_says_what_to_do(given):
    with pytest.raises(ValueError, match=r"give it to Stable-Baselines3.*ppo_settings"):
        train(given())


def test_train_refuses_what_is_no_problem():
    with pytest.raises(ValueError, match=r"train takes a Problem.*num_cells"):
        train({"num_cells": 3})
