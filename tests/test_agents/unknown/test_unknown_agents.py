"""The agents for unknown distributions, against an independent simulator and their formulas."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from anomaly_agents import (
    DGF,
    Learned,
    as_agent,
    at_error,
    lower_bound,
    make,
    ppo_settings,
    sweep,
    train,
)
from anomaly_agents.learned.models import import_policy
from anomaly_agents.learned.train import usual_steps
from anomaly_agents.tasks import lineup_of
from anomaly_agents.unknown.learning import FAMILY
from anomaly_gym import DECLARE, PROBE, UNKNOWN, BestArm, UnknownSearch, compare, evaluate, record
from reference import TRACK_AND_STOP, UNKNOWN_ROWS
from support import Z, assert_mean, assert_within, play

VERSION_5 = Path(__file__).parents[1] / "files" / "agent-v5.npz"
SEARCHES = [name for name in UNKNOWN if name.startswith("unknown")]


@pytest.mark.parametrize(("name", "agent", "risk", "risk_se", "delay", "delay_se"), UNKNOWN_ROWS)
def test_they_agree_with_the_independent_simulator(name, agent, risk, risk_se, delay, delay_se):
    cost = UNKNOWN[name].cost
    report = evaluate(make(agent, name), name, 4000)
    assert_within(report.risk / cost, risk, math.hypot(report.risk_se / cost, risk_se))
    assert_within(report.delay, delay, math.hypot(report.delay_se, delay_se))
    assert_within(report.error_rate, report.posterior_error, report.error_rate_se)


@pytest.mark.parametrize("distribution", ["bernoulli(beta(0.5, 2))", "exponential(gamma(2, 1))"])
def test_the_arms_posterior_error_is_the_rate_of_errors_even_for_a_rash_agent(distribution):
    class Rash:
        def predict(self, observation, **_):
            steps = observation[:, :3].sum(axis=1).astype(int)
            cells = np.where(steps < 4, steps % 2, observation[:, 3:].argmax(axis=1))
            return np.column_stack([np.where(steps < 4, PROBE, DECLARE), cells]), None

    report = evaluate(Rash(), BestArm(3, distribution), 20_000)
    assert_within(report.error_rate, report.posterior_error, report.error_rate_se)


def test_track_and_stop_takes_the_independent_simulators_draws():
    means, draws, _ = TRACK_AND_STOP[1]
    problem = BestArm(means=means)
    report = evaluate(make("track-and-stop", problem, error=0.1), problem, 1000)
    assert report.delay == pytest.approx(draws, rel=0.08)
    assert report.error_rate <= 0.1
    assert (report.posterior_error, report.truncated) == (None, 0)
    assert report.risk == pytest.approx(report.error_rate + problem.cost * report.delay)


def test_track_and_stop_follows_its_formulas():
    """Two normal arms deserve equal shares, and their ratio is n m / (n + m) * gap^2 / 2."""
    agent = make("track-and-stop", BestArm(2, "normal(normal(0, 1), 1)"), error=0.05)
    gap = math.sqrt(2 * math.log((math.log(100) + 1) / 0.05) / 24)
    assert agent.predict([60, 40, 0, 1.001 * gap])[0].tolist() == [DECLARE, 1]
    assert agent.predict([60, 40, 0.999 * gap, 0])[0].tolist() == [PROBE, 1]
    agent = make("track-and-stop", BestArm(3, "normal(normal(0, 1), 1)"))
    assert agent.predict([49, 44, 7, 0, 0.1, -9])[0].tolist() == [PROBE, 2]  # 7 < 10 - 3 / 2
    assert agent.predict([48, 43, 9, 0, 0.1, -9])[0].tolist() == [PROBE, 1]


@pytest.mark.parametrize("name", ["dgf", "round-robin", "random", "thompson", "top-two"])
def test_they_stop_by_the_rule_and_probe_different_cells(name):
    problem = (BestArm if name == "top-two" else UnknownSearch)(4, num_probes=3, cost=0.01)
    transcript = record(make(name, problem), problem, 100)
    posterior, (kinds, *cells) = problem.posterior(transcript.observations), transcript.actions.T
    is_sure = 1 - posterior.max(axis=1) <= 0.01 * (1 + transcript.steps["step"])
    np.testing.assert_array_equal(kinds == DECLARE, is_sure)
    np.testing.assert_array_equal(cells[0][is_sure], posterior.argmax(axis=1)[is_sure])
    assert np.diff(np.sort(cells, axis=0), axis=0)[:, ~is_sure].all()
    risk = evaluate(make(name, problem), problem, 100).risk
    assert transcript.episodes["risk"].mean() == pytest.approx(risk)


def test_round_robin_takes_turns_and_thompson_follows_the_posterior():
    problem = UnknownSearch(num_probes=2, means=[0, 0.1], cost=1e-6, max_steps=4)
    actions = record(make("round-robin", problem), problem, 1).actions.tolist()
    assert [sorted(cells) for _, *cells in actions[:3]] == [[0, 1], [2, 3], [0, 4]]
    assert actions[3][0] == DECLARE
    seen = [1, 1, 0, 1, 0, 0]  # A Beta(2, 1) beats a Beta(1, 2) and a uniform arm in 3 of 5.
    assert_mean(make("thompson", BestArm(3), seed=0).predict([seen] * 5000)[0][:, 1] == 0, 3 / 5)


@pytest.mark.parametrize(
    "problem",
    [
        UnknownSearch(2, cost=0.05),
        UnknownSearch(300, "bernoulli(0)", "bernoulli(beta(0.1, 0.1))", 300, 0.9),
        UnknownSearch(3, "exponential(gamma(0.1, 1e-9))", "exponential(1e-9)", max_steps=1),
        UnknownSearch(3, "normal(normal(1e-5, 1e-5), 1e-9)", "normal(0, 1e-9)", max_steps=20),
        BestArm(3, "bernoulli(beta(0.1, 0.1))", 2, 1e-100, max_steps=30),
        BestArm(distribution="bernoulli(beta(1e6, 1e6))", means=[0, 1, 0], max_steps=30),
        BestArm(4, "poisson(gamma(0.1, 1e6))", max_steps=30),
        BestArm(4, "poisson(gamma(1e6, 1))", max_steps=30),
        BestArm(9, "exponential(gamma(0.1, 1e8))", 4, max_steps=30),
        BestArm(3, "normal(normal(9000, 1e-4), 1)", max_steps=30),
    ],
)
def test_extreme_problems_are_played_without_a_warning_or_a_truncation(problem):
    for name in lineup_of(problem).agents.keys() - {"ppo"}:
        report = evaluate(make(name, problem), problem, 100)
        assert report.truncated == 0
        assert 0 <= report.risk <= 2


@pytest.mark.parametrize("name", ["dgf", "ppo", "top-two", "track-and-stop"])
def test_no_agent_reads_the_true_means(name):
    problem = UNKNOWN["unknown-normal" if name in ("dgf", "ppo") else "arms-bernoulli"]
    fixed = problem.from_keywords(
        problem, {"means": [0.1, 0.9, 0.3, 0.2, 0.5][: 2 if name in ("dgf", "ppo") else 5]}
    )
    transcript = record(make(name, fixed), fixed, 20)
    actions, _ = make(name, problem).predict(transcript.observations)
    np.testing.assert_array_equal(actions, transcript.actions)


@pytest.mark.parametrize("name", UNKNOWN)
def test_the_shipped_agent_beats_the_baseline(name):
    problem, least_gain = UNKNOWN[name], 0.03 if name in SEARCHES else 0
    agents = {"baseline": lineup_of(problem).baseline_agent(), "ppo": make("ppo", name)}
    results = compare(agents, problem, 12_000 if name in SEARCHES else 2000)
    ppo = results["ppo"]
    assert ppo.risk_difference <= -least_gain * results["baseline"].report.risk
    assert_within(ppo.report.error_rate, ppo.report.posterior_error, ppo.report.error_rate_se)


@pytest.mark.parametrize("name", ["unknown-counts", "arms-bernoulli"])
def test_ties_are_broken_alike_in_any_batch(name):
    for agent in (lineup_of(UNKNOWN[name]).baseline_agent(), make("ppo", name)):
        transcript = record(agent, name, 30)
        early = transcript.steps["step"] < 10
        alone = [agent.predict(each)[0] for each in transcript.observations[early]]
        np.testing.assert_array_equal(alone, transcript.actions[early])


def test_a_shipped_agent_treats_all_cells_alike():
    agent = pickle.loads(pickle.dumps(make("ppo", "unknown-rates")))
    rng, order = np.random.default_rng(0), np.array([3, 0, 4, 1, 2])
    seen = np.stack([rng.integers(1, 30, (200, 5)), rng.exponential(size=(200, 5))], axis=1)
    actions = agent.predict(seen.reshape(200, 10))[0]
    shuffled = agent.predict(seen[:, :, order].reshape(200, 10))[0]
    assert set(actions[:, 0]) == {PROBE, DECLARE}
    np.testing.assert_array_equal(actions, np.column_stack([shuffled[:, 0], order[shuffled[:, 1]]]))


def test_training_learns_to_give_up_sooner(tmp_path):
    problem = UnknownSearch(8, "poisson(gamma(2, 0.5))", "poisson(gamma(2, 0.5))", 2, 0.02)
    train(problem, steps=60_000, out=tmp_path / "agent.npz")
    agents = {"dgf": make("dgf", problem), "mine": Learned.load(tmp_path / "agent.npz")}
    result = compare(agents, problem, 10_000)["mine"]
    assert result.risk_difference + Z * result.risk_difference_se < 0


def test_a_file_of_version_5_opens_and_plays_as_its_policy_did():
    agent = Learned.load(VERSION_5)
    assert agent.problem == BestArm(3, num_probes=2, cost=0.02)
    env = gym.make("BestArm-v0", problem=agent.problem)
    settings = ppo_settings(env)
    settings["policy_kwargs"]["net_arch"] = [4]
    model = PPO(env=env, **settings)
    import_policy(model, agent._record.weights)
    transcript = record(agent, agent.problem, 50)
    np.testing.assert_array_equal(
        model.predict(transcript.observations, deterministic=True)[0], transcript.actions
    )
    assert play(env, agent, seed=0)[1]["delay"] == transcript.episodes["delay"][0]


def test_at_error_reaches_the_rate():
    problem = UnknownSearch(3, cost=0.01)
    report = evaluate(at_error("dgf", problem, 0.3), problem, 20_000)
    assert report.posterior_error == pytest.approx(0.3, rel=0.04)


def test_at_error_keeps_to_the_steps_that_the_problem_allows(monkeypatch):
    problem = UnknownSearch(3, max_steps=20)
    with pytest.raises(ValueError, match=r"out of reach.*may need a max_steps above 20"):
        at_error("dgf", problem, 1e-3)
    assert UnknownSearch().at_cost(1e-6).max_steps == 10_000

    monkeypatch.setattr(type(lineup_of(problem)), "most_tuning_steps", 1)
    with pytest.warns(UserWarning, match="tuned on only 2,000"):
        at_error("dgf", UnknownSearch(3, means=[0, 2]), 0.05)


def test_at_error_gives_track_and_stop_its_ceiling():
    problem = BestArm(means=[0.9, 0.2])
    agents = at_error("track-and-stop", problem, 0.01), make("track-and-stop", problem, error=0.01)
    assert evaluate(agents[0], problem, 50) == evaluate(agents[1], problem, 50)


def test_a_function_serves_as_an_agent():
    agent = as_agent(lambda seen: np.tile([DECLARE, 1], (len(seen), 1)), BestArm(4))
    assert evaluate(agent, BestArm(4), 10).risk == pytest.approx(3 / 4)


def test_large_problems_train_for_fewer_steps():
    assert {usual_steps(problem) for problem in UNKNOWN.values()} == {2_000_000}
    assert usual_steps(BestArm(1000)) < usual_steps(UnknownSearch(1000)) < 100_000


def test_training_draws_the_means_from_the_priors():
    envs = FAMILY.environments(BestArm(means=[0, 1, 0]), 2, typical_risk=1, seed=0)
    assert envs.get_attr("problem")[0] == BestArm(3)


def test_a_sweep_varies_the_priors_and_the_means(tmp_path):
    grid = {"g": ["normal(normal(0, 2), 1)", "normal(3, 1)"], "means": [[0, 3], [1, 3]]}
    with ThreadPoolExecutor(1) as executor:
        study = {"problem": "unknown-normal", "episodes": 50, "agents": ["dgf"], "grid": grid}
        rows = sweep(study, tmp_path, executor=executor)
    problem = UnknownSearch(g="normal(3, 1)", means=[1, 3])
    assert rows["risk"].tolist()[3] == evaluate(make("dgf", problem), problem, 50).risk
    assert set(rows["baseline"]) == {"dgf"}


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: make("chernoff", "unknown-normal"), "Choose from: dgf, round-robin"),
        (lambda: make("dgf", "arms-normal"), "Choose from: top-two"),
        (lambda: make("track-and-stop", "unknown-normal"), "arm with the highest mean"),
        (lambda: make("track-and-stop", "arms-normal", error=0), "error must be"),
        (lambda: make("ppo", BestArm(3)), "no trained agent ships"),
        (lambda: DGF("unknown-normal"), r"make\(name, problem\)"),
        (lambda: lower_bound("unknown-normal"), "no lower bound"),
        (lambda: train("arms-normal", algo="dqn"), "leave algo and env out"),
        (lambda: ppo_settings(gym.make("BestArm-v0", means=[0, 1])), "Train without means"),
        (lambda: gym.make("AnomalySearch-v0", problem=BestArm()), "environment is BestArm-v0"),
        (lambda: gym.make("BestArm-v0", problem=UnknownSearch()), "is AnomalySearchUnknown-v0"),
        (lambda: BestArm(distribution="bernoulli"), r"as in bernoulli\(beta"),
        (lambda: Learned(BestArm(4), VERSION_5), "num_arms was 3, not 4"),
        (
            lambda: evaluate(make("dgf", "unknown-normal"), "arms-bernoulli"),
            "that is an UnknownSearch",
        ),
    ],
)
def test_what_makes_no_sense_says_so(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
