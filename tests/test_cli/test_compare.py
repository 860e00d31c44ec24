import dataclasses
import json
import signal
import sys

import pytest
from PIL import Image

from anomaly_agents import Chernoff
from anomaly_agents.studies.text_tables import with_margin
from anomaly_gym import Problem, evaluate
from support import interruptible

OWN_AGENTS = """
import numpy as np

class Blind:
    action = [1, 0]
    def __init__(self, problem):
        print("chatter")
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.tile(self.action, (len(observation), 1)), state

class Endless(Blind):
    action = [0, 0]

class Outside(Blind):
    action = [0, 9]

def no_arguments(): ...
def nothing(problem): ...
"""


@pytest.fixture(autouse=True)
def own_agents(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_AGENTS)


def test_with_no_arguments_dgf_beats_chernoff_on_the_papers_setting(command):
    result = command("compare")
    rows = {line.split()[0]: line.split() for line in result.out.splitlines() if " to " in line}
    assert result.code == 0
    assert "M = 5, K = 1, L = 1, c = 0.001" in result.out
    assert float(rows["dgf"][1]) == pytest.approx(7.26, abs=0.02)
    assert float(rows["chernoff"][1]) == pytest.approx(14.99, abs=0.04)
    assert float(rows["chernoff"][4]) == pytest.approx(14.99 - 7.26, abs=0.04)
    assert float(rows["ppo"][1]) == pytest.approx(6.38, rel=0.005)
    assert "bound on risk / c: 1.73" in result.out
    assert max(map(len, result.out.splitlines())) <= 80


def test_json_holds_the_problem_and_the_report(command):
    flags = "-M 4 -K 3 -L 2 -c 1e-2 --f normal(0,1) --g normal(1,1) --max-steps 1e3 --seed 7"
    result = command(
        "compare",
        *flags.split(),
        "--prior",
        "[4, 3 2,1]",
        "--agents",
        "Chernoff",
        "--episodes",
        "2e3",
        "--json",
    )
    (row,) = json.loads(result.out)
    problem = Problem(4, 3, 2, 0.01, "normal(0, 1)", "normal(1, 1)", [4, 3, 2, 1], 1000)
    assert (row["agent"], Problem(**row["problem"])) == ("chernoff", problem)
    report = evaluate(Chernoff(problem), problem, 2000, seed=7)
    assert row.items() >= dataclasses.asdict(report).items()
    assert row["risk_vs_dgf"] > 4 * row["risk_vs_dgf_se"] > 0


@pytest.mark.parametrize(
    ("flags", "added"),
    [("-M 6", ["ppo"]), ("-M 6 -L 2", []), ("-M 500", []), ("-c 1e-9", [])],
)
def test_ppo_joins_for_one_target_within_its_range_if_episodes_are_short(command, flags, added):
    rows = json.loads(command("compare", *flags.split(), "--episodes", 10, "--json").out)
    assert [row["agent"] for row in rows] == ["dgf", "chernoff", *added]


@pytest.mark.filterwarnings("default")
def test_a_range_compares_the_flagging_agents_and_warns_in_one_line(command):
    result = command("compare", "-L", "1-3", "--episodes", 1000, "--plot", "risk.png")
    assert result.err.startswith("Warning: dgf-flag is proven optimal")
    assert [line.split()[0] for line in result.out.splitlines() if "±" in line] == [
        "dgf-flag",
        "chernoff",
    ] * 2
    assert "last declaration" in result.out
    assert "Asymptotic" not in result.out

    flagging, _ = json.loads(
        command("compare", "-M", 30, "-L", "1-3", "--episodes", 99, "--json").out
    )
    assert flagging["duration"] > flagging["delay"] > flagging["asymptotic_bound"] / 1e-3 > 0
    assert flagging["switches"] >= 29


def test_one_episode_gives_valid_json_a_table_and_a_plot(command):
    assert json.loads(command("compare", "--episodes", 1, "--json").out)[0]["risk_se"] is None
    result = command("compare", "--episodes", 1, "--plot", "one.png")
    assert result.code == 0
    assert "nan" not in result.out


