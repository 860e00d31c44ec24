from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from anomaly_agents import Learned, Unranked, train
from anomaly_agents.learned import models
from anomaly_agents.learned.agent import from_record
from anomaly_agents.learned.agent_file import AgentRecord
from anomaly_agents.learned.families import family_named
from anomaly_gym import Problem, evaluate
from anomaly_gym.sb3 import make_vec_env
from support import RANKED, Z

VERSION_1 = Path(__file__).parents[1] / "files" / "agent-v1.npz"
SMALL = Problem(3, cost=0.01)


@pytest.mark.parametrize(
    ("algo", "env"),
    [
        *((algo, "ranked") for algo in ("ppo", "a2c", "dqn")),
        *((algo, "plain") for algo in ("ppo", "a2c")),
        ("ppo", "set"),
    ],
)
def test_inference_without_torch_picks_the_actions_of_the_sb3_model(algo, env):
    problem = Problem(6, 2, 3, prior=[1, 2, 3, 4, 5, 6])
    family = family_named(env)
    recipe = family.recipe(problem, algo, 1000)
    envs = family.environments(problem, recipe["n_envs"], 0.01, 0)
    model = models.build_model(family, envs, algo, recipe, 0)
    assert model.gamma == 1
    with torch.no_grad():  # Large random weights, so that every action is some row's choice.
        for parameter in model.policy.parameters():
            parameter.normal_(0, 1 if parameter.ndim == 2 else 0.1)
    ours = from_record(
        AgentRecord(problem, {"env": env}, 0, [], *models.export_policy(family, model))
    )
    theirs = Unranked(model, problem) if env == "ranked" else model

    sums = np.random.default_rng(0).normal(0, 4, (3000, 6)).astype(np.float32)
    expected = theirs.predict(sums, deterministic=True)[0]
    assert len(np.unique(expected, axis=0)) > 10
    np.testing.assert_array_equal(ours.predict(sums)[0], expected)
    np.testing.assert_array_equal(ours.predict(sums[0])[0], expected[0])


@pytest.mark.parametrize("algo", ["ppo", "a2c", "dqn"])
def test_a_short_training_clearly_improves_on_its_start(algo):
    agent = train(algo=algo, steps=20_000, seed=0)
    report = evaluate(agent, Problem(), 20_000)
    assert (agent.curve[0]["steps"], agent.curve[-1]["steps"] <= 20_000) == (0, True)
    assert report.risk + Z * report.risk_se < agent.curve[0]["risk"] / 2
    assert report.risk + Z * report.risk_se < 14.99e-3  # The Chernoff test's.


def test_a_seed_fixes_the_result_and_the_files_hold_it(tmp_path):
    files = {name: tmp_path / name for name in ("out", "tensorboard")}
    agent = train(SMALL, steps=3000, seed=4, plot=tmp_path / "curve.png", **files)
    assert agent.curve == train(SMALL, steps=3000, seed=4).curve
    assert agent.curve != train(SMALL, steps=3000, seed=5).curve

    saved = Learned(SMALL, files["out"])
    assert (saved.settings, saved.curve) == (agent.settings, agent.curve)
    assert (saved.settings["algo"], saved.settings["env"], saved.settings["seed"]) == (
        "ppo",
        "ranked",
        4,
    )
    assert evaluate(saved, SMALL, 1000) == evaluate(agent, SMALL, 1000)
    risk_at = {point["steps"]: point["risk"] for point in saved.curve}
    assert risk_at[saved.settings["steps"]] == min(risk_at.values())

    logs = EventAccumulator(str(files["tensorboard"])).Reload()
    logged = [event.value for event in logs.Scalars("validation/risk_over_c")]
    assert logged == pytest.approx([point["risk"] / 0.01 for point in saved.curve])
    assert {"validation/dgf_risk_over_c", "rollout/ep_rew_mean"} <= set(logs.Tags()["scalars"])
    with Image.open(tmp_path / "curve.png") as image:
        assert image.format == "PNG"


def test_training_and_validation_never_meet_an_ordinary_seed(seeds_played):
    train(SMALL, steps=1000, seed=0)
    assert len(set(seeds_played)) == 8 + 1
    assert min(seeds_played) > 2**32


