import itertools
import json
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from anomaly_gym import HYPOTHESIS_TESTS, HypothesisTest, Problem, theory
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.hypotheses.table import MAX_HYPOTHESES
from support import TEST, assert_mean, assert_share, log_density, scipy_law

COINS = [["bernoulli(0.2)", "bernoulli(0.5)"], ["bernoulli(0.7)", "bernoulli(0.5)"]]
MIXED = [
    [
        "normal(0, 1)",
        "exponential(1)",
        "poisson(2)",
        "bernoulli(0)",
        "categorical(0.5, 0.5, 0)",
        "normal(0, 1)",
    ],
    [
        "normal(1, 2)",
        "exponential(3)",
        "poisson(4)",
        "bernoulli(0.4)",
        "poisson(1)",
        "exponential(1)",
    ],
    [
        "normal(1, 1)",
        "exponential(3)",
        "poisson(1)",
        "bernoulli(0.9)",
        "bernoulli(0.3)",
        "normal(2, 3)",
    ],
]


@given(st.integers(0, 2**32), st.lists(st.integers(0, 5), min_size=1, max_size=8))
def test_the_observation_is_bayes_rule_and_the_rewards_are_the_prices(seed, experiments):
    prior, prices = np.array([1.0, 2, 5]), [1, 2, 3, 4, 5, 6]
    env = gym.make(TEST, laws=MIXED, prior=prior, prices=prices, cost=0.01)
    observation, logs = env.reset(seed=seed)[0], np.log(prior)
    for experiment in experiments:
        observation, reward, *_, info = env.step(experiment)
        logs += [log_density(scipy_law(row[experiment]), info["measurements"][0]) for row in MIXED]
        assert reward == pytest.approx(-0.01 * prices[experiment])
    assert observation == pytest.approx(np.maximum(special.log_softmax(logs), -1e4), 1e-5, 1e-6)
    _, reward, terminated, _, info = env.step(6)
    is_right = info["targets"][0] == logs.argmax()
    assert (reward, terminated, info["is_success"]) == (is_right - 1, True, is_right)
    assert info["delay"] == len(experiments)


@pytest.mark.parametrize("experiment", range(6))
def test_hypotheses_follow_the_prior_and_outcomes_their_laws(experiment):
    envs = gym.make_vec(TEST, 20_000, laws=MIXED, prior=[1, 1, 2])
    envs.reset(seed=experiment)
    outcomes = envs.step(np.full(20_000, experiment))[4]["measurements"][:, 0]
    truth = envs.step(np.full(20_000, 6))[4]["targets"][:, 0]
    assert_share(np.mean(truth == 2), 0.5, 20_000)
    for hypothesis, row in enumerate(MIXED):
        law, own = scipy_law(row[experiment]), outcomes[truth == hypothesis]
        assert_share(np.mean(own <= law.median()), law.cdf(law.median()), len(own))


def test_a_stop_names_the_likeliest_answer_and_expected_rewards_pay_its_error():
    laws = [["bernoulli(0.1)"], ["bernoulli(0.5)"], ["bernoulli(0.5)"]]
    test = HypothesisTest(laws, [4, 3, 3], 0.01, [2], ["well", "ill", "ill"])
    env = gym.make(TEST, problem=test, expected_rewards=True)
    for truth, is_right in enumerate([False, True, True]):
        env.reset(options={"targets": [truth]})
        _, reward, *_, info = env.step(1)
        assert (reward, info["is_success"]) == (pytest.approx(-0.4 / 0.01), is_right)
    env.reset()
    assert env.step(0)[1] == -2


def test_running_out_of_steps_is_an_error_and_a_bad_action_changes_nothing():
    env = gym.make(TEST, max_steps=1)
    env.reset(seed=0)
    for action in (5, -1, 0.0, [0], "a"):
        with pytest.raises(ValueError, match="experiment from 0 to 3, or 4 to stop"):
            env.step(action)
    assert env.step(0)[1:4] == (-1.001, False, True)


