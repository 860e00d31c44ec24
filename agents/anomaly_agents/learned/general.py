"""Training the general agent: PPO on a stream of random problems."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_agents.learned.agent_file import AgentRecord, write_agent
from anomaly_agents.learned.models import build_model, export_policy, fade_exploration
from anomaly_agents.learned.random_problems import MOST_LISTED, draw
from anomaly_agents.learned.recipes import GENERAL, GUIDANCE, PROBLEMS_AT_ONCE
from anomaly_agents.learned.run import one_thread
from anomaly_agents.learned.stream import Stream
from anomaly_gym import Problem
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.files import check_writable
from anomaly_gym.support.progress import show_progress

with needs_extra("rl"):
    from stable_baselines3.common.callbacks import BaseCallback

_LEAST_STAY, _LONGEST_STAY, _UPDATES_PER_SAVE = 48, 640, 20


def train_general(
    out: Path,
    steps: int,
    seed: int = 0,
    hyperparameters: Mapping[str, Any] = GENERAL,
    problems: Mapping[str, int] = PROBLEMS_AT_ONCE,
    progress: bool | None = None,
) -> None:
    """`out` always holds a recent agent. No checkpoint is chosen: the last one is the result.

    Args:
        problems: How many of each of `random_problems.KINDS` are played at once.
    """
    check_writable(out)
    # Hashed, so that a person's seed draws other problems.
    random = np.random.default_rng([seed, *b"general"])
    kinds = [kind for kind, count in problems.items() for _ in range(count)]
    first, lanes = [draw(kind, random) for kind in kinds], hyperparameters["n_envs"] // len(kinds)
    with one_thread():
        stream = Stream(first, lanes, MOST_LISTED, seed)
        model: Any = build_model(stream, "ppo", hyperparameters, seed)
        model.policy.guidance = GUIDANCE
        turnover = _Turnover(stream, kinds, first, random, hyperparameters, steps, out, seed)
        with show_progress("steps", steps, lambda: model.num_timesteps, progress):
            model.learn(steps, turnover, log_interval=10**9)
        turnover.save()


@dataclass
class _Turnover(BaseCallback):
    """Between updates, a problem that has had time for a few episodes makes way for a new one."""

    _stream: Stream
    _kinds: list[str]
    first: InitVar[list[Problem]]
    _random: np.random.Generator
    _hyperparameters: Mapping[str, Any]
    _steps: int
    _out: Path
    _seed: int

    def __post_init__(self, first: list[Problem]) -> None:
        super().__init__()
        self._ends = [self._stay(*each) * self._random.random() for each in enumerate(first)]

    def _stay(self, place: int, problem: Problem) -> float:
        waiting = 1 / problem.onset_rate if problem.onset_rate else 0
        return min(max(2 * (self._stream.rough_risk(place) + waiting), _LEAST_STAY), _LONGEST_STAY)

    def _on_rollout_start(self) -> None:
        for place, kind in enumerate(self._kinds):
            if self._ends[place] <= self.n_calls:
                self._stream.replace(place, problem := draw(kind, self._random))
                self._ends[place] = self.n_calls + self._stay(place, problem)
        self.model._last_obs = self._stream.reset()
        fade_exploration(self.model, self._hyperparameters, self._steps)
        if self.n_calls % (_UPDATES_PER_SAVE * self._hyperparameters["n_steps"]) == 0:
            self.save()

    def _on_step(self) -> bool:
        return True

    def save(self) -> None:
        settings = {
            "algo": "ppo",
            "env": "scored",
            "steps": self.model.num_timesteps,
            "hyperparameters": dict(self._hyperparameters),
        }
        record = AgentRecord(Problem(), settings, self._seed, [], *export_policy(self.model), True)
        write_agent(record, self._out)
