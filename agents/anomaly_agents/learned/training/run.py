"""One training run, from top to bottom."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_agents.baselines import baseline_title
from anomaly_agents.learned.agent_file import AgentRecord, write_agent
from anomaly_agents.learned.training.models import (
    build_model,
    environments,
    experiments,
    export_policy,
    fade_exploration,
    import_policy,
)
from anomaly_agents.learned.training.plan import Plan
from anomaly_agents.learned.training.validation import Validation
from anomaly_agents.learned.weigher import Weigher
from anomaly_gym import Problem
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.threads import one_blas_thread

with needs_extra("rl"):
    import torch
    from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

_VALIDATIONS = 20  # Or more, so that they are no further apart than this:
_MAX_INTERVAL = 500_000


class Run:
    """Train by reinforcement, validate at even intervals, and save each new best agent."""

    def __init__(self, plan: Plan) -> None:
        self._plan, start = plan, plan.start
        self._earlier_steps = start.settings["steps"] if start and not start.is_general else 0
        earlier = start.curve if start else []
        self._earlier_curve = [point for point in earlier if point["steps"] < self._earlier_steps]
        self._validation: Validation | None = None
        self._model: Any = None
        self._first: AgentRecord | None = None
        self._weighing: dict[str, list[str]] = {}

    def best(self) -> AgentRecord | None:
        """The best agent so far, with the whole learning curve."""
        validation = self._validation
        if validation is None or validation.best is None:
            return None
        return dataclasses.replace(validation.best, curve=self._earlier_curve + validation.curve)

    def train(self, progress: bool | None) -> None:
        plan = self._plan
        # Hashed, so that neither shares episodes with a seed that a person would evaluate on.
        sequence = np.random.SeedSequence([plan.seed, self._earlier_steps])
        training_seed, validation_seed = (sequence.generate_state(2, np.uint64) >> 1).tolist()
        with (
            one_thread(),
            _logger(plan.tensorboard) as logger,
            show_progress("steps", plan.steps, self._steps_done, progress, self._status),
        ):
            steps_each = min(plan.steps // 8, _MAX_INTERVAL)
            self._validation = Validation(plan.problem, validation_seed, steps_each)
            envs = self._environments(self._validation, training_seed)
            self._model = build_model(envs, plan.algo, plan.hyperparameters, training_seed)
            self._model.set_logger(logger)
            if plan.start:
                import_policy(self._model, plan.start.weights)
            self._validate(save=plan.start is not None)
            self._first = self._validation.best
            try:
                self._learn()
            finally:
                if self._steps_done():
                    self._validate(save=True, always=True)

    def _environments(self, validation: Validation, seed: int) -> Any:
        plan, count = self._plan, self._plan.hyperparameters["n_envs"]
        if isinstance(plan.problem, Problem):
            return environments(plan.problem, plan.env, count, validation.dgf_risk, seed)
        names = plan.start.settings["indices"] if plan.start else validation.indices()
        self._weighing = {"indices": names}
        return experiments(Weigher(plan.problem, tuple(names)), count, validation.dgf_risk)

    def _learn(self) -> None:
        plan = self._plan
        interval = min(plan.steps // _VALIDATIONS, _MAX_INTERVAL)
        due = interval

        def after_step(*_: object) -> bool:
            nonlocal due
            fade_exploration(self._model, plan.hyperparameters, plan.steps)
            if due <= self._steps_done() < plan.steps:
                due += interval
                self._validate(save=True)
            return True

        # SB3 counts DQN's log interval in episodes, and the others' in updates.
        log_interval = {"ppo": 1, "a2c": 20, "dqn": 2000}[plan.algo]
        self._model.learn(plan.steps, after_step, log_interval=log_interval)

    def _validate(self, *, save: bool, always: bool = False) -> None:
        plan, validation, model = self._plan, self._validation, self._model
        assert validation is not None
        activation, layers, weights = export_policy(model)
        settings = {
            "algo": plan.algo,
            "env": plan.env,
            "steps": self._earlier_steps + self._steps_done(),
            "hyperparameters": plan.hyperparameters,
            **self._weighing,
        }
        record = AgentRecord(plan.problem, settings, plan.seed, [], activation, layers, weights)
        finite = all(np.isfinite(array).all() for array in weights.values())
        improved = finite and validation.consider(record)
        # Checkpoints of these networks differ by less than their validations' noise.
        if finite and plan.env in ("scored", "test") and self._steps_done() >= plan.steps:
            hand_made = [self._first] if self._first and plan.env == "test" else []
            validation.play_off(record, *hand_made)
        best = self.best()
        if plan.out and best and save and (improved or always):
            write_agent(best, plan.out)

        cost = plan.problem.cost
        model.logger.record("validation/risk_over_c", validation.curve[-1]["risk"] / cost)
        model.logger.record("validation/dgf_risk_over_c", validation.dgf_risk / cost)
        model.logger.dump(self._steps_done())

    def _steps_done(self) -> int:
        return int(self._model.num_timesteps) if self._model else 0

    def _status(self) -> str:
        validation, cost = self._validation, self._plan.problem.cost
        if validation is None or not validation.curve:
            return ""
        risk, dgf_risk = validation.curve[-1]["risk"], validation.dgf_risk
        baseline = baseline_title(self._plan.problem)
        return f"risk / c {risk / cost:#.4g}, {baseline} {dgf_risk / cost:#.4g}"


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more threads, and one makes a seed repeatable."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with one_blas_thread():
            yield
    finally:
        torch.set_num_threads(before)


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
