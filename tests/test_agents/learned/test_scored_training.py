import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import special

from anomaly_agents import DGF, General, Learned, train
from anomaly_agents.learned import search, sets
from anomaly_agents.learned.general import RECIPE, Stream, train_general
from anomaly_agents.learned.models import build_model, export_policy
from anomaly_agents.learned.scorer import Scorer
from anomaly_agents.learned.scorer_policy import Batch
from anomaly_gym import CHALLENGES, Problem, compare, evaluate
from support import SCORED, assert_mean, assert_share

SCORES = np.array([0.3, -1.0, 2.0, 0.5, -0.2])
SMALL = RECIPE | {"n_envs": 16, "batch_size": 64}


def all_sets(size):
    return np.array([row for row in itertools.product([0, 1], repeat=5) if sum(row) == size])


@pytest.mark.parametrize("size", [1, 2, 4, 5])
def test_the_softmax_over_sets_is_the_one_that_lists_them(size):
    members = all_sets(size)
    count, logs = len(members), special.log_softmax(members @ SCORES)
    scores = torch.tensor([[*SCORES, 9.0]] * count, requires_grad=True)  # With one of padding.
    chosen = torch.tensor(np.pad(members, [(0, 0), (0, 1)]))
    found, entropy = sets.assess(scores, chosen, np.full(count, 5), np.full(count, size))
    np.testing.assert_allclose(found.detach(), logs, atol=1e-5)
    np.testing.assert_allclose(entropy.detach(), -np.exp(logs) @ logs, atol=1e-5)
    found.sum().backward()
    np.testing.assert_allclose(scores.grad[:, :5], members - np.exp(logs) @ members, atol=1e-5)


def test_sets_are_drawn_with_their_probabilities():
    torch.manual_seed(0)
    count, members = 20_000, all_sets(2)
    scores = torch.tensor(np.tile([*SCORES, 9.0], (count, 1)))
    drawn = sets.sample(scores, np.full(count, 5), np.full(count, 2)).numpy()
    assert (drawn[:, :5].sum(1) == 2).all()
    assert not drawn[:, 5].any()
    for row, chance in zip(members, special.softmax(members @ SCORES), strict=True):
        assert_share((drawn[:, :5] == row).all(1).mean(), chance, count)


def test_the_network_scores_without_torch_as_it_does_with_it_and_with_padding():
    problem = CHALLENGES["switching-3"]
    stream = Stream([problem], 6, 14, 0)
    model = build_model(search.SCORED, stream, "ppo", SMALL | {"batch_size": 32}, 0)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.2)
    for _ in range(5):
        features = stream.step(np.tile(np.linspace(-1, 1, 15), (6, 1)))[0]
    stop, cells = (each.detach() for each in model.policy.scores(Batch.of(torch.tensor(features))))
    width = gym.make(SCORED, problem=problem).observation_space.shape[0]
    found = Scorer(export_policy(search.SCORED, model)[2]).choose(features[:, :width].copy())
    np.testing.assert_allclose(found, np.column_stack([stop, cells[:, :10]]), atol=1e-4)


def test_the_charge_for_luck_is_nothing_on_average():
    problem = Problem(8, 2, f="normal(0, 1)", g="normal(1, 1)")
    stream, probing = Stream([problem], 20_000, 6, 0), np.zeros((20_000, 7))
    unit = np.sqrt(stream.rough_risk(0)) / 2
    for _ in range(3):
        costs = -stream.step(probing)[1] * unit
        assert costs.std() > 0.1
        assert_mean(costs, 1)


def test_a_wider_problem_is_learned_on_the_scored_view_and_beats_dgf():
    problem = CHALLENGES["switching"]
    agent = train(problem, steps=10_000, progress=False)
    assert agent.settings["env"] == "scored"
    result = compare({"dgf": DGF(problem), "mine": agent}, problem, 1_000)["mine"]
    assert result.risk_difference < -4 * result.risk_difference_se


def test_training_can_start_from_the_general_agent_and_then_is_for_one_problem(tmp_path):
    problem, out = Problem(4, cost=0.02), tmp_path / "mine.npz"
    train(problem, resume="general", steps=1_000, out=out, progress=False)
    agent = Learned.load(out)
    assert (agent.problem, agent.curve[0]["steps"]) == (problem, 0)
    result = compare({"general": General(problem), "mine": agent}, problem, 5_000)["mine"]
    assert abs(result.risk_difference) < 0.05 * result.report.risk
    with pytest.raises(ValueError, match="num_cells was 4, not 5"):
        Learned(Problem(cost=0.02), out)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"env": "scored", "algo": "dqn"}, "for ppo and one target"),
        ({"env": "scored", "hyperparameters": {"net_arch": [8]}}, "fixed shape"),
        ({"env": "ranked", "resume": "general"}, "cannot continue as 'ranked'"),
        ({"problem": Problem(num_targets=2), "resume": "general"}, "several targets"),
    ],
)
def test_what_the_scored_view_cannot_train_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        train(**keywords)


def test_training_on_a_stream_gives_a_file_for_any_problem(tmp_path):
    out = tmp_path / "general.npz"
    train_general(out, 2_048, 0, SMALL, {"few": 2, "clearing": 1, "wider": 1}, progress=False)
    for problem in (Problem(), CHALLENGES["unequal-3"]):
        agent = Learned(problem, out)
        assert agent.settings["steps"] == 2_048
        assert evaluate(agent, problem, 100).risk < 0.2  # A guess costs 0.8 or more.
