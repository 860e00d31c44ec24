"""Every command on the problems beyond the paper's."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import pytest
from PIL import Image

from anomaly_agents import Learned
from anomaly_gym import CHALLENGES


def test_compare_takes_a_law_for_each_cell_and_shows_greedy(command):
    laws = ["--f", "normal(0, 1)", "--g", "normal(1, 1)", "--g", "normal(3, 1)"]
    result = command("compare", "-M", 2, *laws, "--switch-cost", 0.01, "--episodes", 2000, "--json")
    dgf, greedy, ppo = json.loads(result.out)
    assert (dgf["agent"], greedy["agent"], ppo["agent"]) == ("dgf", "greedy", "ppo")
    assert dgf["problem"]["g"] == ["normal(1, 1)", "normal(3, 1)"]
    assert dgf["asymptotic_bound"] is None
    assert greedy["risk_vs_dgf"] < 0


def test_compare_names_cusum_and_draws_the_trade_off(command):
    flags = ["--problem", "onset", "--agents", "cusum", "--episodes", 100]
    result = command("compare", *flags, "--plot", "risk.svg")
    assert "vs CUSUM" in result.out
    assert "cusum, reading all 5" in Path("risk.svg").read_text(encoding="utf-8")
    result = command("compare", *flags, "--onset", "never", "--max-steps", 300)
    assert "Its mean time is a lower bound" in result.out


@pytest.mark.parametrize("name", ["unequal", "intermittent", "onset"])
def test_watch_and_play(command, monkeypatch, name):
    flags = ["--problem", name, "--max-steps", 4]
    assert command("watch", *flags, "--agents", "round-robin", "--out", "a.gif").code == 0
    with Image.open("a.gif") as animation:
        assert animation.n_frames == 5
    monkeypatch.setattr("sys.stdin", io.StringIO("0\nhint\ndeclare 0\n"))
    result = command("play", *flags, "--seed", 1)
    assert result.code == 0
    assert ("CUSUM" if name == "onset" else "DGF") in result.out


def test_a_sweep_has_columns_for_the_wider_keywords(command):
    Path("study.toml").write_text(
        'problem = "switching"\nagents = ["dgf"]\nepisodes = 200\n[grid]\nswitch_cost = [0, 0.5]\n'
    )
    assert command("sweep", "study.toml", "--out", "out", "--workers", 1).code == 0
    free, dear = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert float(dear["switch_cost"]) == 0.5
    assert float(dear["risk"]) == pytest.approx(float(free["risk"]) + 0.5 * float(free["switches"]))


def test_train_stores_the_problem_and_compares_with_cusum(command):
    result = command("train", "--problem", "onset", "--steps", 2000, "--max-steps", 300, "--json")
    assert [row["agent"] for row in json.loads(result.out)] == ["cusum", "greedy", "agent.npz"]
    assert Learned.load("agent.npz").problem == replace(CHALLENGES["onset"], max_steps=300)
