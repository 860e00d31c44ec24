"""The cache of compiled code, on a kernel that takes a constant from another file."""

import os
import subprocess
import sys

import pytest

from support import python

KERNEL = """
from anomaly_gym.support.compiled import kernel
from own.numbers import FACTOR

@kernel
def scale(x):
    return FACTOR * x
"""
RUN = """
import numpy
from own.kernels import scale
print([scale(x) for x in {}], sum(scale.stats.cache_hits.values()))
"""


@pytest.fixture
def options(tmp_path):
    (tmp_path / "own").mkdir()
    for name, text in {"__init__": "", "kernels": KERNEL, "numbers": "FACTOR = 2"}.items():
        (tmp_path / f"own/{name}.py").write_text(text)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return {"cwd": tmp_path, "env": os.environ | settings}


def run(options, values=(3,)):
    return python(RUN.format(values), **options).strip()


def test_code_is_cached_until_a_constant_in_another_file_changes(options, tmp_path):
    assert [run(options), run(options)] == ["[6] 0", "[6] 1"]
    (tmp_path / "own/numbers.py").write_text("FACTOR = 5")
    assert [run(options), run(options)] == ["[15] 0", "[15] 1"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_damaged_or_crossed_files_are_rebuilt(options, tmp_path):
    values, expected = "[3, 1.5, 1j, True, numpy.int8(4)]", "[6, 3.0, 2j, 2, 8]"
    assert run(options, values) == f"{expected} 0"
    files = sorted(tmp_path.rglob("*.nbc"))
    whole = [file.read_bytes() for file in files]
    flipped = bytearray(whole[2])
    flipped[len(flipped) // 3] ^= 1
    for file, damaged in zip(files, [b"", whole[1][:-9], flipped, whole[4], whole[3]], strict=True):
        file.write_bytes(damaged)
    assert [run(options, values), run(options, values)] == [f"{expected} 0", f"{expected} 5"]


def test_a_file_that_can_be_neither_read_nor_replaced_is_not_fatal(options, tmp_path):
    run(options)
    [file] = tmp_path.rglob("*.nbc")
    file.unlink()
    file.mkdir()
    assert run(options) == "[6] 0"


def test_processes_may_fill_it_at_once(options):
    commands = [[sys.executable, "-c", RUN.format(order)] for order in ([3, 1.5], [1.5, 3])]
    processes = [subprocess.Popen(command, **options) for command in commands]
    assert [process.wait() for process in processes] == [0, 0]
    assert run(options, [3, 1.5]) == "[6, 3.0] 2"
