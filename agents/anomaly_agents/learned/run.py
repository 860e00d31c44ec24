"""One training run from top to bottom, and the validation that keeps its best agent."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np

from anomaly_agents.learned.agent import from_record
from anomaly_agents.learned.agent_file import AgentRecord, write_agent
from anomaly_agents.learned.families import learning_of
from anomaly_agents.learned.models import (
    build_model,
    export_policy,
    fade_exploration,
    import_policy,
    one_thread,
)
from anomaly_agents.learned.train import Plan
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Agent, evaluate
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.progress import show_progress
from anomaly_gym.task import Task

with needs_extra("rl"):
    from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

_VALIDATIONS = 20  # Or more, so that they are no further apart than this:
_MAX_INTERVAL = 500_000
_PILOT_EPISODES = 500
_PLAY_OFF = 4  # A play-off has so many times the episodes of a validation.


class Run:
    """Train by reinforcement, validate at even intervals, and save each new best agent."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        start = plan.start
        self._earlier_steps = start.settings["steps"] if start and not start.is_general else 0
        earlier = start.curve if start else []
        self._earlier_curve = [point for point in earlier if point["steps"] < self._earlier_steps]
        self._validation: Validation | None = None
        self._model: Any = None
        self._first: AgentRecord | None = None
        self._further_settings: dict[str, Any] = {}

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
            self._model = self._new_model(self._validation, training_seed)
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

    def _new_model(self, validation: "Validation", seed: int) -> Any:
        plan = self._plan
        self._further_settings = plan.family.further_settings(plan.start, validation.risk_of_rule)
        count = plan.hyperparameters["n_envs"]
        envs = plan.family.environments(
            plan.problem, count, validation.baseline_risk, seed, **self._further_settings
        )
        return build_model(plan.family, envs, plan.algo, plan.hyperparameters, seed)

    def _learn(self) -> None:
        plan = self._plan
        interval = min(plan.steps // _VALIDATIONS, _MAX_INTERVAL)
        due = interval

        def after_step(*_: object) -> bool:
            nonlocal due
            fade_exploration(plan.family, self._model, plan.hyperparameters, plan.steps)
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
        activation, layers, weights = export_policy(plan.family, model)
        settings = {
            "algo": plan.algo,
            "env": plan.family.name,
            "steps": self._earlier_steps + self._steps_done(),
            "hyperparameters": plan.hyperparameters,
            **self._further_settings,
        }
        record = AgentRecord(plan.problem, settings, plan.seed, [], activation, layers, weights)
        finite = all(np.isfinite(array).all() for array in weights.values())
        improved = finite and validation.consider(record)
        if finite and self._steps_done() >= plan.steps:
            validation.play_off(*plan.family.finalists(self._first, record))
        best = self.best()
        if plan.out and best and save and (improved or always):
            write_agent(best, plan.out)

        unit = plan.problem.risk_unit
        model.logger.record("validation/risk_over_c", validation.curve[-1]["risk"] / unit)
        model.logger.record("validation/dgf_risk_over_c", validation.baseline_risk / unit)
        model.logger.dump(self._steps_done())

    def _steps_done(self) -> int:
        return int(self._model.num_timesteps) if self._model else 0

    def _status(self) -> str:
        validation, problem = self._validation, self._plan.problem
        if validation is None or not validation.curve:
            return ""
        risk = validation.curve[-1]["risk"] / problem.risk_unit
        baseline_risk = validation.baseline_risk / problem.risk_unit
        baseline = lineup_of(problem).baseline_title
        return f"{problem.risk_name} {risk:#.4g}, {baseline} {baseline_risk:#.4g}"


class Validation:
    """Every candidate plays the same episodes, of a seed that nothing else uses.

    Attributes:
        baseline_risk: The baseline's risk on those episodes.
        curve: The scores so far.
        best: The candidate with the least risk.
    """

    def __init__(self, problem: Task, seed: int, steps_each: int) -> None:
        self._seed = seed
        baseline = lineup_of(problem).baseline_agent()
        pilot = evaluate(baseline, problem, _PILOT_EPISODES, seed, workers=1, progress=False)
        usual_steps, further_steps = learning_of(problem).episode_lengths(problem, pilot)
        self._episodes = max(100, int(steps_each / (usual_steps + 1)))
        # An untrained agent may never stop. Cut it off where no sensible search is still going.
        patience = math.ceil(3 * pilot.delay + 20 * pilot.delay_std + further_steps) + 10
        max_steps = min(problem.max_steps, patience)
        self._problem: Task = dataclasses.replace(cast(Any, problem), max_steps=max_steps)
        self.baseline_risk = self._risk(baseline, self._episodes)
        self.curve: list[dict[str, float]] = []
        self.best: AgentRecord | None = None
        self.best_risk = math.inf

    def consider(self, record: AgentRecord) -> bool:
        """Score a candidate, and say whether it is the best so far."""
        agent = _candidate(record)
        risk = self._risk(agent, min(max(self._episodes // 16, 20), _PILOT_EPISODES))
        if risk < 2 * self.baseline_risk:  # A hopeless one needs no precise figure.
            risk = self._risk(agent, self._episodes)
        self.curve.append(
            {"steps": record.settings["steps"], "risk": risk, "dgf_risk": self.baseline_risk}
        )
        improved = risk <= self.best_risk
        if improved:
            self.best, self.best_risk = record, risk
        return improved

    def play_off(self, *others: AgentRecord) -> None:
        """The best of many may only have been lucky, so it meets these on new episodes."""
        finalists = dict.fromkeys([self.best, *others]) if self.best else {}
        if len(finalists) > 1:
            episodes = _PLAY_OFF * self._episodes
            self.best = min(finalists, key=lambda one: self._risk(_candidate(one), episodes, 1))

    def risk_of_rule(self, build: Callable[[Any], Agent]) -> float:
        """The risk of the agent that `build` makes, on episodes that no candidate plays."""
        return self._risk(build(self._problem), self._episodes, 2)

    def _risk(self, agent: Agent, episodes: int, round_: int = 0) -> float:
        seed = self._seed + round_
        return evaluate(agent, self._problem, episodes, seed, workers=1, progress=False).risk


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
