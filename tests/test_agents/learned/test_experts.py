import gymnasium as gym
import numpy as np
import pytest

from anomaly_agents import make
from anomaly_gym import Problem, record
from support import RANKED, SCORED, play

RAW = "AnomalySearchRaw-v0"


@pytest.mark.parametrize("env_id", [RANKED, SCORED, RAW])
@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("dgf", Problem()),
        ("dgf", Problem(12, 2, f="poisson(2)", g="poisson(5)")),
        ("ppo", Problem()),
        ("optimal", Problem(3, cost=0.01)),
    ],
    ids=["dgf", "dgf-poisson", "ppo", "optimal"],
)
def test_an_expert_plays_the_episodes_of_its_agent(env_id, name, problem):
    env = gym.make(env_id, problem=problem)
    expert = make(name, env)
    own = record(make(name, problem), problem, 200).episodes
    transcript = record(expert, problem, 200)
    assert (transcript.episodes["delay"] == own["delay"]).mean() >= 0.99  # Rounding moves a few.
    assert all(action in env.action_space for action in transcript.actions[:100])
    assert all(seen in env.observation_space for seen in transcript.observations[:100])

    # A plain loop passes no state.
    delays = [play(env, expert, seed=0, options={"episode": n})[1]["delay"] for n in range(5)]
    np.testing.assert_array_equal(delays, transcript.episodes["delay"][:5])


@pytest.mark.parametrize(
    ("name", "env_id", "keywords", "reason"),
    [
        ("chernoff", RANKED, {"num_probes": 2}, "consecutive ranks"),
        ("round-robin", SCORED, {}, "cells' numbers"),
        ("dgf", RANKED, {"prior": [10, 6, 2, 1, 1]}, "prior weight"),
        ("dgf-flag", RAW, {}, "plays AnomalyFlagging-v0"),
    ],
)
def test_an_agent_whose_moves_cannot_be_expressed_is_refused(name, env_id, keywords, reason):
    with pytest.raises(ValueError, match=f"{name} cannot be an expert in {env_id}: .*{reason}"):
        make(name, gym.make(env_id, **keywords))
