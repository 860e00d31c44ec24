"""`ppo_settings`, `SearchPolicy` and `RiskCallback`, in the hands of a user of SB3."""

import itertools
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from anomaly_agents import (
    CUSUM,
    DGF,
    Learned,
    RiskCallback,
    SearchPolicy,
    learning_curves,
    ppo_settings,
    train,
)
from anomaly_agents.learned.agent_file import read_agent
from anomaly_gym import DECLARE, PROBE, Problem, compare, evaluate, record
from anomaly_gym.sb3 import make_vec_env
from reference import OPTIMUM
from support import ENV_IDS, RANKED, SEARCH, Z, assert_mean, assert_share, python, set_posterior

VERSION_4 = Path(__file__).parents[1] / "files" / "agent-v4.npz"
RAW = "AnomalySearchRaw-v0"
UNEVEN = Problem(6, 3, 2, cost=0.01, prior=[1, 2, 3, 4, 5, 6])


def new_model(problem, copies=8, seed=0, **settings):
    envs = make_vec_env(SEARCH, copies, training=True, problem=problem)
    return PPO(env=envs, seed=seed, **ppo_settings(envs) | settings)


def with_random_weights(problem):
    """They are large, so that every kind of action is some row's choice."""
    model = new_model(problem)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(0, 0.4)
    return model


def random_sums(rows, cells=6):
    return np.random.default_rng(0).normal(0, 4, (rows, cells)).astype(np.float32)


@pytest.mark.parametrize("problem", [Problem(), Problem(6, 2, 2, 0.01)], ids=["default", "L=2"])
def test_it_beats_dgf_from_random_weights(problem):
    callback = RiskCallback(every=10**6, episodes=300, verbose=0)
    model = new_model(problem, 128).learn(120_000, callback)
    result = compare({"dgf": DGF(problem), "mine": model}, problem, 10_000)["mine"]
    assert result.risk_difference + Z * result.risk_difference_se < 0
    assert callback.curve[0]["risk"] > 10 * callback.curve[0]["dgf_risk"]


@pytest.mark.parametrize("env_id", sorted(set(ENV_IDS) - {RAW}))
def test_the_settings_serve_every_id_alone_or_in_a_vector(env_id, tmp_path):
    assert ppo_settings(gym.make(env_id))["gamma"] == 1
    envs = make_vec_env(env_id, 7, training=True)
    model = PPO(env=envs, seed=0, **ppo_settings(envs) | {"n_steps": 16, "batch_size": 56})
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
    model.learn(224).save(tmp_path / "model.zip")
    after = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    assert after.isfinite().all()
    assert not after.equal(before)

    observations = envs.reset()
    loaded = PPO.load(tmp_path / "model.zip", device="cpu")
    expected = model.predict(observations, deterministic=True)[0]
    np.testing.assert_array_equal(loaded.predict(observations, deterministic=True)[0], expected)


@pytest.mark.parametrize("copies", [1, 3, 7, 100, 1023, 1024, 5000])
def test_a_rollout_is_whole_batches_for_any_number_of_copies(copies):
    settings = ppo_settings(make_vec_env(SEARCH, copies))
    assert copies * settings["n_steps"] >= 4096
    assert copies * settings["n_steps"] % settings["batch_size"] == 0


@pytest.mark.parametrize(
    ("make_env", "message"),
    [
        (lambda: SEARCH, "takes the environment"),
        (lambda: gym.make_vec(SEARCH, 2), "make_vec_env"),
        (lambda: gym.make("CartPole-v1"), "environments of anomaly_gym"),
        (lambda: gym.make(RAW), "no memory"),
        (lambda: gym.make("AnomalyFlagging-v0", num_targets=(1, 2)), "known number"),
        (lambda: gym.make(SEARCH, num_cells=1001), "1,000, got 1001"),
        (lambda: gym.make(SEARCH, cost=1e-30), "cost"),
        (lambda: VecNormalize(make_vec_env(SEARCH, 2)), "VecNormalize"),
        (lambda: VecFrameStack(make_vec_env(SEARCH, 2), 2), "a wrapper has changed"),
    ],
)
def test_the_settings_say_what_they_cannot_serve(make_env, message):
    with pytest.raises(ValueError, match=message):
        ppo_settings(make_env())


