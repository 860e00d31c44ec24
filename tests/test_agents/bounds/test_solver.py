import dataclasses
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings

import anomaly_agents
from anomaly_agents import Optimal, solve
from anomaly_agents.bounds.base import cache_path
from anomaly_agents.bounds.experiment import step_masses
from anomaly_agents.bounds.search import solver
from anomaly_agents.bounds.search.lattice import Lattice, ValueIteration
from anomaly_gym import SUITE, Problem, evaluate
from anomaly_gym.distributions.parsing import as_distribution
from reference import OPTIMUM
from support import PAIRS, POLICIES, Z, assert_within, problems, scipy_law


def converged(problem, lattice):
    iteration = solver._iteration(problem, lattice)
    next(rise for rise in iteration.sweeps() if rise < 1e-12)
    return problem.cost * iteration.lower_bound(np.ones(problem.num_cells))


@pytest.mark.parametrize("name", ["A-1e-1", "A-1e-3", "A-1e-5", "B-1e-1", "C-1e-1", "C-1e-3"])
def test_brackets_are_narrow_and_overlap_the_independent_ones(name):
    problem, (low, high) = SUITE[name], OPTIMUM[name]
    solution = solve(problem, 0.005)
    assert (solution.stopped_by, solution.width <= 0.005) == ("tolerance", True)
    assert solution.lower_bound / problem.cost <= high
    assert solution.risk / problem.cost >= low
    report = evaluate(Optimal(problem), problem, 100_000)
    assert_within(report.risk, solution.risk, math.hypot(report.risk_se, solution.risk_se))


def best_gamblers_ruin(p, cost):
    """With two cells and symmetric measurements, the optimum is the best pair of barriers."""
    barriers = np.arange(200)
    ruin = 1 / (1 + (p / (1 - p)) ** barriers)
    return (ruin + cost * barriers * (1 - 2 * ruin) / (2 * p - 1)).min()


@pytest.mark.parametrize(("p", "cost"), [(0.9, 1e-2), (0.75, 1e-3), (0.6, 1e-2), (0.8, 1e-8)])
def test_two_bernoulli_cells_agree_with_the_exact_optimum(p, cost):
    problem = Problem(2, cost=cost, f=f"bernoulli({1 - p})", g=f"bernoulli({p})")
    exact, solution = best_gamblers_ruin(p, cost), solve(problem, 0.005)
    assert exact / 1.005 <= solution.lower_bound <= exact
    assert exact - Z * solution.risk_se <= solution.risk <= exact * 1.005
    # A lattice in steps of the one log-likelihood ratio loses nothing.
    aligned = converged(problem, Lattice(2, math.log(p / (1 - p)), 60))
    assert aligned == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("prior", "error"), [(None, 0.8), ([6, 1, 0.3, 2, 0.7], 0.4)])
def test_at_a_high_cost_declaring_at_once_is_best(prior, error):
    problem = Problem(cost=0.9, prior=prior)
    solution = solve(problem)
    assert (solution.lower_bound, solution.risk) == pytest.approx((error, error), rel=1e-6)
    assert evaluate(Optimal(problem), problem, 100).delay == 0


@pytest.mark.parametrize(("probes", "delay"), [(1, 1.9), (2, 1.3), (3, 1), (4, 1)])
def test_with_perfect_measurements_the_likeliest_cells_are_opened_first(probes, delay):
    problem = Problem(4, probes, f="bernoulli(0)", g="bernoulli(1)", prior=[0.2, 0.4, 0.1, 0.3])
    solution = solve(problem, 0.02)
    assert delay / 1.02 <= solution.lower_bound / 1e-3 <= delay
    assert_within(solution.risk / 1e-3, delay, solution.risk_se / 1e-3 + 1e-9)


@pytest.mark.parametrize("probes", [1, 2, 3, 4])
def test_the_staged_tables_equal_a_plain_recursion_over_all_subsets(probes):
    """Likelihood ratios of 4, 1/2 and 0 lie on a lattice of step ln 2, so nothing is shared out."""
    under_f, ratios, cost = (0.2, 0.4, 0.4), (4.0, 0.5, 0.0), 0.02

    def value(weights, sweeps):
        if not sweeps or not any(weights):
            return 0.0
        key = (tuple(sorted(weights)), sweeps)
        if key not in known:
            options = []
            for cells in itertools.combinations(range(4), probes):
                total = sum(weights)
                for outcomes in itertools.product(range(3), repeat=probes):
                    after = list(weights)
                    for cell, outcome in zip(cells, outcomes, strict=True):
                        after[cell] *= ratios[outcome]
                    total += math.prod(under_f[i] for i in outcomes) * value(after, sweeps - 1)
                options.append(total)
            known[key] = min((sum(weights) - max(weights)) / cost, *options)
        return known[key]

    known, prior = {}, [1, 0.5, 0.5, 0.125]
    laws = "categorical(0.2, 0.4, 0.4)", "categorical(0.8, 0.2, 0)"
    iteration = solver._iteration(
        Problem(4, probes, 1, cost, *laws, prior), Lattice(4, math.log(2), 16)
    )
    list(itertools.islice(iteration.sweeps(), 4))
    assert iteration.lower_bound(np.array(prior)) == pytest.approx(
        value(prior, 4) / sum(prior), rel=1e-8
    )


