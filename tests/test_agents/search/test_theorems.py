"""The paper's theorems. Its bounds are far off at any usable c, so these test slopes instead."""

import dataclasses
import math

import pytest

from anomaly_agents import DGF, Chernoff, FlaggingDGF
from anomaly_gym import SUITE, Problem, evaluate, theory
from support import Z, assert_within

# The divergences between exponential rates 2 and 10.
SMALL, LARGE = math.log(5) + 0.2 - 1, -math.log(5) + 5 - 1
LAWS = {"f": "exponential(2)", "g": "exponential(10)"}  # D(g||f) is SMALL, and D(f||g) LARGE.
SWAPPED = {"f": "exponential(10)", "g": "exponential(2)"}


def slope(kind, problem):
    """Of the mean delay against -ln c, between c = 1e-50 and 1e-100, and its standard error."""
    near, far = (dataclasses.replace(problem, cost=cost) for cost in (1e-50, 1e-100))
    first, second = evaluate(kind(near), near, 10_000, 1), evaluate(kind(far), far, 10_000, 2)
    run = 50 * math.log(10)
    return (second.delay - first.delay) / run, math.hypot(first.delay_se, second.delay_se) / run


@pytest.mark.parametrize(
    ("kind", "problem", "rate"),
    [
        pytest.param(DGF, Problem(5, 2, 1, **LAWS), SMALL + LARGE / 4, id="g, K >= L"),
        pytest.param(DGF, Problem(8, 2, 3, **SWAPPED), 2 * LARGE / 3, id="g, K < L"),
        pytest.param(DGF, Problem(6, 2, 2, **LAWS), 2 * LARGE / 4, id="f, K <= M - L"),
        pytest.param(DGF, Problem(4, 2, 3, **LAWS), LARGE + SMALL / 3, id="f, K > M - L"),
        pytest.param(Chernoff, Problem(5, 1, 1, **LAWS), SMALL, id="chernoff"),
        pytest.param(FlaggingDGF, Problem(8, 1, 3, **SWAPPED), LARGE / 3, id="confirming"),
        pytest.param(FlaggingDGF, Problem(6, 1, 2, **LAWS), LARGE / 4, id="clearing"),
        pytest.param(FlaggingDGF, Problem(12, 1, [1, 3], **LAWS), SMALL / 2, id="1 to 3"),
        pytest.param(FlaggingDGF, Problem(8, 1, [3, 4], **SWAPPED), LARGE / 3.5, id="3 to 4"),
    ],
)
def test_the_delay_grows_as_minus_ln_c_over_the_rate(kind, problem, rate):
    measured, se = slope(kind, problem)
    assert Z * se < 0.04 / rate
    assert_within(measured, 1 / rate, se)
    assert theory.asymptotic_bound(problem) == pytest.approx(1e-3 * math.log(1000) / rate)


@pytest.mark.parametrize("kind", [DGF, Chernoff, FlaggingDGF])
@pytest.mark.parametrize(
    "problem",
    [SUITE["A-1e-1"], SUITE["B-1e-3"], Problem(3, 1, 1, 0.02, "normal(0, 1)", "normal(0.5, 1)")],
)
def test_with_one_target_the_error_stays_under_m_minus_1_times_c(kind, problem):
    report = evaluate(kind(problem), problem, 50_000)
    assert 0 < report.error_rate < (problem.num_cells - 1) * problem.cost


@pytest.mark.parametrize(
    "problem", [Problem(12, 2, [1, 3], **LAWS), Problem(11, 1, [1, 3], **LAWS)]
)
def test_there_is_no_bound_for_a_range_outside_the_theorem(problem):
    with pytest.raises(ValueError, match="K = 1 and M >="):
        theory.asymptotic_bound(problem)
