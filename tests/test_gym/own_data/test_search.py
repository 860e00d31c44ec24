import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import anomaly_agents
from anomaly_agents import DGF, Chernoff
from anomaly_gym import DECLARE, FLAG, PROBE, Problem, Search
from support import POLICIES, WIDER, problems, set_posterior

FILES = Path(__file__).parents[1] / "files"


def built(name, problem):
    options = {"seed": 3} if name in ("chernoff", "random", "round-robin", "thompson") else {}
    return anomaly_agents.make(name, problem, **options)


def follow(name, problem, seed, path):
    """Play an episode, and check each decision of a search that is restored on the way."""
    agent = built(name, problem)
    env = gym.make(agent.env_id, problem=problem)
    search, (observation, _) = Search(problem, built(name, problem)), env.reset(seed=seed)
    state, start, over, flagged = None, np.array([True]), False, set()
    while not over:
        action, state = agent.predict(observation, state, start)
        start = np.array([False])
        observation, _, terminated, truncated, info = env.step(action)
        over = terminated or truncated
        if action[0] == FLAG:
            flagged.add(action[1])
        elif action[0] == PROBE:
            if search.steps in (0, 2):
                search.save(path)
                search = Search.load(path, anomaly_agents.make(name, problem))
            assert search.next_cells() == list(dict.fromkeys(action[1:][: problem.num_probes]))
            assert set(search.flagged) == flagged
            search.observe(info["measurements"])
    search.save(path)
    search = Search.load(path, built(name, problem))
    assert (search.done, search.truncated, search.next_cells()) == (True, truncated, [])
    assert search.steps == info.get("duration", info["delay"])
    if terminated:
        named = flagged if "Flagging" in agent.env_id else action[1:][: problem.num_targets]
        assert search.declared == sorted(named)
    else:
        assert search.declared is None
    assert search.llr_sums == pytest.approx(observation[: problem.num_cells], rel=1e-5, abs=1e-5)


@pytest.mark.filterwarnings("ignore:dgf-flag is proven")
@given(problem=problems(max_steps=40, ranges=True) | problems(max_steps=40), data=st.data())
def test_a_search_decides_as_the_agent_does_in_its_environment(problem, data, tmp_path_factory):
    known = [*POLICIES, "dgf-posterior"] if isinstance(problem.num_targets, int) else ["chernoff"]
    name = data.draw(st.sampled_from([*known, "dgf-flag"]))
    follow(name, problem, data.draw(st.integers(0, 99)), tmp_path_factory.getbasetemp() / "s.json")


@pytest.mark.parametrize("name", anomaly_agents.names())
def test_every_agent_drives_a_search(name, tmp_path):
    for seed in range(3):
        problem = Problem(cost=0.1, onset_rate=0.1 if name == "cusum" else None)
        follow(name, problem, seed, tmp_path / "search.json")


@pytest.mark.parametrize("problem", WIDER.values(), ids=WIDER)
def test_a_wider_search_decides_as_in_its_environment(problem, tmp_path):
    for seed in range(3):
        follow("round-robin", problem, seed, tmp_path / "search.json")
        follow("cusum" if problem.onset_rate else "dgf", problem, seed, tmp_path / "search.json")


def test_the_posterior_follows_bayes_rule():
    problem = Problem(3, 2, f="normal(0, 1)", g="normal(1, 1)", prior=[1, 2, 3])
    search = Search(problem, DGF(problem))
    assert search.posterior == pytest.approx([1 / 6, 2 / 6, 3 / 6])
    search.observe({1: 0.0, 0: 2.0})
    assert search.posterior == pytest.approx(list(set_posterior(problem, [1.5, -0.5, 0]).values()))


@pytest.mark.parametrize(
    "values",
    [
        [1.0], [1, 2, 3], [1, math.nan], [1, math.inf], [1, None], [1, "2"], [1, -1], [1, [2]],
        [1, 2j], {9: 1, 1: 1}, {1.0, 2.0}, None, "12",
    ],
    ids=str,
)  # fmt: skip
def test_a_rejected_measurement_leaves_the_search_as_it_was(values, tmp_path):
    problem = Problem(num_probes=2)
    search = Search(problem, Chernoff(problem))
    search.observe([1.0, 0.5])
    search.save(tmp_path / "before.json")
    with pytest.raises(ValueError, match="cell"):
        search.observe(values)
    search.save(tmp_path / "after.json")
    assert (tmp_path / "after.json").read_text() == (tmp_path / "before.json").read_text()


def test_a_missing_value_takes_a_step_and_gives_no_evidence():
    search = Search(Problem(), DGF(Problem()))
    search.observe(None, allow_missing=True)
    assert (search.steps, search.llr_sums.any()) == (1, False)


class Counter:
    """It remembers in its state how often it was asked, and fails once."""

    failed = False

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        count = state or 0
        if count == 1 and not self.failed:
            self.failed = True
            raise RuntimeError("once")
        return np.array([[PROBE if count < 3 else DECLARE, count]]), count + 1


def test_a_users_agent_keeps_its_memory_and_its_failure_loses_nothing(tmp_path):
    agent = Counter()
    search = Search(Problem(), agent)
    search.observe(1.0)
    with pytest.raises(RuntimeError, match="once"):
        search.next_cells()
    search.observe(1.0)
    search.save(tmp_path / "search.json")
    search = Search.load(tmp_path / "search.json", agent)
    assert search.next_cells() == [2]
    search.observe(1.0)
    assert search.declared == [3]
    with pytest.raises(ValueError, match="is over"):
        search.observe(1.0)


def test_format_1_opens():
    search = Search.load(FILES / "search-v1.json", DGF)
    assert (search.steps, search.next_cells()) == (2, [1])
    assert search.llr_sums == pytest.approx([-1.5, 2.5, 0])  # Each is the measurement minus 1/2.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"agent": {"class": "DGF", "cost": 0.5}}, "its agent was"),
        ({"pending": [0, 7]}, "outside the action space"),
        ({"history": [[[0, 0], []]]}, "damaged"),
        ({"history": [[[1, 0], []], [[0, 0], [1]]]}, "after its end"),
    ],
)
def test_faulty_files(change, message, tmp_path):
    stored = json.loads((FILES / "search-v1.json").read_text()) | change
    (tmp_path / "search.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=message):
        Search.load(tmp_path / "search.json", DGF)


def test_an_agent_for_another_problem_is_refused():
    with pytest.raises(ValueError, match=r"for M, K, L = \(5, 1, 1\)"):
        Search(Problem(6), DGF(Problem()))
