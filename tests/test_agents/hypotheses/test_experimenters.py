import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from anomaly_agents import Learned, at_error, make, train
from anomaly_agents.hypotheses import indices
from anomaly_gym import HYPOTHESIS_TESTS, HypothesisTest, Problem, compare, evaluate
from support import TEST, assert_share, assert_within, scipy_law

# Risk / c and its standard error for random and for information, from an independent simulation.
REFERENCE = {
    "three-way": [(33.8741, 0.0775), (25.8999, 0.035)],
    "tree": [(76.1277, 0.1966), (13.9318, 0.0359)],
    "neighbours": [(93.243, 0.1824), (33.5271, 0.0721)],
    "priced": [(76.3434, 0.2007), (31.5024, 0.0753)],
    "pooled": [(30.6698, 0.0499), (13.5094, 0.0246)],
}
LAWS = [
    ["normal(0, 1)", "exponential(1)", "poisson(2)"],
    ["normal(2, 1)", "exponential(4)", "poisson(2)"],
    ["normal(0.5, 2)", "exponential(4)", "poisson(5)"],
]


@pytest.mark.parametrize("name", HYPOTHESIS_TESTS)
def test_the_risks_of_the_named_tests(name):
    test = HYPOTHESIS_TESTS[name]
    for agent, (risk, se) in zip(("random", "information"), REFERENCE[name], strict=True):
        report = evaluate(make(agent, test), test, 8000)
        assert_within(report.risk / 1e-3, risk, math.hypot(se, report.risk_se / 1e-3))
        assert (report.truncated, report.switches) == (0, None)


@pytest.mark.parametrize("name", HYPOTHESIS_TESTS)
def test_each_shipped_agent_keeps_up_with_the_best_hand_made_one(name):
    test = HYPOTHESIS_TESTS[name]
    agents = {each: make(each, test) for each in ("information", "ppo")}
    rival, shipped = compare(agents, test, 8000).values()
    assert shipped.risk_difference <= 0.01 * rival.report.risk + 2 * shipped.risk_difference_se
    assert name != "three-way" or shipped.report.risk <= 17.6e-3


@pytest.mark.parametrize("chances", [[0.2, 0.3, 0.5], [0.98, 0.015, 0.005]])
def test_the_indices_are_their_integrals(chances):
    chances = np.array(chances)

    def mean_divergence(column, mixtures):
        laws = [scipy_law(row[column]) for row in LAWS]

        def term(y):
            own = np.array([law.pmf(y) if column == 2 else law.pdf(y) for law in laws])
            return chances @ special.rel_entr(own, mixtures @ own)

        if column == 2:
            return sum(map(term, range(50)))
        return integrate.quad(term, *[(-15, 15), (0, 30)][column])[0]

    others = chances * (1 - np.eye(3)) / (1 - chances[:, None])
    table = HypothesisTest(LAWS).laws
    for index, mixtures in (
        (indices.mutual_information, chances),
        (indices.extrinsic_divergence, others),
    ):
        expected = [mean_divergence(column, mixtures) for column in range(3)]
        assert index(table, chances[None])[0] == pytest.approx(expected, rel=5e-3)


def test_information_weighs_prices_breaks_ties_low_and_stops_at_c():
    laws = [["normal(0, 1)"] * 3, ["normal(1, 1)"] * 3]
    even, sure = np.log([0.5, 0.5]), np.log([0.9995, 0.0005])
    assert make("information", HypothesisTest(laws)).predict([even, sure])[0].tolist() == [0, 3]
    assert make("ejs", HypothesisTest(laws, prices=[2, 1, 1])).predict(even)[0] == 1


def test_a_tiny_cost_loses_no_precision():
    test = HypothesisTest.tree(4, cost=1e-40)
    assert make("information", test).predict(np.array([-60, -61, 0, -62.0]))[0] == 2


@pytest.mark.parametrize("name", ["information", "ejs"])
def test_a_search_as_a_table_has_the_searchs_own_risk(name):
    problem = Problem(4, cost=0.01, f="normal(0, 1)", g="normal(1.5, 1)", prior=[1, 2, 3, 4])
    own, table = (evaluate(make(name, p), p, 30_000) for p in (problem, HypothesisTest.of(problem)))
    assert_within(table.risk, own.risk, math.hypot(own.risk_se, table.risk_se))


