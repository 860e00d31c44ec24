"""Several training seeds under one label."""

import numpy as np
import pytest
from scipy import stats

from anomaly_agents import DGF, table
from anomaly_gym import Problem, compare, evaluate

PROBLEM = Problem()
RUNS = [DGF(Problem(cost=cost)) for cost in (1e-2, 1e-4, 1e-8)]


def test_a_list_gives_its_mean_with_students_interval_and_the_luck_of_the_episodes():
    results = compare({"dgf": DGF(PROBLEM), "mine": RUNS}, PROBLEM, 2000)
    alone = [evaluate(run, PROBLEM, 2000) for run in RUNS]
    risks, mine = [report.risk for report in alone], results["mine"]
    assert [report.risk for report in mine.runs] == pytest.approx(risks)
    assert mine.report.risk == pytest.approx(np.mean(risks))
    assert mine.risk_difference == pytest.approx(np.mean(risks) - results["dgf"].report.risk)

    across = stats.t(2).ppf(0.975) * stats.sem(risks)
    within = 1.96 * np.mean([report.risk_se for report in alone])
    assert 1.96 * mine.report.risk_se == pytest.approx(np.hypot(across, within), rel=1e-3)


def test_a_list_can_be_the_baseline_and_a_list_of_one_is_its_agent():
    results = compare({"mine": RUNS, "dgf": [DGF(PROBLEM)]}, PROBLEM, 500)
    assert results["mine"].risk_difference == 0
    assert results["dgf"].report == evaluate(DGF(PROBLEM), PROBLEM, 500)
    difference = results["dgf"].report.risk - results["mine"].report.risk
    assert results["dgf"].risk_difference == pytest.approx(difference)
    with pytest.raises(ValueError, match="'mine' is empty"):
        compare({"mine": []}, PROBLEM)


def test_a_table_counts_the_seeds_and_escapes_the_labels():
    results = compare({"DGF": DGF(PROBLEM), "a_b & c": RUNS}, PROBLEM, 500)
    assert r"a\_b \& c & 3 & " in table(results, PROBLEM, "latex")
    assert "| seeds | risk / c | vs DGF |" in table(results, PROBLEM, "markdown")
    with pytest.raises(ValueError, match="what compare returns"):
        table({"DGF": DGF(PROBLEM)}, PROBLEM)
