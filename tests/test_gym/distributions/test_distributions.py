import math

import numpy as np
import pytest
from scipy import integrate, stats

from anomaly_gym.distributions import Bernoulli, Categorical, Exponential, Normal, Poisson
from anomaly_gym.distributions.base import log_likelihood_ratio, squared_hellinger
from anomaly_gym.distributions.parsing import as_distribution
from support import PAIRS, log_density, scipy_law

BOTH_WAYS = PAIRS + [(g, f) for f, g in PAIRS]


def numerical_divergence(p, q):
    if hasattr(p.dist, "pmf"):
        values = np.arange(80)
        return stats.entropy(p.pmf(values), q.pmf(values))
    if p.support()[0] < q.support()[0]:
        return math.inf
    return integrate.quad(lambda y: p.pdf(y) * (p.logpdf(y) - q.logpdf(y)), *p.support())[0]


@pytest.mark.parametrize(("p", "q"), BOTH_WAYS)
def test_divergence_equals_the_integral(p, q):
    expected = numerical_divergence(scipy_law(p), scipy_law(q))
    assert as_distribution(p).divergence(as_distribution(q)) == pytest.approx(expected, rel=1e-7)


def test_divergence_of_distant_poissons_is_finite():
    assert Poisson(1).divergence(Poisson(1e6)) == pytest.approx(1e6 - 1 - math.log(1e6))


@pytest.mark.parametrize("text", sorted({text for pair in PAIRS for text in pair}))
def test_density_and_quantile_match_scipy(text):
    ours, theirs = as_distribution(text), scipy_law(text)
    values = np.array([-1, 0, 0.5, 1, 2, 3, 40])
    np.testing.assert_allclose(ours.log_density(values), log_density(theirs, values), atol=1e-12)
    levels = np.array([1e-9, 0.013, 0.37, 0.64, 0.95, 1 - 1e-9])
    np.testing.assert_allclose(ours.quantile(levels), theirs.ppf(levels))


def test_impossible_values_are_decisive_and_never_nan():
    f, g = Categorical([0.5, 0.5, 0]), Categorical([0, 0.5, 0.5])
    assert log_likelihood_ratio(f, g, [0, 1, 2, 3]).tolist() == [-math.inf, 0, math.inf, 0]


@pytest.mark.parametrize(
    ("f", "g", "overlap"),
    [
        (Exponential(0.5), Exponential(10), 2 * math.sqrt(5) / 10.5),
        (Normal(0, 1), Normal(0.01, 1), math.exp(-(0.01**2) / 8)),
        (Poisson(4), Poisson(9), math.exp(-0.5)),
        (Bernoulli(0), Bernoulli(1), 0),
    ],
)
def test_squared_hellinger(f, g, overlap):
    assert squared_hellinger(f, g) == pytest.approx(1 - overlap, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" Normal ( -1.5 , 2e0 ) ", Normal(-1.5, 2)),
        ("normal(0, std=3)", Normal(0, 3)),
        ("exponential(rate=.5)", Exponential(0.5)),
        ("categorical(0.25,0.75)", Categorical(np.array([0.25, 0.75]))),
        (str(Poisson(1 / 3)), Poisson(1 / 3)),
    ],
)
def test_text_is_read(text, expected):
    assert as_distribution(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("exponentail(1)", "Did you mean 'exponential'"),
        ("exponential", r"form exponential\(rate\)"),
        ("exponential(scale=2)", r"form exponential\(rate\)"),
        ("normal(0)", r"form normal\(mean, std\)"),
        ("normal(0, 1, 2)", r"form normal\(mean, std\)"),
        ("normal(std=1, 0)", "in order"),
        ("normal(0, 0)", "std of normal .* got 0.0"),
        ("exponential(nan)", "rate of exponential .* got nan"),
        ("bernoulli(1.5)", "from 0 to 1, got 1.5"),
        ("poisson(1e7)", r"to 1e\+06"),
        ("categorical(0.5, 0.6)", "add up to 1.1"),
        ("categorical(1)", "2 to 100,000"),
        ("poisson(1+1)", r"'1\+1' .* is not a number"),
        ("poisson(print(1))", "is not a distribution"),
        (3, "3 is not a distribution"),
    ],
)
def test_bad_text_names_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        as_distribution(text)
