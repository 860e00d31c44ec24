import itertools
import math
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from scipy import stats

from anomaly_agents import DGF, as_agent, make
from anomaly_gym import DECLARE, PROBE, Problem, compare, evaluate, theory
from support import RANKED, SEARCH, assert_share, assert_within

RAW, COST, LOOK = "AnomalySearchRaw-v0", 0.01, 2


class Coin(gym.Env):
    """Each look shows the hidden side with probability 0.7. Actions 0 and 1 name it."""

    observation_space, action_space = spaces.Box(-1, 1, (1,)), spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.side = int(self.np_random.integers(2))
        return np.zeros(1, np.float32), {}

    def step(self, action):
        shown = self.side if self.np_random.random() < 0.7 else 1 - self.side
        observation = np.float32([2 * shown - 1])
        if action == LOOK:
            return observation, -COST, False, False, {}
        return (
            observation,
            -float(action != self.side),
            True,
            False,
            {"is_success": action == self.side},
        )


class Walker:
    """Wald's test, whose running sum is in its state alone."""

    def __init__(self, lead):
        self.lead = lead

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        sums = np.where(episode_start, 0, 0 if state is None else state) + observation[:, 0]
        return np.where(abs(sums) < self.lead, LOOK, sums > 0), sums


def gamblers_ruin(lead):
    error = 1 / (1 + (0.7 / 0.3) ** lead)
    return error, lead * (1 - 2 * error) / 0.4


def test_an_agent_with_a_state_has_the_risk_of_the_gamblers_ruin():
    results = compare({lead: Walker(lead) for lead in (2, 4)}, Coin, 6000)
    risks = {}
    for lead, result in results.items():
        (error, delay), report = gamblers_ruin(lead), result.report
        risks[lead] = error + COST * delay
        assert_within(report.risk, risks[lead], report.risk_se)
        assert_within(report.delay, delay, report.delay_se)
        assert_share(report.error_rate, error, 6000)
        assert (report.episodes, report.posterior_error, report.switches) == (6000, None, None)
    assert_within(results[4].risk_difference, risks[4] - risks[2], results[4].risk_difference_se)
    assert results[4].risk_difference_se < math.hypot(*(r.report.risk_se for r in results.values()))


def test_an_episodes_seed_depends_on_the_runs_and_its_number_alone():
    def seeds(episodes, lead, seed):
        seen = []

        class Noting(Coin):
            def reset(self, *, seed=None, options=None):
                seen.append(seed)
                return super().reset(seed=seed)

        evaluate(Walker(lead), Noting, episodes, seed)
        return seen

    few, many = seeds(30, 1, 0), seeds(500, 3, 0)
    assert (few, len(many), len(set(many))) == (many[:30], 500, 500)
    assert not set(many) & set(seeds(500, 3, 1))


@pytest.mark.parametrize("name", ["dgf", "chernoff"])
def test_the_search_under_a_wrapper_agrees_with_the_fast_path(name):
    problem = Problem(4, 2, cost=0.05, f="exponential(2)", switch_cost=0.01)

    def wrapped():
        return gym.wrappers.RecordEpisodeStatistics(gym.make(SEARCH, problem=problem))

    slow = evaluate(make(name, wrapped()), wrapped, 4000)
    fast = evaluate(make(name, problem), problem, 400_000)
    for figure in ("risk", "delay", "error_rate"):
        assert_within(getattr(slow, figure), getattr(fast, figure), getattr(slow, f"{figure}_se"))


def test_what_an_environment_does_not_tell_is_none():
    report = evaluate(make("random", gym.make("CartPole-v1")), "CartPole-v1", 200)
    assert report.risk == pytest.approx(-(report.delay + 1))
    assert (report.error_rate, report.posterior_error) == (None, None)


def test_structured_spaces_go_in_batches():
    class Structured(Coin):
        observation_space = spaces.Dict(side=spaces.Discrete(2))
        action_space = spaces.Tuple([spaces.Discrete(2), spaces.Box(0, 1)])

        def reset(self, **keywords):
            super().reset(**keywords)
            return {"side": self.side}, {}

        def step(self, action):
            return {"side": 0}, action[0] + action[1], True, False, {}

    report = evaluate(make("random", Structured()), Structured, 2000)
    assert_within(report.risk, -1, report.risk_se)


