"""The bound from groups is never above the truth, and near it where it should be."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reference
from anomaly_agents import DGF, PosteriorDGF, lower_bound, solve
from anomaly_agents.bounds import lower_bound as bounds
from anomaly_agents.bounds.base import cache_path
from anomaly_agents.bounds.experiment import best_masses, step_masses
from anomaly_agents.bounds.search import groups, proofs, steps
from anomaly_agents.hypotheses.lineup import HypothesisLineup
from anomaly_gym import SUITE, HypothesisTest, Problem, evaluate
from anomaly_gym.distributions import Normal
from anomaly_gym.search.problem import as_problem
from support import PAIRS, Z

LITTLE = 2e7  # Of work.
D = {"f": "exponential(2)"}


def search_of(problem):
    pair = ((problem.f, problem.g),)
    return groups.EqualCells(pair, problem.num_cells, problem.num_probes, 1 / problem.cost)


@pytest.mark.parametrize("name", reference.OPTIMUM)
def test_groups_stay_below_the_independent_optimum(name):
    least = proofs.from_groups(search_of(SUITE[name]), 5 * LITTLE)
    assert 0.6 * reference.OPTIMUM[name][0] < least <= reference.OPTIMUM[name][1]


@settings(max_examples=30)
@given(
    sizes=st.sampled_from([(3, 1), (4, 1), (3, 2), (3, 3), (4, 2), (4, 4)]),
    cost=st.sampled_from([0.6, 0.2, 0.05, 1e-3]),
    pair=st.sampled_from(PAIRS),
    prior=st.none() | st.lists(st.floats(0.1, 10), min_size=4, max_size=4),
)
def test_groups_stay_below_the_solvers_upper_end(sizes, cost, pair, prior):
    problem = Problem(*sizes, 1, cost, *pair, prior and prior[: sizes[0]])
    solution = solve(problem, 0.05)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proofs, "whole", lambda *_: 0.0)
        patch.setattr(groups, "_MOST_IN_A_GROUP", sizes[0] - 1)  # So that a cell is revealed.
        least = cost * proofs.by_groups(problem, LITTLE)
    assert 0 <= least <= (solution.risk + Z * solution.risk_se) * (1 + 1e-9)


@pytest.mark.parametrize("shape", [[1, 1, 0, 1], [0, 0, 0, 1], [9, -9, 2, 0.1], [0, 1, -1, 3]])
def test_any_price_gives_a_bound(shape):
    value = steps._value(search_of(SUITE["B-1e-3"]), 3, np.array(shape, float), 15, 5 * LITTLE)
    assert 0 < value <= reference.OPTIMUM["B-1e-3"][1]


def test_with_perfect_readings_it_meets_the_exact_delay():
    """The cells are opened in turn, and the last need not be."""
    problem = Problem(40, cost=1e-4, f="bernoulli(0)", g="bernoulli(1)")
    exact = 1e-4 * np.mean([*range(1, 40), 39])
    assert 0.96 * exact < lower_bound(problem) <= exact


@pytest.mark.parametrize(
    ("problem", "episodes", "share"),
    [
        (SUITE["D-1e-3"], 100_000, 0.97),
        (Problem(100, **D), 100_000, 0.97),
        (Problem(1000, cost=1e-5, **D), 10_000, 0.97),
        (SUITE["E-1e-3"], 50_000, 0.85),
        (SUITE["F-1e-3"], 50_000, 0.85),
        (Problem(12, 12, f="poisson(2)", g="poisson(5)"), 20_000, 0.5),
        (Problem(30, prior=range(1, 31), **D), 20_000, 0.7),
        (Problem(3, cost=1e-7, f="normal(0, 1)", g="normal(0.05, 1)"), 200, 0.7),
    ],
    ids=["D", "100", "1000", "E", "F", "K = M", "a prior", "weak"],
)
def test_on_large_problems_it_lies_just_below_a_good_agent(problem, episodes, share):
    report = evaluate(PosteriorDGF(problem), problem, episodes)
    margin = Z * report.risk_se
    assert share * (report.risk - margin) <= lower_bound(problem) <= report.risk + margin


def test_where_a_search_costs_more_than_an_error_it_is_the_risk_of_a_guess():
    assert 0.99 < lower_bound(Problem(1000, cost=0.01)) / 0.999 <= 1


def test_switches_add_what_a_perfect_search_would_pay():
    problem = Problem(10, f="bernoulli(0)", g="bernoulli(1)", switch_cost=0.01)
    exact = evaluate(DGF(problem), problem, 100_000)
    assert 0.98 * exact.risk < lower_bound(problem) <= exact.risk + Z * exact.risk_se


def test_the_best_of_several_measurements_is_the_one_that_tells_most():
    f, weak, strong = Normal(0, 1), Normal(1, 1), Normal(2, 1)
    both = best_masses(((f, weak), (f, strong)), 0.25, 60)
    np.testing.assert_allclose(both, step_masses(f, strong, 0.25, 60), atol=1e-8)


@pytest.mark.parametrize(
    "problem", [Problem(2, onset_rate=0.1, prior=[1, 2]), Problem(num_targets=2)]
)
def test_elsewhere_it_is_none(problem):
    assert lower_bound(problem) is None


def test_it_is_cached_and_a_damaged_entry_is_found_again(monkeypatch):
    problem, calls = Problem(77), []
    monkeypatch.setattr(bounds, "bound_with", lambda *_: calls.append(1) or 1 / math.pi)
    assert lower_bound(problem) == lower_bound(as_problem(problem, {"max_steps": 9})) == 1 / math.pi
    cache_path(as_problem(problem, {"max_steps": 1}), "quick-bounds").write_bytes(b"PK")
    assert (lower_bound(problem), len(calls)) == (1 / math.pi, 2)


def test_a_task_without_proofs_has_no_bound(monkeypatch):
    monkeypatch.setattr(HypothesisLineup, "proofs", None)
    test = HypothesisTest.tree(4)
    assert bounds.known_bound(test) is bounds.thorough_bound(test) is None
    for function in (lower_bound, solve):
        with pytest.raises(ValueError, match="no lower bound is known for this hypothesis test"):
            function(test)
