"""The policies on unequal cells, modes and switching costs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import anomaly_agents
import reference
from anomaly_agents import CUSUM, DGF, Chernoff, Greedy
from anomaly_gym import CHALLENGES, DECLARE, PROBE, SUITE, Problem, compare, evaluate, theory
from support import WIDER, Z, assert_share, assert_within

F = "normal(0, 1)"


def normals(*means):
    return [f"normal({mean}, 1)" for mean in means]


class Leader:
    def __init__(self, problem):
        self.problem = problem

    def predict(self, observation, **_):
        sums = observation[:, : self.problem.num_cells]
        order = np.argsort(-sums, axis=1, kind="stable")
        first, second = np.take_along_axis(sums, order[:, :2], axis=1).T
        kind = np.where(first - second >= self.problem.threshold, DECLARE, PROBE)
        return np.column_stack([kind, order[:, : self.problem.num_probes]]), None


@pytest.mark.parametrize("row", reference.WIDER_ROWS, ids=lambda row: "-".join(row[:2]))
def test_the_independent_simulator_agrees(row):
    problem, name, *figures = CHALLENGES[row[0]], *row[1:]
    own = {"leader": Leader, "cusum": lambda problem: CUSUM(problem, 6)}
    agent = own[name](problem) if name in own else anomaly_agents.make(name, problem)
    report = evaluate(agent, problem, 10_000 if name == "leader" else 30_000)
    for field, value, se in zip(reference.WIDER_FIGURES, figures[::2], figures[1::2], strict=False):
        own_se = getattr(report, f"{field}_se")
        if field == "error_rate":  # Too few are counted for their own spread to be known.
            own_se = math.sqrt(value / report.episodes)
        assert_within(getattr(report, field), value, math.hypot(se, own_se))
    assert report.risk == pytest.approx(
        report.posterior_error + problem.cost * report.delay + problem.switch_cost * report.switches
    )


@pytest.mark.parametrize("name", CHALLENGES)
def test_greedy_is_within_a_percent_of_the_tuned_index(name):
    problem = CHALLENGES[name]
    report = evaluate(Greedy(problem), problem, 50_000)
    assert report.risk - Z * report.risk_se <= 1.01 * reference.TUNED[name] * problem.cost


@pytest.mark.parametrize(
    ("problem", "episodes"),
    [
        (SUITE["A-1e-3"], 50_000),
        (SUITE["E-1e-3"], 50_000),
        (Problem(6, f=F, g=normals(0.25, 2, 2, 2, 2, 2)), 50_000),
        (Problem(8, 3, 2, f=F, g=normals(*np.linspace(0.6, 2.4, 8))), 20_000),
        (Problem(1000, f=F, g="normal(1, 1)"), 300),
    ],
    ids=["A", "E", "a hard cell", "two targets", "dearer than a guess"],
)
def test_greedy_is_no_worse_than_dgf(problem, episodes):
    dgf, greedy = compare({"a": DGF(problem), "b": Greedy(problem)}, problem, episodes).values()
    assert greedy.risk_difference - Z * greedy.risk_difference_se <= 0.01 * dgf.report.risk
    assert greedy.report.risk < 1


@pytest.mark.parametrize("problem", WIDER.values(), ids=WIDER)
def test_counted_errors_agree_with_the_posterior(problem):
    report = evaluate(anomaly_agents.Random(problem), problem, 200_000)
    assert report.posterior_error > 1e-3
    assert_share(report.error_rate, report.posterior_error, report.episodes)


@pytest.mark.parametrize("g", [["normal(1, 1)"] * 16, "one_of(normal(1, 1))"])
def test_equal_laws_and_a_lone_mode_give_the_plain_report(g):
    plain, same = Problem(16, f=F, g="normal(1, 1)"), Problem(16, f=[F] * 16, g=g)
    assert evaluate(DGF(same), same, 500) == evaluate(DGF(plain), plain, 500)


def test_two_equal_modes_go_through_the_filter_and_change_nothing():
    plain = Problem(10, 2, f=F, g="normal(1, 1)")
    same = replace(plain, g="one_of(normal(1, 1), normal(1, 1), weights=[1, 4])")
    first, second = (vars(evaluate(DGF(each), each, 500)) for each in (plain, same))
    assert first == pytest.approx(second)


def test_dgf_confirms_a_leader_only_if_that_is_quicker_than_clearing():
    """D is 0.02 for cell 0 and 2 for the others. Clearing runs at 1 for leader 0, else 0.02."""
    agent = DGF(Problem(3, f=F, g=normals(0.2, 2, 2)))
    assert agent.predict([3, 0, 1])[0].tolist() == [PROBE, 2]
    assert agent.predict([1, 3, 0])[0].tolist() == [PROBE, 1]


@pytest.mark.parametrize("probes", [1, 2, 4])
@pytest.mark.parametrize("target", range(4))
def test_the_rate_solves_the_linear_programme(probes, target):
    """Choose each cell's share of probes, so that the slowest rival falls behind fastest."""
    rates = np.array([1.3, 2, 9, 0.2])
    problem = Problem(4, probes, f="exponential(1)", g=[f"exponential({r})" for r in rates])
    confirming, clearing = np.log(rates) + 1 / rates - 1, rates - 1 - np.log(rates)
    gains = np.diag(clearing)
    gains[:, target] = confirming[target]
    limits = np.column_stack([-np.delete(gains, target, 0), np.ones(3)])
    best = optimize.linprog(
        [0, 0, 0, 0, -1], limits, [0] * 3, [[1, 1, 1, 1, 0]], [probes], [(0, 1)] * 4 + [(0, None)]
    )
    assert theory.rate(problem, target) == pytest.approx(-best.fun)


def test_chernoffs_delay_grows_at_the_rate_of_unequal_cells():
    near, far = (Problem(3, 2, cost=c, f=F, g=normals(1, 2, 3)) for c in (1e-50, 1e-100))
    first, second = (evaluate(Chernoff(each), each, 20_000).delay for each in (near, far))
    slope = (second - first) / (far.threshold - near.threshold)
    assert slope == pytest.approx(1 / theory.rate(far), rel=0.06)  # The rest falls as 1 / root.


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.rate(CHALLENGES["intermittent"]), "rate is not defined .* modes"),
        (lambda: theory.asymptotic_bound(CHALLENGES["switching"]), "switch_cost"),
        (lambda: theory.error_bound(CHALLENGES["onset"]), "onset_rate"),
        (lambda: anomaly_agents.Optimal(CHALLENGES["unequal"]), "per-cell distributions"),
        (lambda: DGF(CHALLENGES["onset"]), "Use cusum or greedy"),
        (lambda: Chernoff(CHALLENGES["onset"]), "onset_rate"),
        (lambda: CUSUM(Problem()), "needs a problem with an onset_rate"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
