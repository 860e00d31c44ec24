"""Patterns of agent files in `compare`, and `{seed}` in a sweep."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from anomaly_agents import Learned
from anomaly_agents.learned.families import SHIPPED
from anomaly_gym import Problem, evaluate

FILES = [Path(__file__).parents[1] / "test_agents/files/agent-v4.npz", SHIPPED / "A-1e-3.npz"]
COMPARE = ("compare", "--agents", "dgf,Mine=runs/*.npz", "--episodes", 500)


@pytest.fixture(autouse=True)
def runs(tmp_path):
    (tmp_path / "runs").mkdir()
    for seed, path in enumerate(FILES):
        shutil.copy(path, tmp_path / f"runs/{seed}.npz")


def risk_of(path, seed=0):
    return evaluate(Learned.load(path), Problem(), 500, seed).risk


def test_a_pattern_gives_one_row_in_every_format(command):
    risks = [risk_of(path) for path in FILES]
    row = json.loads(command(*COMPARE, "--json").out)[1]
    assert (row["agent"], row["training_seeds"]) == ("Mine", 2)
    assert row["risks_by_seed"] == pytest.approx(risks)
    assert row["risk"] == pytest.approx(np.mean(risks))
    _, in_csv = csv.DictReader(io.StringIO(command(*COMPARE, "--format", "csv").out))
    assert (float(in_csv["risk"]), in_csv["training_seeds"]) == (row["risk"], "2")
    for form, start in [("text", "Mine 2 "), ("markdown", "`Mine` | 2 |"), ("latex", "Mine & 2 &")]:
        assert start in " ".join(command(*COMPARE, "--format", form).out.split())


def test_the_figures_are_drawn(command):
    assert command(*COMPARE, "--explain", "why.png", "--learning", "how.png").code == 0
    for name in ("why.png", "how.png"):
        with Image.open(name) as image:
            assert image.format == "PNG"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "--agents", "Mine=rnus/*.npz"], "no file matches the pattern 'rnus/*.npz'"),
        (["compare", "--problem", "tree", "--explain", "why.png"], "a search among cells"),
        (["watch", "--agents", "runs/*.npz"], "several files"),
        (["watch", "--episode", -1], "episode must be"),
    ],
)
def test_bad_input(command, arguments, message):
    result = command(*arguments)
    assert result.code == 2
    assert message in " ".join(result.err.split())


def test_a_sweep_gives_each_seed_its_own_file(command):
    study = 'agents = ["dgf", "Mine=runs/{seed}.npz"]\nepisodes = 500\n[grid]\nseed = SEEDS'
    Path("study.toml").write_text(study.replace("SEEDS", "[0, 1]"))
    rows = json.loads(command("sweep", "study.toml", "--json", "--workers", 1).out)
    risks = [row["risk"] for row in rows if row["agent"] == "Mine"]
    assert risks == pytest.approx([risk_of(path, seed) for seed, path in enumerate(FILES)])

    Path("more.toml").write_text(study.replace("SEEDS", "[0, 1, 2]"))
    assert "2.npz" in command("sweep", "more.toml").err
