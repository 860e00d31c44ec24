"""What was released still holds: seeded outputs however the code is run, imports, and pickles."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import anomaly_agents
import recorded
from anomaly_gym import HypothesisTest, Model, Problem, evaluate
from anomaly_gym.search import scoring as whole_episodes
from support import ENV_IDS, python

RECORDED = json.loads((Path(__file__).parent / "files/outputs.json").read_text())
ROUNDING = 1e-9  # Of tables and of NumPy's own functions, which differ between releases.
ROUNDING_OF_A_BOUND = 1e-4  # A search finds it, and takes another path on another processor.

# Plain Python would take too long to tune, solve, calibrate or load torch.
COMPILED_ONLY = ("greedy", "cusum", "optimal", "bound", "at_error", "Monitor ", "command", "SB3")
PLAIN = [
    case
    for case in recorded.CASES
    if "recording" not in case and not any(word in case for word in COMPILED_ONLY)
]


def expected(case):
    tolerance = ROUNDING_OF_A_BOUND if case.startswith("the bound") else ROUNDING
    return [
        pytest.approx(each, rel=tolerance) if isinstance(each, float) else each
        for each in RECORDED[case]
    ]


@pytest.mark.parametrize("case", recorded.CASES)
def test_compiled(case):
    assert recorded.outputs(case) == expected(case)


def test_every_agent_and_environment_is_recorded():
    assert list(RECORDED) == list(recorded.CASES)
    played = {case.split(" on ")[0] for case in RECORDED if RECORDED[case] != recorded.REFUSED}
    assert played >= {*anomaly_agents.names(), "monitor", *ENV_IDS}


@pytest.mark.parametrize("case", ["dgf on default", "dgf on large", "dgf-flag on range"])
@pytest.mark.parametrize("rounds", [0, 7])
def test_with_the_compiled_loop_taking_over(case, rounds, monkeypatch):
    monkeypatch.setattr(whole_episodes, "ROUNDS_BEFORE_COMPILING", rounds)
    monkeypatch.setattr(whole_episodes, "_rounds_played", type(whole_episodes._rounds_played)())
    assert recorded.outputs(case) == expected(case)


def test_as_plain_python_without_a_warning():
    command = [sys.executable, "-W", "error::RuntimeWarning", recorded.__file__, *PLAIN]
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == {case: expected(case) for case in PLAIN}


def test_a_pickle_of_the_first_release_opens():
    stored = pickle.loads((Path(__file__).parent / "files/released.pickle").read_bytes())
    problem = Problem(4, 2, f="normal(0, 1)", g="one_of(normal(1, 1), normal(2, 1))")
    assert stored["problem"] == problem
    assert stored["problem"].to_dict()["max_steps"] is None
    assert stored["test"] == HypothesisTest([["bernoulli(0.2)"], ["bernoulli(0.7)"]])
    assert stored["replay"].normal.tolist() == [1.0, 2.0]
    model = Model.load(Path(__file__).parent / "test_gym/files/model-v1.json")
    assert (stored["model"].f, stored["model"].g) == (model.f, model.g)
    report = evaluate(anomaly_agents.DGF(Problem()), Problem(), 100)
    assert stored["results"]["dgf"].report.delay == report.delay
    assert evaluate(anomaly_agents.Chernoff(stored["test"]), stored["test"], 20).episodes == 20


def test_the_modules_that_the_first_manual_named_can_be_imported():
    code = """
from anomaly_agents.policies.dgf import Search, declare_leaders, dgf, is_clear, probe_ranks
from anomaly_agents.policies.rule_policy import Plan, RulePolicy
from anomaly_gym import Problem, evaluate
from anomaly_gym.engine.rules import absorb
from anomaly_gym.envs import FlaggingEnv, HypothesisTestEnv, SearchEnv, SearchVectorEnv
from anomaly_gym.support.compiled import rule

@rule
def leader(search, seen, action):
    probe_ranks(search, 0, seen, action)
    declare_leaders(search, seen, action, when=is_clear(search, seen))

class Leader(RulePolicy):
    def _plan(self):
        return Plan(leader, Search.of(self.problem, 1), depth=2)

problem = Problem(f="normal(0, 1)", g="normal(2, 1)")  # Here DGF, too, probes the leader.
print(absorb(llr_sum=1.5, llr=-2.0), evaluate(Leader(problem), problem, 20).delay)
"""
    problem = Problem(f="normal(0, 1)", g="normal(2, 1)")
    delay = evaluate(anomaly_agents.DGF(problem), problem, 20).delay
    assert python(code).split() == ["-0.5", str(delay)]