@pytest.mark.parametrize(
    ("f", "g", "expected"),
    [
        ("exponential(10)", "exponential(0.5)", [0, 1, 0, 0, 0]),  # Confirm the leader.
        ("exponential(0.5)", "exponential(10)", [0.25, 0, 0.25, 0.25, 0.25]),  # Clear the others.
    ],
)
def test_chernoffs_mixture_is_the_papers_in_both_regimes(f, g, expected):
    agent = make("chernoff", HypothesisTest.of(Problem(f=f, g=g)), seed=0)
    actions = agent.predict(np.log([[0.1, 0.6, 0.1, 0.1, 0.1]] * 8000))[0]
    for experiment, chance in enumerate(expected):
        assert_share(np.mean(actions == experiment), chance, 8000)


@pytest.mark.parametrize("name", ["chernoff", "information", "ejs", "random"])
def test_every_agent_finishes_with_shared_answers_and_rare_decisive_outcomes(name):
    rows = [(0, 0.2, 0.2), (0, 0.8, 0.8), (1e-9, 0.2, 0.8), (1e-9, 0.8, 0.2), (1e-9, 0.8, 0.2)]
    laws = [[stats.bernoulli(p) for p in row] for row in rows]
    test = HypothesisTest(laws, cost=0.01, answers=[0, 0, 1, 1, 1], max_steps=5000)
    report = evaluate(make(name, test), test, 100)
    assert (report.truncated, report.posterior_error <= 0.01) == (0, True)


def test_the_id_the_workers_and_at_error_agree_with_the_direct_path():
    test = HYPOTHESIS_TESTS["three-way"]
    agent = make("chernoff", test)
    direct, by_id = evaluate(agent, test, 20_000, workers=2), evaluate(agent, TEST, 500)
    assert direct == evaluate(agent, test, 20_000, workers=1)
    assert_within(by_id.delay, direct.delay, math.hypot(by_id.delay_se, direct.delay_se))
    tuned = evaluate(at_error("ppo", test, 0.01), test, 20_000, seed=1)
    assert tuned.posterior_error == pytest.approx(0.01, rel=0.05)


def test_training_begins_at_a_hand_made_rule_and_its_file_plays_the_same(tmp_path):
    test, path = HypothesisTest(LAWS, cost=0.01, prices=[1, 2, 1]), tmp_path / "agent.npz"
    agent = train(test, steps=20_000, out=path)
    agents = {name: make(name, test) for name in ("information", "ejs")}
    results = compare(agents | {"new": agent, "read": Learned.load(path)}, test, 10_000)
    best = min(results[name].report.risk for name in agents)
    assert results["new"].report.risk <= 1.01 * best + 2 * results["new"].risk_difference_se
    assert results["new"] == results["read"]
    assert train(steps=2000, resume=path).curve[-1]["steps"] > agent.settings["steps"]
    with pytest.raises(ValueError, match="prices was"):
        Learned(HypothesisTest(LAWS, cost=0.01), path)
    with pytest.raises(ValueError, match="it plays a hypothesis test"):
        Learned(Problem(), path)


def test_an_agent_file_of_version_3_opens():
    agent = Learned.load(Path(__file__).parents[1] / "files/agent-v3.npz")
    assert evaluate(agent, agent.problem, 4000).risk < 18e-3  # The optimum is 17.12e-3.


def test_what_makes_no_sense_for_a_test_says_so():
    test = HypothesisTest(LAWS)
    for call, message in (
        (lambda: make("dgf", test), "does not play a hypothesis test"),
        (lambda: make("ppo", test), "no trained agent ships"),
        (lambda: evaluate(make("dgf", Problem(4)), test), "takes observations in"),
        (lambda: evaluate(make("ejs", HYPOTHESIS_TESTS["three-way"]), test), "acts in"),
        (lambda: train(test, algo="dqn"), "trained with ppo"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
