"""`monitor`, and the doubts with which `search` points to it."""

import contextlib
import io
import json
from pathlib import Path
from xml.etree import ElementTree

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

    text = Path("now.csv").read_text().replace(",", ";").replace(".", ",")
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    followed = command("monitor", "-", "--history", "past.csv", "-K", 1, "--json")
    assert "an alarm has begun: c (high" in followed.err
    assert json.loads(followed.out) == answer

    files[3000:3100].to_csv("first.csv"), files[3100:].to_csv("second.csv")
    command("monitor", "first.csv", "--history", "past.csv", "-K", 1, "--save", "kept")
    later = json.loads(command("monitor", "second.csv", "--resume", "kept", "--json").out)
    assert alarm["time"] in [each["time"] for each in later["alarms"]]


def test_a_kept_monitor_is_fitted_alone_and_then_changed(command, files, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    assert not command("monitor", "--history", "past.csv", "--cells", "a,b,c", "--save", "m").code
    files[3000:3230].to_csv("first.csv"), files[3230:3250].to_csv("second.csv")
    flags = "--resume", "m", "--json", "--fail-on-alarm"
    done = command("monitor", "first.csv", *flags, "--history", "past.csv", "--save", "m")
    assert (done.code, json.loads(done.out)["cells"]) == (3, [*"abcd"])
    done = command("monitor", "second.csv", *flags, "--cells", "a,c", "--accept", "c", "--events")
    end, answer = map(json.loads, done.out.splitlines())
    assert (end["event"], answer["cells"], answer["alarms"], done.code) == ("end", [*"ac"], [], 0)


def test_escapes_in_a_name_are_shown_as_text(command, files):
    files.rename(columns={"c": "\x1b[2J$c<"}).to_csv("odd.csv")
    done = command("monitor", "odd.csv", "--history-rows", 3000, "--plot", "m.svg")
    assert "[2J$c<" in done.out
    assert "\x1b" not in done.out + done.err
    assert ElementTree.parse("m.svg").getroot().tag.endswith("svg")


def test_a_backtest_counts_only_alarms_that_begin_during_an_incident(command, files):
    spans = [(3195, 3215, "c"), (3225, 3245, "c"), (100, 200, "a")]
    table = [(files.index[first], files.index[last], name) for first, last, name in spans]
    pd.DataFrame(table, columns=["Start", "End", "Sensors"]).to_csv("in.csv", index=False)
    flags = "backtest", "all.csv", "--incidents", "in.csv", "--history-rows", 3000, "-K", "1,4"
    rows = json.loads(command(*flags, "--json", "--plot", "b.png").out)["results"]
    assert [(row["num_probes"], row["agent"]) for row in rows[1:3]] == [
        (1, "round-robin"),
        (4, "monitor"),
    ]
    assert {(row["incidents"], row["caught"], row["right"]) for row in rows} == {(2, 1, 1)}
    assert (rows[2]["delay"], rows[2]["calm_rows"]) == (5, 400 - (245 + 25 - 195 + 1))
    assert rows[2]["caught_interval"] == pytest.approx([0.0945, 0.9055], abs=1e-4)  # Wilson's.
    assert "1 of 2" in command(*flags).out
    Path("in.csv").write_text("start,end\n2031-01-01,2031-01-02\n")
    assert "incident 1 lies outside the recording" in command(*flags).err


@pytest.mark.filterwarnings("always:skipped .* already seen")
def test_a_trained_agent_and_an_own_one_run_a_backtest_and_the_monitor(command, files):
    done = command("train", "--history", "past.csv", "-K", 1, "--steps", 1e5, "--out", "a.npz")
    assert all(name in done.out for name in ("monitor", "round-robin", "random", "a.npz"))
    Path("mine.py").write_text(
        "import anomaly_agents\n"
        "class Agent:\n"
        "    def __init__(self, env):\n"
        "        self.predict = anomaly_agents.make('round-robin', env).predict\n"
    )
    agents = "--agents", "round-robin,mine:Agent,a.npz", "--episodes", 300
    rows = json.loads(command("backtest", "past.csv", "-K", 1, *agents, "--json").out)["results"]
    assert rows[1] == rows[0] | {"agent": "mine:Agent"}
    delays = {(row["fault"], str(row["size"])): row["delay"] for row in rows[2]["faults"]}
    assert delays["drift", "[4.0, 8.0]"] < delays["drift", "[1.0, 2.0]"]
    for agent in ("a.npz", "mine:Agent"):
        command(
            "monitor", "now.csv", "--history", "past.csv", "-K", 1, "--agent", agent, "--save", "m"
        )
        assert (
            "skipped 400 rows"
            in command("monitor", "now.csv", "--resume", "m", "--agent", agent).err
        )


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


def test_agents_that_read_every_sensor_differ_by_exactly_nothing(command):
    results = json.loads(command("backtest", "-K", "all", "--episodes", 50, "--json").out)
    assert results["results"][1]["risk_difference_interval"] == [0, 0]


def test_hard_limits_are_set_kept_and_changed(command, files, monkeypatch):
    def limited(*flags):
        alarms = json.loads(command("monitor", "now.csv", *flags, "--json").out)["alarms"]
        found = (why for each in alarms for why in each["reasons"] if why["reason"] == "limit")
        return {(why["cell"], why["value"], why["expected"]) for why in found}

    monkeypatch.setattr("sys.stdin", io.StringIO())
    command("monitor", "--history", "past.csv", "--limit", "c=-5:110", "--save", "m")
    assert limited("--resume", "m") == {("c", files["c"].max(), 110)}
    assert limited("--resume", "m", "--limit", "c=:") == set()
    for limit, message in [("c=5", "SENSOR=LOW:HIGH"), ("c=9:1", "is above"), ("e=:1", "'e'")]:
        assert message in command("monitor", "now.csv", "--resume", "m", "--limit", limit).err


@pytest.mark.filterwarnings("always:skipped .* already seen")
def test_a_restart_on_the_file_that_began_with_the_history_skips_that_too(command, files):
    files[:3100].to_csv("first.csv")
    command("monitor", "first.csv", "--history-rows", 3000, "--save", "m")
    answer = json.loads(command("monitor", "all.csv", "--resume", "m", "--json").out)
    assert (answer["skipped"], answer["rows"]) == (3100, 300)


def test_only_the_kinds_that_were_guessed_are_named(command, files):
    files.assign(sent=files["a"].cumsum(), lost=files["b"].cumsum()).to_csv("counts.csv")
    flags = "monitor", "counts.csv", "--history-rows", 3000, "--kind", "Sent=counter"
    assert (
        "The monitor guessed these kinds of sensor: lost (counter). "
        "To correct a guess, use --kind SENSOR=KIND.\n"
    ) in command(*flags).err
    assert "guessed" not in command(*flags, "--kind", "lost=counter").err


def test_the_routines_are_named(command):
    times = pd.date_range("2025-01-06", periods=24 * 7 * 8, freq="h", name="time")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(len(times), 2)), times, [*"ab"])
    frame.loc[(times.day_of_week == 6) & (times.hour == 2), "a"] += 50
    frame.loc[times.hour.isin(range(1, 7)), "b"] = np.nan
    frame.to_csv("hourly.csv")
    said = command("monitor", "hourly.csv", "--false-alarm-every", 200).err
    assert "b has a gap daily from 00:30 to 07:30" in said


def test_a_new_status_word_is_shown_as_text(command, files):
    files.assign(supply=["ok"] * 3100 + ["\x1b[2Jdown"] * 300).to_csv("words.csv")
    done = command("monitor", "words.csv", "--history-rows", 3000)
    assert "supply changed \\x1b[2jdown ok" in " ".join(done.out.split())
