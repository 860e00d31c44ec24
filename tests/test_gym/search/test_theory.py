import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from anomaly_gym import Problem, theory
from support import problems, set_posterior


def test_the_first_setting():
    clearing = math.log(0.5 / 10) + 10 / 0.5 - 1
    assert theory.rate(Problem()) == pytest.approx(clearing / 4)
    assert theory.asymptotic_bound(Problem()) / 1e-3 == pytest.approx(1.73, abs=0.005)
    assert theory.error_bound(Problem()) == pytest.approx(4e-3)


@pytest.mark.parametrize(
    ("probes", "on_targets", "on_normal"),
    [(1, 1 / 2, 0), (2, 1, 0), (4, 1, 2 / 6), (8, 1, 1)],
)
def test_rate_when_confirming_targets(probes, on_targets, on_normal):
    problem = Problem(8, probes, 2, f="normal(0, 1)", g="normal(2, 1)")  # Both divergences are 2.
    assert theory.rate(problem) == pytest.approx(2 * on_targets + 2 * on_normal)


@pytest.mark.parametrize(("probes", "expected"), [(1, 1), (2, 2), (5, 2 + 3 * 2 / 6), (8, 4)])
def test_rate_when_clearing_normal_cells(probes, expected):
    problem = Problem(8, probes, 6, f="normal(0, 1)", g="normal(2, 1)")
    assert theory.rate(problem) == pytest.approx(expected)


def test_equal_speeds_favour_the_targets_whatever_the_rounding():
    for p in (0.1, 0.2, 0.3, 0.35, 0.45):
        assert theory.favours_targets(Problem(2, f=f"bernoulli({p})", g=f"bernoulli({1 - p})"))


def test_infinite_divergences_give_a_bound_of_zero():
    problem = Problem(f="bernoulli(0)", g="bernoulli(1)")
    assert theory.rate(problem) == math.inf
    assert theory.asymptotic_bound(problem) == 0


def test_error_bound_counts_the_answers_by_their_swaps():
    assert theory.error_bound(Problem(6, 1, 2, 0.01)) == pytest.approx(8 * 0.01 + 6 * 0.01**2)
    assert theory.error_bound(Problem(100_000, 1, 50_000, 0.5)) == 1


SUMS = st.lists(st.floats(-60, 60), min_size=7, max_size=7)


@given(problems(), SUMS, st.data())
def test_posterior_equals_that_of_listing_all_sets(problem, sums, data):
    sums = sums[: problem.num_cells]
    most = data.draw(st.integers(problem.num_targets, problem.num_cells - 1))
    problem = dataclasses.replace(problem, num_targets=[problem.num_targets, most])
    sets = set_posterior(problem, sums)
    expected = [sum(p for cells, p in sets.items() if cell in cells) for cell in range(len(sums))]
    np.testing.assert_allclose(theory.posterior(problem, sums), expected, rtol=1e-9)


@given(problems(), SUMS)
def test_posterior_error_equals_that_of_listing_all_sets(problem, sums):
    sums = sums[: problem.num_cells]
    sets = set_posterior(problem, sums)
    expected = [sum(p for other, p in sets.items() if other != answer) for answer in sets]
    errors = theory.posterior_error(problem, [sums] * len(sets), list(sets))
    np.testing.assert_allclose(errors, expected, rtol=1e-9)


@pytest.mark.parametrize("gap", [0, 8, 10.4, 11, 12, 14, 200])
def test_posterior_error_among_astronomically_many_sets(gap):
    half = 2000
    sums = np.repeat([gap, 0.0], half)
    swaps = np.arange(1, half + 1)
    log_ways = special.gammaln(half + 1) - special.gammaln(swaps + 1)
    log_ways -= special.gammaln(half - swaps + 1)
    expected = special.expit(special.logsumexp(2 * log_ways - gap * swaps))
    error = theory.posterior_error(Problem(2 * half, 1, half), sums, np.arange(half))
    assert error == pytest.approx(expected, rel=1e-9, abs=0)


def test_posterior_among_astronomically_many_sets():
    # With two levels of evidence, the number of targets among the upper cells has this law.
    upper = stats.nchypergeom_fisher(300, 100, 60, math.exp(1.5)).mean()
    posterior = theory.posterior(Problem(300, 1, 60), np.repeat([1.5, 0.0], [100, 200]))
    np.testing.assert_allclose(posterior, np.repeat([upper / 100, (60 - upper) / 200], [100, 200]))


def test_decisive_evidence_and_extreme_priors_stay_finite():
    problem = Problem(4, 1, 2, prior=[1e-300, 1e300, 1, 1])
    sums = [math.inf, -math.inf, 0, 0]
    np.testing.assert_allclose(theory.posterior(problem, sums), [1, 0, 0.5, 0.5])
    errors = theory.posterior_error(problem, [sums] * 3, [[0, 2], [1, 2], [0, 0]])
    np.testing.assert_allclose(errors, [0.5, 1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.posterior(Problem(), [0, 0]), "each of the 5 cells"),
        (lambda: theory.posterior(Problem(), [math.nan] * 5), "nan"),
        (lambda: theory.posterior(Problem(100_000, 1, 999), np.zeros(100_000)), "25,000,000"),
        (lambda: theory.posterior_error(Problem(), np.zeros(5), [5]), "from 0 to 4, got .5."),
        (lambda: theory.rate(Problem(num_targets=[1, 2])), "known number of targets"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
