"""Agents on problems that they were not made for. `make checked` also checks every index here."""

import contextlib
import dataclasses
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anomaly_agents
from anomaly_agents import DGF, Unranked
from anomaly_gym import CHALLENGES, SUITE, Problem, Search, evaluate
from support import cuts_episodes_short

NAMES = ["dgf", "chernoff", "round-robin", "random", "dgf-flag", "dgf-posterior", "general"]
TWO_MODES = "one_of(normal(1, 1), normal(2, 1))"
CHOICES = {
    "num_cells": [4, 8, 12, 40],
    "num_probes": [1, 2, 4],
    "num_targets": [1, 2, 3, (1, 3)],
    "g": ["normal(2, 1)", "normal(3, 2)", TWO_MODES],
    "cost": [0.3, 0.01],
    "switch_cost": [0, 0.01],
    "onset_rate": [None, 0.2],
}
KEYWORDS = {name: st.sampled_from(values) for name, values in CHOICES.items()}
CHANGES = st.lists(st.sampled_from(list(CHOICES)), max_size=2).flatmap(
    lambda names: st.fixed_dictionaries({name: KEYWORDS[name] for name in names})
)


def problem_of(keywords):
    if keywords["onset_rate"]:
        keywords = keywords | {"num_targets": 1}
    return Problem(f="normal(0, 1)", max_steps=40, **keywords)


def made(name, problem):
    """The agent; or if it is not defined for the problem, one that is."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        with contextlib.suppress(ValueError):
            return anomaly_agents.make(name, problem)
        return anomaly_agents.make("random" if problem.onset_rate else "dgf-flag", problem)


def shape(problem, agent):
    count = None if agent.env_id == "AnomalyFlagging-v0" else problem.num_targets
    wider = "one_of" in str(problem.g), bool(problem.switch_cost), bool(problem.onset_rate)
    return problem.num_cells, problem.num_probes, count, wider


@settings(max_examples=200)
@given(st.sampled_from(NAMES), st.fixed_dictionaries(KEYWORDS), CHANGES)
@cuts_episodes_short
def test_it_plays_if_the_shapes_agree_and_is_refused_if_not(name, keywords, changes):
    own, other = problem_of(keywords), problem_of(keywords | changes)
    agent = made(name, own)
    if shape(own, agent) == shape(other, agent):
        report = evaluate(agent, other, 20, workers=1)
        assert 0 <= report.error_rate <= 1
        assert 0 <= report.duration <= 40
    else:
        with pytest.raises(ValueError, match=r"made for another problem|known number of targets"):
            evaluate(agent, other, 20, workers=1)


@settings(max_examples=200)
@given(st.sampled_from(NAMES), st.fixed_dictionaries(KEYWORDS), st.integers(0, 2**32))
def test_any_finite_observation_gives_a_legal_action(name, keywords, seed):
    problem = problem_of(keywords)
    agent, largest = made(name, problem), np.finfo(np.float32).max
    env = gym.make(agent.env_id, problem=problem)
    pool = [-largest, -1e4, -1, 0, 0, 0, 1e-40, 1, 1e4, largest]
    observations = np.random.default_rng(seed).choice(pool, (8, *env.observation_space.shape))
    observations[0, : problem.num_cells], observations[0, problem.num_cells :] = largest, 0
    try:
        actions = agent.predict(observations)[0]
    except ValueError as error:
        assert name == "general" and "NaN" in str(error)  # noqa: PT017, PT018
    else:
        assert all(action in env.action_space for action in actions)


@pytest.mark.parametrize(
    ("own", "other", "message"),
    [
        (SUITE["D-1e-3"], CHALLENGES["switching"], "num_cells is 20 for the agent and 10 here"),
        (
            Problem(num_probes=2),
            Problem(num_targets=2),
            "num_targets is 1 .* 2 here",
        ),
    ],
)
def test_the_refusal_names_the_difference(own, other, message):
    with pytest.raises(ValueError, match=message):
        evaluate(DGF(own), other, 20_000, workers=1)
    with pytest.raises(ValueError, match="the agent was built for"):
        Search(other, DGF(own))


def test_other_laws_and_costs_are_a_study_of_mismatch():
    """DGF takes just its regime and its threshold from the problem."""
    problem = Problem(g="exponential(8)")
    believed = dataclasses.replace(problem, g="exponential(10)", prior=[1, 2, 3, 4, 5])
    assert evaluate(DGF(believed), problem, 500) == evaluate(DGF(problem), problem, 500)
    assert evaluate(DGF(Problem(cost=0.1)), problem, 500).delay < 7


@pytest.mark.parametrize(
    ("name", "value"),
    [("problem", Problem(num_probes=4)), ("num_targets", 4), ("env_id", "AnomalyFlagging-v0")],
)
def test_what_an_agent_was_made_for_cannot_be_assigned(name, value):
    agent = DGF(Problem())
    with pytest.raises(AttributeError, match=f"the {name} of a DGF is fixed"):
        setattr(agent, name, value)
    setattr(agent, name, getattr(agent, name))
    assert agent.predict(np.zeros(5))[0].tolist() == [0, 1]


def test_nor_can_that_of_a_wrapped_model():
    with pytest.raises(AttributeError, match="is fixed"):
        Unranked(DGF(Problem()), Problem()).problem = Problem(6)