def test_memory_does_not_grow_with_the_episodes():
    def peak(episodes):
        tracemalloc.start()
        evaluate(Walker(0), Coin, episodes, workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(5 * 4096) < 1.3 * peak(2 * 4096)


def changed(**replacements):
    def step(self, action):
        names = "observation", "reward", "terminated", "truncated", "info"
        return tuple(
            (dict(zip(names, Coin.step(self, action), strict=True)) | replacements).values()
        )

    return type("Changed", (Coin,), {"step": step})


@pytest.mark.parametrize(
    ("agent", "env", "message"),
    [
        (Walker(1), "AnomalySerch-v0", "Did you mean 'AnomalySearch-v0'"),
        (Walker(1), "absent:Mine-v0", "No module named 'absent'"),
        (Walker(1), Coin(), "a function that makes a new one"),
        (Walker(1), lambda same=Coin(): same, "the same environment twice"),  # noqa: B008
        (Walker(1), lambda: 3, "must return one Gymnasium Env"),
        (Walker(1), "CartPole-v1", r"needs \d+ actions, each in Discrete\(2\)"),
        (DGF(Problem()), "CartPole-v1", "takes observations in"),
        (DGF(Problem()), RANKED, "takes observations in"),
        (DGF(Problem(num_probes=2)), SEARCH, "acts in"),
        (Walker(1), changed(reward=math.nan), "reward .* must be a finite number"),
        (Walker(1), changed(reward=None), "reward .* must be a finite number"),
        (Walker(3), changed(reward=1e200), "rewards.* are too large"),
        (Walker(1), changed(reward=1e308), "rewards.* are too large"),
        (Walker(1), changed(info=None), "info .* must be a dict, got None"),
        (Walker(1), changed(observation=np.zeros(3)), "does not fit its observation_space"),
        (Walker(math.inf), Coin, "has not ended after 100,000 steps"),
    ],
)
def test_bad_input_names_its_cause(agent, env, message):
    with pytest.raises(ValueError, match=message):
        evaluate(agent, env, 8)


def test_an_agent_for_other_observations_is_not_fed_sums():
    problem, chances = Problem(), spaces.Box(0, 1, (5,))

    def beliefs():
        def posterior(sums):
            return theory.posterior(problem, sums).astype(np.float32)

        return gym.wrappers.TransformObservation(gym.make(SEARCH), posterior, chances)

    class Believer:
        observation_space = chances

        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            kinds = np.where(observation.max(1) > 0.999, DECLARE, PROBE)
            return np.column_stack([kinds, observation.argmax(1)]), state

    with pytest.raises(ValueError, match="score it in its own environment"):
        evaluate(Believer(), problem, 100)
    assert evaluate(Believer(), beliefs, 300).error_rate < 0.02


def test_the_raw_search_shows_the_last_measurements_and_pays_the_posterior_error():
    laws = {"f": "normal(3, 2)", "g": "normal(4, 2)"}
    env, sums = gym.make(RAW, num_cells=3, num_probes=2, cost=0.1, **laws), np.zeros(3)
    assert not env.reset(seed=0)[0].any()
    for cells in ([0, 2], [1, 0]):
        observation, reward, *_, info = env.step([PROBE, *cells])
        values, expected = info["measurements"], np.zeros((2, 3))
        expected[0, cells], expected[1, cells] = (values - 3) / 2, 1
        sums[cells] += stats.norm.logpdf(values, 4, 2) - stats.norm.logpdf(values, 3, 2)
        assert (observation, reward) == (pytest.approx(expected.ravel()), -1)
    error = 1 - math.exp(sums[1]) / np.exp(sums).sum()
    assert env.step([DECLARE, 1, 0])[1] == pytest.approx(-error / 0.1)


def test_an_agent_that_remembers_the_raw_search_plays_as_dgf_does():
    problem = Problem(f="normal(0, 1)", g="normal(2, 1)")

    class Remembering:
        env_id = RAW

        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            sums = np.where(episode_start[:, None], 0, 0 if state is None else state)
            sums = sums + observation[:, 5:] * (2 * observation[:, :5] - 2)
            return DGF(problem).predict(sums)[0], sums

    results = compare({"dgf": DGF(problem), "raw": Remembering()}, problem, 3000)
    assert results["raw"].report.delay == pytest.approx(results["dgf"].report.delay, rel=1e-3)
    guess = as_agent(lambda seen: np.ones((len(seen), 2), int), problem, RAW)
    assert evaluate(guess, RAW, 50).risk == pytest.approx(0.8 / 1e-3)


def telling(*infos, truncates=False):
    """An environment of five steps, whose last infos are these in turn."""
    turns = itertools.cycle(infos)

    class Telling(Coin):
        def reset(self, *, seed=None, options=None):
            self.steps = 0
            return super().reset(seed=seed)

        def step(self, action):
            self.steps += 1
            if self.steps < 5:
                return np.zeros(1, np.float32), 0.0, False, False, {}
            return np.zeros(1, np.float32), 0.0, not truncates, truncates, next(turns)

    return Telling


@pytest.mark.parametrize("truncates", [False, True])
@pytest.mark.parametrize("time", [-5, -1])
def test_a_time_may_be_negative(time, truncates):
    env = telling({"delay": time, "duration": time, "is_success": False}, truncates=truncates)
    report = evaluate(Walker(0), env, 10)
    assert (report.delay, report.duration) == (time, time)


def test_a_figure_that_only_some_episodes_give_is_not_invented():
    figures = {
        "is_success": True,
        "posterior_error": 0.01,
        "switches": 2,
        "delay": 1,
        "duration": 9,
    }
    result = compare({"one": Walker(0)}, telling(figures, {}), 10)["one"]
    report = result.report
    assert (report.error_rate, report.posterior_error, report.switches) == (None, None, None)
    assert (report.error_rate_se, report.posterior_error_se, report.switches_se) == (None,) * 3
    assert np.isnan([report.delay, report.delay_se, report.duration, report.duration_se]).all()
    assert result.delay_difference is None


def test_what_a_truncation_leaves_untold_follows_from_it():
    report = evaluate(Walker(0), telling({"is_success": True, "delay": 4}, {}, truncates=True), 10)
    assert (report.error_rate, report.delay) == (0.5, 4)


@pytest.mark.parametrize("fixed_info", [True, "finite"])
def test_the_fillers_of_a_fixed_info_are_no_figures(fixed_info):
    def cut(**keywords):
        return lambda: gym.make(SEARCH, max_episode_steps=7, **keywords)

    plain = evaluate(DGF(Problem()), cut(), 100)
    assert 0 < plain.truncated < 100 and 0 < plain.delay < 7
    assert evaluate(DGF(Problem()), cut(fixed_info=fixed_info), 100) == plain
