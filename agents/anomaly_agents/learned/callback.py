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
    """A Stable-Baselines3 callback that scores a model's risk while the model learns.

    Pass the callback to the `learn` method of any Stable-Baselines3 model. It scores the model
    before training, at regular intervals, and at the end. Every score uses the same validation
    episodes, which neither training nor an ordinary seed of `evaluate` plays. The callback needs
    the `rl` extra.

    Each score is printed as the risk divided by the cost of a step, beside the baseline's score and
    a lower bound if one is known. The baseline is `DGF` for most searches, and otherwise the usual
    baseline of the problem. The three figures are also logged for TensorBoard under `validation/`,
    as `risk_over_c`, `dgf_risk_over_c` and `bound_over_c`.

    These scores rest on few episodes, and an episode that runs far longer than the baseline's is
    cut short. Use `compare` for a final score.

    Args:
        problem: The problem or environment to score on, in any form that `evaluate` accepts. With
            None, it is the problem inside the model's environment. If wrappers change the model's
            observations or actions, pass a function that returns one environment with the same
            wrappers.
        every: The number of training steps between scores. With None, it is a twentieth of the run
            or 500,000 steps, whichever is less, but at least one rollout. That default is longer
            for an `UnknownSearch` or a `BestArm` with a cost below 2e-4.
        episodes: The number of episodes for each score. None means as many episodes as fit into an
            eighth of the run's steps, or into 100,000 steps if that is less. A model that is
            clearly far behind the baseline is scored on fewer episodes.
        seed: The seed that is hashed to choose the validation episodes. Callbacks with the same
            seed play the same episodes.
        verbose: Pass 0 to print nothing.

    Attributes:
        curve (list[dict[str, float]]): A list with a dict for each score so far. Each dict holds
            the training `steps`, the model's `risk`, and the baseline's risk as `dgf_risk`. Another
            call to `learn` starts a new list, unless it has `reset_num_timesteps=False`.
        problem (Task | None): The problem that the model is scored on. If you passed None, it is
            set when training starts.

    Example:
        This run is far too short to give a good agent. Use a million steps or more.

        >>> from anomaly_agents import RiskCallback, ppo_settings
        >>> from anomaly_gym.sb3 import make_vec_env
        >>> from stable_baselines3 import PPO
        >>> envs = make_vec_env("AnomalySearch-v0", 256, training=True)
        >>> callback = RiskCallback(episodes=100, verbose=0)
        >>> model = PPO(env=envs, seed=0, **ppo_settings(envs)).learn(20_480, callback=callback)
        >>> [point["steps"] for point in callback.curve]
        [0, 4096, 8192, 12288, 16384, 20480]
        >>> sorted(callback.curve[-1])
        ['dgf_risk', 'risk', 'steps']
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
        """Draw the learning curve, with the baseline's risk as a dashed line.

        Args:
            path: A `.png`, `.pdf`, `.svg` or `.jpg` file in which to save the chart. With None, the
                chart is not saved.

        Returns:
            The Matplotlib figure.

        Raises:
            ValueError: If the callback has not yet been used in a call to `learn`.
        """
        from anomaly_agents.learned.curves import learning_curves

        if self.problem is None or not self.curve:
            raise InputError(
                "there is no curve to plot yet. Pass this callback to model.learn first"
            )
        return learning_curves({type(self.model).__name__: self}, self.problem, path)

    def summary(self) -> str:
        """Describe the latest score in one line. Call this only after training has started.

        Returns:
            The model's risk and the baseline's, as in `"risk / c 6.422, DGF 7.263"`.
        """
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
                "the model's environment is not one of anomaly-gym's, so the callback cannot "
                "tell what to score the model on. Give RiskCallback the environment's id, or a "
                "function that returns a new environment"
            )
        return problem

    def _find_bound(self) -> float | None:
        if not lineup_of(self._task).bounds_hold_for(self._agent()):
            return None
        bound = known_bound(self._task, progress=False)
        return None if bound is None else bound.risk


def _in_digits(figure: float) -> str:
    return f"{figure:#.4g}".removesuffix(".")
