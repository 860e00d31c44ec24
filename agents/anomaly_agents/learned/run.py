"""One training run, from top to bottom."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.hypotheses.experimenters import MostDivergence, MostInformation
from anomaly_agents.learned.agent import from_record
from anomaly_agents.learned.agent_file import AgentRecord, write_agent
from anomaly_agents.learned.hypotheses import Weigher
from anomaly_agents.learned.models import (
    build_model,
    environments,
    experiments,
    export_policy,
    fade_exploration,
    import_policy,
)
from anomaly_agents.learned.train import Plan
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Agent, HypothesisTest, Problem, evaluate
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

    def _environments(self, validation: "Validation", seed: int) -> Any:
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
        baseline = lineup_of(self._plan.problem).baseline_title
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


# Scoring the agent beside the baseline while it trains, and keeping the best one.

_PILOT_EPISODES, _PLAY_OFF = 500, 4


class Validation:
    """Every candidate plays the same episodes, of a seed that nothing else uses.

    Attributes:
        dgf_risk: The baseline's risk on those episodes.
        curve: The scores so far.
        best: The candidate with the least risk.
    """

    def __init__(self, problem: AnyProblem, seed: int, steps_each: int) -> None:
        self._seed, baseline = seed, lineup_of(problem).baseline_agent()
        pilot = evaluate(baseline, problem, _PILOT_EPISODES, seed, workers=1, progress=False)
        # An untrained agent may never stop. Cut it off where no sensible search is still going.
        if isinstance(problem, Problem):
            longer = 15 / problem.onset_rate if problem.onset_rate else 0
            length = pilot.duration
        else:  # Cheaper experiments than the baseline's take more steps.
            longer = pilot.risk / problem.cost / min(problem.prices)
            length = min(longer, 10 * pilot.duration)
        self._episodes = max(100, int(steps_each / (length + 1)))
        patience = math.ceil(3 * pilot.delay + 20 * pilot.delay_std + longer) + 10
        self._problem = dataclasses.replace(problem, max_steps=min(problem.max_steps, patience))
        self.dgf_risk = self._risk(baseline, self._episodes)
        self.curve: list[dict[str, float]] = []
        self.best: AgentRecord | None = None
        self.best_risk = math.inf

    def consider(self, record: AgentRecord) -> bool:
        """Score a candidate, and say whether it is the best so far."""
        agent = _candidate(record)
        risk = self._risk(agent, min(max(self._episodes // 16, 20), _PILOT_EPISODES))
        if risk < 2 * self.dgf_risk:  # A hopeless one needs no precise figure.
            risk = self._risk(agent, self._episodes)
        self.curve.append(
            {"steps": record.settings["steps"], "risk": risk, "dgf_risk": self.dgf_risk}
        )
        improved = risk <= self.best_risk
        if improved:
            self.best, self.best_risk = record, risk
        return improved

    def play_off(self, *others: AgentRecord) -> None:
        """The best of many may only have been lucky, so it meets these on new episodes."""
        if self.best is not None and len(finalists := dict.fromkeys([self.best, *others])) > 1:
            episodes = _PLAY_OFF * self._episodes
            self.best = min(finalists, key=lambda one: self._risk(_candidate(one), episodes, 1))

    def indices(self) -> list[str]:
        """For a hypothesis test: what to weigh, with the better hand-made rule first.

        EJS is slow to compute, so it is left out unless it is that one.
        """
        assert isinstance(self._problem, HypothesisTest)
        rules = MostInformation(self._problem), MostDivergence(self._problem)
        by_information, by_ejs = (self._risk(each, self._episodes, 2) for each in rules)
        return ["ejs"] * (by_ejs < by_information) + ["information", "confirmation", "separation"]

    def _risk(self, agent: Agent, episodes: int, round_: int = 0) -> float:
        seed = self._seed + round_
        return evaluate(agent, self._problem, episodes, seed, workers=1, progress=False).risk


def _candidate(record: AgentRecord) -> Agent:
    """Being cut off before its own problem's `max_steps` must count against it."""
    agent = from_record(record)
    agent._keeps_own_deadline = True
    return agent
