"""Studies from Python. Threads stand in for workers: tests/test_cli has the real processes."""

import csv
import json
import shutil
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import anomaly_agents
import anomaly_gym
from anomaly_agents import sweep
from anomaly_agents.studies.study import read_study
from anomaly_gym import SUITE, Problem, compare, evaluate
from anomaly_gym.search import scoring
from anomaly_gym.support.files import write_csv
from reference import OPTIMUM, ROWS, A
from support import Z, assert_within

FILES = Path(__file__).parents[1] / "files"
STUDY = {
    "agents": ["dgf", "chernoff"],
    "episodes": 2000,
    "grid": {"cost": [0.1, 1e-3], "seed": [0, 1]},
}


class Inline(Executor):
    """Runs each job at once, and is interrupted when asked for more than `most`."""

    def __init__(self, most=None):
        self.most, self.jobs = most, []

    def submit(self, function, *arguments):
        if len(self.jobs) == self.most:
            raise KeyboardInterrupt
        self.jobs.append(arguments)
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(sys.modules[sweep.__module__], "write_plots", lambda *_: None)


@pytest.fixture
def small_blocks(monkeypatch, no_plots):
    """2,000 episodes then make ten blocks."""
    monkeypatch.setattr(scoring, "_MOST_ROWS", 200 // scoring.SearchScoring.episodes_per_row + 1)


def run(study, out="out", executor=None):
    return sweep(study, out, executor=executor or Inline(), progress=False)


def test_the_example_study_agrees_with_the_independent_simulator():
    rows = run(Path(__file__).parents[3] / "docs" / "study.toml")
    assert len(rows) == 2 * 4 * 3
    pd.testing.assert_frame_equal(
        pd.read_csv("out/results.csv")[["agent", "cost", "risk"]],
        rows[["agent", "cost", "risk"]],
    )
    rows = rows.set_index(["agent", "num_probes", "cost"])
    known = [row for row in ROWS if row[1] == 5 and row[5] == A]
    assert len(known) == 12
    for agent, _, probes, _, cost, _, delay, deviation, _ in known:
        assert_within(rows.delay[agent, probes, cost], delay, deviation * (1e-5 + 1e-6) ** 0.5)
    plots = {path.name for path in Path("out/plots").iterdir()}
    assert plots == {"risk-by-cost.png", "risk-by-num_probes.png"}


def test_one_evaluation_splits_into_jobs_and_equals_compare_to_the_last_bit(small_blocks):
    study = {"agents": ["chernoff", "random"], "episodes": 2000, "seed": 3, "num_probes": 2}
    inline = Inline()
    rows = run(study, executor=inline)
    assert len(inline.jobs) == 10
    with ThreadPoolExecutor(4) as threads:
        pd.testing.assert_frame_equal(run(study, "threads", threads), rows, check_exact=True)
        assert threads.submit(int).result() == 0  # It is left open.

    problem = Problem(num_probes=2)
    agents = {name: anomaly_agents.make(name, problem) for name in ["dgf", *study["agents"]]}
    expected = compare(agents, problem, 2000, 3)
    for row in rows.itertuples():
        result = expected[row.agent]
        assert (row.risk, row.risk_se) == (result.report.risk, result.report.risk_se)
        assert row.risk_vs_dgf == result.risk_difference


@pytest.mark.parametrize("stored", [0, 4, 10, 27])
def test_an_interrupted_sweep_does_only_what_is_missing(stored, small_blocks):
    whole = run(STUDY, "whole")
    with pytest.raises(KeyboardInterrupt):
        run(STUDY, executor=Inline(stored))
    if stored >= 10:
        assert len(pd.read_csv("out/results.csv")) == 2 * (stored // 10)
    rest = Inline()
    pd.testing.assert_frame_equal(run(STUDY, executor=rest), whole, check_exact=True)
    assert len(rest.jobs) == 40 - stored
    pd.testing.assert_frame_equal(run(STUDY, executor=Inline(0)), whole, check_exact=True)


def test_a_damaged_point_runs_again_alone(no_plots):
    whole = run(STUDY)
    Path("out/points/2.json").write_text(Path("out/points/2.json").read_text()[:200])
    with pytest.warns(UserWarning, match=r"2\.json is damaged.*runs again"):
        pd.testing.assert_frame_equal(run(STUDY, executor=Inline(1)), whole, check_exact=True)


def test_an_executor_that_stops_is_not_taken_for_failed_points():
    with ThreadPoolExecutor(1) as threads:
        pass
    with pytest.raises(ValueError, match=r"the executor stopped.*running the sweep again"):
        run(STUDY, executor=threads)


def test_failures_are_reported_the_rest_goes_on_and_a_second_run_retries_them(no_plots):
    Path("fussy.py").write_text(
        "import os, anomaly_agents\n"
        "def agent(problem):\n"
        "    if not os.path.exists('mended'):\n"
        "        raise RuntimeError('not today')\n"
        "    return anomaly_agents.DGF(problem)\n"
    )
    study = {"agents": ["dgf", "fussy:agent"], "episodes": 500, "grid": {"num_probes": [1, 9]}}
    with pytest.warns(
        UserWarning, match=r"3 of 4 rows failed, .* The first failure was fussy:agent at point 0"
    ):
        rows = run(study)
    assert list(rows.status) == ["ok", "failed", "failed", "failed"]
    assert rows.failure[1] == "RuntimeError: not today"
    assert "num_probes" in rows.failure[2]
    assert list(rows.num_probes) == [1, 1, 9, 9]
    assert rows.risk[1:].isna().all()

    Path("mended").touch()
    with pytest.warns(UserWarning, match="2 of 4 rows failed"):
        rows = run(study, executor=Inline(1))
    assert (rows.risk[1], rows.risk_vs_dgf[1]) == (rows.risk[0], 0)


def test_an_agent_is_trained_once_for_each_point_and_seed(no_plots):
    study = {
        "num_cells": 3,
        "cost": 0.05,
        "max_steps": 30,
        "agents": ["dgf"],
        "episodes": 500,
        "grid": {"seed": [4, 5]},
        "train": {"steps": 1000},
    }
    with pytest.raises(KeyboardInterrupt):
        run(study, executor=Inline(1))
    first = Path("out/agents/0.npz").stat().st_mtime_ns
    rows = run(study)
    assert Path("out/agents/0.npz").stat().st_mtime_ns == first
    assert list(rows.agent) == ["dgf", "trained"] * 2

    problem = Problem(num_cells=3, cost=0.05, max_steps=30)
    alone = anomaly_agents.train(problem, steps=1000, seed=5, progress=False)
    assert rows.risk[3] == evaluate(alone, problem, 500, seed=5).risk
    stored = [anomaly_agents.Learned(problem, f"out/agents/{point}.npz") for point in (0, 1)]
    assert [agent.curve == alone.curve for agent in stored] == [False, True]


def test_the_optimum_among_the_agents_gives_every_row_its_excess(no_plots):
    rows = run({"problem": "A-1e-1", "agents": ["dgf", "optimal"], "episodes": 50_000})
    least, most = OPTIMUM["A-1e-1"]
    assert (rows.lower_bound / 0.1).between(0.99 * least, most).all()
    assert np.allclose(rows.excess, rows.risk / rows.lower_bound - 1)
    assert_within(rows.excess[0], (4.1948 + 0.84843) / least - 1, 0.005)
    assert abs(rows.excess[1]) < 0.01 + Z * rows.risk_se[1] / rows.lower_bound[1]


def test_files_are_found_beside_the_study_and_belong_to_it(no_plots):
    Path("home").mkdir()
    shutil.copy(FILES.parents[1] / "test_gym/files/model-v1.json", "home/model.json")
    Path("home/study.toml").write_text('model = "model.json"\nagents = "dgf"\nepisodes = 500')
    problem = Problem(model="home/model.json")
    assert (
        run("home/study.toml").risk[0] == evaluate(anomaly_agents.DGF(problem), problem, 500).risk
    )

    table = pd.DataFrame({"x": [1, 1, 2, 2, 2, 1] * 20, "y": list("aaabbb") * 20})
    anomaly_gym.fit(table, value="x", label="y", normal="a").save("home/model.json")
    with pytest.raises(ValueError, match="a model or an agent file has changed"):
        run("home/study.toml")


def test_suite_problems_and_ranges_of_targets_can_be_crossed():
    study = read_study({"num_cells": 6, "grid": {"num_targets": [2, [1, 3]]}})
    assert [study.problem(point).num_targets for point in study.points()] == [2, (1, 3)]
    assert list(study.agents) == ["dgf-flag", "chernoff"]
    study = read_study({"grid": {"problem": list(SUITE), "seed": np.arange(2)}})
    assert [study.problem(point) for point in study.points()][::2] == list(SUITE.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"episodes": 3000}, "episodes was 2000, and is now 3000"),
        ({"agents": ["dgf"]}, "agents was"),
        ({"num_cells": 6}, "num_cells was None, and is now 6"),
        ({"grid": {"cost": [0.1], "seed": [0, 1]}}, "cost was"),
    ],
)
def test_a_folder_from_a_different_study_is_refused_untouched(change, message, no_plots):
    run(STUDY)
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    with pytest.raises(ValueError, match=f"out holds a different study: {message}"):
        run(STUDY | change, executor=Inline(0))
    assert {path: path.read_bytes() for path in Path("out").rglob("*.*")} == before


