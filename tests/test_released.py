"""A seed gives the episodes that it gave in the released main, however the code is run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import recorded
from anomaly_gym.evaluation import whole_episodes

RELEASED = json.loads((Path(__file__).parent / "files/outputs-a13a388.json").read_text())
ROUNDING = 1e-9  # Of tables and of NumPy's own functions, which differ between releases.


@pytest.mark.parametrize("case", recorded.CASES + recorded.TUNED)
def test_compiled(case):
    assert recorded.outputs(case) == pytest.approx(RELEASED[case], rel=ROUNDING)


@pytest.mark.parametrize("case", ["dgf on default", "dgf on large", "dgf-flag on range"])
@pytest.mark.parametrize("rounds", [0, 7])
def test_with_the_compiled_loop_taking_over(case, rounds, monkeypatch):
    monkeypatch.setattr(whole_episodes, "ROUNDS_BEFORE_COMPILING", rounds)
    monkeypatch.setattr(whole_episodes, "_rounds_played", type(whole_episodes._rounds_played)())
    assert recorded.outputs(case) == pytest.approx(RELEASED[case], rel=ROUNDING)


def test_as_plain_python_without_a_warning():
    command = [sys.executable, "-W", "error::RuntimeWarning", recorded.__file__, "--untuned"]
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    expected = {case: pytest.approx(RELEASED[case], rel=ROUNDING) for case in recorded.CASES}
    assert json.loads(done.stdout) == expected
