"""Every example in the manual and in `--help` runs, and prints what its page shows."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import anomaly_agents
from anomaly_cli.flags import COMMANDS
from anomaly_gym import SUITE
from manual import PAGES, ROOT, SMALL_SIZES, agrees, examples, printed_by, run_python, run_shell

pytestmark = pytest.mark.manual

RECIPES = ROOT / "docs/guides/other-libraries.md"  # test_clients.py runs these.


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def python_examples():
    """An example that several pages share, with the same output, runs once."""
    found = {}
    for page in PAGES:
        for block in examples(page):
            if block.is_run and page != RECIPES:
                case = pytest.param(block, id=f"{name_of(page)}:{block.lines[0] + 1}")
                found.setdefault((block.text, block.output and block.output.text), case)
    return list(found.values())


@pytest.mark.parametrize("block", python_examples())
def test_a_python_example_runs_alone_and_prints_what_is_shown(block, tmp_path):
    printed = run_python(block, tmp_path)
    assert agrees(block.output.text if block.output else "", printed, block.tolerance), printed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(b.is_run for b in examples(page, "sh"))], ids=name_of
)
def test_a_pages_shell_examples_run_and_print_what_is_shown(page, tmp_path):
    for block, printed in run_shell(page, tmp_path):
        assert not block.output or agrees(block.output.text, printed, block.tolerance), printed


def write_the_files_that_help_names(folder):
    rng = np.random.default_rng(0)
    is_faulty = rng.random(400) < 0.3
    rows = {"load": rng.normal(2.0 * is_faulty), "state": np.where(is_faulty, "fault", "ok")}
    pd.DataFrame(rows).to_csv(folder / "january.csv", index=False)
    for name in ("past", "now"):
        readings = pd.DataFrame(rng.normal(size=(400, 6)), columns=list("abcdef"))
        readings.to_csv(folder / f"{name}.csv", index=False)
    (folder / "incidents.csv").write_text("start,end\n100,120\n")
    (folder / "study.toml").write_text("episodes = 100\n")
    (folder / "mine.py").write_text("from anomaly_agents import RoundRobin as MyAgent\n")
    (folder / "agents").mkdir()
    anomaly_agents.Learned(SUITE["A-1e-1"]).save(folder / "agents/A-1e-1.npz")
    shutil.copy(ROOT / "tests/test_gym/files/model-v1.json", folder / "model.json")


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_a_commands_help_run(name, tmp_path):
    lines = re.findall(rf"^ *(anomaly-gym {name}\b.*)", COMMANDS[name].__doc__, re.MULTILINE)
    assert lines
    write_the_files_that_help_names(tmp_path)
    if name == "monitor":  # One example resumes a saved monitor, and follows standard input.
        fit = "anomaly-gym monitor --history past.csv --save monitor.npz"
        lines = [fit, "exec < now.csv", *lines]
    printed_by(["bash", "-e", "-c", SMALL_SIZES + "\n".join(lines)], tmp_path)