@pytest.mark.parametrize(("f", "g"), PAIRS + [(g, f) for f, g in PAIRS])
def test_the_lattice_experiment_keeps_both_masses_and_is_at_least_as_informative(f, g):
    """E_f min(t, ratio) is a test's least error, up to scale. It is exact at lattice points."""
    step, reach = 0.5, 60
    masses = step_masses(as_distribution(f), as_distribution(g), step, reach)
    ratios = np.exp(step * np.arange(-reach, reach + 1))
    f, g = scipy_law(f), scipy_law(g)
    if hasattr(f.dist, "pmf"):
        under_f, under_g = f.pmf(np.arange(60)), g.pmf(np.arange(60))
    else:
        edges = np.linspace(-30, 30, 300_001)
        under_f, under_g = np.diff(f.cdf(edges)), np.diff(g.cdf(edges))
    decisive = under_g > ratios[-1] * under_f
    for level in (-4, -1, 0, 0.25, 1, 2.75):
        t = math.exp(level)
        real = np.minimum(t * under_f, under_g).sum()
        ours = (masses * np.minimum(t, ratios)).sum() + t * under_f[decisive].sum()
        assert ours <= real + 1e-6
        if level % step == 0:
            assert ours == pytest.approx(real, abs=1e-6)


@pytest.mark.parametrize("depth", [1, 3, 6])
def test_a_shallow_lattice_only_lowers_the_bound(depth):
    problem = Problem(3, 2, cost=0.01)
    shallow, deep = (converged(problem, Lattice(3, 0.5, n)) for n in (depth, 40))
    assert 0 < shallow < deep


@settings(max_examples=25)
@given(problems(most_cells=4))
def test_no_built_in_agent_is_below_the_lower_bound(problem):
    problem = dataclasses.replace(problem, num_targets=1, cost=max(problem.cost, 1e-4))
    solution = solve(problem, 0.03)
    assert solution.stopped_by == "tolerance"
    for name in [*POLICIES, "dgf-flag", "dgf-posterior", "optimal"]:
        options = {"tolerance": 0.03} if name == "optimal" else {}
        report = evaluate(anomaly_agents.make(name, problem, **options), problem, 4000)
        assert report.risk + Z * report.risk_se >= solution.lower_bound, name


SMALL = Problem(3, cost=0.01)


@pytest.fixture
def lattices(monkeypatch, tmp_path):
    """The lattices that get solved, with an empty cache."""
    solved = []
    monkeypatch.setenv("ANOMALY_GYM_CACHE", str(tmp_path))
    monkeypatch.setattr(
        solver, "ValueIteration", lambda *given: solved.append(given[1]) or ValueIteration(*given)
    )
    return solved


def test_a_cached_solution_serves_until_a_finer_one_is_wanted(lattices):
    first, count = solve(SMALL, 0.05), len(lattices)
    assert solve(dataclasses.replace(SMALL, max_steps=99), 0.05) == first
    assert len(lattices) == count
    finer = solve(SMALL, first.width / 2)
    assert finer.width <= first.width / 2
    assert solve(SMALL, 0.05) == finer


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: whole[:-40],
        lambda whole: whole[:500] + bytes([whole[500] ^ 1]) + whole[501:],
        lambda whole: cache_path(Problem(3, cost=0.02)).read_bytes(),
    ],
)
def test_a_damaged_cache_entry_is_recomputed(lattices, damage):
    solve(Problem(3, cost=0.02))
    first, count, path = solve(SMALL), len(lattices), cache_path(SMALL)
    path.write_bytes(damage(path.read_bytes()))
    again = solve(SMALL)
    assert len(lattices) > count
    assert (again.lower_bound, again.risk) == (first.lower_bound, first.risk)


def test_a_cache_that_cannot_be_written_only_warns(lattices, tmp_path):
    (tmp_path / "solutions").write_text("in the way")
    with pytest.warns(UserWarning, match="not cached"):
        assert solve(SMALL).width <= 0.01


def test_a_hurried_solution_does_not_stand_in_for_a_quick_one(lattices, monkeypatch):
    with monkeypatch.context() as patch:
        ticks = itertools.count()
        patch.setattr(solver._Refinement, "_elapsed", lambda self: next(ticks))
        assert solve(SMALL, budget=1).width > 0.1
    assert solver.known_solution(SMALL).width <= 0.01


def test_it_says_which_budget_was_spent(lattices, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(solver, "MAX_BYTES", 50_000)
        cramped = solve(SMALL, 1e-3)
    assert (cramped.stopped_by, cramped.width > 1e-3) == ("memory", True)

    ticks = itertools.count()
    monkeypatch.setattr(solver._Refinement, "_elapsed", lambda self: next(ticks))
    hurried = solve(Problem(), 1e-3, budget=4)
    assert (hurried.stopped_by, hurried.width > 1e-3) == ("time", True)
    assert 0 < hurried.lower_bound < 6.38e-3


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (SUITE["D-1e-3"], f"{math.comb(13 + 20, 19):,} states.*dgf-posterior.*train"),
        (Problem(100_000, 50_000), "about 1e.* states"),
        (Problem(num_targets=2), "one target, not 2.*dgf-posterior"),
        (Problem(num_targets=[1, 2]), "dgf-flag"),
    ],
)
def test_what_it_cannot_solve_is_refused_before_any_work(lattices, problem, message):
    with pytest.raises(ValueError, match=message):
        Optimal(problem)
    assert not lattices