def test_scipys_laws_stand_in_the_table():
    laws = [[stats.gamma(2), "scipy.binom(5, 0.2)"], [stats.gamma(4), stats.binom(5, 0.6)]]
    envs = gym.make_vec(TEST, 5000, problem=HypothesisTest(laws))
    envs.reset(seed=0, options={"targets": [1]})
    observations, *_, info = envs.step(np.zeros(5000, int))
    values = info["measurements"][:, 0]
    assert_mean(values, 4)
    assert observations[:, 1] - observations[:, 0] == pytest.approx(np.log(values**2 / 6), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("three-way", [0.582677, 0.549306, 0.549306]),
        ("tree", [2, 2]),
        ("neighbours", [0.140625, 0.5625, 0.375]),
        ("priced", [4.5 / 7]),
        ("pooled", [0.537321, 0.518602]),
    ],
)
def test_the_rates_of_the_named_tests(name, rates):
    found = [theory.rate(HYPOTHESIS_TESTS[name], h) for h in range(len(rates))]
    assert found == pytest.approx(rates, abs=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(),
        Problem(3, f="exponential(10)", g="exponential(0.5)"),
        Problem(5, 2, f="bernoulli(0.1)", g="bernoulli(0.6)"),
        Problem(4, 1, 2, f="normal(0, 1)", g="normal(1, 2)"),
        Problem(
            3, prior=[1, 2, 3], f="normal(0, 1)", g=["normal(1, 1)", "normal(2, 1)", "normal(3, 1)"]
        ),
    ],
)
def test_a_search_keeps_its_rate_as_a_table(problem):
    assert theory.rate(HypothesisTest.of(problem)) == pytest.approx(theory.rate(problem))


def test_the_constructors_lay_their_tables_out_as_they_say():
    tree = HypothesisTest.tree(5, "poisson(1)", lambda size: f"poisson({1 + size})", cost=0.1)
    assert [law.mean for law in tree.laws[4]] == [1, 1, 1, 1, 2, 1, 1, 1]
    assert [law.mean for law in tree.laws[2]] == [1, 1, 2, 1, 1, 1, 3, 5]
    pooled = HypothesisTest.pooled(3, 1, 2, lambda bad, size: f"bernoulli({bad / size})")
    assert [law.p for law in pooled.laws[1]] == [1, 0, 0, 0.5, 0.5, 0]
    unknown = HypothesisTest.of(
        Problem(2, g="one_of(exponential(2), exponential(5), weights=[1, 3])")
    )
    assert unknown.answers == ("cell 0", "cell 0", "cell 1", "cell 1")
    assert unknown.prior == pytest.approx([1 / 8, 3 / 8] * 2)
    counts = HypothesisTest.of(Problem(3, num_targets=[1, 2], prior=[1, 1, 2]))
    assert counts.prior == pytest.approx([1 / 4, 1 / 4, 1 / 2, 1 / 5, 2 / 5, 2 / 5])


def test_a_test_survives_files_specs_and_pickling(tmp_path):
    test = HypothesisTest(COINS, [1, 3], 0.1, [1, 2], hypotheses=["fair", "bént"])
    keywords = {key: value for key, value in test.to_dict().items() if value is not None}
    (tmp_path / "a.json").write_text(json.dumps(keywords), encoding="utf-16")
    lines = (f"{key} = {json.dumps(value)}" for key, value in keywords.items())
    (tmp_path / "a.toml").write_text("\r\n".join(lines), encoding="utf-8-sig")
    for source in (tmp_path / "a.json", str(tmp_path / "a.toml"), test):
        env = gym.make(TEST, problem=source)
        assert env.unwrapped.problem == test
        assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.problem == test
    assert pickle.loads(pickle.dumps(test)) == test
    with pytest.raises(AttributeError, match="prices is fixed"):
        env.set_wrapper_attr("prices", [1, 1])


def test_a_thousand_hypotheses_and_more_experiments():
    env = gym.make(TEST, problem=HypothesisTest.tree(1000), render_mode="ansi")
    env.reset(seed=0)
    assert special.logsumexp(env.step(1500)[0]) == pytest.approx(0, abs=1e-5)
    assert "Experiment 1500 (cells 0-3) gave" in env.render()