def test_the_policy_alone_says_what_it_lacks():
    with pytest.raises(ValueError, match="ppo_settings"):
        PPO(SearchPolicy, gym.make(SEARCH), device="cpu")


def test_renumbering_the_cells_renumbers_the_actions():
    order = np.array([3, 0, 5, 1, 4, 2])
    model = with_random_weights(UNEVEN)
    renumbered = new_model(Problem(6, 3, 2, cost=0.01, prior=np.array(UNEVEN.prior)[order]))
    renumbered.policy.load_state_dict(model.policy.state_dict())
    sums = random_sums(500) / 4  # So that no number that the policy sees is cut off, and ties.
    actions = model.predict(sums, deterministic=True)[0]
    others = renumbered.predict(sums[:, order], deterministic=True)[0]
    np.testing.assert_array_equal(others[:, 0], actions[:, 0])
    np.testing.assert_array_equal(order[others[:, 1:]], actions[:, 1:])


def test_its_probabilities_sum_to_one_and_are_those_of_its_draws():
    model = with_random_weights(UNEVEN)
    with torch.no_grad():
        model.policy.kind_net[-1].weight.zero_()  # So that it probes and declares.
    sums = random_sums(1)
    sets = list(itertools.combinations(range(6), 3))
    actions = torch.tensor([[DECLARE, 0, 0, 0], *([PROBE, *cells] for cells in sets)])
    seen = torch.tensor(sums).expand(len(actions), -1)
    chances = model.policy.evaluate_actions(seen, actions)[1].exp().detach().numpy()
    assert chances.sum() == pytest.approx(1, abs=1e-5)

    count = 20_000
    drawn = model.predict(sums.repeat(count, axis=0))[0]
    stops, probed = drawn[:, 0] == DECLARE, np.sort(drawn[:, 1:], axis=1)
    shares = [stops.mean(), *((~stops & (probed == cells).all(axis=1)).mean() for cells in sets)]
    assert (chances > 0.005).sum() >= 3
    for share, chance in zip(shares, chances, strict=True):
        if chance > 0.005:
            assert_share(share, chance, count)
    posterior = set_posterior(UNEVEN, sums[0])
    assert {tuple(sorted(row)) for row in drawn[stops, 1:3]} == {max(posterior, key=posterior.get)}


def test_a_policy_that_has_given_up_stopping_is_pulled_back():
    """With weak measurements, early errors rule out the stop long before a good one is tried."""
    policy = new_model(Problem()).policy
    bias = policy.kind_net[-1].bias
    bias.data[DECLARE] = -20
    bonus = policy.evaluate_actions(torch.zeros(1, 5), torch.tensor([[PROBE, 0]]))[2]
    bonus.sum().backward()
    assert bias.grad[DECLARE] > 0.1


def test_the_buffer_charges_an_answer_its_probability_of_error():
    restate = ppo_settings(gym.make(SEARCH, problem=UNEVEN))["rollout_buffer_kwargs"]["restate"]
    sums = random_sums(3)
    actions = np.array([[DECLARE, 1, 4, 0], [DECLARE, 2, 0, 0], [PROBE, 0, 1, 2]])
    right = [set_posterior(UNEVEN, sums[0])[1, 4], set_posterior(UNEVEN, sums[1])[0, 2]]
    costs = restate(sums, actions, np.array([1, 0, 0.01]))
    assert costs == pytest.approx([1 - right[0], 1 - right[1], 0.01], abs=1e-6)


def test_with_an_onset_the_buffer_spreads_the_delay_and_keeps_the_mean_cost():
    problem = Problem(3, cost=0.05, f="normal(0, 1)", g="normal(2, 1)", onset_rate=0.1)
    restate = ppo_settings(gym.make(SEARCH, problem=problem))["rollout_buffer_kwargs"]["restate"]
    played = record(CUSUM(problem), problem, 20_000)
    costs = restate(played.observations, played.actions, -played.steps["reward"].to_numpy())
    assert_mean(np.bincount(played.steps["episode"], costs) + played.episodes["return"], 0)
    assert (costs[played.actions[:, 0] == PROBE] > 0).all()


