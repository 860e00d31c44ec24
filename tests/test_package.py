"""The distribution as a whole: what it imports, what it caches, and the examples in its docs."""

import ast
import os
import re
import shutil
from pathlib import Path

import pytest

from support import python

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def loaded_by(code):
    return set(python(f"import sys\n{code}\nprint(*sys.modules)").split())


def test_importing_the_environments_loads_nothing_heavy():
    loaded = loaded_by("import anomaly_gym; anomaly_gym.Problem()")
    assert not loaded & {"torch", "matplotlib", "scipy.stats", "numba"}


@pytest.mark.parametrize(
    "command", ["--help", "compare --help", "train --help", "solve -h", "fit -h", "sweep -h"]
)
def test_help_loads_nothing_heavy(command):
    arguments = command.split()
    code = f"from anomaly_cli.main import app; app({arguments}, standalone_mode=False)"
    loaded = loaded_by(code)
    assert "Usage:" in loaded
    assert not loaded & {"numpy", "numba", "gymnasium", "torch", "matplotlib", "scipy"}


@pytest.mark.parametrize(
    ("floor", "above"),
    [("anomaly_gym", {"anomaly_agents", "anomaly_cli"}), ("agents", {"anomaly_cli"})],
)
def test_imports_only_go_down(floor, above):
    imported = set()
    for path in (ROOT / floor).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert "anomaly_gym" in imported
    assert not imported & above


def test_compiled_code_is_cached_until_a_helper_in_another_file_changes(tmp_path):
    shutil.copytree(
        ROOT / "anomaly_gym", tmp_path / "anomaly_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    code = """
import gymnasium, anomaly_gym.engine.rules as rules
gymnasium.make("AnomalySearch-v0").reset()
print(sum(rules.start.stats.cache_hits.values()))
"""
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    assert [python(code, **options), python(code, **options)] == ["0\n", "1\n"]
    with open(tmp_path / "anomaly_gym/engine/randomness.py", "a") as helpers:
        helpers.write("# changed\n")
    assert python(code, **options) == "0\n"


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_examples_in_the_docs_run(page, tmp_path):
    assert python("\n".join(examples(page)), cwd=tmp_path)


def test_the_readme_loop_has_ten_lines_and_finds_the_target():
    loop = examples(ROOT / "README.md")[0]
    assert len([line for line in loop.splitlines() if line]) <= 10
    assert "'is_success': True" in python(loop)