def test_laws_that_a_coarse_grid_would_confuse_are_still_told_apart():
    assert HypothesisTest([["normal(0, 1)"], ["normal(1e-7, 1)"]], max_steps=5).max_steps == 5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"laws": [COINS[0], COINS[1][:1]]},
            "ragged: hypothesis 0 has 2 experiments, and hypothesis 1 has 1",
        ),
        ({"laws": COINS[0]}, "a row for each hypothesis"),
        ({"laws": [*COINS, COINS[0]]}, "no experiment tells hypotheses 0 and 2 apart"),
        ({"laws": [["bernoulli(0.5)"], ["categorical(0.5, 0.5)"]]}, "no experiment tells"),
        ({"laws": [["normal(0, 1)"], ["scipy.norm(0, 1)"]]}, "no experiment tells"),
        ({"laws": [["normal(0, 1)"], ["normal(1e-5, 1)"]]}, "so alike"),
        ({"laws": [["normal(0, 1)"], ["poisson(1)"]]}, "experiment 0, .* both must be discrete"),
        ({"laws": [["normal(0, 1)"], ["gauss(1)"]]}, r"laws\[1\]\[0\]: unknown distribution"),
        ({"laws": [COINS[0]] * (MAX_HYPOTHESES + 1)}, "2 to 4,096 hypotheses, got 4,097"),
        ({"laws": [COINS[0] * 3000] * 2}, "1 to 4,096 experiments, got 6,000"),
        ({"prices": [1, 0]}, "a price must be positive"),
        ({"prices": [1, math.nan]}, "a price must be positive"),
        ({"prices": [1]}, "each of the 2 experiments"),
        ({"prior": [1, -1]}, "for hypothesis 1"),
        ({"answers": ["a", "a"]}, "nothing to find"),
        ({"hypotheses": ["a", "\x1b[2J"]}, "without control characters"),
    ],
)
def test_bad_input_names_the_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        HypothesisTest(**{"laws": COINS} | keywords)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Problem(num_probes=2), "must be discrete"),
        (Problem(switch_cost=0.1), "switch_cost"),
        (Problem(g="intermittent(exponential(3), on=0.1, off=0.1)"), "intermittent"),
        (Problem(100, 1, 5), "4,096 hypotheses"),
    ],
)
def test_a_search_that_is_no_table_is_refused(problem, message):
    with pytest.raises(ValueError, match=message):
        HypothesisTest.of(problem)


def endless(value):
    """As `itertools.repeat`, but a reader that would never stop fails the test."""
    yield from itertools.repeat(value, 200_000)
    pytest.fail("an endless argument was read without a limit")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HypothesisTest(endless(COINS[0])), "4,096 hypotheses, got more than 4,096"),
        (lambda: HypothesisTest([endless("poisson(1)"), COINS[0]]), "4,096 experiments, got more"),
        (lambda: HypothesisTest([COINS[0], endless("poisson(1)")]), "1 has more than 2"),
        (lambda: HypothesisTest(COINS, prior=endless(1)), "2 hypotheses, got more than 2"),
        (lambda: HypothesisTest(COINS, prices=endless(1)), "prices must be a list"),
        (lambda: HypothesisTest(COINS, answers=endless(1)), "answers must be a list"),
        (lambda: HypothesisTest(COINS, hypotheses=endless("a")), "hypotheses must be a list"),
        (lambda: HypothesisTest(COINS, experiments=endless("a")), "experiments must be a list"),
        (lambda: HypothesisTest.subsets(2, endless((0,))), "4,096 hypotheses, got more"),
        (lambda: HypothesisTest.subsets(2, [(), endless(0)]), "a set may list up to"),
        (lambda: HypothesisTest.subsets(2, [(), (0,)], f=endless("poisson(1)")), "a list of 2"),
        (lambda: HypothesisTest.subsets(2, [(), (0,)], g=endless("poisson(1)")), "a list of 2"),
        (lambda: Problem(prior=endless(1)), "5 cells, got more than 5"),
        (lambda: Problem(g=endless("exponential(1)")), "a list of more than 5"),
        (lambda: Problem(num_targets=endless(1)), r"must be \[fewest, most\]"),
    ],
)
def test_an_endless_argument_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("max_steps", [None, 10])
def test_many_laws_that_are_nearly_alike_are_not_measured_pair_by_pair(monkeypatch, max_steps):
    laws, measured = [[f"normal({number}e-9, 1)"] for number in range(100)], []

    def counted(f, g):
        measured.append((f, g))
        return squared_hellinger(f, g)

    monkeypatch.setattr("anomaly_gym.hypotheses.problem.squared_hellinger", counted)
    if max_steps is None:
        with pytest.raises(ValueError, match="hypotheses 0 and 1 are so alike"):
            HypothesisTest(laws)
    else:
        assert HypothesisTest(laws, max_steps=max_steps).max_steps == max_steps
    assert len(measured) < len(laws)


@pytest.mark.parametrize("twin", ["normal(5e-9, 1)", "scipy.norm(5e-9, 1)"])
def test_two_equal_laws_are_found_among_many_that_are_nearly_alike(twin):
    laws = [[f"normal({number}e-9, 1)"] for number in range(20)] + [[twin]]
    with pytest.raises(ValueError, match="no experiment tells hypotheses 5 and 20 apart"):
        HypothesisTest(laws, max_steps=10)


@pytest.mark.parametrize(
    "answers", [["Flu", "flu"], ["flu", " flu"], ["hay fever", "hayfever"], [1, "1"]]
)
def test_answers_that_differ_only_in_their_writing_give_a_warning(answers):
    with pytest.warns(UserWarning, match="count as two answers"):
        assert HypothesisTest(COINS, answers=answers).answers == tuple(answers)
