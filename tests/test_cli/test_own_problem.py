"""`compare` and `sweep` for a researcher: own environments, fixed errors, labels and formats."""

import csv
import io
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import markdown
import pytest

from anomaly_agents import sweep
from anomaly_agents.studies import executors

MINE = """
import gymnasium as gym
import numpy as np
from my_settings import ARM

class Arms(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(3)

    def __init__(self, prize=1):
        self.prize = prize

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, self.prize * action + self.np_random.normal(), True, False, {}

class Pull:
    def __init__(self, env):
        print("built")
        self.arm = ARM % env.action_space.n

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.full(len(observation), self.arm), state

class Lazy(Pull):
    def __init__(self, env):
        self.arm = 0

if "Arms-v0" not in gym.registry:
    gym.register("Arms-v0", "mine:Arms")
"""
NASTY = r"=<b>a_b</b>|*c*&$5%\x{#}"


@pytest.fixture
def mine(command):
    Path("mine.py").write_text(MINE)
    Path("my_settings.py").write_text("ARM = 2")
    yield
    sys.modules.pop("my_settings", None)


@pytest.mark.parametrize("env", ["mine:Arms-v0", "mine:Arms"])
def test_agents_are_paired_on_an_environment_of_ones_own(command, mine, env):
    flags = "--agents", "Do nothing=mine:Lazy,mine:Pull,random", "--episodes", 300
    result = command("compare", "--env", env, *flags, "--json", "--plot", "arms.png")
    lazy, pull, random = json.loads(result.out)
    assert (lazy["agent"], pull["baseline"], pull["env"]) == ("Do nothing", "Do nothing", env)
    assert (pull["risk_vs_dgf"], pull["risk_vs_dgf_se"]) == pytest.approx((-2, 0))
    assert random["risk_vs_dgf"] == pytest.approx(-1, abs=4 * (2 / 3 / 300) ** 0.5)
    assert (pull["error_rate"], Path("arms.png").exists()) == (None, True)
    assert "vs Do nothing" in command("compare", "--env", env, *flags).out


def test_a_sweep_gives_its_keys_to_the_environment_and_notices_changed_code(mine, capsys):
    study = {"env": "mine:Arms", "agents": ["mine:Lazy", "B=mine:Pull"], "episodes": 50}

    def differences():
        with ThreadPoolExecutor(1) as executor:
            rows = sweep(study | {"grid": {"prize": [1, 10]}}, "out", executor=executor)
        return rows.query("agent == 'B'")["risk_vs_dgf"].tolist(), capsys.readouterr()

    assert differences()[0] == pytest.approx([-2, -20])
    again, said = differences()
    assert (again, said.out) == (pytest.approx([-2, -20]), "")
    assert "4 results are reused" in said.err
    Path("my_settings.py").write_text("ARM = 1  # Another.")
    changed, said = differences()
    assert (changed, "has changed" in said.err) == (pytest.approx([-1, -10]), True)


def test_the_leaderboard_notices_a_changed_module(command, monkeypatch):
    monkeypatch.setattr(executors, "LocalProcesses", ThreadPoolExecutor)
    flags = "--episodes", 300, "--workers", 1, "--problems", "A-1e-1", "--json"
    for kind, name in (("DGF", "dgf"), ("PosteriorDGF", "dgf-posterior")):
        Path("mine.py").write_text(f"from anomaly_agents import {kind} as Agent")
        result = command("leaderboard", "Mine=mine:Agent", *flags)
        risks = {row["agent"]: row["risk"] for row in json.loads(result.out)}
        assert risks["Mine"] == risks[name]
    assert risks["dgf"] != risks["dgf-posterior"]
    assert "Mine has changed" in result.err
    assert "8 results are reused" in result.err


def test_agents_are_compared_at_one_error_rate(command):
    flags = "--agents", "A=chernoff,dgf", "--error", 0.01, "--episodes", 1e5
    chernoff, dgf = json.loads(command("compare", *flags, "--json", "--curve", "curve.svg").out)
    assert [row["posterior_error"] for row in (chernoff, dgf)] == pytest.approx(
        [0.01] * 2, rel=0.05
    )
    assert chernoff["delay_vs_dgf"] == pytest.approx(chernoff["delay"] - dgf["delay"])
    assert "error rate" in Path("curve.svg").read_text()
    assert "difference in delay" in command("compare", *flags).out


def test_labels_stay_text_in_every_format(command):
    def output(form):
        agents = f"{NASTY}=dgf,DGF (p, q)=chernoff"
        return command("compare", "--agents", agents, "--episodes", 100, "--format", form).out

    rows = list(csv.DictReader(io.StringIO(output("csv"))))
    assert [row["agent"] for row in rows] == [f"'{NASTY}", "DGF (p, q)"]
    assert (float(rows[0]["risk_vs_dgf"]), rows[0]["num_cells"]) == (0, "5")
    page = markdown.markdown(output("markdown"), extensions=["tables"])
    assert "<td>=&lt;b&gt;a_b&lt;/b&gt;|*c*&amp;&#36;5%\\x{#}</td>" in page
    escaped = r"a\_b\textless{}/b\textgreater{}\textbar{}{*}c{*}\&\$5\%\textbackslash{}x\{\#\} & "
    assert escaped in output("latex")
    assert NASTY in output("text")


def test_the_output_says_whom_an_error_limit_applies_to(command):
    flags = "--agents", "dgf,dgf-posterior", "--max-error", 0.01, "--episodes", 1000
    out = command("compare", *flags).out
    assert "--max-error 0.01 applies to dgf-posterior alone" in out
    assert out.count("% over it") == 1


@pytest.mark.parametrize("name", ["play", "watch"])
def test_the_help_gives_the_true_limit(command, name):
    assert "from 2 to 1000." in " ".join(command(name, "--help").out.replace("│", "").split())
    assert "up to 1,000 cells" in command(name, "-M", 1001).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--env Nothing-v0", "unknown environment"),
        ("--env CartPole-v1 --agents dgf", "this environment has none"),
        ("--env CartPole-v1 -M 3", "num_cells"),
        ("--env CartPole-v1 --error 0.1", "--error does not go with --env"),
        ("--error 0.1 --max-error 0.1", "does not go with"),
        ("--error 0.95", "out of reach"),
        ("--agents A=dgf,A=chernoff", "given to two agents"),
        ("--agents =dgf", "Label=agent"),
        ("--agents \x1b[2J=dgf", "control characters"),
        ("--format latx", "Did you mean 'latex'"),
        ("--format csv --json", "does not go with"),
        ("--curve curve.txt", "txt"),
    ],
)
def test_bad_input_names_its_cause(command, arguments, message):
    result = command("compare", *arguments.split(), "--episodes", 10)
    assert (result.code, result.out, message in result.err) == (2, "", True), result.err
