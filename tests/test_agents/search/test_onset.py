"""CUSUM, and the two ways of judging an alarm."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from anomaly_agents import CUSUM
from anomaly_gym import CHALLENGES, DECLARE, Problem, evaluate
from support import SEARCH, assert_mean, assert_share, assert_within

ONSET = CHALLENGES["onset"]


@pytest.mark.parametrize("cells", [2, 5])
@pytest.mark.parametrize(("threshold", "exact"), [(4, 335.37), (5, 930.89)])
def test_the_exact_mean_time_to_a_false_alarm(cells, threshold, exact):
    problem = replace(ONSET, num_cells=cells)
    report = evaluate(CUSUM(problem, threshold), problem, 8_000, onset="never")
    assert_within(report.duration, exact, report.duration_se)
    assert (report.false_alarm_rate, report.delay, report.posterior_error) == (1, 0, None)
    assert not report.duration_is_lower_bound


@pytest.mark.parametrize(("cell", "exact"), [(0, 14.493), (4, 21.449)])
def test_the_exact_time_to_the_alarm_after_an_onset_at_the_reset(cell, exact):
    envs, agent = gym.make_vec(SEARCH, 10_000, problem=ONSET), CUSUM(ONSET, 4)
    observations, _ = envs.reset(seed=0, options={"onset": 0, "targets": [cell]})
    times = np.full(envs.num_envs, -1)
    while (times < 0).any():
        observations, _, ended, _, infos = envs.step(agent.predict(observations)[0])
        times = np.where(ended & (times < 0), infos.get("delay", 0), times)
    assert_mean(times, exact)


@pytest.mark.parametrize(("wanted", "exact"), [(335.37, 4), (930.89, 5)])
def test_the_threshold_follows_from_a_wanted_time(wanted, exact):
    assert CUSUM(ONSET, false_alarm_every=wanted).threshold == pytest.approx(exact, abs=0.05)


def test_an_episode_that_never_alarms_makes_the_mean_a_lower_bound():
    problem = replace(ONSET, max_steps=50)
    report = evaluate(CUSUM(problem, 900), problem, 20, onset="never")
    assert (report.truncated, report.duration, report.false_alarm_rate) == (20, 50, 0)
    assert report.duration_is_lower_bound


def test_an_alarm_at_the_reset_is_false_unless_the_onset_came_at_once():
    class Hasty:
        def predict(self, observation, **_):
            return np.tile([DECLARE, 0], (len(observation), 1)), None

    report = evaluate(Hasty(), replace(ONSET, onset_rate=0.3), 50_000)
    assert_share(report.false_alarm_rate, 0.7, report.episodes)
    assert_share(report.error_rate, 1 - 0.3 / 5, report.episodes)
    assert report.posterior_error == pytest.approx(1 - 0.3 / 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evaluate(CUSUM(ONSET, 4), ONSET, onset=-1), "onset.* got -1"),
        (lambda: evaluate(CUSUM(ONSET, 4), Problem(), onset=3), "only in a problem with an onset"),
        (lambda: gym.make(SEARCH).reset(options={"onset": 1}), "only in a problem with an onset"),
        (lambda: CUSUM(ONSET, 4, false_alarm_every=100), "only one"),
        (lambda: CUSUM(ONSET, -1), "threshold"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
