"""`RiskCallback`: the score of any Stable-Baselines3 model while it learns."""

import functools
import os
from typing import TYPE_CHECKING

from anomaly_agents.any_space import setting_in
from anomaly_agents.bounds.lower_bound import known_bound
from anomaly_agents.learned.families import learning_of
from anomaly_agents.learned.validation import Validation
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Agent
from anomaly_gym.episodes import MAX_EPISODES
from anomaly_gym.evaluation.environments import Source
from anomaly_gym.evaluation.run import as_task
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.randomness import validation_seed
from anomaly_gym.task import Task

with needs_extra("rl"):
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES_IN_A_RUN = 20  # Or more, so that they are no further apart than this:
_LONGEST_INTERVAL = 500_000
_STEPS_TO_SCORE_ON = 100_000


class RiskCallback(BaseCallback):
    """Score the model before, during and after `learn`, on episodes that training never plays.

    No ordinary seed has those episodes either. Each score is printed, and logged under
    `validation/` as `risk_over_c`, beside `dgf_risk_over_c` and `bound_over_c`. Where DGF does not
    play, the task's own baseline stands in its place.

    Args:
        problem: As for `evaluate`. By default it is the problem of the model's environment. If
            wrappers change what the model sees or does, give a function that makes one such copy.
        every: The steps between scores. By default a twentieth of the run, and at most 500,000.
            They are further apart with unknown distributions and a c below 2e-4.
        episodes: For each score. By default as many as take up to 100,000 steps.
        seed: It is hashed to choose the episodes. Callbacks with the same seed play the same ones.
        verbose: With 0, nothing is printed.

    Attributes:
        curve: A dict for each score so far, with the `steps`, the `risk` and the `dgf_risk`. It
            goes on through a later `learn` with `reset_num_timesteps=False`, and else starts anew.
    """

    def __init__(
        self,
        problem: Task | Source | None = None,
        *,
        every: float | None = None,
        episodes: float | None = None,
        seed: int = 0,
        verbose: int = 1,
    ) -> None:
        super().__init__(verbose)
        self._given = None if problem is None else as_task(problem)
        self._every = None if every is None else whole_number("every", every, 1, 10**15)
        self._episodes = None
        if episodes is not None:
            self._episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
        self._seed = validation_seed(seed)
        self.problem = self._given
        self.curve: list[dict[str, float]] = []

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The learning curve, with DGF's line. It is saved if a `path` is given."""
        from anomaly_agents.learned.curves import learning_curves

        if self.problem is None or not self.curve:
            raise InputError("there is no curve yet: give this callback to model.learn first")
        return learning_curves({type(self.model).__name__: self}, self.problem, path)

    def summary(self) -> str:
        """The last score in words."""
        problem, last = self._task, self.curve[-1]
        risk, baseline = last["risk"] / problem.risk_unit, last["dgf_risk"] / problem.risk_unit
        title = lineup_of(problem).baseline_title
        return f"{problem.risk_name} {_in_digits(risk)}, {title} {_in_digits(baseline)}"

    def _on_training_start(self) -> None:
        self.num_timesteps = self.model.num_timesteps
        self._last_step = self.locals["total_timesteps"]
        steps = self._last_step - self.num_timesteps
        self._task = self.problem = self._given or self._problem_of_model()
        self._interval = self._every or self._usual_interval(steps)
        self._due = self.num_timesteps + self._interval
        self.curve = [point for point in self.curve if point["steps"] < self.num_timesteps]
        self._validation = self._new_validation(steps)
        self._bound = functools.cache(self._find_bound)
        self._score()

    def _usual_interval(self, steps: int) -> int:
        interval = min(steps // _SCORES_IN_A_RUN, _LONGEST_INTERVAL)
        if lineup_of(self._task).learning is not None:
            interval *= learning_of(self._task).score_spacing(self._task)
        # PPO and A2C do not change during a rollout, so one score for each is enough.
        if isinstance(self.model, OnPolicyAlgorithm):
            return max(interval, self.model.n_steps * self.model.n_envs)
        return max(interval, 1)

    def _on_step(self) -> bool:
        if self._due <= self.num_timesteps < self._last_step:
            self._due += self._interval
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        steps, unit = self.model.num_timesteps, self._task.risk_unit
        risk, baseline_risk = self._validation.score(self._agent()), self._validation.baseline_risk
        self.curve.append({"steps": steps, "risk": risk, "dgf_risk": baseline_risk})

        # The bound takes a few seconds to find, so it waits until someone is to read it.
        bound = self._bound() if self.verbose or self.logger.output_formats else None
        self.logger.record("validation/risk_over_c", risk / unit)
        self.logger.record("validation/dgf_risk_over_c", baseline_risk / unit)
        if bound is not None:
            self.logger.record("validation/bound_over_c", bound / unit)
        self.logger.dump(steps)
        if self.verbose:
            of_bound = "" if bound is None else f", bound {_in_digits(bound / unit)}"
            print(f"{steps:>11,} steps: {self.summary()}{of_bound}", flush=True)

    def _new_validation(self, steps: int) -> Validation:
        steps_each = min(steps // 8, _STEPS_TO_SCORE_ON)
        self._task.check_agent(self._agent())
        baseline = lineup_of(self._task).baseline_against(self._agent())
        return Validation(self._task, self._seed, steps_each, self._episodes, baseline)

    def _agent(self) -> Agent:
        if lineup_of(self._task).learning is None:
            return self.model
        return learning_of(self._task).agent_of_model(self.model, self._task)

    def _problem_of_model(self) -> Task:
        problem = setting_in(self.training_env, "problem")
        if not isinstance(problem, Task):
            raise InputError(
                "the model's environment has no problem of ours inside it. Give RiskCallback the "
                "environment's id, or a function that makes one copy"
            )
        return problem

    def _find_bound(self) -> float | None:
        if not lineup_of(self._task).bounds_hold_for(self._agent()):
            return None
        bound = known_bound(self._task, progress=False)
        return None if bound is None else bound.risk


def _in_digits(figure: float) -> str:
    return f"{figure:#.4g}".removesuffix(".")
