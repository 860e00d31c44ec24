import gymnasium as gym
import numpy as np
import pytest

from anomaly_agents import DGF, at_error
from anomaly_gym import Problem, Replay, evaluate
from support import SEARCH, assert_share, play

NORMAL = Problem(4, f="normal(0, 1)", g="normal(2, 1)")


@pytest.mark.parametrize(
    ("agent", "problem", "error"),
    [
        *(("dgf", Problem(), error) for error in (1e-1, 1e-2, 1e-3)),
        ("chernoff", NORMAL, 1e-2),
        ("general", NORMAL, 1e-2),
        (
            lambda problem: DGF(Problem(**problem.to_dict() | {"cost": problem.cost**2})),
            NORMAL,
            1e-3,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the general agent")
def test_the_error_on_a_fresh_seed_is_within_5_percent(agent, problem, error):
    report = evaluate(at_error(agent, problem, error), problem, 100_000, seed=1)
    assert report.posterior_error == pytest.approx(error, rel=0.05)
    assert_share(report.error_rate, report.posterior_error, 100_000)


def test_where_the_rate_jumps_two_agents_share_the_episodes():
    """Each probe moves the gap by ln 4, so DGF errs at 1/5, 1/17, ... and at nothing between."""
    problem = Problem(2, f="bernoulli(0.2)", g="bernoulli(0.8)")
    agent = at_error("dgf", problem, 0.1)
    share = (0.1 - 1 / 17) / (1 / 5 - 1 / 17)
    report = evaluate(agent, problem, 200_000)
    assert report.posterior_error == pytest.approx(0.1, rel=0.01)
    assert report.delay == pytest.approx(share + (1 - share) * 2 * (15 / 17) / 0.6, rel=0.01)
    assert evaluate(agent, problem, 200_000, workers=1) == report
    env = gym.make(SEARCH, problem=problem)
    assert {play(env, agent, seed=seed)[1]["delay"] for seed in range(30)} >= {1, 2}


def test_on_a_replay_the_counted_errors_have_the_rate():
    rng = np.random.default_rng(0)
    rows = Replay(rng.standard_t(4, 3000), 1.5 + rng.standard_t(4, 3000))
    agent = at_error("dgf", NORMAL, 0.05, replay=rows)
    report = evaluate(agent, NORMAL, 400_000, replay=rows)
    assert report.error_rate == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(
    ("agent", "problem", "error", "message"),
    [
        ("dgf", Problem(), 0.95, r"0.95 is out of reach for dgf: .* run from \S+ to 0\.\d"),
        ("dgf", Problem(max_steps=4), 1e-3, "out of reach"),
        (lambda problem: DGF(NORMAL), NORMAL, 0.1, "may ignore the cost"),
        (DGF(NORMAL), NORMAL, 0.1, "a callable that takes a problem"),
        ("dgf", SEARCH, 0.1, "through the cost of a Problem"),
        ("dfg", NORMAL, 0.1, "Did you mean 'dgf'"),
        *(("dgf", NORMAL, error, "error must be") for error in (0, 1, "x", float("nan"))),
    ],
)
def test_bad_input_names_its_cause(agent, problem, error, message):
    with pytest.raises(ValueError, match=message):
        at_error(agent, problem, error)
