"""Each quick path, against an independent result or the plain path that it stands in for."""

import dataclasses
from decimal import Decimal

import gymnasium as gym
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import anomaly_agents
from anomaly_agents.policies import sampling
from anomaly_gym import Problem, compare, evaluate
from anomaly_gym.beliefs.ranking import leading_cells
from anomaly_gym.engine.batch import Engine
from anomaly_gym.support import elementary
from support import SEARCH

LARGE_BATCH = 1027


def units_in_the_last_place(function, exact, points):
    results = numba.vectorize(lambda x: function(x))(points)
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
    assert (elementary.exp(-2e4), elementary.exp(0.0)) == (0, 1)
    assert 1e307 < elementary.exp(2e4) < np.inf


@pytest.mark.parametrize(("cells", "depth"), [(2, 2), (5, 1), (5, 2), (5, 3), (12, 3), (13, 2)])
def test_ranking_a_large_batch_is_a_stable_sort(cells, depth):
    pool = np.array([-3e38, -3.5, -1e-40, -0.0, 0.0, 1e-40, 1, 1.0000001, 3e38], np.float32)
    values = np.random.default_rng(0).choice(pool, (LARGE_BATCH, cells))
    expected = np.argsort(-values, axis=1, kind="stable")[:, :depth]
    leading = leading_cells(values, depth)
    np.testing.assert_array_equal(leading.cells.T, expected)
    np.testing.assert_array_equal(leading.values.T, np.take_along_axis(values, expected, 1))
    for bad in (np.nan, -np.inf):
        values[500, -1] = bad
        with pytest.raises(ValueError, match="finite"):
            leading_cells(values, depth)


@given(st.integers(2, 9), st.data())
def test_tracing_the_swaps_draws_what_shuffling_does(cells, data):
    leaders, probes = data.draw(st.integers(0, min(cells - 1, 7))), data.draw(st.integers(1, cells))
    on_leaders = data.draw(st.integers(max(probes - cells + leaders, 0), min(probes, leaders)))
    rng = np.random.default_rng(0)
    ranked = rng.permuted(np.tile(np.arange(cells)[:, None], 50), axis=0)
    rest = (Problem(cells, probes), np.uint64(1), rng.integers(100, size=(50, 2)))
    np.testing.assert_array_equal(
        sampling.draw_probes(ranked, leaders, on_leaders, *rest),
        sampling.draw_probes(ranked, np.full(50, leaders), on_leaders, *rest),
    )


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("chernoff", Problem(num_probes=2, prior=[5, 4, 3, 2, 1], max_steps=15)),
        ("dgf-flag", Problem()),
        ("dgf-flag", Problem(num_probes=2, num_targets=2, f="exponential(10)", g="exponential(1)")),
    ],
)
def test_large_batches_and_dropping_idle_lanes_change_no_episode(name, problem):
    class InSmallBatches(type(anomaly_agents.make(name, problem))):
        def predict(self, observation, **rest):
            sizes.add(len(observation))
            return super().predict(observation, **rest)

        def _decide(self, observations, state, actions):
            for part in (slice(first, first + 500) for first in range(0, len(actions), 500)):
                super()._decide(
                    observations[part], state if state is None else state[part], actions[part]
                )

    sizes = set()
    agents = {"plain": InSmallBatches(problem), "quick": anomaly_agents.make(name, problem)}
    plain, quick = compare(agents, problem, 4 * LARGE_BATCH).values()
    assert sizes == {LARGE_BATCH}  # An agent with its own `predict` keeps every row.
    assert quick.risk_difference == quick.risk_difference_se == 0
    assert dataclasses.asdict(quick.report) == pytest.approx(
        dataclasses.asdict(plain.report), 1e-12
    )


def test_sums_are_clipped_and_a_nan_never_becomes_evidence():
    class Faulty:
        def measure(self, uniforms, at_target, values, llrs):
            values[:] = llrs[:] = [np.inf, -np.inf, np.nan]

    engine = Engine(Problem(), 3, sensor=Faulty())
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
