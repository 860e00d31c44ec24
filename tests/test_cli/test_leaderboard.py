import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import leaderboard
from anomaly_agents import Learned, RoundRobin, names
from anomaly_agents.studies import executors
from anomaly_gym import CHALLENGES, HYPOTHESIS_TESTS, SUITE, UNKNOWN, evaluate
from reference import OPTIMUM

PAGE = leaderboard.PAGE.read_text(encoding="utf-8")


def tables(text):
    """Each table as a dict from (row, column) to the field."""
    for block in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        heads, _, *rows = (
            [field.strip(" `") for field in line.split("|")[1:-1]] for line in block.splitlines()
        )
        yield {
            (row[0], head): field for row in rows for head, field in zip(heads, row, strict=True)
        }


def test_the_page_ranks_scales_and_leaves_gaps():
    small, large = "A-1e-1", "D-1e-3"
    columns = "problem agent risk risk_se risk_vs_dgf risk_vs_dgf_se lower_bound"
    rows = [
        (small, "dgf", 0.6, 0.001, 0.0, 0.0, 0.4),
        (small, "optimal", 0.42, 0.001, -0.18, 0.001, 0.4),
        (small, "random", 0.9, 0.01, 0.3, 0.006, 0.4),
        (large, "dgf", 2.0, 0.01, 0.0, 0.0, None),
        (large, "random", 5.0, 0.01, 3.0, 0.06, None),
        ("onset", "cusum", 2.5, 0.01, 0.0, 0.0, None),
        ("onset", "greedy", 2.0, 0.01, -0.5, 0.01, None),
        ("onset", "ppo", 1.9, 0.01, -0.6, 0.01, None),
    ]
    shared = {"cost": 0.1, "episodes": 1000, "status": "ok"}
    text = leaderboard.page([dict(zip(columns.split(), row, strict=True)) | shared for row in rows])
    standings, bounds, ranking, risks = tables(text)
    standings |= bounds
    assert list(dict.fromkeys(row for row, _ in ranking)) == ["optimal", "dgf", "random"]
    assert ranking["random", "% over DGF, all 2"] == "100 ± 4"  # The means of 50, 150 and of 1, 3.
    assert ranking["optimal", "% over DGF, all 2"] == risks[large, "optimal"] == ""
    assert standings[large, "dgf"] == "20.00 ± 0.20"
    assert (standings[small, "bound / c"], standings[small, "gap, %"]) == ("4.000", "5.0")
    assert (standings["onset", "best hand-made"], standings["onset", "gap, %"]) == ("greedy", "")
    assert (standings[small, "verdict"], standings["onset", "verdict"]) == ("open", "open")
    assert "onset (5.0%)" in text


def test_the_published_page_has_every_agent_and_problem_and_none_beats_the_optimum():
    standings, bounds, tests, unknown, _, *other_risks = tables(PAGE)
    standings, tests = standings | bounds, tests | bounds
    assert all(unknown[name, "ppo"] and unknown[name, "baseline"] for name in UNKNOWN)
    assert all(tests[name, "ppo"] and tests[name, "bound / c"] for name in HYPOTHESIS_TESTS)
    assert all(standings[name, own] for name in SUITE | CHALLENGES for own in ("ppo", "general"))
    risks = {key: field for table in (*other_risks, standings) for key, field in table.items()}
    agents = [name for name in names() if name != "cusum"]
    for problem in SUITE:
        for agent in agents:
            assert bool(risks[problem, agent]) == (agent != "optimal" or problem in OPTIMUM)
    for problem, (least, most) in OPTIMUM.items():
        assert float(standings[problem, "bound / c"]) <= most
        assert min(float(risks[problem, agent].split()[0]) for agent in agents) >= least


MINE = """
from pathlib import Path
from anomaly_agents import RoundRobin

def my_agent(problem):
    with Path("built").open("a") as log:
        log.write("x")
    if problem.num_probes > 1:
        raise RuntimeError("one probe only")
    return RoundRobin(problem)
"""


def test_the_command_scores_users_agents_resumes_and_reports_failures(command, monkeypatch):
    monkeypatch.setattr(executors, "LocalProcesses", ThreadPoolExecutor)  # They start sooner.
    Path("mine.py").write_text(MINE)
    Learned(SUITE["A-1e-1"]).save("A-1e-1.npz")
    flags = "--episodes", 400, "--workers", 1, "--problems"
    first = command("leaderboard", "mine:my_agent", "{problem}.npz", *flags, "A-1e-1")
    [table], built = tables(first.out), Path("built").read_text()
    expected = evaluate(RoundRobin(SUITE["A-1e-1"]), SUITE["A-1e-1"], 400).risk / 0.1
    assert float(table["A-1e-1", "mine:my_agent"].split()[0]) == pytest.approx(expected, abs=0.05)
    assert (first.code, table["A-1e-1", "{problem}.npz"]) == (0, table["A-1e-1", "ppo"])

    again = command("leaderboard", "mine:my_agent", *flags, "A-1e-1", "--latex")
    assert Path("built").read_text() == built
    assert r"mine:my\_agent & bound / c & gap, \% & verdict \\" in again.out

    failed = command("leaderboard", "mine:my_agent", *flags, "C-1e-1")
    assert (failed.code, next(tables(failed.out))["C-1e-1", "mine:my_agent"]) == (1, "")
    assert "one probe only" in failed.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--problems switchin", "Did you mean 'switching'?"),
        ("agents/{problem}.npz", "A-1e-1.npz: No such file"),
        ("absent:Agent", "No module named 'absent'"),
        ("--episodes 0", "episodes"),
    ],
)
def test_a_bad_entry_is_refused_before_any_work(command, arguments, message):
    result = command("leaderboard", *arguments.split())
    assert (result.code, message in result.err) == (2, True), result.err
    assert not Path("leaderboard-results").exists()


def test_the_readme_repeats_the_leaderboards_figures():
    headline, _ = tables((Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8"))
    figures = [field for field in headline.values() if re.match(r"\d", field)]
    assert len(figures) == 7
    assert all(f"| {figure} |" in PAGE for figure in figures)
