"""`monitor`, and the doubts with which `search` points to it."""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from anomaly_agents import DGF
from anomaly_gym import Problem, Search

GAUSSIAN = ("--f", "normal(0, 1)", "--g", "normal(1, 1)")


@pytest.fixture
def files(command):
    times = pd.date_range("2025-01-01", periods=3400, freq="min", name="time")
    values = np.random.default_rng(0).normal(100, 1, (3400, 4)).round(2)
    values[3200:3250, 2] += 15
    frame = pd.DataFrame(values, times, [*"abcd"])
    for name, part in (("all", frame), ("past", frame[:3000]), ("now", frame[3000:][[*"dcba"]])):
        part.to_csv(f"{name}.csv")
    return frame


def test_the_example_finds_what_its_story_tells(command):
    answer = json.loads(command("monitor", "--json", "--plot", "m.png").out)
    starts = {alarm["cells"][0]: alarm["first_row"] for alarm in answer["alarms"]}
    assert (starts["bearing"] // 20, starts["flow"] // 20) == (4300 // 20, 4800 // 20)
    assert [each["cells"] for each in answer["silent"]] == [["level"]]
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    assert command("monitor").out.partition("\n\n")[2] in readme


def test_two_files_one_file_a_kept_monitor_and_standard_input_agree(command, files, monkeypatch):
    answer = json.loads(
        command("monitor", "now.csv", "--history", "past.csv", "-K", 1, "--json").out
    )
    [alarm] = [each for each in answer["alarms"] if "c" in each["cells"]]
    assert (answer["rows"], answer["share"], 200 <= alarm["first_row"] < 210) == (400, 0.25, True)
    assert alarm["time"] == str(files.index[3000 + alarm["first_row"]])

    one = json.loads(command("monitor", "all.csv", "--history-rows", 3000, "-K", 1, "--json").out)
    assert [a["last_row"] - 3000 for a in one["alarms"]] == [
        a["last_row"] for a in answer["alarms"]
    ]

    def lines():  # The alarm must be out before the rows are.
        for number, line in enumerate(Path("now.csv").read_text().splitlines(keepends=True)):
            if number == 230:
                assert "an alarm has begun: c" in errors.getvalue()
            yield line.replace(",", ";").replace(".", ",")

    with monkeypatch.context() as patch:
        patch.setattr("sys.stdin", lines())
        patch.setattr("sys.stderr", errors := io.StringIO())
        followed = command("monitor", "-", "--history", "past.csv", "-K", 1, "--json")
    assert json.loads(followed.out) == answer

    files[3000:3100].to_csv("first.csv"), files[3100:].to_csv("second.csv")
    command("monitor", "first.csv", "--history", "past.csv", "-K", 1, "--save", "kept")
    later = json.loads(command("monitor", "second.csv", "--resume", "kept", "--json").out)
    assert alarm["time"] in [each["time"] for each in later["alarms"]]


@pytest.mark.parametrize("source", ["other.csv", "-"])
def test_other_columns_are_named(command, files, monkeypatch, source):
    files[3000:].rename(columns={"b": "new"}).to_csv("other.csv")
    monkeypatch.setattr("sys.stdin", io.StringIO(Path("other.csv").read_text()))
    done = command("monitor", source, "--history", "past.csv")
    assert (done.code, done.out) == (2, "")
    assert "lacks the history's 'b', and has " in done.err
    assert "'new'" in done.err


@pytest.mark.parametrize(
    ("means", "memory", "doubt"),
    [
        ([0, 0, 1, 0], 0, None),
        ([-1, -1, -1, -1], 0, "that of a normal cell"),
        ([30, 30, 31, 30], 0, "fit neither"),
        ([0, 0, 1, 0], 0.9, "strongly correlated"),
    ],
)
def test_search_says_when_its_assumptions_fail(command, means, memory, doubt):
    shocks = np.random.default_rng(0).normal(size=(500, 4)) * np.sqrt(1 - memory**2)
    values = lfilter([1], [1, -memory], shocks, axis=0) + means
    pd.DataFrame(values, columns=[*"abcd"]).to_csv("wide.csv", index=False)
    done = command("search", "wide.csv", *GAUSSIAN, "-K", 4, "-c", 1e-9, "--json")
    assert json.loads(done.out)["status"] == "decided"
    assert ("anomaly-gym monitor" in done.err) == ("Warning" in done.err) == bool(doubt)
    assert (doubt or "") in done.err

    problem = Problem(4, 4, cost=1e-9, f=GAUSSIAN[1], g=GAUSSIAN[3])
    search = Search(problem, DGF(problem))
    with pytest.warns(match=f"{doubt}.*Monitor") if doubt else contextlib.nullcontext():
        while not search.done:
            search.observe(values[search.steps, search.next_cells()])
