import csv
import json
import math
from collections import Counter
from types import SimpleNamespace

import pytest
from PIL import Image

import reference
from anomaly_agents.teaching.paper import multiplier
from support import assert_within


def test_it_writes_the_figures_the_numbers_and_the_table(command, tmp_path):
    result = command("reproduce", "--out", "new/folder", "--episodes", "5e3", "--json")
    folder, printed = tmp_path / "new/folder", json.loads(result.out)
    stems = ["setting-A", "setting-B", "setting-C", "unknown-count"]
    figures = {f"{stem}.{ending}" for stem in stems for ending in ("png", "pdf")}
    assert {path.name for path in folder.iterdir()} == figures | {"results.csv", "table.csv"}
    with Image.open(folder / "setting-B.png") as image:
        assert image.width > image.height

    for name in ("results", "table"):
        with open(folder / f"{name}.csv", newline="") as file:
            stored = list(csv.DictReader(file))
        assert stored == [{key: str(value) for key, value in row.items()} for row in printed[name]]
    rows = {
        (row["agent"], row["num_cells"], row["num_probes"], row["cost"], row["f"]): row
        for row in printed["results"]
    }
    assert len(rows) == 4 * 5 * 2
    for agent, cells, probes, _, cost, (f, _), delay, *_ in reference.ROWS[:18]:
        row = rows[agent, cells, probes, cost, f]
        assert_within(row["delay"], delay, row["delay_se"])
    first = rows["dgf", 5, 1, 1e-3, "exponential(0.5)"]
    assert first["relative_loss"] == pytest.approx(7.26 / 1.727 - 1, rel=0.02)
    assert [row["printed_delay_std"] for row in printed["table"]] == [
        1.84,
        2,
        2.24,
        6.75,
        7.17,
        7.75,
    ]
    assert printed["table"][1]["delay_std"] == first["delay_std"]


def test_the_table_stands_beside_the_printed_one(command):
    lines = command("reproduce", "--episodes", 100).out.splitlines()
    assert [line.split()[3::2] for line in lines if line.startswith("dgf")] == [
        ["1.84", "1.60"],
        ["2.00", "1.80"],
        ["2.24", "1.90"],
    ]


@pytest.mark.parametrize(("tails", "reach"), [(25, 1), (26, 10)])
def test_the_multiplier_is_the_least_that_covers_95_percent(tails, reach):
    delays = Counter({0: tails, 9: 100, 10: 800 - 2 * tails, 11: 100, 20: tails})
    report = SimpleNamespace(episodes=1000, delay=10, delay_std=math.pi)
    assert multiplier(delays, report) == pytest.approx(reach / math.pi)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--episodes 5", "from 100"), ("--seed x", "got 'x'"), ("--out taken", "as a folder")],
)
def test_bad_input_exits_2_and_writes_nothing(command, tmp_path, flags, message):
    (tmp_path / "taken").write_text("mine")
    result = command("reproduce", *flags.split())
    assert (result.code, message in result.err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
