"""Each quick path, against an independent result or the plain path that it stands in for."""

from decimal import Decimal

import gymnasium as gym
import numpy as np
import pytest
from scipy import special, stats

import anomaly_agents
from anomaly_gym import Problem, evaluate
from anomaly_gym.distributions import Normal
from anomaly_gym.search import sensors, tabulation
from anomaly_gym.search.engine import Engine
from anomaly_gym.support import elementary
from anomaly_gym.support.compiled import kernel
from support import SEARCH, log_density


def applied(function, points):
    @kernel
    def apply(points, results):
        for index in range(len(points)):
            results[index] = function(points[index])

    apply(points := np.array(points), results := np.empty_like(points))
    return results


def units_in_the_last_place(function, exact, points):
    results = applied(function, points)
    errors = [Decimal(y) - exact(Decimal(x)) for x, y in zip(points, results, strict=True)]
    return np.abs(np.array(errors, float) / np.spacing(results)).max()


def test_the_logarithm_is_within_one_unit_in_the_last_place():
    uniforms = np.random.default_rng(0).random(2000)
    edges = [2.0**-53, 1 - 2.0**-53, 0.5, 0.5**0.5, np.nextafter(0.5**0.5, 0)]
    points = np.concatenate([uniforms, 2 ** (-53 * uniforms), 1 - uniforms / 1e9, edges])
    assert units_in_the_last_place(elementary.log, Decimal.ln, points) < 1


def test_the_exponential_is_too_and_saturates():
    points = np.random.default_rng(0).uniform(-1, 1, 2000) * [[1e-9], [1], [706]]
    assert units_in_the_last_place(elementary.exp, Decimal.exp, points.ravel()) < 1
    low, one, high = applied(elementary.exp, [-2e4, 0.0, 2e4])
    assert (low, one) == (0, 1)
    assert 1e307 < high < np.inf


def test_tanh_is_right_to_single_precision():
    points = np.append(np.linspace(-12, 12, 200_001), [1e-20, -3e38, 3e38]).astype(np.float32)
    assert np.abs(applied(elementary.tanh, points) - np.tanh(points, dtype=float)).max() < 5e-7


compiled_measure = kernel(sensors.measure)


def measured(sensor, number, uniforms):
    count, readings = len(uniforms), np.array([uniforms] * 3)
    distributions = np.full(count, number, np.uint32)
    if isinstance(sensor, sensors.Sensor):
        compiled_measure(sensor, distributions, readings, count)
    else:
        sensor(distributions, readings, count)
    return readings[sensors.VALUE], readings[sensors.FIRST_LLR]


def levels(deepest):
    rng = np.random.default_rng(0)
    tail = np.ceil(2.0 ** rng.uniform(53 - deepest, 52, 3000)) / 2**53
    return np.concatenate([rng.random(30_000), tail, 1 - tail])


def test_the_normal_quantile_is_scipys_out_to_the_last_uniform_number():
    uniforms = np.append(levels(53), [2.0**-53, 1 - 2.0**-53, 0.075, 0.925])
    values, _ = measured(sensors.sensor_for(((Normal(0, 1), Normal(1, 1)),)), 0, uniforms)
    np.testing.assert_allclose(values, special.ndtri(uniforms), rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize(
    ("f", "g"),
    [
        (stats.gamma(2), stats.gamma(5, scale=0.5)),
        (stats.gamma(0.2), stats.weibull_min(0.7)),
        (stats.t(3), stats.laplace(2)),
        (stats.lognorm(1), stats.lognorm(2, scale=1e3)),
        (stats.uniform(0, 2), stats.triang(0.3, 1, 2)),
        (stats.norm(), stats.uniform(0.3, 1e-4)),
    ],
)
def test_tables_have_their_stated_accuracy(f, g):
    problem, uniforms = Problem(f=f, g=g), levels(20)
    sensor = sensors.sensor_for(((problem.f, problem.g),))
    assert sensor.table is not None
    for number, law in enumerate((f, g)):
        nearby = law.ppf(uniforms + tabulation.UNIFORM_ERROR * np.array([[-1], [0], [1]]))
        both = nearby, log_density(g, nearby) - log_density(f, nearby)
        for ours, exact, floor in zip(
            measured(sensor, number, uniforms), both, (0, 1), strict=True
        ):
            finite = np.isfinite(exact[1])
            np.testing.assert_array_equal(ours[~finite], exact[1, ~finite])
            ours, exact = ours[finite], exact[:, finite]
            allowed = tabulation.RELATIVE_ERROR * np.maximum(abs(exact[1]), floor)
            assert (abs(ours - exact[1]) <= allowed + np.ptp(exact, axis=0)).all()


def test_a_law_too_rough_for_a_table_is_measured_exactly():
    heights = np.random.default_rng(0).uniform(1, 2, 2000)
    f, g = stats.rv_histogram((heights, np.linspace(0, 1, 2001)))(), stats.beta(3, 1)
    problem, uniforms = Problem(f=f, g=g), levels(20)
    sensor = sensors.sensor_for(((problem.f, problem.g),))
    assert sensor.func is sensors.measure_exactly
    values, llrs = measured(sensor, 0, uniforms)
    np.testing.assert_array_equal(values, f.ppf(uniforms))
    np.testing.assert_array_equal(llrs, g.logpdf(values) - f.logpdf(values))
    report = evaluate(anomaly_agents.DGF(problem), problem, 300)
    assert report.truncated == 0 < report.posterior_error < 4e-3


def test_sums_are_clipped_and_a_nan_never_becomes_evidence():
    def faulty(distributions, readings, count):
        readings[sensors.FIRST_LLR] = [np.inf, -np.inf, np.nan]

    engine = Engine(Problem(), 3, sensor=faulty)
    engine.start(np.arange(3))
    engine.step(np.zeros((3, 2), np.int64))
    np.testing.assert_array_equal(engine.observe()[:, 0], [1e4, -1e4, np.nan])


def test_changing_what_a_step_returned_does_not_reach_the_environment():
    envs, twin = (gym.make_vec(SEARCH, 8) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(20):
        actions = envs.action_space.sample()
        ours, expected = (
            [*arrays, *info.values()] for *arrays, info in (envs.step(actions), twin.step(actions))
        )
        for array, same in zip(ours, expected, strict=True):
            np.testing.assert_array_equal(array, same)
            array[:] = 1


@pytest.mark.parametrize(
    ("name", "problem", "delay", "switches"),
    [
        ("dgf", Problem(), 7.0446, 5.196),
        ("chernoff", Problem(), 14.7866, 10.722),
        ("chernoff", Problem(8, 4, 2), 6.627, 9.5734),
        ("random", Problem(num_probes=2), 5.8992, 5.8708),
        ("dgf-flag", Problem(), 7.6748, 4.7348),
    ],
)
def test_a_seed_plays_the_episodes_that_it_did_at_commit_18881e1(name, problem, delay, switches):
    report = evaluate(anomaly_agents.make(name, problem), problem, 5000, seed=1)
    assert (report.delay, report.switches) == (delay, switches)
