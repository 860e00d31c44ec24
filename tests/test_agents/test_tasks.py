"""The table of tasks: what it loads, and what a new task needs."""

import subprocess
import sys

import gymnasium as gym
import pytest

from anomaly_agents import Chernoff, make, names, tasks
from anomaly_agents.loading import load_agent
from anomaly_agents.tasks import Lineup, lineup_of
from anomaly_gym import HYPOTHESIS_TESTS, Problem
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.task import Task

UNNEEDED = {
    *("hypotheses", "monitoring", "tables", "own_data", "evaluation"),
    *("bounds", "studies", "teaching", "learned"),
}


@pytest.mark.parametrize("agent", ["DGF(Problem())", "make('dgf', Problem())"])
def test_dgf_loads_no_other_task_and_no_other_policy(agent):
    program = (
        "import sys; from anomaly_agents import DGF, make; from anomaly_gym import Problem; "
        f"{agent}.predict([0] * 5); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ours = [name for name in done.stdout.split() if name.startswith("anomaly_")]
    assert not [name for name in ours if UNNEEDED & {*name.split(".")[1:2]}]
    policies = {name.split(".")[2] for name in ours if name.startswith("anomaly_agents.search.")}
    assert policies <= {"dgf", "lineup", "policy", "rule_policy"}


class Puzzle(Task):
    noun = "puzzle"

    def episodes(self, size):
        raise NotImplementedError


class Guesser:
    def __init__(self, puzzle, guess=0):
        self.problem, self.guess = puzzle, guess


class PuzzleLineup(Lineup):
    agents = {"guesser": f"{__name__}:Guesser"}  # noqa: RUF012


def test_a_new_task_needs_only_a_list_of_agents(monkeypatch):
    puzzle = Puzzle()
    with pytest.raises(ValueError, match="no built-in agents for a puzzle"):
        make("random", puzzle)
    monkeypatch.setattr(tasks, "_places", dict(tasks._places))
    tasks.register("puzzle", f"{__name__}:PuzzleLineup")

    assert make("Guesser", puzzle, guess=3).guess == 3
    assert load_agent("guesser", puzzle).problem is puzzle
    lineup = lineup_of(puzzle)
    assert (lineup.baseline_name, lineup.usual_agents()) == ("guesser", ["guesser"])
    assert "guesser" not in names()
    with pytest.raises(ValueError, match=r"dgf searches among cells.*puzzle. Choose from: guesser"):
        make("dgf", puzzle)
    with pytest.raises(ValueError, match=r"guesser .* does not play a search"):
        make("guesser", Problem())
    with pytest.raises(ValueError, match="does not play a puzzle"):
        Chernoff(puzzle)


@pytest.mark.parametrize(
    ("env_id", "expected"),
    [
        ("AnomalySearch-v0", ["dgf", "chernoff"]),
        ("HypothesisTest-v0", ["chernoff", "information", "ejs"]),
        ("CartPole-v1", ["random"]),
    ],
)
def test_an_environments_usual_agents_are_those_of_its_problem(env_id, expected):
    assert lineup_of(Environment(env_id)).usual_agents() == expected


def test_the_monitor_plays_no_other_task():
    for task in (Problem(), HYPOTHESIS_TESTS["three-way"], gym.make("AnomalySearch-v0")):
        with pytest.raises(ValueError, match="and plays nothing else"):
            make("monitor", task)


def test_a_vector_environment_stands_for_its_problem():
    envs = gym.make_vec("AnomalySearch-v0", 3)
    actions, _ = make("dgf", envs).predict(envs.reset(seed=0)[0])
    assert actions in envs.action_space
