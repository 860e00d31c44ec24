"""No built-in agent runs out of the default `max_steps` more than rarely."""

import numpy as np
import pytest

from anomaly_agents import make
from anomaly_gym import HypothesisTest, Problem, evaluate
from support import assert_share

NOISE, LOUD = "normal(0, 1)", "normal(100, 1)"
ONE_LOUD_EXPERIMENT = [
    [NOISE, "bernoulli(0.2)"],
    [LOUD, "bernoulli(0.2)"],
    [NOISE, "bernoulli(0.8)"],
]
HUGE_DIVERGENCES = {
    "test": HypothesisTest(ONE_LOUD_EXPERIMENT),
    "test with a dear experiment": HypothesisTest(
        [[*row, NOISE] for row in ONE_LOUD_EXPERIMENT], prices=[1, 1, 1e4]
    ),
    "unequal cells": Problem(4, f=NOISE, g=["normal(1, 1)", LOUD, "normal(3, 1)", "normal(3, 1)"]),
    "unknown count": Problem(6, 1, [1, 3], f="exponential(0.001)", g="exponential(10)"),
}


@pytest.mark.parametrize("name", HUGE_DIVERGENCES)
def test_chernoff_does_not_wait_for_a_measurement_with_a_huge_divergence(name):
    """No divergence here is below 1/2, so even in turn the measurements need under 100 steps."""
    task = HUGE_DIVERGENCES[name]
    report = evaluate(make("chernoff", task), task, 300)
    assert report.truncated == 0
    assert report.delay < 100


def test_chernoff_cuts_a_divergence_to_four_times_the_squared_hellinger_distance():
    """The distances are 1 and 0.2, so the first experiment gets a sixth of the draws."""
    agent = make("chernoff", HypothesisTest(ONE_LOUD_EXPERIMENT), seed=0)
    actions = agent.predict(np.log([[0.6, 0.2, 0.2]] * 8000))[0]
    assert_share(np.mean(actions == 0), 1 / 6, 8000)


def test_chernoff_keeps_a_large_divergence_that_starves_no_rival():
    """The divergences are 8 and 2, and the distances 0.86 and 0.39."""
    laws = [[NOISE, NOISE], ["normal(4, 1)", NOISE], [NOISE, "normal(2, 1)"]]
    agent = make("chernoff", HypothesisTest(laws), seed=0)
    actions = agent.predict(np.log([[0.6, 0.2, 0.2]] * 8000))[0]
    assert_share(np.mean(actions == 0), 2 / (8 + 2), 8000)
