import csv
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from PIL import Image

from anomaly_agents import make, sweep
from anomaly_gym import HYPOTHESIS_TESTS, HypothesisTest, evaluate

COINS = """
laws = [["bernoulli(0.2)", "normal(0, 1)"], ["bernoulli(0.7)", "normal(2, 1)"]]
prices = [1, 3]
hypotheses = ["[bold]fair", "bent"]
"""


def test_compare_scores_a_file_and_a_flag_overrides_it(command):
    Path("coins.toml").write_text(COINS)
    flags = "compare", "--problem", "coins.toml", "-c", 0.01, "--episodes", 500
    rows = json.loads(command(*flags, "--json", "--plot", "risks.png").out)
    test = HypothesisTest(**rows[0]["problem"])
    assert [row["agent"] for row in rows] == ["chernoff", "information", "ejs"]
    assert (test.cost, rows[1]["risk"]) == (
        0.01,
        evaluate(make("information", test), test, 500).risk,
    )
    assert "2 hypotheses, 2 experiments, prices from 1 to 3" in command(*flags).out
    assert (
        next(csv.DictReader(command(*flags, "--format", "csv").out.splitlines()))["cost"] == "0.01"
    )


def test_watch_shows_the_posterior_and_the_experiment(command):
    Path("coins.toml").write_text(COINS)
    out = command("watch", "--problem", "coins.toml", "--agents", "information").out
    assert all(part in out for part in ("[bold]fair 0.500", "Experiment ", "the truth was"))
    command("watch", "--problem", "three-way", "--agents", "ppo", "--out", "a.gif")
    with Image.open("a.gif") as animation:
        assert animation.n_frames > 2


def test_a_sweep_takes_names_files_and_objects(command):
    Path("coins.toml").write_text(COINS)
    own = HypothesisTest.tree(3)
    grid = {"problem": ["three-way", "coins.toml", own], "cost": [0.1, 1e-3]}
    with ThreadPoolExecutor(1) as executor:
        rows = sweep({"grid": grid, "episodes": 300}, "out", executor=executor, progress=False)
    rows = rows.to_dict("records") if hasattr(rows, "to_dict") else rows
    test = HYPOTHESIS_TESTS["three-way"]
    assert [row["status"] for row in rows] == ["ok"] * 18
    assert rows[4]["risk"] == evaluate(make("information", test), test, 300).risk
    assert (rows[-1]["num_experiments"], "num_cells" in rows[-1]) == (4, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --problem tree -M 4", "keyword for a hypothesis test: 'num_cells'"),
        ("compare --problem tree --max-error 0.1", "does not go with a hypothesis test"),
        ("compare --problem tree --agents dgf", "does not play a hypothesis test"),
        ("compare --problem tre", "Did you mean 'tree'"),
        ("play --problem tree", "but the flags describe a hypothesis test"),
    ],
)
def test_bad_input(command, arguments, message):
    result = command(*arguments.split())
    assert (result.code, message in result.err) == (2, True), result.err
