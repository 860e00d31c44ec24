"""The distribution as a whole: what it imports, what it caches, and the examples in its docs."""

from pathlib import Path

import pytest

from support import examples, python

ROOT = Path(__file__).parent.parent
RECIPES = ROOT / "docs/other-libraries.md"  # test_clients.py runs these.
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {RECIPES})]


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


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_examples_in_the_docs_run(page, tmp_path):
    assert python("\n".join(examples(page)), cwd=tmp_path)


def test_the_readme_loop_has_ten_lines_and_finds_the_target():
    loop = examples(ROOT / "README.md")[0]
    assert len([line for line in loop.splitlines() if line]) <= 10
    assert "'is_success': True" in python(loop)


def test_the_notebooks_stored_output_has_no_warning_or_path():
    stored = (ROOT / "docs/course.ipynb").read_text(encoding="utf-8")
    assert "Not answered yet" in stored
    assert not [word for word in ("Warning", "site-packages", '"stderr"') if word in stored]
