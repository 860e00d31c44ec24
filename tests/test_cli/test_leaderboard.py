import re
from pathlib import Path

import pandas as pd

import leaderboard
from anomaly_agents.registry import names
from anomaly_gym import CHALLENGES, SUITE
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
    columns = "problem agent risk risk_se risk_vs_dgf risk_vs_dgf_se lower_bound excess"
    rows = [
        ("small", "dgf", 0.6, 0.001, 0.0, 0.0, 0.4, 0.5),
        ("small", "optimal", 0.42, 0.001, -0.18, 0.001, 0.4, 0.05),
        ("small", "random", 0.9, 0.01, 0.3, 0.006, 0.4, 1.25),
        ("large", "dgf", 2.0, 0.01, 0.0, 0.0, None, None),
        ("large", "random", 5.0, 0.01, 3.0, 0.06, None, None),
    ]
    frame = pd.DataFrame(rows, columns=columns.split()).assign(cost=0.1, episodes=1000)
    ranking, risks, excesses = tables(leaderboard.page(frame))
    assert list(dict.fromkeys(row for row, _ in ranking)) == ["optimal", "dgf", "random"]
    assert ranking["random", "% over DGF, all 2"] == "100 ± 4"  # The means of 50, 150 and of 1, 3.
    assert ranking["optimal", "% over DGF, all 2"] == risks["large", "optimal"] == ""
    assert risks["large", "dgf"] == "20.00 ± 0.20"
    assert (excesses["small", "bound / c"], excesses["small", "dgf"]) == ("4.000", "50.0 ± 0.5")
    assert ("large", "dgf") not in excesses


def test_the_published_page_has_every_agent_and_problem_and_none_beats_the_optimum():
    _, risks, excesses, challenges = tables(PAGE)
    assert all(challenges[name, "greedy"] for name in CHALLENGES)
    agents = [name for name in names() if name != "cusum"]
    for problem in SUITE:
        for agent in agents:
            assert bool(risks[problem, agent]) == (agent != "optimal" or problem in OPTIMUM)
    for problem, (least, most) in OPTIMUM.items():
        assert float(excesses[problem, "bound / c"]) <= most
        assert min(float(risks[problem, agent].split()[0]) for agent in agents) >= least


def test_the_readme_repeats_the_leaderboards_figures():
    headline = next(tables((Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")))
    figures = [field for field in headline.values() if re.match(r"\d", field)]
    assert len(figures) == 7
    assert all(f"| {figure} |" in PAGE for figure in figures)
