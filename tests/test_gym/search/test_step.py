"""A step means the same in the manual's plain Python, uncompiled, and compiled."""

import contextlib
import itertools
import math
import warnings
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

import anomaly_agents
from anomaly_gym import CHALLENGES, DECLARE, PROBE, Problem, evaluate
from anomaly_gym.support import compiled
from manual import examples
from support import FLAGGING, SEARCH, WIDER, cuts_episodes_short, problems, random_actions

ARCHITECTURE = Path(__file__).parents[3] / "docs/guides/architecture.md"


@pytest.fixture(scope="module")
def the_manuals_game():
    names = {}
    exec(next(block.text for block in examples(ARCHITECTURE) if "def play(" in block.text), names)
    return names["play"]


@given(problem=problems(max_steps=12), seed=st.integers(0, 2**32))
def test_the_manuals_game_is_the_engines(the_manuals_game, problem, seed):
    """The engine plays first, at random. The game then meets the same actions and measurements."""
    env, rng = gym.make(SEARCH, problem=problem), np.random.default_rng(seed)
    observations, actions, measurements = [env.reset(seed=seed)[0]], [], []
    total, is_over = 0.0, False
    while not is_over:
        cells = rng.integers(problem.num_cells, size=len(env.action_space) - 1)
        if rng.random() < 0.15:
            leaders = np.argsort(-observations[-1])[: len(cells)]
            actions.append([DECLARE, *(leaders if rng.random() < 0.8 else cells)])
        else:
            actions.append([PROBE, *cells])
        observation, reward, terminated, truncated, info = env.step(actions[-1])
        observations.append(observation)
        measurements.append(dict(zip(cells, info.get("measurements", ()), strict=False)))
        total, is_over = total + reward, terminated or truncated
    targets, seen = set(info["targets"]), []

    def policy(sums):
        seen.append(np.array(sums))
        return actions[len(seen) - 1]

    def measure(cell, distribution):
        assert distribution == (problem.g if cell in targets else problem.f)
        return measurements[len(seen) - 1].pop(cell)

    assert the_manuals_game(problem, targets, policy, measure) == pytest.approx(total)
    np.testing.assert_allclose(seen, observations[:-1], rtol=1e-6, atol=1e-6)


@contextlib.contextmanager
def uncompiled():
    """Every step kernel runs as Python, as it does in the first second of a first run."""
    compiled_version = compiled.Kernel._version

    def version(kernel, arguments):
        if not kernel._may_wait:
            return compiled_version(kernel, arguments)
        as_python = np.errstate(all="ignore")(kernel._function)
        return SimpleNamespace(checked=as_python, unchecked=as_python)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled.Kernel, "_version", version)
        patch.setattr(compiled.Kernel, "again", compiled.Kernel.__call__)
        patch.setattr("anomaly_gym.search.scoring.ROUNDS_BEFORE_COMPILING", math.inf)
        yield


def assert_the_same_bits(function):
    with uncompiled():
        as_python = function()
    assert data_equivalence(function(), as_python, exact=True)


def random_steps(env_id, problem):
    envs, rng = gym.make_vec(env_id, 3, problem=problem), np.random.default_rng(0)
    return envs.reset(seed=0), *(envs.step(random_actions(envs, rng)) for _ in range(12))


EXTREME = [
    Problem(3, cost=1e-100, f="normal(0, 1e-30)", g="normal(1e30, 1e30)"),
    Problem(
        3, 3, 2, 0.999, f="exponential(1e-50)", g="exponential(1e50)", prior=[1e-300, 1, 1e300]
    ),
    Problem(3, 2, f="bernoulli(0)", g="intermittent(bernoulli(1), on=1, off=1)", max_steps=9),
    Problem(3, f="poisson(1)", g="one_of(bernoulli(1), poisson(900))", onset_rate=0.999),
    Problem(2, onset_rate=1e-8, switch_cost=1e6, max_steps=4),
]
BEYOND_THE_PAPER = [*WIDER.values(), CHALLENGES["intermittent"], *EXTREME]


@settings(max_examples=20)
@given(problem=problems(max_steps=8), env_id=st.sampled_from([SEARCH, FLAGGING]))
def test_uncompiled_steps_have_the_same_bits(problem, env_id):
    assert_the_same_bits(lambda: random_steps(env_id, problem))


@pytest.mark.parametrize("env_id", [SEARCH, "AnomalySearchRaw-v0"])
@pytest.mark.parametrize("problem", BEYOND_THE_PAPER)
def test_so_do_those_of_wider_and_extreme_problems(env_id, problem):
    assert_the_same_bits(lambda: random_steps(env_id, problem))


ONE_TARGET = [Problem(), Problem(20, 4, 1, 0.1, max_steps=15), EXTREME[0]]
SEVERAL_TARGETS = [Problem(20, 4, 2, 0.1, max_steps=15), EXTREME[1]]
FOR_ANY_COUNT = ["dgf", "chernoff", "dgf-flag", "round-robin", "random"]


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        *itertools.product([*FOR_ANY_COUNT, "thompson", "information", "ejs"], ONE_TARGET),
        *itertools.product(FOR_ANY_COUNT, SEVERAL_TARGETS),
    ],
)
@cuts_episodes_short
def test_and_so_do_the_decisions_of_policies(name, problem):
    with warnings.catch_warnings(action="ignore"):  # dgf-flag, about its guarantee.
        agent = anomaly_agents.make(name, problem)
    assert_the_same_bits(lambda: vars(evaluate(agent, problem, 8)))