def test_a_policy_saves_and_loads_by_itself(tmp_path):
    model = with_random_weights(UNEVEN)
    model.policy.save(tmp_path / "policy.pth")
    loaded, sums = SearchPolicy.load(tmp_path / "policy.pth", "cpu"), random_sums(100)
    expected = model.predict(sums, deterministic=True)[0]
    np.testing.assert_array_equal(loaded.predict(sums, deterministic=True)[0], expected)


def test_train_uses_the_policy_on_the_plain_environment_and_resumes_it(tmp_path):
    path = tmp_path / "agent.npz"
    train(env="plain", resume=VERSION_4, steps=1024, hyperparameters={"learning_rate": 0}, out=path)
    assert "cell_net.0.weight" in read_agent(path).weights
    reports = [evaluate(Learned.load(each), Problem(), 500) for each in (path, VERSION_4)]
    assert reports[0] == reports[1]


def test_a_file_of_version_4_plays_near_the_optimum_without_torch():
    code = f"""
import sys, anomaly_agents, anomaly_gym
agent = anomaly_agents.Learned.load({str(VERSION_4)!r})
report = anomaly_gym.evaluate(agent, agent.problem, 20_000)
print(report.risk / 1e-3, report.risk_se / 1e-3, int("torch" in sys.modules))
"""
    risk, se, has_torch = map(float, python(code).split())
    least = OPTIMUM["A-1e-3"][0]
    assert least - Z * se < risk < 1.02 * least + Z * se
    assert not has_torch


# The callback.


def test_the_callback_prints_logs_and_goes_on_with_any_model(tmp_path, capsys):
    problem = Problem(3, cost=0.01)
    envs = make_vec_env(RANKED, 4, training=True, problem=problem)
    model = DQN("MlpPolicy", envs, gamma=1, seed=0, device="cpu")
    model.set_logger(configure(str(tmp_path), ["csv"]))
    callback = RiskCallback(every=200, episodes=2000)
    model.learn(400, callback).learn(400, callback, reset_num_timesteps=False)
    model.logger.close()

    assert [point["steps"] for point in callback.curve] == [0, 200, 400, 600, 800]
    dgf = evaluate(DGF(problem), problem, 2000)
    assert abs(callback.curve[0]["dgf_risk"] - dgf.risk) < Z * 2**0.5 * dgf.risk_se
    assert "800 steps: risk / c" in capsys.readouterr().out.splitlines()[-1]
    logged = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)
    assert logged["validationrisk_over_c"][-1] == pytest.approx(callback.curve[-1]["risk"] / 0.01)
    assert logged["validationbound_over_c"][-1] < logged["validationdgf_risk_over_c"][-1]
    callback.plot(tmp_path / "curve.png")
    assert (tmp_path / "curve.png").stat().st_size


def test_neither_training_nor_the_callback_meets_an_ordinary_seed(seeds_played):
    for number in (0, 1):
        model = new_model(Problem(3), 8, number, n_steps=8, batch_size=64)
        model.learn(64, RiskCallback(episodes=20, verbose=0))
    assert len(set(seeds_played)) == 2 * 8 + 1
    assert min(seeds_played) > 2**32


def test_the_callback_needs_to_be_told_of_a_foreign_environment():
    model = PPO("MlpPolicy", "CartPole-v1", n_steps=64, device="cpu")
    with pytest.raises(ValueError, match="Give RiskCallback"):
        model.learn(64, RiskCallback())
    callback = RiskCallback(partial(gym.make, "CartPole-v1"), episodes=5, verbose=0)
    model.learn(64, callback)
    assert callback.curve[-1]["risk"] < -5  # It is minus the return.


def test_a_chart_of_several_seeds_has_their_mean_and_dgfs_line():
    def curve(*risks):
        return [{"steps": 10 * n, "risk": r, "dgf_risk": 7e-3} for n, r in enumerate(risks)]

    figure = learning_curves({"mine": [curve(8e-3, 6e-3), curve(7e-3, 7e-3)]}, Problem())
    heights = [list(np.round(line.get_ydata(), 6)) for line in figure.axes[0].lines]
    assert [7.5, 6.5] in heights
    assert [7, 7] in heights
    with pytest.raises(ValueError, match="no learning curve"):
        learning_curves({"dgf": DGF(Problem())}, Problem())
