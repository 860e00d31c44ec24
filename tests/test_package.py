"""The distribution as a whole: what it imports, and what it caches."""

import importlib.metadata
import os
import re
import subprocess
import sys

import pytest

import anomaly_gym
from manual import ROOT, examples
from support import python

README_LOOP = examples(ROOT / "README.md")[0].text


def loaded_by(code):
    return set(python(f"import sys\n{code}\nprint(*sys.modules)").split())


def test_importing_the_environments_loads_nothing_heavy():
    loaded = loaded_by("import anomaly_gym; anomaly_gym.Problem()")
    assert not loaded & {"torch", "matplotlib", "scipy.stats", "numba"}


@pytest.mark.parametrize(
    "command", ["--help", "compare --help", "train --help", "solve -h", "fit -h", "monitor -h"]
)
def test_help_loads_nothing_heavy(command):
    arguments = command.split()
    code = f"from anomaly_cli.main import app; app({arguments}, standalone_mode=False)"
    loaded = loaded_by(code)
    assert "Usage:" in loaded
    assert not loaded & {"numpy", "numba", "gymnasium", "torch", "matplotlib", "scipy"}


def test_the_citation_has_the_version():
    assert anomaly_gym.__version__ == importlib.metadata.version("anomaly-gym")
    assert f"\nversion: {anomaly_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_readme_loop_has_ten_lines_and_finds_the_target():
    assert len([line for line in README_LOOP.splitlines() if line]) <= 10
    assert "'is_success': True" in python(README_LOOP)


def test_the_readme_loop_loads_only_the_search():
    loaded = loaded_by(README_LOOP)
    folders = {name.split(".")[1] for name in loaded if re.match(r"anomaly_\w+\.", name)}
    others = {"hypotheses", "monitoring", "tables", "own_data", "evaluation", "pictures", "unknown"}
    assert "search" in folders
    assert not folders & {*others, "bounds", "studies", "learned", "teaching"}


def test_a_first_run_steps_without_compiling_and_a_long_one_says_why_it_waits(tmp_path):
    def run(seconds_as_python):
        patience = f"compiled.PYTHON_SECONDS = {seconds_as_python}"
        code = f"from anomaly_gym.support import compiled\n{patience}\n{README_LOOP}"
        cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-c", code], env=cold, capture_output=True, text=True
        )

    short = run(1e9)
    assert (short.stderr, list(tmp_path.iterdir())) == ("", [])
    long = run(1e-9)  # It changes over after the first reset.
    assert long.stderr.count("is compiling") == 1
    assert list(tmp_path.iterdir())
    assert "'is_success': True" in short.stdout
    assert long.stdout == short.stdout


def test_the_notebooks_stored_output_has_no_warning_or_path():
    stored = (ROOT / "docs/course.ipynb").read_text(encoding="utf-8")
    assert "Not answered yet" in stored
    assert not [word for word in ("Warning", "site-packages", '"stderr"') if word in stored]
