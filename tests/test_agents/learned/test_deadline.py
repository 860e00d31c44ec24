"""A learned agent declares on the last action that a chosen `max_steps` allows."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from anomaly_agents import General, Learned, Unranked, train
from anomaly_gym import CHALLENGES, DECLARE, HYPOTHESIS_TESTS, Problem, Search, evaluate
from support import RANKED, SCORED, SEARCH, TEST, play

WEAK = {"f": "normal(0, 1)", "g": "normal(0.5, 1)"}


class NeverStops:
    """It always probes the leaders, and its state counts its calls."""

    def __init__(self, env_id, problem):
        self.env_id = env_id
        self.shape = gym.make(env_id, problem=problem).action_space.shape

    def predict(self, features, state=None, episode_start=None, deterministic=False):
        return np.zeros((len(features), *self.shape), int), (state or 0) + 1


@pytest.mark.parametrize(
    ("env_id", "problem"),
    [
        (RANKED, Problem(max_steps=8)),
        (RANKED, Problem(6, 3, 2, 0.01, **WEAK, prior=[5, 1, 2, 1, 3, 1], max_steps=4)),
        (RANKED, replace(CHALLENGES["onset"], onset_rate=0.2, max_steps=9)),
        (SCORED, replace(CHALLENGES["switching-3"], max_steps=6)),
    ],
)
def test_the_risk_is_that_of_the_training_environment_with_one_step_less(env_id, problem):
    model, episodes = NeverStops(env_id, problem), 400
    env = gym.make(env_id, problem=problem, max_steps=problem.max_steps - 1)
    action, costs = np.zeros(model.shape, env.action_space.dtype), np.zeros(episodes)
    for episode in range(episodes):
        env.reset(seed=None if episode else 0)
        costs[episode] = -sum(env.step(action)[1] for _ in range(problem.max_steps - 1))
    report = evaluate(Unranked(model, problem), problem, episodes)
    assert report.truncated == 0
    # With an onset, one charges the expected delay and the other the delay that was drawn.
    tolerance = 4 * problem.max_steps / 2 / episodes**0.5 if problem.onset_rate else 1e-3
    assert report.risk / problem.cost == pytest.approx(costs.mean(), abs=tolerance)


@pytest.mark.parametrize(
    ("kind", "problem", "largest_prior"),
    [
        (Learned, Problem(max_steps=1), 1 / 5),
        (General, Problem(3, prior=[1, 7, 2], max_steps=1), 0.7),
        (Learned, replace(HYPOTHESIS_TESTS["neighbours"], max_steps=1), 0.16),
    ],
)
def test_with_one_action_it_guesses_the_likeliest_answer(kind, problem, largest_prior):
    assert evaluate(kind(problem), problem, 100).risk == pytest.approx(1 - largest_prior)


@pytest.mark.parametrize("kind", ["search", "test", "unranked"])
def test_it_counts_its_own_actions_in_a_plain_loop(kind):
    if kind == "test":
        problem = replace(HYPOTHESIS_TESTS["tree"], max_steps=3)
    else:
        problem = Problem(**WEAK, max_steps=3)
    agent = Unranked(NeverStops(RANKED, problem), problem) if kind == "unranked" else None
    agent = agent or Learned(problem)
    env = gym.make(TEST if kind == "test" else SEARCH, problem=problem)
    returns, infos = zip(*(play(env, agent, seed=seed) for seed in range(10)), strict=True)
    assert {info["delay"] for info in infos} == {2}
    assert max(returns) == pytest.approx(-2 * problem.cost)


def test_searches_that_share_an_agent_each_have_their_own_count(tmp_path):
    problem = Problem(f="bernoulli(0.25)", g="bernoulli(0.75)", max_steps=5)
    agent = Learned(problem)
    searches = [Search(problem, agent), Search(problem, agent)]
    for value in (1, 0, 1):  # The sums come back to 0, which is no new episode.
        for search in searches:
            search.observe([value])
    searches[0].save(tmp_path / "search.json")
    for search in [*searches, Search.load(tmp_path / "search.json", Learned)]:
        search.observe([1])
        assert search.declared == [int(search.llr_sums.argmax())]


@pytest.mark.parametrize("name", ["A-1e-3", "three-way"])
def test_evaluate_gives_the_agent_the_limit_of_its_problem(name):
    usual = Learned(name)
    short = Learned(replace(usual.problem, max_steps=3))
    for own, other in ((usual, short), (short, usual)):
        assert evaluate(other, own.problem, 50) == evaluate(own, own.problem, 50)


def test_a_search_gives_the_agent_its_own_limit():
    agent = Learned(Problem())
    search = Search(Problem(max_steps=2), agent)
    search.observe([0.3])
    assert search.declared == [int(search.llr_sums.argmax())]
    assert agent.predict(np.zeros(5))[1] is None


def test_the_state_of_a_model_passes_through():
    problem = Problem(max_steps=3)
    agent, state, kinds = Unranked(NeverStops(RANKED, problem), problem), None, []
    for step in range(3):
        action, state = agent.predict(np.zeros(5), state, episode_start=step == 0)
        kinds.append(action[0] == DECLARE)
    assert (kinds, state[1]) == ([False, False, True], 3)


def test_observations_of_no_episode_are_not_counted():
    agent = Learned(Problem(max_steps=3))
    assert DECLARE not in [agent.predict([1, 0, 0, 0, 0])[0][0] for _ in range(9)]


@pytest.mark.parametrize(
    ("problem", "env"),
    [
        (Problem(3, **WEAK, max_steps=1), "ranked"),
        (Problem(3, **WEAK, max_steps=1), "scored"),
        (Problem(3, **WEAK, max_steps=1), "plain"),
        (replace(HYPOTHESIS_TESTS["three-way"], max_steps=1), None),
    ],
)
def test_validation_scores_the_agent_that_declares_in_time(problem, env):
    agent = train(problem, env=env, steps=1024, hyperparameters={"n_envs": 8, "n_steps": 128})
    assert [point["risk"] for point in agent.curve] == pytest.approx([2 / 3] * len(agent.curve))


@pytest.mark.parametrize("env", ["ranked", "scored", "plain"])
def test_training_allows_as_many_probes_as_scoring(env):
    from anomaly_agents.learned.families import family_named

    envs = family_named(env).environments(Problem(max_steps=4), 2, typical_risk=1.0, seed=0)
    envs.reset()
    probes = np.zeros((2, *envs.action_space.shape), envs.action_space.dtype)
    steps = [envs.step(probes) for _ in range(4)]
    ended = [dones.all() for _, _, dones, _ in steps]
    if env == "plain":  # The fourth action has become a declaration.
        assert ended == [False, False, False, True]
        assert [info["delay"] for info in steps[-1][3]] == [3, 3]
    else:
        assert ended == [False, False, True, False]
