"""SciPy's distributions as f and g. The expected divergences are textbook formulas."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import special, stats

from anomaly_agents import DGF, Chernoff
from anomaly_agents.bounds.experiment import step_masses
from anomaly_gym import Problem, Search, evaluate
from support import SEARCH, assert_within


def gamma_divergence(a, b):
    return (a - b) * special.digamma(a) - special.gammaln(a) + special.gammaln(b)


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _cdf(self, x):
        return x * x

    def _ppf(self, u):
        return np.sqrt(u)


HALVES = stats.rv_histogram(([1, 3], [0, 0.5, 1]), density=False)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (stats.norm(1, 2), stats.norm(0, 1), 2 - math.log(2)),
        (stats.expon(scale=2), "exponential(10)", 19 - math.log(20)),
        ("exponential(1)", stats.laplace(), math.log(2)),
        (stats.gamma(0.5), stats.gamma(3), gamma_divergence(0.5, 3)),
        (stats.cauchy(), stats.cauchy(2), math.log(2)),
        (stats.t(3), "normal(0, 1)", 1.5 + math.log(2 * math.pi) / 2 - stats.t(3).entropy()),
        (stats.uniform(0, 1), stats.uniform(0, 4), math.log(4)),
        (Ramp(a=0, b=1)(), stats.uniform, math.log(2) - 0.5),
        (HALVES, stats.uniform(), 0.25 * math.log(0.5) + 0.75 * math.log(1.5)),
        *([(stats.Normal(mu=1, sigma=1), stats.norm(), 0.5)] if hasattr(stats, "Normal") else []),
        (stats.poisson(5), "poisson(2)", 5 * math.log(2.5) - 3),
        (stats.binom(10, 0.5), stats.binom(10, 0.2), 10 * math.log(1.25)),
        (stats.geom(0.5), stats.geom(0.25), math.log(2) + math.log(2 / 3)),
        (stats.rv_discrete(values=([0.5, 7], [1, 0])), stats.randint(0, 4, loc=0.5), math.log(4)),
        (stats.uniform(0, 4), stats.uniform(0, 1), math.inf),
        (stats.norm(), stats.truncnorm(-20, 20, loc=1), math.inf),
        (stats.poisson(1), stats.binom(200, 0.01), math.inf),
        (stats.cauchy(), stats.norm(), math.inf),  # The same support, but no variance.
        (stats.t(2), stats.norm(), math.inf),
    ],
)
def test_divergences(first, second, expected):
    problem = Problem(f=second, g=first)
    assert problem.g.divergence(problem.f) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("law", "text"),
    [
        (stats.gamma(a=2, scale=3), "scipy.gamma(2, scale=3)"),
        (stats.norm(0.1), "scipy.norm(loc=0.1)"),
        (stats.t(4, 1, 1), "scipy.t(4, loc=1)"),
    ],
)
def test_a_named_law_survives_text_json_and_pickle(law, text):
    problem = Problem(f=law, g=stats.cauchy(5))
    assert problem.to_dict()["f"] == text
    assert Problem(**problem.to_dict()) == problem == pickle.loads(pickle.dumps(problem))
    spec = EnvSpec.from_json(gym.make(SEARCH, problem=problem).spec.to_json())
    assert gym.make(spec).unwrapped.problem == problem


def test_a_law_without_text_is_told_apart_and_lent_to_its_files(tmp_path):
    other = stats.rv_histogram(([1, 4], [0, 0.5, 1]), density=False)
    problem = Problem(f=stats.uniform(), g=HALVES)
    assert problem.to_dict() != Problem(f=stats.uniform(), g=other).to_dict()
    Search(problem, DGF(problem)).save(tmp_path / "search.json")
    assert Search.load(tmp_path / "search.json", DGF(problem)).problem == problem
    with pytest.raises(ValueError, match="text cannot describe"):
        Search.load(tmp_path / "search.json", DGF)


def test_the_same_law_by_another_name_gives_the_same_episodes():
    ours, theirs = (
        Problem(f="normal(0, 1)", g="normal(1, 2)"),
        Problem(f=stats.norm(), g=stats.norm(1, 2)),
    )
    first, second = (evaluate(DGF(each), each, 2000) for each in (ours, theirs))
    assert (second.delay, second.error_rate) == (first.delay, first.error_rate)


def test_different_supports_give_decisive_evidence():
    """A target shows itself with probability 1/2 a probe, and a normal cell does likewise."""
    problem = Problem(2, 1, cost=1e-9, f=stats.uniform(0, 2), g=stats.uniform(1, 2))
    for agent in (DGF(problem), Chernoff(problem)):
        report = evaluate(agent, problem, 4000)
        assert report.error_rate == 0
        assert_within(report.delay, 2, report.delay_se)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (("exponential(0.5)", "exponential(10)"), (stats.expon(scale=2), stats.expon(scale=0.1))),
        (("normal(0, 1)", "normal(1, 2)"), (stats.norm(), stats.norm(1, 2))),
    ],
)
def test_the_solver_finds_by_bisection_what_it_finds_by_formula(ours, theirs):
    exact, found = (Problem(f=f, g=g) for f, g in (ours, theirs))
    expected = step_masses(exact.f, exact.g, 0.4, 30)
    assert step_masses(found.f, found.g, 0.4, 30) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.norm(0, -1), "must be valid"),
        (stats.norm([0, 1]), "one distribution"),
        (stats.gamma, r"needs its parameters.* scipy\.stats\.gamma\(a\)"),
        (stats.multivariate_normal([0, 0]), "single number"),
        (stats.geom(1e-9), "too spread out"),
        ("scipy.gama(2)", "Did you mean 'gamma'"),
        ("scipy.describe(2)", "unknown distribution"),
        ("scipy.gamma()", r"takes \(a, loc, scale\)"),
        ("bins([1, 1], [0.5, 0.5])", "rising"),
        ("bins(__import__)", "not a fitted distribution"),
    ],
)
def test_refusals(law, message):
    with pytest.raises(ValueError, match=message):
        Problem(f=law, g="poisson(1)" if "spread" in message else "normal(5, 1)")


@pytest.mark.parametrize(
    ("f", "g", "message"),
    [
        ("poisson(2)", "scipy.binom(1e308, 0.1)", r"n is past 2\^53"),
        ("poisson(2)", "scipy.binom(1e308, 0.9)", r"n is past 2\^53"),
        ("poisson(2)", "scipy.poisson(2, loc=1e300)", r"loc is past 2\^53"),
        ("poisson(2)", "scipy.nbinom(1e15, 0.5)", "standard deviation is 4.5e"),
        ("poisson(2)", "scipy.betabinom(1e12, 2, 2)", "too spread out"),
        ("poisson(2)", "scipy.yulesimon(1e-5)", "too spread out"),
        ("normal(0, 1)", "scipy.gamma(inf)", r"gamma\(inf\) are too extreme"),
        ("normal(0, 1)", "scipy.gamma(1e-320)", "too extreme"),
        ("normal(0, 1)", "scipy.lognorm(1e300)", r"beyond 1e\+300"),
        ("normal(0, 1)", "scipy.norm(inf)", "must be valid"),
        pytest.param("normal(0, 1)", 'one_of("' + '\\"' * 2_000_000 + ")", "not a", id="quotes"),
    ],
)
def test_extreme_laws_are_refused_by_name(f, g, message):
    with pytest.raises(ValueError, match=message):
        Problem(f=f, g=g)