def test_no_errors_show_as_an_upper_limit(command):
    assert "below 3.7e-3" in command("compare", "-c", 1e-12, "--episodes", 1000).out


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [(7.2584, 0.002, "7.258 ± 0.004"), (14.9971, 0.007, "14.997 ± 0.014"), (812.3, 20, "812 ± 39")],
)
def test_figures_keep_the_digits_that_their_margin_warrants(value, se, text):
    assert with_margin(value, se) == text


def test_plot(command, tmp_path):
    result = command("compare", "--episodes", 100, "--plot", "risk.PNG", "--json")
    assert len(json.loads(result.out)) == 3
    with Image.open(tmp_path / "risk.PNG") as image:
        assert image.format == "PNG"


def test_a_users_own_agent_is_found_in_the_current_folder(command):
    result = command("compare", "--agents", "dgf, mine:Blind", "--episodes", 100, "--json")
    assert json.loads(result.out)[1]["risk"] == pytest.approx(0.8)
    assert "chatter" in result.err


def test_truncation_is_said_aloud(command):
    result = command("compare", "--agents", "mine:Endless", "--episodes", 10, "--max-steps", 4)
    assert "mine:Endless reached max_steps = 4 in 10 episodes" in result.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-K 6", "from 1 to 5 (num_cells), got 6"),
        ("-M 1e6", "2 to 100,000"),
        ("-M five", "got 'five'"),
        ("-L 1-3 --agents dgf", "dgf-flag or chernoff"),
        ("-L 3-1", "[fewest, most]"),
        ("-c nan", "got nan"),
        ("-c 0", "at least 1e-100"),
        ("-c 0,001", "got '0,001'"),
        ("--g exponential(0.5)", "must differ"),
        ("--f exponental(1)", "Did you mean 'exponential'?"),
        ("--prior 1,2", "each of the 5 cells, got 2"),
        ("--prior 1,2,x,4,5", "got 'x' for cell 2"),
        ("--agents dfg", "Did you mean 'dgf'?"),
        ("--agents ppo -L 2", "no trained agent ships"),
        ("--agents absent.npz", "absent.npz: No such file"),
        ("--agents mine.py", "not an agent file"),
        ("--agents ,", "at least one"),
        ("--agents absent:Agent", "No module named 'absent'"),
        ("--agents mine:Absent", "mine has no 'Absent'"),
        ("--agents mine:Blind()", "form module:callable"),
        ("--agents mine:no_arguments", "callable with the problem"),
        ("--agents mine:nothing", "no predict method"),
        ("--agents mine:Outside --json", "[0, 9] is outside the action space"),
        ("--episodes 1.5", "got 1.5"),
        ("--episodes 1e99", "1,000,000,000,000"),
        ("--seed -1", "got -1"),
        ("--workers 0", "got 0"),
        ("--plot risk.doc --episodes 1e12", ".png, .pdf"),
        ("--plot absent/risk.png --episodes 1e12", "no folder absent"),
        ("--cells 3", "No such option"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, flags, message):
    result = command("compare", *flags.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert result.err.count("Error") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("flags", ["--workers 1", "--workers 2 -M 100000"])
def test_a_long_run_shows_progress_and_ctrl_c_stops_it(flags):
    with interruptible(
        "compare", "--agents", "dgf", "--episodes", "1e11", *flags.split()
    ) as process:
        assert "of 100,000,000,000 episodes" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert "Traceback" not in err


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("d-1E-3", None),
        ("p.toml", 'num_cells = 20\nf = "exponential(2)"\ncost = 0.5'),
        ("p.json", '{"num_cells": 20, "f": "exponential(2)", "prior": null}'),
    ],
)
def test_a_problem_comes_by_name_or_from_a_file_and_flags_override_it(
    command, tmp_path, name, text
):
    if text:
        (tmp_path / name).write_text(text)
    flags = ["--agents", "dgf", "--episodes", 10, "--json"]
    [row] = json.loads(command("compare", "--problem", name, "-c", 0.01, *flags).out)
    assert row["problem"] == Problem(20, f="exponential(2)", cost=0.01).to_dict()
