"""The bound from pairs, and those for onsets and intermittent targets."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reference
from anomaly_agents import lower_bound, make, solve
from anomaly_agents.bounds import base, hypotheses, pairs
from anomaly_agents.bounds import lower_bound as bounds
from anomaly_agents.bounds.pairs import Effort
from anomaly_agents.bounds.search import solver
from anomaly_agents.bounds.search.pairs import by_pairs, pairs_of_search
from anomaly_gym import CHALLENGES, HYPOTHESIS_TESTS, HypothesisTest, Problem, evaluate
from anomaly_gym.support.formats import read_archive, write_archive
from support import PAIRS, Z

LITTLE = 1e8  # Of work.


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("unequal", 19.8, 20.63),
        ("unequal-3", 8.9, 10.82),
        ("three-way", 16.4, 17.12),
        ("tree", 12.8, 13.93),
        ("neighbours", 29.2, 33.53),
        ("priced", 25.3, 31.5),
        ("pooled", 12.0, 13.51),
        ("unknown-strength", 31.4, 39.59),
    ],
)
def test_it_lies_between_an_independent_estimate_and_a_known_policy(name, least, most):
    assert least <= lower_bound({**CHALLENGES, **HYPOTHESIS_TESTS}[name]) / 1e-3 <= most


@pytest.mark.parametrize("name", ["switching", "switching-3", "intermittent", "onset", "onset-20"])
def test_the_other_challenges_have_a_bound(name):
    assert (
        0.5 * reference.TUNED[name] < lower_bound(CHALLENGES[name]) / 1e-3 < reference.TUNED[name]
    )


@settings(max_examples=30)
@given(
    sizes=st.sampled_from([(2, 1), (2, 2), (3, 1), (4, 1), (3, 2), (3, 3), (4, 2), (4, 4)]),
    cost=st.sampled_from([0.6, 0.2, 0.05, 1e-3]),
    pair=st.sampled_from(PAIRS),
    prior=st.none() | st.lists(st.floats(0.1, 10), min_size=4, max_size=4),
)
def test_pairs_stay_below_the_solvers_upper_end(sizes, cost, pair, prior):
    problem = Problem(*sizes, 1, cost, *pair, prior and prior[: sizes[0]])
    solved = solve(problem, 0.05)
    found = [by_pairs(problem, LITTLE)]
    if sizes[1] == 1:
        found.append(hypotheses.by_pairs(HypothesisTest.of(problem), LITTLE))
    for least in found:
        assert 0 <= cost * least <= (solved.risk + Z * solved.risk_se) * (1 + 1e-9)


@pytest.mark.parametrize(("p", "cost"), [(0.7, 1e-3), (0.55, 1e-2), (0.95, 1e-6)])
def test_with_two_hypotheses_it_meets_the_sequential_probability_ratio_test(p, cost):
    """The gambler's ruin, stopped n steps from even odds."""
    n, ratio = np.arange(200), (1 - p) / p
    errors = ratio**n / (1 + ratio**n)
    optimum = (errors + cost * n * (1 - 2 * errors) / (2 * p - 1)).min()
    test = HypothesisTest([[f"bernoulli({p})"], [f"bernoulli({1 - p})"]], cost=cost)
    assert 0.995 * optimum <= lower_bound(test) <= optimum


@pytest.mark.parametrize("iterations", [0, 1])
def test_stopping_early_leaves_it_valid(monkeypatch, iterations):
    monkeypatch.setattr(pairs, "_MOST_ITERATIONS", iterations)
    monkeypatch.setattr(Effort, "rounds", lambda *_: 1)
    assert 0 <= hypotheses.by_pairs(HYPOTHESIS_TESTS["three-way"], LITTLE) <= 17.12


@pytest.mark.parametrize("probes", [1, 2, 3, 5])
def test_any_shares_charge_a_step_no_more_than_it_costs(probes):
    """Cells 0 and 1 are of one kind, and 2 to 4 of another. The pairs are 00, 01 and 11."""
    problem = Problem(5, probes, prior=[1, 1, 2, 2, 2])
    sharing, rng = pairs_of_search(problem, Effort(1e9)).sharing, np.random.default_rng(0)
    for _ in range(50):
        costs = sharing.costs(3 * rng.normal(size=len(sharing.pots)))[:, 0, :, 0]
        probed, pair_with = set(rng.choice(5, probes, replace=False)), {1: 0, 2: 1, 3: 1, 4: 1}
        moves = {cell: (0 in probed) + 2 * (cell in probed) for cell in pair_with}
        assert sum(costs[pair_with[cell], 2 + m] for cell, m in moves.items() if m) <= 1 + 1e-12
        for named in pair_with:
            paid = sum(costs[pair, 1 if cell == named else 2] for cell, pair in pair_with.items())
            assert paid == pytest.approx(1000)


def test_a_few_kinds_of_cell_are_a_few_pairs_at_any_size():
    problem = Problem(600, f="normal(0, 1)", g=["normal(2, 1)", "normal(3, 1)"] * 300, cost=1e-6)
    assert len(pairs_of_search(problem, Effort(1e9)).weights) == 3
    report = evaluate(make("information", problem), problem, 200)
    assert 0.7 * report.risk < lower_bound(problem) < report.risk + Z * report.risk_se


def test_many_kinds_are_merged_into_a_valid_bound():
    problem = Problem(100, f="normal(0, 1)", g=[f"normal({1 + n / 50}, 1)" for n in range(100)])
    report = evaluate(make("information", problem), problem, 2000)
    assert 0.7 * report.risk < bounds.quick_bound(problem) < report.risk


@pytest.mark.parametrize("std", [1e-4, 1e-9, 1e-12])
def test_a_narrow_law_is_nearly_a_perfect_reading(std):
    """The cells are opened in turn, and the last need not be: 2.8 probes.

    A normal cell falls within the narrow law about `std` of the time, which costs a little more.
    """
    problem = Problem(5, f="normal(0, 1)", g=f"normal(1, {std})")
    assert 2.7e-3 < lower_bound(problem) < 2.8e-3 + 10 * std


def test_a_divergence_that_rounds_to_0_leaves_the_risk_of_a_guess():
    problem = Problem(50, f="normal(0, 1)", g="normal(1e-8, 1)", max_steps=100)
    assert 0.97 < lower_bound(problem) <= 0.98


def test_an_older_solution_is_not_trusted_for_a_narrow_law():
    for std, is_kept in ((1e-9, False), (0.5, True)):
        problem = Problem(2, f="normal(0, 1)", g=f"normal(1, {std})")
        solve(problem, 0.05)
        path, kind = base.cache_path(problem), solver.FORMAT
        about, arrays = read_archive(path, kind, 1, math.inf)
        del about["holds_for_narrow_laws"]
        write_archive(path, kind, 1, about, arrays)
        assert (solver.fetch(problem) is not None) == is_kept


def test_solve_brackets_a_test_and_its_bound_is_kept():
    test = HypothesisTest.tree(4, cost=0.01)
    solved = solve(test, budget=4)
    assert bounds.known_bound(test).risk >= solved.lower_bound > 0.85 * solved.risk
