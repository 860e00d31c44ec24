"""Rules are plain functions, and compiled code means what Python does."""

import math
import os
import pickle
from fractions import Fraction

import numpy as np
import pytest

from anomaly_agents import DGF
from anomaly_agents.search.dgf import Parameters, dgf
from anomaly_agents.search.rule_policy import Plan, RulePolicy, Seen
from anomaly_gym import DECLARE, PROBE, Problem, evaluate
from anomaly_gym.search import rules
from anomaly_gym.search import scoring as whole_episodes
from anomaly_gym.search.engine import Engine
from anomaly_gym.support import compiled, elementary, randomness
from anomaly_gym.support.compiled import kernel, rule


def test_rules_can_be_called():
    assert [rules.absorb(1.5, llr) for llr in (-2.0, math.inf, -3e4)] == [-0.5, 1e4, -1e4]
    assert elementary.log(10.0) == pytest.approx(math.log(10), rel=1e-15)
    assert elementary.exp(-3.0) == pytest.approx(math.exp(-3), rel=1e-15)
    # The first output of SplitMix64 for the seed 0 is published as e220a8397b1dcdaf.
    assert randomness.uniform(np.uint64(0), 0, 0) == ((0xE220A8397B1DCDAF >> 12) + 0.5) / 2**52


@pytest.mark.parametrize(("lead", "expected"), [(6.0, [PROBE, 0]), (7.0, [DECLARE, 2])])
def test_a_policys_rule_can_be_called(lead, expected):
    settings, action = (Parameters(3, 1, 1, math.log(1000)), np.ones(3, int)), np.zeros(2, int)
    dgf(settings, Seen(np.array([0.0, -1.0, lead]), ranked=np.array([2, 0, 1])), action)
    assert action.tolist() == expected


def test_fma_rounds_once_in_python_and_compiled():
    fma = kernel(lambda x, y, z: elementary.fma(x, y, z))
    for x, y in np.random.default_rng(0).normal(size=(50, 2)):
        exact = float(Fraction(x) * Fraction(y) - Fraction(x * y))
        assert elementary.fma(x, y, -x * y) == fma(x, y, -x * y) == exact != 0


@kernel
def before(values, index):
    return values[index - 1]


def test_a_negative_index_counts_from_the_end():
    assert before(np.arange(9.0)[3:6], 0) == 5


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="for `make checked`")
def test_indices_are_checked_on_request():
    with pytest.raises(IndexError):
        before(np.arange(9.0)[3:6], 4)


@rule
def fail_late(cell, seen, action):
    action[0], action[1] = PROBE, cell
    if seen.step == 3:
        raise ArithmeticError("at the fourth step")


class Failing(RulePolicy):
    cell = 0

    def _plan(self):
        return Plan(fail_late, self.cell, depth=1)


@pytest.mark.parametrize("rounds", [0, 2**62])
def test_a_rules_exception_or_illegal_action_reaches_the_caller(rounds, monkeypatch):
    monkeypatch.setattr(whole_episodes, "ROUNDS_BEFORE_COMPILING", rounds)
    agent = Failing(Problem())
    with pytest.raises(ArithmeticError, match="at the fourth step"):
        evaluate(agent, Problem(), 100)
    agent.cell = 5
    with pytest.raises(ValueError, match="outside the action space"):
        evaluate(agent, Problem(), 100)


def test_a_rule_that_was_compiled_on_its_own_is_left_as_it_was():
    assert kernel(rules.absorb)(1.0, 2.0) == 3
    assert pickle.loads(pickle.dumps(rules.absorb)) is rules.absorb


def test_one_compiled_version_serves_every_size():
    def versions(problem):
        engine = Engine(problem, 300)
        calls = engine.call_start, engine.call_step, *DGF(problem)._calls_in(engine, 0)
        return tuple(call.func for call in calls)

    sizes = [(2, 1, 1), (3, 2, 1), (5, 1, 2), (8, 3, 3)]
    assert len({versions(Problem(*size)) for size in sizes}) == 1


def test_a_call_that_was_bound_before_compiling_can_be_handed_to_a_kernel(monkeypatch):
    """So it is when a first run, with nothing cached, plays long enough to compile its loop."""
    monkeypatch.setattr(compiled, "PYTHON_SECONDS", math.inf)
    monkeypatch.setattr(compiled._Version, "python_seconds", 0.0)
    monkeypatch.setattr(compiled, "is_cached", lambda *_: False)
    add = compiled.step_kernel(lambda first, second: first + second).bind(2.0, 3.0)
    apply = kernel(lambda function, arguments: function(*arguments))
    assert add() == apply(compiled.compiled_function(add), add.args) == 5
