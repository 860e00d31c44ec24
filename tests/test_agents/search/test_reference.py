"""The policies against an independent simulator, and against cases worked out on paper."""

import math

import numpy as np
import pytest
from hypothesis import given

import anomaly_agents
import reference
from anomaly_agents import DGF
from anomaly_gym import Problem, evaluate
from support import POLICIES, assert_within, problems


@pytest.mark.parametrize("row", reference.ROWS, ids=lambda row: "-".join(map(str, row[:5])))
def test_the_independent_simulator_agrees(row):
    name, *sizes, cost, laws, delay, delay_std, error_rate = row
    problem = Problem(*sizes, cost, *laws)
    report = evaluate(anomaly_agents.make(name, problem), problem, 500_000)
    both = math.sqrt(1 / report.episodes + 1 / reference.EPISODES)
    assert report.truncated == 0
    assert_within(report.delay, delay, delay_std * both)
    # The delay's kurtosis is under 9 in every row, which bounds this standard error.
    assert_within(report.delay_std, delay_std, delay_std * math.sqrt((9 - 1) / 4) * both)
    # Counts of rare errors are Poisson, so their square roots have a standard error of a half.
    assert_within(math.sqrt(report.error_rate), math.sqrt(error_rate), both / 2)
    assert_within(math.sqrt(report.posterior_error), math.sqrt(error_rate), both / 2)


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(
    ("p", "cost", "barrier"),
    [(0.9, 1 / 81, 2), (0.9, 1 / 82, 3), (0.75, 3.0**-5, 5), (0.6, 1.5**-7, 7), (0.7, 0.01, 6)],
)
def test_two_bernoulli_cells_are_a_gamblers_ruin(name, p, cost, barrier):
    """Whichever cell is probed, the gap moves ln(p / q) towards the truth with probability p.

    In all but two cases the threshold is exactly `barrier` such moves, and reaching it must stop.
    """
    problem = Problem(2, cost=cost, f=f"bernoulli({1 - p})", g=f"bernoulli({p})")
    ruin = 1 / (1 + (p / (1 - p)) ** barrier)
    report = evaluate(anomaly_agents.make(name, problem), problem, 100_000)
    assert report.posterior_error == pytest.approx(ruin, rel=1e-9)
    assert_within(report.error_rate, ruin, report.error_rate_se)
    assert_within(report.delay, barrier * (1 - 2 * ruin) / (2 * p - 1), report.delay_se)


def test_with_perfect_measurements_dgf_opens_the_cells_in_turn():
    problem = Problem(6, f="bernoulli(0)", g="bernoulli(1)")
    report = evaluate(DGF(problem), problem, 50_000)
    assert report.error_rate == report.posterior_error == 0
    assert_within(report.delay, np.mean([1, 2, 3, 4, 5, 5]), report.delay_se)


@given(problems(most_cells=12))
def test_no_built_in_agent_reaches_the_default_max_steps(problem):
    for name in POLICIES:
        report = evaluate(anomaly_agents.make(name, problem), problem, 100)
        assert report.truncated == 0
        assert math.isfinite(report.risk)