def test_somebody_elses_results_are_not_overwritten():
    Path("results.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"results\.csv is not from a sweep"):
        run(STUDY, ".")
    assert Path("results.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"num_cell": 5}, "'num_cell'.*num_cells"),
        ({"grid": {"costs": [0.1]}}, r"\[grid\].*'costs'"),
        ({"train": {"step": 5}}, r"\[train\].*'step'"),
        ({"train": {"algo": "sac"}}, "'sac'"),
        ({"agents": ["dfg"]}, "'dfg'"),
        ({"agents": []}, "at least one agent"),
        ({"agents": ["trained"]}, r"needs a \[train\] table"),
        ({"agents": ["missing.npz"]}, "missing.npz"),
        ({"problem": "Z"}, "suite problem"),
        ({"cost": 2}, "cost"),
        ({"cost": [0.1, 0.01]}, r"cost.*\[grid\]"),
        ({"seed": [0, 1]}, r"seed.*\[grid\]"),
        ({"episodes": 0}, "episodes"),
        ({"f": "__import__('os').getcwd()"}, "__import__"),
        ({"grid": {"cost": 0.1}}, "must be a list"),
        ({"grid": {"cost": []}}, "must be a list"),
        ({"grid": {"seed": [0, -1]}}, "seed must be"),
        ({"grid": {"num_probes": [8, 9]}}, "no point is a valid problem"),
        ({"grid": {"seed": range(10**15)}}, "The limit is 100,000"),
        ({"grid": {"seed": range(300), "num_cells": range(2, 202)}}, "120,000 rows"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(study, message):
    with pytest.raises(ValueError, match=message):
        run(study)
    assert not Path("out").exists()


@pytest.mark.filterwarnings("ignore:study.toml is not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_is_read_as_editors_save_it(encoding):
    text = "# Coût\r\nnum_cells =\xa07\r\nepisodes = 1e3\r\n[grid]\r\ncost = [0.1, 0.01]\r\n"
    Path("study.toml").write_bytes(text.encode(encoding))
    same = {"num_cells": 7, "episodes": 1000, "grid": {"cost": [0.1, 0.01]}}
    assert read_study("study.toml").identity() == read_study(same).identity()


def test_users_text_never_becomes_a_formula():
    shutil.copy(FILES / "agent-v1.npz", "@agent.npz")
    texts = ["exponential(0.5)", "=1+1", "+$A$1$", "-2+3", " @SUM(1)"]
    with pytest.warns(UserWarning):  # noqa: PT030
        run({"agents": ["dgf", "@agent.npz"], "episodes": 100, "grid": {"f": texts}})
    with open("out/results.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["f"] for row in rows[::2]] == [texts[0], *(f"'{text}" for text in texts[1:])]
    assert rows[1]["agent"] == "'@agent.npz"


def test_numbers_stay_numbers_and_text_after_any_separator_stays_text():
    write_csv(Path("t.csv"), [{"number": -1.5, "text": "a;=1\t-2"}])
    assert Path("t.csv").read_text() == "number,text\n-1.5,a;'=1\t'-2\n"


def test_a_version_1_folder_opens_whole_and_is_completed(no_plots):
    shutil.copytree(FILES / "sweep-v1", "out")
    before = pd.read_csv("out/results.csv")
    study = json.loads(Path("out/sweep.json").read_text())["study"]
    assert (len(before), study["grid"]) == (2, {"cost": [0.1, 0.001]})
    given = {"agents": ["dgf", "chernoff"], "episodes": 1000, "grid": study["grid"]}
    assert list(run(given, executor=Inline(1)).status) == ["ok"] * 4
    after = pd.read_csv("out/results.csv")
    # With fewer than 100 errors, their standard error now allows for those that were not seen.
    unseen = 1.96 / (1000 + 1.96**2) * np.sqrt(1 - 1000 * before.error_rate / 100)
    widened = np.hypot(before.pop("error_rate_se"), unseen)
    assert list(after.error_rate_se[:2]) == pytest.approx(list(widened), rel=1e-12)
    pd.testing.assert_frame_equal(after[:2][before.columns], before, check_exact=True)
