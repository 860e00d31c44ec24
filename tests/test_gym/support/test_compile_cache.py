"""The cache of compiled code, on a kernel that takes a rule and a constant from other files."""

import os
import subprocess
import sys

import pytest

from support import python

FILES = {
    "__init__": "",
    "numbers": "FACTOR = 2",
    "unrelated": "",
    "rules": """
from anomaly_gym.support.compiled import rule
from own import numbers, unrelated

@rule
def times(x):
    return numbers.FACTOR * x
""",
    "kernels": """
from anomaly_gym.support.compiled import kernel
from own.rules import times

@kernel
def scale(x):
    return times(x)
""",
}
# It prints the results, and how many versions of the kernel Numba compiled.
RUN = """
import numpy
from numba.core import event
from own import kernels, numbers
{before}
with event.install_recorder("numba:compile") as recorder:
    results = [kernels.scale(x) for x in {values}]
names = [each.data["dispatcher"].__name__ for _, each in recorder.buffer if each.is_start]
print(results, names.count("scale"))
"""


@pytest.fixture
def options(tmp_path):
    (tmp_path / "own").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"own/{name}.py").write_text(text)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return {"cwd": tmp_path, "env": os.environ | settings}


def run(options, values=(3,), before=""):
    return python(RUN.format(values=values, before=before), **options).strip()


def test_code_is_cached_until_something_that_it_is_built_from_changes(options, tmp_path):
    assert run(options) == "[6] 1"
    (tmp_path / "own/unrelated.py").write_text("OTHER = 1")
    (tmp_path / "own/numbers.py").write_text("FACTOR = 2\nUNUSED = 1")
    assert run(options) == "[6] 0"
    (tmp_path / "own/numbers.py").write_text("FACTOR = 5")
    assert run(options) == "[15] 1"
    (tmp_path / "own/rules.py").write_text(FILES["rules"].replace("*", "+"))
    assert [run(options), run(options)] == ["[8] 1", "[8] 0"]
    assert len(list((tmp_path / "cache").iterdir())) == 1


EXTENSIONS = {
    "overload": """
from numba.extending import overload
def helper(x): ...
overload(helper)(lambda x: lambda x: {factor} * x)
""",
    "method": """
import numba
from anomaly_gym.support.compiled import rule
numba.extending.overload_method(numba.types.Integer, "scaled")(lambda x: lambda x: {factor} * x)
helper = rule(lambda x: x.scaled())
""",
    "library function": """
import math
from numba.extending import overload
overload(math.isqrt)(lambda x: lambda x: {factor} * x)
helper = math.isqrt
""",
    "options of njit": """
from numba import njit
@njit("int8(int64)" if {factor} == 2 else "int64(int64)")
def helper(x):
    return x + 256
""",
}


@pytest.mark.parametrize("kind", EXTENSIONS)
def test_an_edited_extension_of_numba_is_not_stale(options, tmp_path, kind):
    rules = FILES["rules"].replace("numbers.FACTOR * x", "numbers.helper(x)")
    (tmp_path / "own/rules.py").write_text(rules)
    expected = {2: 3, 5: 259} if kind == "options of njit" else {2: 6, 5: 15}
    for factor, result in expected.items():
        (tmp_path / "own/numbers.py").write_text(EXTENSIONS[kind].format(factor=factor))
        assert run(options).startswith(f"[{result}]")


def test_our_own_kernels_stay_cached_beside_a_users_extension():
    code = """
import numba
from numba.core import event
from anomaly_agents import DGF
from anomaly_gym import Problem, evaluate
with event.install_recorder("numba:compile") as recorder:
    evaluate(DGF(Problem()), Problem(), 10)
print(len(recorder.buffer))
"""
    python(code)
    assert python(code) == "0\n"


def test_damaged_or_crossed_files_are_rebuilt(options, tmp_path):
    values, expected = "[3, 1.5, 1j, True, numpy.int8(4)]", "[6, 3.0, 2j, 2, 8]"
    assert run(options, values) == f"{expected} 5"
    files = sorted(tmp_path.rglob("*.compiled"))
    whole = [file.read_bytes() for file in files]
    flipped = bytearray(whole[2])
    flipped[len(flipped) // 3] ^= 1
    for file, damaged in zip(files, [b"", whole[1][:-9], flipped, whole[4], whole[3]], strict=True):
        file.write_bytes(damaged)
    assert [run(options, values), run(options, values)] == [f"{expected} 5", f"{expected} 0"]


def test_a_file_that_can_be_neither_read_nor_replaced_is_not_fatal(options, tmp_path):
    run(options)
    [file] = tmp_path.rglob("*.compiled")
    file.unlink()
    file.mkdir()
    assert run(options) == "[6] 1"


def test_processes_may_fill_it_at_once(options):
    codes = [RUN.format(values=order, before="") for order in ([3, 1.5], [1.5, 3])]
    processes = [subprocess.Popen([sys.executable, "-c", code], **options) for code in codes]
    assert [process.wait() for process in processes] == [0, 0]
    assert run(options, [3, 1.5]) == "[6, 3.0] 0"


def test_a_change_within_a_run_does_not_spoil_it(options, tmp_path):
    """Numba keeps a rule that it has compiled, and gives it to a new version of the kernel."""
    run(options, "[numpy.int64(3)]", "kernels.scale(3); numbers.FACTOR = 5")
    (tmp_path / "own/numbers.py").write_text("FACTOR = 5")
    assert run(options, "[numpy.int64(3)]") == "[15] 1"


def test_an_edited_policy_without_a_file_is_not_stale(tmp_path):
    code = """
import numpy as np
from anomaly_agents.search.rule_policy import Plan, RulePolicy
from anomaly_gym import Problem
from anomaly_gym.support.compiled import rule

@rule
def fixed(settings, seen, action):
    action[1] = {}

class Fixed(RulePolicy):
    def _plan(self):
        return Plan(fixed, 0, depth=1)

print(Fixed(Problem()).predict(np.zeros(5))[0][1])
"""
    assert [python(code.format(cell), cwd=tmp_path) for cell in (2, 3)] == ["2\n", "3\n"]
