import itertools
import math
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from scipy import stats

from anomaly_agents import DGF, as_agent, make
from anomaly_gym import (
    CHALLENGES,
    DECLARE,
    HYPOTHESIS_TESTS,
    PROBE,
    SUITE,
    HypothesisTest,
    Problem,
    compare,
    evaluate,
    theory,
)
from support import FLAGGING, RANKED, SEARCH, TEST, assert_share, assert_within, cuts_episodes_short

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
    assert (report.error_rate, report.posterior_error, report.switches) == (0.5, None, None)
    assert (report.posterior_error_se, report.switches_se) == (None, None)
    assert np.isnan([report.delay, report.delay_se, report.duration, report.duration_se]).all()
    assert result.delay_difference is None


def test_what_a_truncation_leaves_untold_follows_from_it():
    report = evaluate(Walker(0), telling({"is_success": True, "delay": 4}, {}, truncates=True), 10)
    assert (report.error_rate, report.delay) == (0.5, 4)


@pytest.mark.parametrize("fixed_info", [True, "finite"])
@cuts_episodes_short
def test_the_fillers_of_a_fixed_info_are_no_figures(fixed_info):
    def cut(**keywords):
        return lambda: gym.make(SEARCH, max_episode_steps=7, **keywords)

    plain = evaluate(DGF(Problem()), cut(), 100)
    assert 0 < plain.truncated < 100
    assert 0 < plain.delay < 7
    assert evaluate(DGF(Problem()), cut(fixed_info=fixed_info), 100) == plain


def two_targets():
    return gym.make(SEARCH, num_probes=2, num_targets=2)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: env,
        gym.wrappers.RecordEpisodeStatistics,
        lambda env: gym.wrappers.TransformReward(env, lambda reward: 2 * reward),
        lambda env: gym.wrappers.TransformObservation(env, lambda sums: sums.clip(-9, 9), None),
    ],
)
def test_an_agent_for_another_shape_is_refused_though_the_spaces_agree(wrap):
    with pytest.raises(ValueError, match="num_targets is 1 for the agent and 2 here"):
        evaluate(DGF(Problem(num_probes=2)), lambda: wrap(two_targets()), 10)


def test_an_agent_for_other_blocks_of_the_same_width_is_refused():
    modes = Problem(f="normal(0, 1)", g="one_of(normal(1, 1), normal(2, 1))")
    with pytest.raises(ValueError, match="the number of modes is 2 for the agent and 1 here"):
        evaluate(DGF(modes), lambda: gym.make(SEARCH, onset_rate=0.1), 10)


def test_an_agent_for_other_answers_is_scored_since_a_stop_means_the_same():
    laws = [[f"normal({mean}, 1)"] for mean in range(3)]
    test, agent = HypothesisTest(laws), make("ejs", HypothesisTest(laws, answers=[0, 0, 1]))
    for world in (test, lambda: gym.make(TEST, problem=test)):
        assert evaluate(agent, world, 10).episodes == 10


def test_wrappers_may_fit_an_agent_to_another_shape():
    def padded():
        env = gym.make(SEARCH, num_probes=2)
        lone = spaces.MultiDiscrete([2, 5])
        return gym.wrappers.TransformAction(env, lambda action: action[[0, 1, 1]], lone)

    def sums_alone():
        env, sums = gym.make(SEARCH, switch_cost=0.01), gym.make(SEARCH).observation_space
        return gym.wrappers.TransformObservation(env, lambda seen: seen[:5], sums)

    for env in (padded, sums_alone):
        assert evaluate(DGF(Problem()), env, 30).error_rate < 0.2


@cuts_episodes_short
def test_an_agent_that_flags_may_be_wrong_about_the_count():
    agent = make("dgf-flag", Problem())
    assert evaluate(agent, lambda: gym.make(FLAGGING, num_targets=2), 10).episodes == 10


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("a-1E-3", SUITE["A-1e-3"]),
        ("Switching", CHALLENGES["switching"]),
        (" three-way ", HYPOTHESIS_TESTS["three-way"]),
    ],
)
def test_a_name_serves_for_its_problem(name, problem):
    agent = make("chernoff", problem)
    assert evaluate(agent, name, 20) == evaluate(agent, problem, 20)
    with pytest.raises(ValueError, match="Did you mean 'three-way'"):
        compare({"one": agent}, "three-wya", 20)


def test_a_registered_id_keeps_its_meaning(monkeypatch):
    monkeypatch.setitem(gym.registry, "tree", gym.envs.registration.EnvSpec("tree", Coin))
    assert evaluate(Walker(1), "tree", 20) == evaluate(Walker(1), Coin, 20)


def test_a_message_about_spaces_shows_both_shapes():
    class Picky(Walker):
        observation_space = spaces.Dict(seen=spaces.Box(0, np.arange(1, 45, dtype=np.float32)))

    with pytest.raises(ValueError, match=r"takes observations in .*\(44,\).* gives .*\(11,\)"):
        evaluate(Picky(1), RANKED, 10)


SMALL = [spaces.Discrete(3, start=-1), spaces.Box(0, 1, (2,))]


@pytest.mark.parametrize(
    "space",
    [
        *SMALL,
        spaces.Box(0, 1, (2,), np.bool_),
        spaces.MultiBinary([2, 2]),
        spaces.MultiDiscrete([[2, 3], [4, 5]]),
        spaces.Text(4, min_length=0),
        spaces.OneOf(SMALL),
        spaces.OneOf([spaces.Text(2), spaces.Tuple(SMALL)]),
        spaces.Sequence(SMALL[0]),
        spaces.Sequence(SMALL[1], stack=True),
        spaces.Graph(SMALL[1], SMALL[0]),
        spaces.Tuple([spaces.OneOf(SMALL), spaces.Text(2)]),
        spaces.Dict(a=spaces.OneOf(SMALL), b=spaces.Tuple(SMALL)),
    ],
    ids=str,
)
def test_random_plays_in_every_kind_of_space(space):
    class Accepting(gym.Env):
        observation_space = action_space = space

        def reset(self, *, seed=None, options=None):
            space.seed(seed)
            return space.sample(), {}

        def step(self, action):
            return space.sample(), float(action in space), True, False, {}

    agent = make("random", Accepting())
    assert [evaluate(agent, Accepting, episodes).risk for episodes in (1, 8, 20)] == [-1] * 3
    assert agent.predict(space.sample())[0] in space
