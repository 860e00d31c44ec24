"""`information`, `ejs` and `thompson`, against their definitions."""

import itertools

import numpy as np
import pytest
from scipy import special

from anomaly_agents import make
from anomaly_gym import DECLARE, PROBE, Problem, evaluate
from support import assert_share, log_density, scipy_law

NAMES = ["thompson", "information", "ejs"]
COUNTS, LINE = np.arange(60), np.linspace(-14, 14, 2801)
TIMES = np.exp(np.linspace(-16, 4.5, 2000))
PROBLEMS = [
    (Problem(5, 1, cost=1e-12), TIMES),
    (Problem(2, 1, cost=1e-12, f="normal(0, 1)", g=["normal(0.05, 1)", "normal(0.06, 1)"]), LINE),
    (Problem(30, 3, cost=1e-12, f="normal(0, 1)", g="normal(1, 2)"), LINE),
    (
        Problem(
            12,
            2,
            1,
            1e-12,
            "normal(0, 1)",
            [f"normal({m / 4}, 1)" for m in range(2, 14)],
            range(12, 0, -1),
        ),
        LINE,
    ),
    (
        Problem(
            3, 1, 1, 1e-12, ["poisson(2)", "poisson(6)", "poisson(1)"], "poisson(4)", [5, 1, 1]
        ),
        COUNTS,
    ),
]


def masses(laws, cell, grid):
    law = scipy_law(laws[cell] if isinstance(laws, tuple) else laws)
    own = np.exp(log_density(law, grid)) * np.gradient(grid) + 1e-300
    return own / own.sum()


def by_definition(name, chances, cell, f, g):
    """From the law of this cell's measurement under each hypothesis."""
    laws, total = np.array([g if each == cell else f for each in range(len(chances))]), 0
    for each, chance in enumerate(chances):
        weights = chances.copy()
        weights[each] *= name == "information"
        total += chance * special.kl_div(laws[each], weights @ laws / weights.sum()).sum()
    return total


@pytest.mark.parametrize("name", ["information", "ejs"])
@pytest.mark.parametrize(("problem", "grid"), PROBLEMS)
def test_it_probes_the_cells_of_highest_index(name, problem, grid):
    rng, cells, agent = np.random.default_rng(0), problem.num_cells, make(name, problem)
    pairs = [[masses(laws, cell, grid) for laws in (problem.f, problem.g)] for cell in range(cells)]
    for spread in np.geomspace(0.1, 8, 300 // cells):
        sums = rng.normal(0, spread, cells).astype(np.float32)
        chances = special.softmax(sums + np.log(problem.prior or np.ones(cells)))
        index = np.array([by_definition(name, chances, m, *pairs[m]) for m in range(cells)])
        kind, *chosen = agent.predict(sums)[0]
        if kind == PROBE:
            best = np.sort(index)[::-1][: problem.num_probes]
            assert index[chosen] == pytest.approx(best, rel=1e-3, abs=0)
        assert (kind == PROBE) == (np.sort(chances)[:-1].sum() > problem.cost)


@pytest.mark.parametrize("name", ["information", "ejs"])
def test_of_cells_that_are_alike_it_probes_the_lowest(name):
    """Their indices are equal but for rounding, which differs between machines."""
    rng = np.random.default_rng(0)
    levels = rng.normal(size=(2000, 2)).astype(np.float32)
    sums = np.take_along_axis(levels, rng.integers(2, size=(2000, 7)), axis=1)
    kinds, cells = make(name, Problem(7)).predict(sums)[0].T
    alike = sums == np.take_along_axis(sums, cells[:, None], axis=1)
    assert (kinds == PROBE).all()
    assert (cells == alike.argmax(axis=1)).all()


def test_thompson_draws_from_the_posterior_without_replacement():
    sums, prior, count = np.array([0.0, 1.0, -1.0, 0.5]), np.array([4, 1, 2, 1]), 40_000
    chances = prior * np.exp(sums) / (prior @ np.exp(sums))
    agent = make("thompson", Problem(4, 2, prior=prior), seed=0)
    pairs = agent.predict(np.tile(sums, (count, 1)))[0][:, 1:]
    for first, second in itertools.permutations(range(4), 2):
        expected = chances[first] * chances[second] / (1 - chances[first])
        assert_share((pairs == [first, second]).all(axis=1).mean(), expected, count)


@pytest.mark.parametrize("name", NAMES)
def test_it_stops_at_a_posterior_error_of_c_and_names_the_likeliest(name):
    agent = make(name, Problem(3, cost=0.01, prior=[1, 1, 1000]))
    assert agent.predict([np.log(8.9), 0, 0])[0].tolist() == [DECLARE, 2]  # Odds of 9.9 to 1000.
    assert agent.predict([np.log(9.3), 0, 0])[0][0] == PROBE


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("laws", [(0, 0.5), (0.5, 1), (1, 0), (0.3, 0)])
def test_it_ends_when_outcomes_are_decisive(name, laws):
    problem = Problem(4, f=f"bernoulli({laws[0]})", g=f"bernoulli({laws[1]})")
    report = evaluate(make(name, problem), problem, 2000)
    assert (report.truncated, report.posterior_error <= 1e-3) == (0, True)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("keywords", "message"), [({"num_targets": 2}, "one target"), ({"onset_rate": 0.1}, "onset")]
)
def test_other_problems_are_refused(name, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(name, Problem(**keywords))
