"""The two tasks with unknown distributions, against SciPy's distributions and integration."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import integrate, optimize, stats

from anomaly_gym import DECLARE, PROBE, UNKNOWN, BestArm, Problem, UnknownSearch, catalogue, theory
from reference import TRACK_AND_STOP
from support import BEST_ARM, UNKNOWN_SEARCH, assert_mean, assert_share, scipy_law

# For each family: two priors, a known member, the priors of the mean, and the law with a mean.
FAMILIES = {
    "normal": (
        ["normal(normal(1, 2), 1.5)", "normal(normal(-1, 1), 1.5)", "normal(0.5, 1.5)"],
        [stats.norm(1, 2), stats.norm(-1, 1)],
        lambda mean: stats.norm(mean, 1.5),
    ),
    "bernoulli": (
        ["bernoulli(beta(2, 3))", "bernoulli(beta(1, 1))", "bernoulli(0.3)"],
        [stats.beta(2, 3), stats.beta(1, 1)],
        stats.bernoulli,
    ),
    "poisson": (
        ["poisson(gamma(2, 0.5))", "poisson(gamma(3, 2))", "poisson(2.5)"],
        [stats.gamma(2, scale=2), stats.gamma(3, scale=0.5)],
        stats.poisson,
    ),
    "exponential": (
        ["exponential(gamma(3, 2))", "exponential(gamma(2, 0.2))", "exponential(4)"],
        [stats.invgamma(3, scale=2), stats.invgamma(2, scale=0.2)],
        lambda mean: stats.expon(scale=mean),
    ),
}
LEVELS = (np.arange(20_000) + 0.5) / 20_000
LEAST_P_VALUE = 1e-4
EACH_FAMILY = pytest.mark.parametrize("family", FAMILIES)


def log_likelihoods(law, values):
    density = law.logpmf if hasattr(law.dist, "pmf") else law.logpdf
    return density(np.reshape(values, (-1, 1))).sum(axis=0)


def some_measurements(family, counts):
    _, priors, law = FAMILIES[family]
    means, rng = priors[0].ppf([0.4, 0.5, 0.7, 0.6]), np.random.default_rng(0)
    values = [
        law(mean).rvs(count, random_state=rng) for mean, count in zip(means, counts, strict=True)
    ]
    return values, [*counts, *(each.mean() if len(each) else 0 for each in values)]


@EACH_FAMILY
@pytest.mark.parametrize(("f", "g"), [(0, 1), (2, 1), (0, 2)])
def test_the_searchs_posterior_is_that_of_numerical_integration(family, f, g):
    texts, priors, law = FAMILIES[family]
    means = [*(prior.ppf(LEVELS) for prior in priors), scipy_law(texts[2]).mean()]
    values, observation = some_measurements(family, [4, 0, 7, 1])
    odds = [
        np.exp(log_likelihoods(law(means[g]), values[odd])).mean()
        * np.exp(log_likelihoods(law(means[f]), np.hstack(values[:odd] + values[odd + 1 :]))).mean()
        for odd in range(4)
    ]
    posterior = UnknownSearch(4, texts[f], texts[g]).posterior(observation)
    np.testing.assert_allclose(posterior, np.divide(odds, sum(odds)), rtol=2e-3)


@EACH_FAMILY
def test_the_arms_posterior_is_that_of_numerical_integration(family):
    texts, priors, law = FAMILIES[family]
    values, observation = some_measurements(family, [4, 0, 30, 1])
    masses = np.exp([log_likelihoods(law(priors[0].ppf(LEVELS)), each) for each in values])
    masses /= masses.sum(axis=1, keepdims=True)
    below = masses.cumsum(axis=1) - masses / 2
    expected = [masses[arm] @ np.delete(below, arm, axis=0).prod(axis=0) for arm in range(4)]
    np.testing.assert_allclose(BestArm(4, texts[0]).posterior(observation), expected, atol=1e-4)


@pytest.mark.parametrize("counts", [(10**6, 0, 3), (10**5, 10**5, 40), (1, 2000, 10**4)])
def test_the_arms_posterior_holds_where_the_counts_differ_widely(counts):
    means = np.array([0.5, 0.498, 0.5]) * np.sign(counts)
    laws = [stats.gamma(2 + n * m, scale=1 / (0.5 + n)) for n, m in zip(counts, means, strict=True)]
    levels = np.linspace(0, 1, 200_001)
    expected = [
        integrate.trapezoid(
            np.prod([other.cdf(law.ppf(levels)) for other in laws if other is not law], 0), levels
        )
        for law in laws[:2]
    ]
    posterior = BestArm(3, "poisson(gamma(2, 0.5))").posterior([*counts, *means])
    np.testing.assert_allclose(posterior[:2], expected, atol=5e-5)


def test_an_impossible_measurement_settles_the_search():
    problem = UnknownSearch(3, "bernoulli(0)", "bernoulli(beta(1, 1))")
    np.testing.assert_allclose(problem.posterior([5, 3, 0, 0, 1 / 3, 0]), [0, 1, 0], atol=1e-100)


def first_measurements(problem, size):
    """The true means, the targets, and two measurements of cell 1."""
    envs = gym.make_vec(problem.env_id, size, problem=problem)
    envs.reset(seed=3)
    values = [envs.step([[PROBE, 1]] * size)[4]["measurements"][:, 0] for _ in range(2)]
    info = envs.step([[DECLARE, 0]] * size)[4]
    return info["means"], info["targets"][:, 0], *values


@EACH_FAMILY
def test_means_come_from_the_priors_and_measurements_from_the_means(family):
    texts, priors, law = FAMILIES[family]
    rows = np.arange(4000)
    means, targets, *values = first_measurements(UnknownSearch(3, *texts[:2]), len(rows))
    odd, usual, other = (means[rows, (targets + shift) % 3] for shift in range(3))
    np.testing.assert_array_equal(usual, other)
    assert stats.kstest(usual, priors[0].cdf).pvalue > LEAST_P_VALUE
    assert stats.kstest(odd, priors[1].cdf).pvalue > LEAST_P_VALUE
    assert_share(np.mean(targets == 2), 1 / 3, len(rows))

    truth, rng = law(means[:, 1]), np.random.default_rng(0)
    step = getattr(truth, "pmf", None) if hasattr(truth.dist, "pmf") else np.zeros_like
    levels = [truth.cdf(each) - rng.random(len(rows)) * step(each) for each in values]
    assert stats.kstest(np.hstack(levels), "uniform").pvalue > LEAST_P_VALUE
    assert_mean((levels[0] - 0.5) * (levels[1] - 0.5), 0)

    means, targets, *_ = first_measurements(BestArm(3, texts[0]), len(rows))
    assert stats.kstest(means.ravel(), priors[0].cdf).pvalue > LEAST_P_VALUE
    np.testing.assert_array_equal(targets, means.argmax(axis=1))


def test_poisson_measurements_are_its_exact_quantiles():
    means, levels = np.meshgrid([1e-9, 0.01, 0.7, 4, 55.5, 1e6], [1e-12, *LEVELS[::99], 1 - 1e-9])
    values = UNKNOWN["unknown-counts"].family.measure(means, levels)
    np.testing.assert_array_equal(values, stats.poisson.ppf(levels, means))


def test_fixed_means_are_shuffled():
    means, targets, *_ = first_measurements(BestArm(means=[0.2, 0.9, 0.5]), 3000)
    orders, counts = np.unique(means, axis=0, return_counts=True)
    assert np.sort(orders).tolist() == [[0.2, 0.5, 0.9]] * 6
    assert stats.chisquare(counts).pvalue > LEAST_P_VALUE
    np.testing.assert_array_equal(targets, means.argmax(axis=1))
    means, targets, *_ = first_measurements(UnknownSearch(3, means=[1, -2]), 50)
    np.testing.assert_array_equal(means, np.where(np.arange(3) == targets[:, None], -2, 1))


@pytest.mark.parametrize("env_id", [UNKNOWN_SEARCH, BEST_ARM])
def test_an_episode_by_hand(env_id):
    keywords = {"distribution": "poisson(gamma(9, 0.1))"} if env_id == BEST_ARM else {}
    env, histories = gym.make(env_id, num_probes=2, cost=0.01, **keywords), []
    for actions in ([[0, 3], [3, 3], [3, 0]], [[3, 1], [0, 3], [0, 3]]):
        observation, _ = env.reset(seed=4, options={"targets": [2]})
        assert not observation.any()
        values = [[] for _ in range(5)]
        for cells in actions:
            observation, reward, *over, info = env.step([PROBE, *cells])
            for cell, value in dict(zip(cells, info["measurements"], strict=True)).items():
                values[cell].append(value)
            assert (reward, over) == (-0.01, [False, False])
        means = [np.mean(each) if each else 0 for each in values]
        np.testing.assert_allclose(observation, [*map(len, values), *means], rtol=1e-6)
        answer = 2 if histories else 1
        _, reward, terminated, _, info = env.step([DECLARE, answer, 2])
        assert (reward, terminated, info["is_success"]) == (answer - 2, True, answer == 2)
        assert (info["delay"], info["targets"].tolist()) == (3, [2])
        histories.append((values[0], values[3], info["means"].tolist()))
    assert histories[0] == histories[1]  # The order of the probes changes nothing.
    assert len(set(histories[0][2])) == (5 if env_id == BEST_ARM else 2)
    assert env_id != BEST_ARM or np.argmax(histories[0][2]) == 2


@pytest.mark.parametrize(("means", "_", "time"), TRACK_AND_STOP)
def test_the_rate_gives_the_published_characteristic_time(means, _, time):
    assert 1 / theory.rate(BestArm(means=means)) == pytest.approx(time, abs=0.05)


@pytest.mark.parametrize("probes", [1, 2, 3, 4])
def test_the_rate_of_normal_arms_is_the_best_of_all_shares(probes):
    gaps = np.array([0.5, 0.6, 2])

    def excess(unknowns):  # Each pair of normal arms gives w v / (w + v) * gap^2 / 2.
        pace, best, *rivals = unknowns
        return best * np.array(rivals) / (best + np.array(rivals)) * gaps**2 / 2 - pace

    limits = [
        {"type": "ineq", "fun": excess},
        {"type": "ineq", "fun": lambda x: probes - sum(x[1:])},
    ]
    found = optimize.minimize(
        lambda x: -x[0], [0.01] * 5, bounds=[(1e-9, 1)] * 5, constraints=limits, tol=1e-12
    )
    problem = BestArm(4, "normal(normal(0, 1), 1)", probes, means=[0, *-gaps])
    assert theory.rate(problem) == pytest.approx(-found.fun, rel=1e-5)


def test_the_rate_of_a_normal_search_has_a_closed_form():
    unknown, means = "normal(normal(0, 2), 1)", [0, 2]  # Each divergence is 2.
    rest = 3 / 4  # The most of w r (1 - w) / (w + r (1 - w)) is r / (1 + sqrt r)^2.
    assert theory.rate(UnknownSearch(means=means)) == pytest.approx(2 * rest / (1 + rest**0.5) ** 2)
    assert theory.rate(UnknownSearch(num_probes=5, means=means)) == pytest.approx(2 * 3 / 4)
    assert theory.rate(UnknownSearch(5, "normal(0, 1)", unknown, means=means)) == pytest.approx(2)
    assert theory.rate(UnknownSearch(2, unknown, "normal(2, 1)", means=means)) == pytest.approx(2)
    assert theory.rate(UnknownSearch(2, means=means)) == 0


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        (UnknownSearch, {"f": "normal(gamma(1, 1), 1)"}, "not the conjugate prior of normal"),
        (BestArm, {"distribution": "bernoulli(normal(0, 1))"}, "conjugate prior .* is beta"),
        (UnknownSearch, {"g": "normal(0, gamma(1, 1))"}, "only the first parameter of g"),
        (UnknownSearch, {"g": "normal(normal(0, 1))"}, "must have the form"),
        (UnknownSearch, {"g": "normal(normal(0, x), 1)"}, "'x' .* is not a number"),
        (UnknownSearch, {"g": "normal(normal(nan, 1), 1)"}, "typical mean of g"),
        (UnknownSearch, {"g": "poisson(gamma(1, 1))"}, "same family"),
        (UnknownSearch, {"g": "normal(normal(0, 2), 3)"}, "same std"),
        (UnknownSearch, {"g": "categorical(0.5, 0.5)"}, "one of the families"),
        (UnknownSearch, {"g": ["normal(0, 1)"] * 5}, "one distribution for all"),
        (UnknownSearch, {"f": "normal(0, 1)", "g": "normal(1, 1)"}, "both known.*Problem"),
        (UnknownSearch, {"f": "normal(normal(1e6, 1), 1)"}, "Subtract a constant"),
        (UnknownSearch, {"f": "normal(0, 1)", "means": [1, 2]}, "f is known to have the mean 0"),
        (UnknownSearch, {"means": [1, 1]}, "too close"),
        (UnknownSearch, {"means": [1, 2, 3]}, "two numbers"),
        (UnknownSearch, {"num_cells": 1001}, "from 2 to 1,000"),
        (UnknownSearch, {"max_steps": 10**7 + 1}, "10,000,000"),
        (BestArm, {"distribution": "bernoulli(0.5)"}, "needs a prior"),
        (BestArm, {"distribution": "bernoulli(beta(0, 1))"}, "the a of distribution's prior"),
        (BestArm, {"means": [0.5, 1.2]}, "for bernoulli, each of the means .* from 0 to 1"),
        (BestArm, {"distribution": "poisson(gamma(1, 1))", "means": [-1, 2]}, "for poisson"),
        (BestArm, {"means": [0.5, 0.2, 0.5]}, "tie for the best arm"),
        (BestArm, {"means": "0.5, 0.2"}, "must be a list"),
        (BestArm, {"num_arms": 3, "means": [0.5, 0.2]}, "num_arms is 3, but means lists 2"),
        (BestArm, {"num_probes": 6}, r"from 1 to 5 \(num_arms\)"),
        (Problem, {"f": "normal(normal(0, 2), 1)"}, "works only with UnknownSearch"),
    ],
)
def test_bad_input_names_the_cause(kind, keywords, message):
    with pytest.raises(ValueError, match=message):
        kind(**keywords)


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        ([1, 0.5], "2 counts"),
        ([-1, 0, 0, 0], "counts"),
        ([1, 1, 2, 0], "from 0 to 1"),
        ([1, 1, np.nan, 0], "means"),
    ],
)
def test_the_posterior_refuses_what_is_no_observation(observation, message):
    with pytest.raises(ValueError, match=message):
        BestArm(2).posterior(observation)


def test_what_is_not_proven_is_refused():
    with pytest.raises(ValueError, match="Fix them with means"):
        theory.rate("arms-normal")
    with pytest.raises(ValueError, match="no bound"):
        theory.asymptotic_bound(BestArm(means=[0.1, 0.2]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('g = " Normal( mean = normal(std=2.0, mean=0), std=1 )"', UnknownSearch()),
        ("num_cells = 3\nmeans = [0, 1]", UnknownSearch(3, means=[0, 1])),
        ("means = [0.1, 0.3]\ncost = 0.01", BestArm(2, cost=0.01, means=(0.1, 0.3))),
        ('distribution = "poisson(gamma(2, rate=1))"', BestArm(5, "poisson(gamma(2, 1))")),
    ],
)
def test_a_file_of_keywords_and_a_stored_spec_give_the_problem(text, expected, tmp_path):
    (tmp_path / "problem.toml").write_text(text)
    assert catalogue.resolved(tmp_path / "problem.toml") == expected
    spec = EnvSpec.from_json(gym.make(expected.env_id, problem=expected).spec.to_json())
    assert gym.make(spec).unwrapped.problem == expected


def test_keywords_change_a_named_problem_and_keep_its_kind():
    assert catalogue.read_task("unknown-normal", {"means": [0, 1]}) == UnknownSearch(means=[0, 1])
    assert catalogue.read_task("arms-bernoulli", {"num_cells": 3}) == BestArm(3)
    assert catalogue.read_task("arms-bernoulli", {"means": [0, 1]}) == BestArm(means=[0, 1])


def test_the_picture_keeps_the_truth_until_the_end():
    env = gym.make(BEST_ARM, means=[0.0, 1.0, 0.25], render_mode="ansi")
    env.reset(seed=0, options={"targets": [1]})
    env.step([PROBE, 1])
    # A Beta(2, 1) beats two uniform arms with a probability of 1/2.
    assert "   1      1         1 0.500 ##########\n" in env.render()
    assert env.render().endswith("Arm 1 gave 1\n")
    env.step([DECLARE, 0])
    assert env.render().endswith("Wrong: declared arm 0, but it was arm 1, with mean 1\n")
