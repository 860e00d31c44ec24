import dataclasses
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO
from threadpoolctl import threadpool_info, threadpool_limits

import anomaly_agents
from anomaly_agents import DGF, Chernoff
from anomaly_gym import DECLARE, PROBE, Problem, compare, evaluate, theory
from anomaly_gym.search import scoring as search_scoring
from support import POLICIES, SEARCH, assert_within, cuts_episodes_short, play

WITH_PRIOR = Problem(6, 2, 2, 0.1, "normal(0, 1)", "normal(1, 1)", prior=[9, 5, 3, 1, 1, 0.2])


class Always:
    def __init__(self, *action):
        self.action = action

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.tile(self.action, (len(observation), 1)), state


@pytest.mark.parametrize("problem", [Problem(cost=0.1), WITH_PRIOR, Problem(max_steps=7)])
@pytest.mark.parametrize("name", POLICIES)
@cuts_episodes_short
def test_a_plain_loop_plays_the_same_episodes_and_returns_minus_the_risk(problem, name):
    episodes = 600
    agent = anomaly_agents.make(name, problem, **({} if name == "dgf" else {"seed": 5}))
    env = gym.make(SEARCH, problem=problem)
    games = [play(env, agent, seed=None if episode else 5) for episode in range(episodes)]
    returns = np.array([total for total, _ in games])
    delays = np.array([info["delay"] for _, info in games])

    report = evaluate(agent, problem, episodes, seed=5)
    assert report.episodes == episodes
    assert report.delay == report.duration == pytest.approx(delays.mean())
    assert report.delay_std == pytest.approx(delays.std(ddof=1))
    assert report.delay_se == pytest.approx(stats.sem(delays))
    verdicts = [info["is_success"] for _, info in games]
    unseen = 1.96**2 * max(1 - min(verdicts.count(False), verdicts.count(True)) / 100, 0)
    variance = stats.sem(verdicts) ** 2 + unseen / (episodes + 1.96**2) ** 2
    assert report.error_rate_se == pytest.approx(math.sqrt(variance))
    assert -returns.mean() == pytest.approx(report.error_rate + problem.cost * report.delay)

    precise = evaluate(agent, problem, 100_000, seed=6)
    assert precise.risk == pytest.approx(precise.posterior_error + problem.cost * precise.delay)
    assert_within(-returns.mean(), precise.risk, math.hypot(stats.sem(returns), precise.risk_se))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(cost=0.1),
        Problem(cost=0.05, prior=[50, 10, 3, 1, 0.1]),
        Problem(7, 3, 3, 0.05, "poisson(2)", "poisson(4)"),
        Problem(4, 1, 2, 0.3, "bernoulli(0)", "bernoulli(0.5)"),
        Problem(4, 1, 1, 0.2, "normal(0, 1)", "exponential(1)"),
        WITH_PRIOR,
    ],
)
@pytest.mark.parametrize("name", ["dgf", "chernoff"])
def test_posterior_error_agrees_with_counted_errors(problem, name):
    report = evaluate(anomaly_agents.make(name, problem), problem, 200_000)
    assert report.error_rate > 1e-3
    assert_within(report.error_rate, report.posterior_error, report.error_rate_se)
    assert report.posterior_error <= theory.error_bound(problem)


@pytest.mark.parametrize("cost", [1e-12, 1e-100])
def test_posterior_error_stays_precise_when_errors_are_too_rare_to_count(cost):
    problem = Problem(cost=cost)
    report = evaluate(DGF(problem), problem, 20_000)
    assert report.error_rate == 0
    assert 0 < report.posterior_error_se < 0.05 * report.posterior_error < 0.05 * 4 * cost


def test_answering_blind_errs_as_the_prior_says():
    problem = Problem(3, 1, 2, prior=[1, 2, 3])  # The sets weigh 2, 3 and 6.
    report = evaluate(Always(DECLARE, 2, 1), problem, 20_000)
    assert (report.delay, report.posterior_error) == (0, pytest.approx(5 / 11))
    assert_within(report.error_rate, 5 / 11, report.error_rate_se)
    repeated = evaluate(Always(DECLARE, 1, 1), problem, 100)
    assert repeated.error_rate == repeated.posterior_error == 1


@cuts_episodes_short
def test_never_answering_is_an_error():
    report = evaluate(Always(PROBE, 0), Problem(max_steps=20), 50)
    assert (report.truncated, report.error_rate, report.delay) == (50, 1, 20)
    assert report.risk == pytest.approx(1.02)


@pytest.mark.parametrize("name", POLICIES)
def test_figures_depend_on_the_seed_and_not_on_workers_or_batches(name, monkeypatch):
    agent = anomaly_agents.make(name, WITH_PRIOR)
    in_one_block = evaluate(agent, WITH_PRIOR, 5003, seed=2)
    monkeypatch.setattr(search_scoring, "_MOST_ROWS", 37)
    reports = [evaluate(agent, WITH_PRIOR, 5003, seed=2, workers=n) for n in (1, 2, 5)]
    assert reports[0] == reports[1] == reports[2]
    assert dataclasses.asdict(reports[0]) == pytest.approx(dataclasses.asdict(in_one_block), 1e-12)
    assert evaluate(agent, WITH_PRIOR, 5003, seed=3).risk != in_one_block.risk


