"""With two cells and 0/1 measurements, DGF's gap is a gambler's ruin, which has exact answers."""

import math

import gymnasium as gym
import numpy as np
import pytest

from anomaly_agents import DGF
from anomaly_gym import Problem, Replay, calibrate, evaluate
from support import SEARCH, assert_share, assert_within

BELIEVED = Problem(2, cost=1 / 81, f="bernoulli(0.1)", g="bernoulli(0.9)")


def rows(right, size=1000):
    """Each measurement points the right way with this probability."""
    target = np.arange(size) < round(right * size)
    return Replay(~target, target)


def ruin(right, steps):
    return 1 / (1 + (right / (1 - right)) ** steps)


def test_a_replay_errs_as_the_rows_say_and_not_as_the_model_believes():
    report = evaluate(DGF(BELIEVED), BELIEVED, 50_000, replay=rows(0.7))
    assert_share(report.error_rate, ruin(0.7, 2), 50_000)
    assert_within(report.delay, 2 * (1 - 2 * ruin(0.7, 2)) / 0.4, report.delay_se)
    assert report.posterior_error is None
    assert report.risk == pytest.approx(report.error_rate + report.delay / 81)


def test_the_environments_replay_too():
    replay = Replay([3.0, 4.0], [0.25])
    envs = gym.make_vec(SEARCH, 200, replay=replay)
    envs.reset(seed=0, options={"targets": [1]})
    assert set(envs.step(np.tile([0, 0], (200, 1)))[4]["measurements"].flat) == {3, 4}
    env = gym.make(SEARCH, replay=replay)
    env.reset(seed=0, options={"targets": [1]})
    assert env.step([0, 1])[0][1] == pytest.approx(math.log(20) - 9.5 * 0.25)


def test_calibration_finds_a_safe_threshold_that_is_not_wasteful():
    """The error is 0.0143 for a gap of 5 steps, 0.0062 for 6 and 0.0026 for 7."""
    replay = rows(0.7, 20_000)
    found = calibrate(DGF, BELIEVED, replay, 0.01)
    assert math.ceil(found.threshold / math.log(9)) in (6, 7)
    assert len(found.held_out.normal) == len(found.held_out.target) == 10_000


def test_the_held_out_rows_have_no_part_in_the_threshold():
    problem, rng = Problem(2, f="normal(0, 1)", g="normal(2, 1)"), np.random.default_rng(0)
    normal, target = rng.normal(0, 1, 400), rng.normal(2, 1, 400)
    first = calibrate(DGF, problem, Replay(normal, target), 0.1)
    normal[np.isin(normal, first.held_out.normal)] = 50
    second = calibrate(DGF, problem, Replay(normal, target), 0.1)
    assert second.threshold == first.threshold
    assert set(second.held_out.normal) == {50}


def test_refusals():
    with pytest.raises(ValueError, match="no threshold up to 230"):
        calibrate(DGF, BELIEVED, rows(0.1), 0.01)
    with pytest.raises(ValueError, match="needs 20 rows"):
        calibrate(DGF, BELIEVED, rows(0.7, 10), 0.01)
    with pytest.raises(ValueError, match=r"from 0\.0001"):
        calibrate(DGF, BELIEVED, rows(0.7), 1e-9)
    with pytest.raises(ValueError, match="finite"):
        Replay([1, math.nan], [1])
    with pytest.raises(ValueError, match="cannot measure 'tcp'"):
        evaluate(DGF(BELIEVED), BELIEVED, 1, replay=Replay(["tcp"], [1]))
    with pytest.warns(UserWarning, match="rule out 1 of the replayed values, such as 7"):
        evaluate(DGF(BELIEVED), BELIEVED, 1, replay=Replay([0, 7], [1]))
