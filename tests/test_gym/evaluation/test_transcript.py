"""`record`, going back to an episode, and `explain`."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from anomaly_agents import DGF, Chernoff, make
from anomaly_gym import DECLARE, PROBE, Problem, evaluate, explain, record
from anomaly_gym.evaluation import transcript as transcript_module
from support import BEST_ARM, ENV_IDS, FLAGGING, MONITORING, SEARCH, TEST

AGENT_FOR = {FLAGGING: "dgf-flag", MONITORING: "monitor", TEST: "chernoff", BEST_ARM: "top-two"}


class Constant:
    def __init__(self, action):
        self.action = action

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.array([self.action] * len(episode_start)), state


def assert_replays(env, transcript, episode, **reset):
    """The actions of the transcript, in a plain loop, give all the rest of it."""
    observation, _ = env.reset(**reset)
    steps = transcript.steps[transcript.steps["episode"] == episode]
    assert steps["step"].tolist() == list(range(len(steps)))
    for row, step in steps.iterrows():
        np.testing.assert_allclose(observation, transcript.observations[row], rtol=1e-6)
        observation, reward, terminated, truncated, info = env.step(transcript.actions[row])
        assert reward == pytest.approx(step["reward"])
        assert (terminated, truncated) == (step["terminated"], step["truncated"])
    summary = transcript.episodes.iloc[episode]
    assert summary["return"] == pytest.approx(steps["reward"].sum())
    for key in ("delay", "is_success", "targets"):
        np.testing.assert_array_equal(summary[key], info[key])


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_transcript_is_what_evaluate_plays_and_each_episode_can_be_played_again(env_id):
    env = gym.make(env_id)
    agent, problem = make(AGENT_FOR.get(env_id, "dgf"), env), env.unwrapped.problem
    for source in (problem, env_id, partial(gym.make, env_id)):
        transcript, report = record(agent, source, 30, 5), evaluate(agent, source, 30, 5)
        assert transcript.episodes["risk"].mean() == pytest.approx(report.risk)
        assert transcript.episodes["delay"].mean() == pytest.approx(report.delay)
        if source is problem:
            assert_replays(env, transcript, 17, seed=5, options={"episode": 17})
        else:
            assert_replays(env, transcript, 17, seed=int(transcript.episodes["reset_seed"][17]))


def test_an_episode_of_a_late_block_can_be_played_again():
    problem = Problem(num_probes=2)
    transcript = record(Chernoff(problem), problem, 70_000, progress=False)
    assert len(transcript.steps) == (transcript.episodes["delay"] + 1).sum()
    env = gym.make(SEARCH, problem=problem)
    assert_replays(env, transcript, 69_999, seed=0, options={"episode": 69_999})


def test_the_measurements_explain_the_sums():
    problem = Problem(f="normal(0, 1)", g="normal(1, 1)")
    transcript = record(DGF(problem), problem, 20)
    steps = transcript.steps
    probes = np.flatnonzero(steps["action_0"] == PROBE)
    gains = (transcript.observations[probes + 1] - transcript.observations[probes]).sum(axis=1)
    np.testing.assert_allclose(gains, steps["measurement"][probes] - 0.5, atol=1e-4)
    assert steps["measurement"].isna().equals(steps["action_0"] == DECLARE)


def test_a_foreign_environment_keeps_its_form_and_its_own_last_info():
    class Telling(gym.Wrapper):
        def step(self, action):
            observation, reward, *ends, _ = self.env.step(action)
            info = {"hand": observation[0], "words": "left out", "return": 7}
            return observation, reward, *ends, info | ({"won": [1]} if reward > 0 else {})

    transcript = record(Constant(0), lambda: Telling(gym.make("Blackjack-v1")), 100)
    episodes = transcript.episodes
    np.testing.assert_array_equal(episodes["hand"], transcript.observations[0])
    assert episodes["won"].notna().equals(episodes["return"] > 0)
    assert "words" not in episodes
    assert set(episodes["info_return"]) == {7}


def test_a_transcript_that_outgrows_its_limit_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="1,000,000"):
        record(DGF(Problem()), Problem(), 1_000_001)
    monkeypatch.setattr(transcript_module, "MAX_BYTES", 1_000_000)
    with pytest.raises(ValueError, match="up to 1 MB"):
        record(Constant([PROBE, 0]), Problem(max_steps=10**9), 100)


def test_the_resets_go_on_from_a_chosen_episode_in_single_and_vector_environments():
    def first_values(env, **reset):
        env.reset(**reset)
        return env.step([PROBE, 0])[0]

    env = gym.make(SEARCH)
    in_turn = [first_values(env, seed=3), *(first_values(env) for _ in range(3))]
    np.testing.assert_array_equal(first_values(env, seed=3, options={"episode": 2}), in_turn[2])
    np.testing.assert_array_equal(first_values(env), in_turn[3])
    np.testing.assert_array_equal(first_values(env, options={"episode": 1}), in_turn[1])

    envs = gym.make_vec(SEARCH, 2)
    envs.reset(seed=[3, 3], options={"episode": [3, 1]})
    np.testing.assert_array_equal(envs.step([[PROBE, 0]] * 2)[0], [in_turn[3], in_turn[1]])


@pytest.mark.parametrize("number", [-1, 10**12, 1.5, "3", True])
def test_an_episode_out_of_range_is_refused(number):
    with pytest.raises(ValueError, match="episode must be a whole number from 0"):
        gym.make(SEARCH).reset(seed=0, options={"episode": number})


def test_the_explaining_figure_counts_what_each_agent_does():
    class Leader:
        """It probes the leader four times, and declares it."""

        def predict(self, sums, state=None, episode_start=None, deterministic=False):
            steps = np.where(episode_start, 0, (0 if state is None else state) + 1)
            return np.stack([steps == 4, sums.argmax(axis=1)], axis=1).astype(int), steps

    # With two cells there are no ties after the first probe, and DGF here probes the rival.
    problem = Problem(2)
    figure = explain({"leader": Leader(), "dgf": DGF(problem)}, problem, 2000)
    delays, probes, stops, _, of_dgf, stops_of_dgf = figure.axes
    assert "4.00 steps" in delays.get_title()
    assert probes.get_title().startswith("75% of its probes are of the leader")
    assert sum(bar.get_height() for bar in probes.patches) == pytest.approx(4)
    assert sum(bar.get_height() for bar in stops.patches) == pytest.approx(1)
    of_ties, of_leader, of_rival, _ = (sum(bars.datavalues) for bars in of_dgf.containers)
    assert (of_ties, of_leader) == pytest.approx((1, 0))
    assert of_rival == pytest.approx(evaluate(DGF(problem), problem, 2000).delay - 1)
    assert min(bar.get_x() for bar in stops_of_dgf.patches if bar.get_height()) >= 3  # 1 - c.


@pytest.mark.parametrize(
    ("problem", "count", "message"),
    [("tree", 1, "a search"), (Problem(num_targets=(1, 2)), 1, "known"), (Problem(), 7, "up to 6")],
)
def test_what_cannot_be_explained_is_refused(problem, count, message):
    with pytest.raises(ValueError, match=message):
        explain({str(n): Constant(0) for n in range(count)}, problem)
