"""Scoring an agent again and again as it learns, always on the same episodes."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, cast

from anomaly_agents.learned.families import learning_of
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Agent, Report
from anomaly_gym.evaluation.run import evaluate_quietly
from anomaly_gym.support.randomness import validation_seed
from anomaly_gym.task import Task

_PILOT_EPISODES = 500
_FEWEST_EPISODES = 100


class Validation:
    """The episodes of a seed that nothing else uses.

    Args:
        steps_each: About how many steps one score may take, unless `episodes` is given.
        baseline_name: By default that of the task.

    Attributes:
        problem: The problem as it is played, with a limit for an agent that never stops.
        baseline_risk: The baseline's risk on those episodes.
    """

    def __init__(
        self,
        problem: Task,
        seed: int,
        steps_each: int,
        episodes: int | None = None,
        baseline_name: str | None = None,
    ) -> None:
        self._seed = seed
        self.problem = problem
        baseline, pilot = _pilot(problem, seed, baseline_name)
        usual_steps = pilot.duration
        if lineup_of(problem).learning is not None:
            usual_steps, further_steps = learning_of(problem).episode_lengths(problem, pilot)
            # An untrained agent may never stop. Cut it off where no sensible search is still going.
            patience = math.ceil(3 * pilot.delay + 20 * pilot.delay_std + further_steps) + 10
            max_steps = min(problem.max_steps, patience)
            self.problem = dataclasses.replace(cast(Any, problem), max_steps=max_steps)
        if not math.isfinite(usual_steps):  # An environment's own figure may be unknown.
            usual_steps = steps_each
        self.episodes = episodes or max(_FEWEST_EPISODES, int(steps_each / (usual_steps + 1)))
        self.baseline_risk = self.risk(baseline, self.episodes)

    def score(self, agent: Agent) -> float:
        """The agent's risk. A hopeless one needs no precise figure, and plays fewer episodes."""
        first_few = min(max(self.episodes // 16, 20), _PILOT_EPISODES)
        risk = self.risk(agent, first_few)
        is_hopeless = risk >= 2 * self.baseline_risk > 0
        return risk if is_hopeless else self.risk(agent, self.episodes)

    def risk_of_rule(self, build: Callable[[Any], Agent]) -> float:
        """The risk of the agent that `build` makes, on episodes that no candidate plays."""
        return self.risk(build(self.problem), self.episodes, 2)

    def risk(self, agent: Agent, episodes: int, round_: int = 0) -> float:
        """Each round has episodes of its own."""
        return evaluate_quietly(agent, self.problem, episodes, self._seed + round_, workers=1).risk


def typical_risk(problem: Task) -> float:
    """The baseline's, roughly. It serves as a unit for rewards."""
    return _pilot(problem, validation_seed(0))[1].risk


def _pilot(problem: Task, seed: int, name: str | None = None) -> tuple[Agent, Report]:
    lineup = lineup_of(problem)
    baseline = lineup.make(name or lineup.baseline_name)
    return baseline, evaluate_quietly(baseline, problem, _PILOT_EPISODES, seed, workers=1)