def test_resuming_starts_from_the_saved_weights_and_counts_on(tmp_path):
    saved = Learned.load(VERSION_1)
    agent = train(resume=VERSION_1, steps=1024, hyperparameters={"learning_rate": 0})
    assert agent.problem == SMALL
    assert evaluate(agent, SMALL, 1000) == evaluate(saved, SMALL, 1000)
    assert agent.curve[-1]["steps"] == saved.settings["steps"] + 1024
    assert agent.curve[0] == saved.curve[0]
    steps = [point["steps"] for point in agent.curve]
    assert steps == sorted(set(steps))


def test_a_run_that_goes_wrong_keeps_the_agent_it_resumed():
    saved = Learned.load(VERSION_1)
    wild = {"learning_rate": 1, "ent_coef": 1000, "max_grad_norm": 1000}
    agent = train(resume=VERSION_1, steps=2048, hyperparameters=wild)
    assert agent.curve[-1]["risk"] > 2 * agent.curve[-1]["dgf_risk"]
    assert evaluate(agent, SMALL, 1000) == evaluate(saved, SMALL, 1000)


@pytest.fixture
def ctrl_c_midway(monkeypatch):
    step_wait, calls = models.ScaledRewards.step_wait, iter(range(300))

    def interrupted(self):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return step_wait(self)

    monkeypatch.setattr(models.ScaledRewards, "step_wait", interrupted)


@pytest.mark.usefixtures("ctrl_c_midway")
def test_an_interrupt_leaves_the_best_agent_in_the_file(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train(SMALL, steps=20_000, out=tmp_path / "agent.npz")
    saved = Learned.load(tmp_path / "agent.npz")
    best = min(saved.curve, key=lambda point: (point["risk"], -point["steps"]))
    assert 0 < saved.settings["steps"] == best["steps"] <= 2400


@pytest.mark.usefixtures("ctrl_c_midway")
def test_without_a_file_an_interrupt_returns_the_best_agent():
    with pytest.warns(UserWarning, match="interrupted"):
        assert train(SMALL, steps=20_000).curve[-1]["steps"] <= 2400


def test_an_interrupt_before_any_learning_leaves_an_old_file_alone(tmp_path, monkeypatch):
    def interrupted(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(models.ScaledRewards, "step_wait", interrupted)
    (tmp_path / "agent.npz").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        train(SMALL, out=tmp_path / "agent.npz", steps=1000)
    assert (tmp_path / "agent.npz").read_bytes() == b"old"


def test_scaled_rewards_keep_ordinary_costs_and_the_order_of_large_ones():
    def reward(cost, action):
        envs = models.ScaledRewards(make_vec_env(RANKED, 1, cost=cost), 10, compress=True)
        envs.reset()
        return envs.step(np.array([action]))[1][0]

    assert reward(0.1, 0) == pytest.approx(-1 / 10)
    assert reward(0.1, 5) == pytest.approx(-8 / 10)
    assert -2 > reward(1e-3, 5) > reward(1e-9, 5) > reward(1e-100, 5) > -200


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "sac"}, "ppo, a2c, dqn"),
        ({"env": "rank"}, "Did you mean 'ranked'"),
        ({"algo": "dqn", "env": "plain"}, "Discrete"),
        ({"steps": 10}, "steps .* from 1,000"),
        ({"seed": -1}, "seed"),
        ({"problem": Problem(1001)}, "num_cells .* 1,000, got 1001"),
        ({"problem": Problem(num_targets=[1, 2])}, "known number"),
        ({"out": "absent/agent.npz"}, "no folder absent"),
        ({"plot": "curve.doc"}, r"\.png"),
        ({"tensorboard": VERSION_1}, "cannot write logs"),
        ({"resume": VERSION_1, "problem": Problem()}, "num_cells was 3, not 5"),
        ({"resume": VERSION_1, "algo": "dqn"}, "cannot continue as 'dqn'"),
        ({"hyperparameters": {"gama": 1}}, "gama"),
        ({"hyperparameters": {"gamma": print}}, "plain JSON"),
        ({"hyperparameters": {"net_arch": [10**6]}}, "1 to 1,024"),
        ({"hyperparameters": {"n_steps": 50_000}}, "one update takes"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        train(**arguments)
