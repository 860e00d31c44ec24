import itertools
import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import reference
from anomaly_agents import DGF, Chernoff, FlaggingDGF
from anomaly_gym import DECLARE, FLAG, PROBE, Problem, evaluate
from support import FLAGGING, assert_share, assert_within, play, problems

GAUSSIAN = {"f": "normal(0, 1)", "g": "normal(1, 1)"}
THRESHOLD = math.log(1000)


def seen(sums, flagged=()):
    return [*sums, *(cell in flagged for cell in range(len(sums))), 0]


def quietly(problem):
    with warnings.catch_warnings(action="ignore"):
        return FlaggingDGF(problem)


@pytest.mark.parametrize("row", reference.FLAGGING_ROWS)
def test_the_independent_simulator_agrees(row):
    cells, targets, laws, delay, delay_std, error_rate, duration = row
    problem = Problem(cells, 1, targets, 0.01, *laws)
    report = evaluate(FlaggingDGF(problem), problem, 300_000)
    both = math.sqrt(1 / report.episodes + 1 / reference.EPISODES)
    assert report.truncated == 0
    assert_within(report.delay, delay, delay_std * both)
    assert_within(report.duration, duration, report.duration_se * report.episodes**0.5 * both)
    assert_within(math.sqrt(report.error_rate), math.sqrt(error_rate), both / 2)
    assert_within(math.sqrt(report.posterior_error), math.sqrt(error_rate), both / 2)


CONFIRM, CLEAR, RESOLVE = (
    Problem(5, 2, 2, **GAUSSIAN),
    Problem(5, 2, 2),
    Problem(5, 2, [1, 2], **GAUSSIAN),
)


@pytest.mark.parametrize(
    ("problem", "sums", "flagged", "expected"),
    [
        (CONFIRM, [1, 3, -9, 2, 0], [], [PROBE, 1, 3]),
        (CONFIRM, [1, THRESHOLD, -9, 2, 0], [], [FLAG, 1]),
        (CONFIRM, [-8, 7, -9, -10, -11], [1], [PROBE, 0, 2]),
        (CONFIRM, [8, 9, 7, 0, 0], [1], [FLAG, 0]),
        (CONFIRM, [8, 9, 7, 0, 0], [0, 1], [DECLARE]),
        (CLEAR, [1, 30, -THRESHOLD, -2, 0], [], [PROBE, 3, 4]),
        (CLEAR, [1, -7, -7, 2, -7], [], [FLAG, 3]),
        (CLEAR, [-9, -8, -7, 2, -10], [3], [FLAG, 2]),
        (CLEAR, [1, -7, -7, 2, -7], [0, 3], [DECLARE]),
        (RESOLVE, [1, 8, -7, 2, 0], [], [FLAG, 1]),
        (RESOLVE, [1, 8, -7, 2, 0], [1], [PROBE, 3, 0]),
        (RESOLVE, [-6, 8, -7, 8, -7], [1, 3], [PROBE, 0, 0]),
        (RESOLVE, [-7, 8, -7, -8, -7], [1], [DECLARE]),
        (RESOLVE, [-7] * 5, [], [DECLARE]),
    ],
)
def test_the_three_rules(problem, sums, flagged, expected):
    action, _ = FlaggingDGF(problem).predict(seen(sums, flagged))
    assert action[: len(expected)].tolist() == expected


@given(problems(ranges=True))
def test_a_loop_returns_minus_the_risk_and_never_runs_out_of_steps(problem):
    agents = [quietly(problem)]
    if not isinstance(problem.num_targets, int):
        agents.append(Chernoff(problem, seed=0))
    env = gym.make(FLAGGING, problem=problem)
    for agent in agents:
        games = [play(env, agent, seed=None if episode else 0) for episode in range(5)]
        for total, info in games:
            expected = -(problem.cost * info["delay"] + (not info["is_success"]))
            assert total == pytest.approx(expected, rel=1e-12)
        assert evaluate(agent, problem, 200).truncated == 0
        if isinstance(agent, FlaggingDGF):
            report = evaluate(agent, problem, 5)
            assert report.delay == pytest.approx(np.mean([info["delay"] for _, info in games]))
            assert report.duration == pytest.approx(
                np.mean([info["duration"] for _, info in games])
            )


@pytest.mark.parametrize("kind", [FlaggingDGF, Chernoff])
def test_posterior_error_agrees_with_counted_errors_for_any_workers(kind):
    problem = Problem(6, 2, [1, 3], 0.1, **GAUSSIAN, prior=[5, 3, 2, 1, 1, 0.5])
    report = evaluate(kind(problem), problem, 60_000, workers=1)
    assert report == evaluate(kind(problem), problem, 60_000, workers=3)
    assert_within(report.error_rate, report.posterior_error, report.error_rate_se)


