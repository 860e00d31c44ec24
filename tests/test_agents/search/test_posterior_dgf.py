import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly_agents import DGF, PosteriorDGF
from anomaly_gym import DECLARE, PROBE, SUITE, Problem, evaluate
from support import Z, problems, set_posterior


@given(problems(), st.integers(0, 999))
def test_it_probes_as_dgf_would_by_posterior_and_stops_on_the_error(problem, seed):
    agent, rng = PosteriorDGF(problem), np.random.default_rng(seed)
    log_prior = np.log(problem.prior or np.ones(problem.num_cells))
    never_stops = DGF(Problem(**problem.to_dict() | {"cost": 1e-100}))
    for sums in rng.normal(0, 1 + problem.threshold, (10, problem.num_cells)).astype(np.float32):
        action, sets = agent.predict(sums)[0], set_posterior(problem, sums.astype(float))
        best = max(sets, key=sets.get)
        if sum(p for cells, p in sets.items() if cells != best) <= agent.stop_error:
            assert action[0] == DECLARE
            assert tuple(sorted(action[1 : 1 + problem.num_targets])) == best
        else:
            assert action[0] == PROBE
            np.testing.assert_array_equal(action, never_stops.predict(sums + log_prior)[0])


@pytest.mark.parametrize(
    ("problem", "target", "episodes"),
    [
        (SUITE["D-1e-3"], 32.9, 100_000),
        (SUITE["E-1e-3"], 14.3, 50_000),
        (SUITE["F-1e-3"], 22.4, 20_000),
        (Problem(100), 69, 40_000),
    ],
)
def test_its_risk_on_large_problems(problem, target, episodes):
    report = evaluate(PosteriorDGF(problem), problem, episodes)
    assert report.risk - 2 * report.risk_se <= target * problem.cost


@pytest.mark.parametrize(
    ("problem", "max_error"),
    [
        (Problem(), 0.01),
        (Problem(cost=0.5), 0.002),
        (Problem(6, 3, 2, f="normal(0, 1)", g="normal(1.5, 1)", prior=[9, 5, 3, 1, 1, 1]), 0.05),
    ],
)
def test_counted_errors_respect_max_error_and_use_most_of_it(problem, max_error):
    report = evaluate(PosteriorDGF(problem, max_error), problem, 300_000)
    assert report.error_rate - Z * report.error_rate_se <= max_error
    assert 0.9 * max_error < report.posterior_error <= max_error


def test_where_calibration_would_be_slow_it_keeps_the_level_that_is_always_safe():
    assert PosteriorDGF(Problem(100_000), 0.01).stop_error == 0.01


def test_it_never_pays_more_for_a_step_than_the_error_it_could_remove():
    problem = Problem(cost=0.81)
    assert evaluate(PosteriorDGF(problem), problem, 100).delay == 0


def test_an_error_that_a_guess_meets_needs_no_measurement():
    assert evaluate(PosteriorDGF(Problem(), 0.81), Problem(), 100).delay == 0


@pytest.mark.parametrize("max_error", [0, 1, float("nan"), "1%"])
def test_bad_max_error(max_error):
    with pytest.raises(ValueError, match="max_error must be"):
        PosteriorDGF(Problem(), max_error)
