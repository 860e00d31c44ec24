"""A sweep of a task that the library has never heard of, and the columns of those that it knows."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

from anomaly_agents import sweep, tasks
from anomaly_agents.studies.results import columns_of
from anomaly_agents.studies.study import read_study
from anomaly_gym import HypothesisTest, catalogue
from anomaly_gym.episodes import ArrayEpisodes
from anomaly_gym.task import Task

WAIT, STOP = 0, 1


@dataclass(frozen=True)
class Kettle(Task):
    """Stopping is an error until `minutes` steps have passed."""

    noun = "kettle"
    env_id = "Kettle-v0"

    minutes: int = 3
    cost: float = 0.01
    max_steps: int = 100

    def episodes(self, size):
        return KettleEpisodes(self, size)

    @property
    def risk_unit(self):
        return self.cost * self.minutes

    @classmethod
    def named(cls):
        return {"full-kettle": cls(minutes=5)}


class KettleEpisodes(ArrayEpisodes):
    task_class = Kettle

    def spaces(self):
        return Box(0, self.problem.max_steps, (1,), np.float32), Discrete(2)

    def begin(self, rows):
        pass

    def observe(self):
        return self.num_actions[:, None].astype(np.float32)

    def advance(self, actions):
        stops = self.running & (actions == STOP)
        is_early = self.num_actions <= self.problem.minutes
        self.rewards[:] = np.where(stops, -1.0 * is_early, -self.problem.cost) * self.running
        return np.flatnonzero(stops)

    def facts(self, rows):
        delay = self.num_actions[rows] - 1
        return {"is_success": delay >= self.problem.minutes, "delay": delay}


class Patient:
    def __init__(self, problem):
        self.minutes = problem.minutes

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.where(observation[..., 0] < self.minutes, WAIT, STOP), state


def hasty(problem):
    return Patient(Kettle(minutes=0))


class KettleLineup(tasks.Lineup):
    agents = {"patient": f"{__name__}:Patient", "hasty": f"{__name__}:hasty"}  # noqa: RUF012


@pytest.fixture
def kettles(monkeypatch):
    monkeypatch.setattr(catalogue, "_task_classes", dict(catalogue._task_classes))
    monkeypatch.setattr(tasks, "_places", dict(tasks._places))
    catalogue.register("kettle", f"{__name__}:Kettle", {})
    tasks.register("kettle", f"{__name__}:KettleLineup")


@pytest.mark.parametrize("problem", [Kettle(minutes=5), "full-kettle"])
def test_a_task_from_the_two_tables_is_swept_over_its_keywords(problem, kettles, tmp_path, capsys):
    study = {"problem": problem, "episodes": 50, "grid": {"minutes": [1, 4]}}
    with ThreadPoolExecutor(2) as threads:
        rows = sweep(study, tmp_path, executor=threads, progress=False)
        assert sweep(study, tmp_path, executor=threads).equals(rows)
    assert "4 results are reused" in capsys.readouterr().err
    assert list(rows.columns[2:8]) == [
        "problem",
        "baseline",
        "minutes",
        "cost",
        "max_steps",
        "seed",
    ]
    assert list(rows.agent) == ["patient", "hasty"] * 2
    assert set(rows.baseline) == {"patient"}
    assert list(rows.risk) == pytest.approx([0.01, 1, 0.04, 1])
    assert list(rows.risk_vs_dgf) == pytest.approx([0, 0.99, 0, 0.96])
    assert rows.lower_bound.isna().all()
    assert Path(tmp_path, "plots", "risk-by-minutes.png").exists()


def test_its_unit_and_its_usual_episodes_are_the_tasks(kettles):
    study = read_study({"problem": "full-kettle"})
    [point] = study.points()
    study.description(point)
    assert (study.risk_unit(point.number), point.episodes) == (0.05, 10_000)


SEARCH = "model num_cells num_probes num_targets cost f g prior max_steps"
TEST = "baseline num_hypotheses num_experiments"


@pytest.mark.parametrize(
    ("study", "columns", "episodes"),
    [
        ({}, f"problem {SEARCH}", 10**6),
        (
            {"grid": {"problem": ["onset", "switching"]}},
            f"problem {SEARCH} switch_cost onset_rate",
            10**6,
        ),
        (
            {"problem": "three-way", "grid": {"answers": [[0, 0, 1]]}},
            f"problem {TEST} answers cost prior max_steps",
            10**4,
        ),
        ({"grid": {"problem": ["A-1e-3", "three-way"]}}, f"problem {TEST} {SEARCH}", 10**4),
        ({"env": "AnomalySearch-v0", "onset_rate": 0.1}, "baseline env onset_rate", 10**4),
    ],
)
def test_each_kind_of_study_has_its_columns_and_its_usual_episodes(study, columns, episodes):
    study = read_study(study)
    found = columns_of(study)
    assert found[: found.index("seed")] == ["point", "agent", *columns.split()]
    assert ("false_alarm_rate" in found) == ("onset" in study.values("problem"))
    assert study.identity()["episodes"] == episodes


def test_a_test_given_as_an_object_keeps_the_name_that_its_folder_knows_it_by():
    test = HypothesisTest([["normal(0, 1)"], ["normal(1, 1)"]])
    assert read_study({"problem": test}).identity()["problem"] == "test-63092163"