@pytest.mark.parametrize("targets", [2, 6])
def test_flagging_switches_less_than_dgf(targets):
    problem = Problem(8, 1, targets, 1e-6, **GAUSSIAN)
    dgf, flagging = (evaluate(kind(problem), problem, 2000) for kind in (DGF, FlaggingDGF))
    assert flagging.switches < dgf.switches / 2


@pytest.mark.parametrize("p", [0.6, 0.7, 0.75, 0.8, 0.9])
@pytest.mark.parametrize("moves", [1, 2, 3, 7, 20])
def test_a_sum_exactly_at_the_threshold_counts(p, moves):
    agent = FlaggingDGF(Problem(4, 1, [1, 2], ((1 - p) / p) ** moves, **GAUSSIAN))
    reached = sum([math.log(p) - math.log(1 - p)] * moves)
    assert agent.predict(seen([0, reached, 0, 0]))[0].tolist() == [FLAG, 1]
    assert agent.predict(seen([-reached] * 4))[0][0] == DECLARE
    assert agent.predict(seen([0, reached - 1e-4, 0, 0]))[0][0] == PROBE


def test_it_warns_below_the_papers_condition_only():
    FlaggingDGF(Problem(6, 1, [1, 3], **GAUSSIAN))  # Any warning fails a test.
    with pytest.warns(UserWarning, match="which is 6 here, but M is 5"):
        FlaggingDGF(Problem(5, 1, [1, 3], **GAUSSIAN))


def test_in_the_papers_example_chernoff_probes_the_other_two_cells_evenly():
    agent, draws = Chernoff(Problem(3, 1, [1, 2]), seed=0), 20_000
    actions, _ = agent.predict(np.tile(seen([2.0, -1.0, -0.5]), (draws, 1)))
    assert (actions[:, 0] == PROBE).all()
    assert set(actions[:, 1]) == {1, 2}
    assert_share(np.mean(actions[:, 1] == 1), 0.5, draws)


def hypotheses(cells, fewest, most):
    sizes = range(fewest, most + 1)
    return [set(each) for n in sizes for each in itertools.combinations(range(cells), n)]


@pytest.mark.parametrize("rates", [(1, 4), (4, 1)])
@pytest.mark.parametrize("counts", [(1, 2), (1, 4), (2, 4)])
@pytest.mark.parametrize("probes", [1, 2, 4, 5])
@pytest.mark.parametrize("positive", [0, 2, 3, 5])
def test_chernoff_attains_the_max_min_value(rates, counts, probes, positive):
    f_rate, g_rate = rates
    of_g, of_f = (ratio - 1 - math.log(ratio) for ratio in (f_rate / g_rate, g_rate / f_rate))
    problem = Problem(5, probes, counts, f=f"exponential({f_rate})", g=f"exponential({g_rate})")
    sums = np.array([3, 0, 4, 1, 2]) - (4.5 - positive)
    best, *rivals = sorted(hypotheses(5, *counts), key=lambda each: -sums[list(each)].sum())
    experiments = [set(each) for each in itertools.combinations(range(5), probes)]
    per_cell = np.array(
        [
            [of_g * (m in best - rival) + of_f * (m in rival - best) for m in range(5)]
            for rival in rivals
        ]
    )
    divergences = per_cell @ np.array([[m in each for each in experiments] for m in range(5)])
    solution = linprog(
        c=[0] * len(experiments) + [-1],
        A_ub=np.hstack([-divergences, np.ones((len(rivals), 1))]),
        b_ub=np.zeros(len(rivals)),
        A_eq=[[1] * len(experiments) + [0]],
        b_eq=[1],
    )

    draws = 20_000
    actions, _ = Chernoff(problem, seed=0).predict(np.tile(seen(sums), (draws, 1)))
    probed = np.stack([(actions[:, 1:] == cell).any(axis=1) for cell in range(5)], axis=1)
    assert (probed.sum(axis=1) == probes).all()
    achieved = probed @ per_cell.T
    worst = achieved[:, achieved.mean(axis=0).argmin()]
    assert_within(worst.mean(), -solution.fun, worst.std() / draws**0.5 + 1e-9)


@given(st.integers(0, 999), st.sampled_from([(1, 2), (1, 4), (2, 4)]))
def test_chernoff_stops_when_one_hypothesis_leads_all_and_flags_it(seed, counts):
    agent = Chernoff(Problem(5, 1, counts), seed=0)
    for sums in np.random.default_rng(seed).normal(0, 30, (10, 5)):
        best, second, *_ = sorted(hypotheses(5, *counts), key=lambda each: -sums[list(each)].sum())
        flagged = set()
        while (action := agent.predict(seen(sums, flagged))[0])[0] == FLAG:
            assert action[1] not in flagged
            flagged.add(action[1])
        stops = sums[list(best)].sum() - sums[list(second)].sum() >= THRESHOLD
        assert (action[0], flagged) == ((DECLARE, best) if stops else (PROBE, set()))
