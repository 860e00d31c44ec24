"""One training run from top to bottom, and the callback that keeps its best agent."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_agents.learned.agent import from_record
from anomaly_agents.learned.agent_file import AgentRecord, write_agent
from anomaly_agents.learned.callback import RiskCallback
from anomaly_agents.learned.models import (
    build_model,
    export_policy,
    fade_exploration,
    import_policy,
    one_thread,
)
from anomaly_agents.learned.train import Plan
from anomaly_agents.learned.validation import Validation
from anomaly_gym import Agent
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.progress import show_progress

with needs_extra("rl"):
    from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

_MOST_STEPS_TO_SCORE_ON = 500_000
_PLAY_OFF = 4  # A play-off has so many times the episodes of a validation.


class Run(RiskCallback):
    """Train by reinforcement, score at even intervals, and save each new best agent.

    What is scored is the agent as its file would play, without torch.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.problem, verbose=0)
        self._plan = plan
        start = plan.start
        self._earlier_steps = start.settings["steps"] if start and not start.is_general else 0
        earlier = start.curve if start else []
        self._earlier_curve = [point for point in earlier if point["steps"] < self._earlier_steps]
        self._further_settings: dict[str, Any] = {}
        self._first: AgentRecord | None = None
        self._best: AgentRecord | None = None
        self._best_risk = math.inf

    def best(self) -> AgentRecord | None:
        """The best agent so far, with the whole learning curve."""
        if self._best is None:
            return None
        own = [point | {"steps": self._earlier_steps + point["steps"]} for point in self.curve]
        return dataclasses.replace(self._best, curve=self._earlier_curve + own)

    def train(self, progress: bool | None) -> None:
        plan = self._plan
        # Hashed, so that neither shares episodes with a seed that a person would evaluate on.
        sequence = np.random.SeedSequence([plan.seed, self._earlier_steps])
        training_seed, validation_seed = (sequence.generate_state(2, np.uint64) >> 1).tolist()
        with (
            one_thread(),
            _logger(plan.tensorboard) as logger,
            show_progress("steps", plan.steps, lambda: self.num_timesteps, progress, self._status),
        ):
            steps_each = min(plan.steps // 8, _MOST_STEPS_TO_SCORE_ON)
            self._validation = Validation(plan.problem, validation_seed, steps_each)
            model = self._new_model(training_seed)
            model.set_logger(logger)
            # SB3 counts DQN's log interval in episodes, and the others' in updates.
            log_interval = {"ppo": 1, "a2c": 20, "dqn": 2000}[plan.algo]
            try:
                model.learn(plan.steps, self, log_interval=log_interval)
            finally:
                if model.num_timesteps:
                    self._score()
                    self._save()

    def _new_model(self, seed: int) -> Any:
        plan, validation = self._plan, self._validation
        self._further_settings = plan.family.further_settings(plan.start, validation.risk_of_rule)
        count = plan.hyperparameters["n_envs"]
        envs = plan.family.environments(
            plan.problem, count, validation.baseline_risk, seed, **self._further_settings
        )
        model = build_model(plan.family, envs, plan.algo, plan.hyperparameters, seed)
        if plan.start:
            import_policy(model, plan.start.weights)
        return model

    def _status(self) -> str:
        return self.summary() if self.curve else ""

    # What it does beyond a `RiskCallback`.

    def _new_validation(self, steps: int) -> Validation:
        return self._validation  # The environments needed it first.

    def _on_step(self) -> bool:
        plan = self._plan
        fade_exploration(plan.family, self.model, plan.hyperparameters, plan.steps)
        return super()._on_step()

    def _on_training_end(self) -> None:
        """`train` gives the last score, since it must after Ctrl-C too."""

    def _agent(self) -> Agent:
        return _candidate(self._record())

    def _score(self) -> None:
        record, is_first = self._record(), not self.curve
        if not all(np.isfinite(array).all() for array in record.weights.values()):
            return
        super()._score()
        if improved := self.curve[-1]["risk"] <= self._best_risk:
            self._best, self._best_risk = record, self.curve[-1]["risk"]
        if is_first:
            self._first = record
        if self.model.num_timesteps >= self._plan.steps:
            self._play_off(*self._plan.family.finalists(self._first, record))
        if improved and (self._plan.start or not is_first):  # Random weights are not worth a file.
            self._save()

    def _record(self) -> AgentRecord:
        plan = self._plan
        settings = {
            "algo": plan.algo,
            "env": plan.family.name,
            "steps": self._earlier_steps + self.model.num_timesteps,
            "hyperparameters": plan.hyperparameters,
            **self._further_settings,
        }
        policy = export_policy(plan.family, self.model)
        return AgentRecord(plan.problem, settings, plan.seed, [], *policy)

    def _play_off(self, *others: AgentRecord) -> None:
        """The best of many may only have been lucky, so it meets these on new episodes."""
        finalists = dict.fromkeys([self._best, *others]) if self._best else {}
        if len(finalists) > 1:
            episodes = _PLAY_OFF * self._validation.episodes
            risks = {one: self._validation.risk(_candidate(one), episodes, 1) for one in finalists}
            self._best = min(risks, key=risks.__getitem__)

    def _save(self) -> None:
        if self._plan.out and (best := self.best()):
            write_agent(best, self._plan.out)


def _candidate(record: AgentRecord) -> Agent:
    """The agent to validate. Being cut off before its problem's `max_steps` counts against it."""
    agent = from_record(record)
    agent._keeps_own_deadline = True
    return agent


@contextmanager
def _logger(folder: Path | None) -> Iterator[Any]:
    writers: list[Any] = []
    if folder is not None:
        with needs_extra("rl"):
            import tensorboard  # noqa: F401
        try:
            folder.mkdir(parents=True, exist_ok=True)
            writers.append(TensorBoardOutputFormat(str(folder)))
        except OSError as error:
            raise InputError(f"cannot write logs in {folder}: {error.strerror}") from None
    logger = Logger(None, writers)
    try:
        yield logger
    finally:
        logger.close()
