"""A seed gives the outputs that were recorded for it, however the code is run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import anomaly_agents
import recorded
from anomaly_gym.search import scoring as whole_episodes
from support import ENV_IDS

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
