"""`fit`, `compare --replay` and `search`."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

NSL_KDD = Path(__file__).parents[3] / "shared" / "data"
FIT = ("fit", "rows.csv", "--value", "load", "--label", "state", "--normal", "ok")
GAUSSIAN = ("--f", "normal(0, 1)", "--g", "normal(1, 1)")


@pytest.fixture
def files(command):
    rng = np.random.default_rng(0)
    bad = rng.random(4000) < 0.3
    rows = {"load": rng.normal(2 * bad).round(3), "state": np.where(bad, "fault", "ok")}
    pd.DataFrame(rows).to_csv("rows.csv", index=False)
    wide = pd.DataFrame(rng.normal([0, 0, 2, 0], size=(50, 4)).round(3), columns=[*"ABCD"])
    wide.to_csv("wide.csv", index_label="step")
    assert command(*FIT, "--out", "my model.json").code == 0


def test_fit_reports_the_divergences(command, files):
    done = command(*FIT, "--family", "normal", "--json", "--plot", "fit.png")
    figures = json.loads(done.out)
    assert figures["divergence_g_f"] == pytest.approx(
        2, abs=4 * 0.12
    )  # Its error, by the delta method.
    assert figures["normal_rows"] + figures["target_rows"] == 4000
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_fit_never_writes_over_its_data(command, files):
    before = Path("rows.csv").read_bytes()
    done = command(*FIT, "--out", "./rows.csv")
    assert (done.code, Path("rows.csv").read_bytes()) == (2, before)


@pytest.mark.parametrize(
    "arguments",
    [("compare", "--episodes", "100"), ("solve", "--tolerance", "0.2"), ("watch", "--fps", "50")],
    ids=lambda each: each[0],
)
def test_commands_take_a_model(arguments, command, files):
    done = command(*arguments, "--model", "my model.json", "-M", "2", "-c", "0.1")
    assert done.code == 0, done.err
    assert arguments[0] == "watch" or "f = 16 fitted bins" in done.out


def test_the_printed_setting_drives_a_search(command, files):
    replay = ("--model", "my model.json", "--replay", "rows.csv", "--agents", "dgf", "-K", "2")
    done = command(
        "compare", *replay, "--max-error", "0.05", "--episodes", "5000", "--plot", "r.png"
    )
    assert "within the limit" in done.out
    words = shlex.split(
        re.search(r"anomaly-gym (search .*)", done.out)[1].replace("FILE", "wide.csv")
    )
    answer = json.loads(command(*words, "--json").out)
    assert (answer["declared"], answer["problem"]["cost"]) == (["C"], float(words[-1]))
    assert answer["share"] == answer["measurements"] / 200 == 2 * answer["steps"] / 200


@pytest.mark.skipif(not NSL_KDD.is_dir(), reason="needs the NSL-KDD files")
def test_calibration_on_unseen_traffic(command):
    columns = ("--value", "count", "--label", "label", "--normal", "normal")
    assert command("fit", NSL_KDD / "train.csv.gz", *columns).code == 0
    replay = ("--model", "model.json", "--replay", NSL_KDD / "test.csv.gz", "-M", "10", "-K", "2")
    compare = ("compare", *replay, "--agents", "dgf", "--episodes", "5e4", "--json")
    [plain] = json.loads(command(*compare).out)
    assert plain["error_rate"] - 4 * plain["error_rate_se"] > 0.009  # The paper's (M - 1) c.
    assert plain["posterior_error"] is plain["lower_bound"] is plain["calibration"] is None
    [safe] = json.loads(command(*compare, "--max-error", "0.005").out)
    assert safe["error_rate"] + 4 * safe["error_rate_se"] <= 0.005
    assert safe["replay"]["normal_rows"] == 9711 // 2


@pytest.mark.filterwarnings("always")
def test_search_reads_only_what_the_agent_picks(command):
    """Each sum is its values minus 1/2 each: -1.5 for west, then 2.5 and 6 for east."""
    Path("wide.csv").write_text(
        "Title\nZeit;west;east\n1:00;-1;x\n1:01;x;3,0\n1:02;x;\n1:03;x;4\n1:04;x;x\n"
    )
    done = command("search", "wide.csv", *GAUSSIAN, "--json")
    answer = json.loads(done.out)
    assert (answer["declared"], answer["time"], answer["share"]) == (["east"], "1:03", 0.3)
    assert answer["posterior"]["east"] == pytest.approx(1 / (1 + np.exp(-7.5)))
    assert "skipped 1 of the probed values as empty: 1 in east" in done.err
    assert "Anomalous: east" in command("search", "wide.csv", *GAUSSIAN).out


def test_search_is_undecided_when_the_rows_run_out(command):
    Path("wide.csv").write_text("n,a,b,c,note\n5,0,0,0,hi\n9,0,1,0,\n")
    done = command("search", "wide.csv", *GAUSSIAN, "--time", "N", "--cells", "a,b,c")
    assert done.code == 0
    assert "undecided: the rows ran out" in done.out
    assert re.findall(r"^  (\w) ", done.out, re.MULTILINE) == ["b", "c", "a"]


def test_search_flags_an_unknown_number(command):
    Path("wide.csv").write_text("a,b,c,d,e,f,g\n" + "-9,9,-9,9,-9,-9,-9\n" * 9)
    answer = json.loads(command("search", "wide.csv", *GAUSSIAN, "-L", "1-3", "--json").out)
    assert (answer["agent"], answer["declared"], answer["steps"]) == ("dgf-flag", ["b", "d"], 7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("search", "wide.csv"), "needs --model"),
        (("search", "rows.csv", *GAUSSIAN, "-K", "2"), "column 'state'"),
        (("search", "wide.csv", *GAUSSIAN, "--time", "when"), "unknown column 'when'"),
        (("search", "wide.csv", *GAUSSIAN, "-M", "9"), "the table has 4 cells"),
        (("search", "wide.csv", "--model", "rows.csv"), "not an anomaly-gym model"),
        (("search", "nowhere.csv", *GAUSSIAN), "No such file"),
        (("compare", "--model", "my model.json", *GAUSSIAN), "either"),
        (("compare", "--replay", "rows.csv"), "needs a model, or else value"),
        (("compare", "--value", "load"), "go with --replay"),
        (
            (
                "compare",
                "--model",
                "my model.json",
                "--replay",
                "rows.csv",
                "--max-error",
                "0.1",
                "--agents",
                "optimal",
            ),
            "no threshold to calibrate",
        ),
    ],
)
@pytest.mark.filterwarnings("always")
def test_bad_input(arguments, message, command, files):
    done = command(*arguments)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