def test_a_users_agent_gets_its_state_back_on_the_calling_thread(monkeypatch):
    class ThreeProbes:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.add((threading.get_ident(), deterministic))
            steps = np.where(episode_start, 0, 1 if state is None else state + 1)
            return np.stack([steps >= 3, np.zeros_like(steps)], axis=1), steps

    calls = set()
    monkeypatch.setattr(search_scoring, "_MOST_ROWS", 8)
    results = compare({"dgf": DGF(Problem()), "own": ThreeProbes()}, Problem(), 1000, workers=4)
    assert (results["own"].report.delay, results["own"].report.delay_std) == (3, 0)
    assert calls == {(threading.get_ident(), True)}


def blas_threads():
    return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_blas_keeps_to_one_thread_while_ours_run():
    class Watching(DGF):
        def predict(self, *arguments, **keywords):
            during.add(blas_threads())
            return super().predict(*arguments, **keywords)

    during = set()
    with threadpool_limits(2, "blas"):
        evaluate(Watching(Problem()), Problem(), 1, workers=2)
        assert (during, blas_threads()) == ({1}, 2)


def test_evaluations_that_overlap_keep_the_blas_limit_until_the_last_has_ended():
    class Waiting(DGF):
        def predict(self, *arguments, **keywords):
            self.entered.set()
            assert self.released.wait(60)
            return super().predict(*arguments, **keywords)

    agents, runs = [Waiting(Problem()), Waiting(Problem())], []
    before = blas_threads()  # Setting a limit here would keep other threads from changing it.
    if before == 1:
        pytest.skip("BLAS has one thread already")
    with ThreadPoolExecutor(2) as pool:
        for agent in agents:
            agent.entered, agent.released = threading.Event(), threading.Event()
            runs.append(pool.submit(evaluate, agent, Problem(), 1, workers=1))
            assert agent.entered.wait(60)
        after = []
        for agent, run in zip(agents, runs, strict=True):  # The first in is the first out.
            agent.released.set()
            run.result()
            after.append(blas_threads())
    assert after == [1, before]


@cuts_episodes_short
def test_a_model_from_sb3_is_an_agent():
    problem = Problem(max_steps=5)
    model = PPO("MlpPolicy", gym.make(SEARCH, problem=problem), seed=0, device="cpu")
    env, episodes = gym.make(SEARCH, problem=problem), 40

    class Greedy:
        def predict(self, observation):
            return model.predict(observation, deterministic=True)

    returns = [play(env, Greedy(), seed=None if n else 0)[0] for n in range(episodes)]
    report = evaluate(model, problem, episodes)
    assert report.error_rate + 1e-3 * report.delay == pytest.approx(-np.mean(returns))


def test_differences_are_paired_episode_by_episode():
    problem, episodes = Problem(), 300
    agents = {"chernoff": Chernoff(problem, seed=0), "dgf": DGF(problem)}

    def risks(agent):
        env = gym.make(SEARCH, problem=problem)
        for episode in range(episodes):
            sums, _ = env.reset(seed=None if episode else 0)
            info = {}
            while "delay" not in info:
                sums, *_, info = env.step(agent.predict(sums)[0])
            yield 1 - 1 / np.exp(sums - sums.max(), dtype=float).sum() + 1e-3 * info["delay"]

    differences = np.subtract(*(list(risks(agent)) for agent in agents.values()))
    results = compare(agents, problem, episodes, baseline="dgf")
    assert results["chernoff"].risk_difference == pytest.approx(differences.mean())
    assert results["chernoff"].risk_difference_se == pytest.approx(stats.sem(differences))
    assert results["dgf"].risk_difference == results["dgf"].risk_difference_se == 0


@pytest.mark.parametrize("wrong", [0, 7, 1000])
def test_the_error_interval_is_the_exact_binomial_one(wrong):
    report = evaluate(DGF(Problem()), Problem(), 1000)
    interval = dataclasses.replace(report, error_rate=wrong / 1000).error_interval()
    assert interval == pytest.approx(tuple(stats.binomtest(wrong, 1000).proportion_ci()))


def test_one_episode_has_no_standard_error():
    assert math.isnan(evaluate(DGF(Problem()), Problem(), 1).risk_se)


class Bare:
    def predict(self, observation, **_):
        return np.zeros((len(observation), 2), int)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"episodes": 0}, "episodes .* got 0"),
        ({"episodes": 1e13}, "1,000,000,000,000"),
        ({"workers": 0}, "workers .* got 0"),
        ({"seed": -3}, "seed .* got -3"),
        ({"problem": "A"}, "unknown environment 'A'"),
        ({"problem": 5}, "problem must be a Problem.* got 5"),
        ({"agent": DGF}, "object with a predict method"),
        ({"agent": "dgf"}, "predict method.*got 'dgf'"),
        ({"agent": Always(PROBE, 5)}, r"Always.predict.*\[0, 5\] is outside.*0 to 4"),
        ({"agent": Always(0.0, math.nan)}, "expected integers, got float64"),
        ({"agent": Always(PROBE)}, r"shape \(2, 2\), got shape \(2, 1\)"),
        ({"agent": Bare()}, r"must return \(actions, state\)"),
        ({"agent": DGF(Problem(6))}, "num_cells is 6 for the agent and 5 here"),
    ],
)
def test_bad_input(arguments, message):
    defaults = {"agent": DGF(Problem()), "problem": Problem(), "episodes": 8}
    with pytest.raises(ValueError, match=message):
        evaluate(**defaults | arguments)
