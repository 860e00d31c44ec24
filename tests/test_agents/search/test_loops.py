"""A policy's rule serves `predict` and the loop that plays whole episodes. They must agree."""

import time
import warnings
from concurrent.futures import CancelledError

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anomaly_agents
from anomaly_gym import Problem, Replay, compare, evaluate
from anomaly_gym.evaluation.blocks import Blocks, ThreadPool
from support import POLICIES, WIDER, cuts_episodes_short, problems

NORMAL = {"f": "normal(0, 1)", "g": "normal(1.5, 1)"}


def assert_both_loops_agree(name, problem, episodes=300, rounding=0, **options):
    with warnings.catch_warnings(action="ignore"):  # dgf-flag, about its guarantee.
        whole, stepwise = (anomaly_agents.make(name, problem) for _ in range(2))

    class Stepwise(type(stepwise)):
        def predict(self, observation, **rest):
            sizes.add(len(observation))
            return super().predict(observation, **rest)

    sizes, stepwise.__class__ = set(), Stepwise
    block = Blocks(problem, episodes, 0)[0]
    assert block.scoring.fast_path(whole)
    assert not block.scoring.fast_path(stepwise)
    first, second = compare({"a": whole, "b": stepwise}, problem, episodes, **options).values()
    assert sizes == {block.rows}  # An agent with its own `predict` keeps every row.
    expected = vars(second.report)
    assert vars(first.report) == (pytest.approx(expected, rel=rounding) if rounding else expected)
    assert max(abs(second.risk_difference), second.risk_difference_se) <= rounding


@pytest.mark.parametrize("name", [*POLICIES, "dgf-flag", "dgf-posterior"])
@settings(max_examples=25)
@given(problem=problems(most_cells=40, max_steps=150), seed=st.integers(0, 2**64))
@cuts_episodes_short
def test_on_any_problem(name, problem, seed):
    assert_both_loops_agree(name, problem, 60, seed=seed)


@pytest.mark.parametrize("name", ["chernoff", "dgf-flag"])
@settings(max_examples=25)
@given(problem=problems(most_cells=20, max_steps=150, ranges=True))
@cuts_episodes_short
def test_with_an_unknown_count(name, problem):
    assert_both_loops_agree(name, problem, 60)


@pytest.mark.parametrize(
    ("name", "problem", "episodes"),
    [
        ("dgf", Problem(), 5000),
        ("chernoff", Problem(), 5000),
        ("optimal", Problem(3, 2, cost=0.01, prior=[3, 2, 1]), 300),
        ("dgf", Problem(1000, 1, **NORMAL), 8),
        ("chernoff", Problem(300, 70, 20, **NORMAL), 8),
        ("dgf", Problem(f="scipy.gamma(2)", g="scipy.gamma(4)"), 300),
    ],
)
def test_on_large_batches_large_problems_and_tables(name, problem, episodes):
    assert_both_loops_agree(name, problem, episodes)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("dgf", "search"), ("greedy", "search"), ("greedy", "onset"), ("cusum", "onset")],
)
def test_on_wider_problems(name, kind):
    """One loop moves a cell's modes at every step, and the other by many steps at once."""
    assert_both_loops_agree(name, WIDER[kind], 100, rounding=1e-14)


def test_on_a_replay():
    assert_both_loops_agree("dgf", Problem(), replay=Replay([1.0, 2.0, 0.2], [0.1, 0.3]))


def test_sparing_idle_lanes_changes_no_episode():
    class Whole:
        predict = staticmethod(anomaly_agents.Learned(Problem()).predict)

    spared = evaluate(anomaly_agents.Learned(Problem()), Problem(), 300)
    assert vars(spared) == pytest.approx(vars(evaluate(Whole(), Problem(), 300)))


def test_random_probes_are_the_start_of_a_shuffle_whatever_came_before():
    """Every row draws from one deck, which must be put back in order."""
    problem, rows = Problem(9, 4, 3, **NORMAL), 200
    sums = np.random.default_rng(0).normal(size=(rows, 9))
    clock, goes_on = np.column_stack([np.arange(rows), np.zeros(rows, int)]), np.zeros(rows, bool)
    agent = anomaly_agents.Chernoff(problem, seed=0)
    alone = [agent.predict(sums[[row]], clock[[row]], [False])[0][0] for row in range(rows)]
    np.testing.assert_array_equal(agent.predict(sums, clock, goes_on)[0], alone)


def test_other_threads_run_see_progress_and_can_cancel_while_episodes_are_played():
    problem = Problem(100_000, f="normal(0, 1)", g="normal(0.5, 1)")
    endless = Problem(f="normal(0, 1)", g="normal(1e-9, 1)", max_steps=4e9)
    with ThreadPool(2) as pool:
        never = pool._begin(anomaly_agents.DGF(endless), Blocks(endless, 1, 0)[0])
        pool._begin(anomaly_agents.DGF(problem), Blocks(problem, 2, 0)[0])
        while pool.done < 2:
            time.sleep(0.01)
    with pytest.raises(CancelledError):
        never()
