"""The `predict` method that the built-in agents share."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.support.arrays import Observations
from anomaly_gym.support.checks import FixedSettingError, InputError, shown


class BatchAgent(ABC):
    """An agent that decides for a whole batch at once. One observation is a batch of one."""

    env_id: str
    """The environment that it plays."""

    _width: int  # How many numbers an observation has.

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The action for one observation, or a row of actions for a batch, and the next state.

        A hand-made policy ignores `deterministic`: without its randomness, it would be another one.
        """
        observations, is_batch = self._as_batch(observation)
        actions, state = self._predict_batch(observations, state, episode_start, deterministic)
        return (actions if is_batch else actions[0]), state

    @abstractmethod
    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        """An action for each row of `observations`, and the next state."""

    @property
    def _has_our_predict(self) -> bool:
        """Whether `predict` is the one above, and not one that a user has put in its place."""
        return getattr(self.predict, "__func__", None) is BatchAgent.predict

    def _as_batch(self, observation: Any) -> tuple[Observations, bool]:
        """One observation or a batch as rows of float32, and whether it was a batch."""
        try:
            array = np.asarray(observation)
        except ValueError:  # Ragged, as the whole result of `env.reset()` is.
            array = np.empty(len(observation), object)
        if array.ndim > 2 or array.shape[-1:] != (self._width,) or array.dtype.kind not in "fiu":
            raise InputError(
                f"this {type(self).__name__} needs observations of {self._width:,} numbers, as "
                f"{self.env_id} gives, got shape {array.shape}: {shown(observation)}"
            )
        return np.ascontiguousarray(array, np.float32).reshape(-1, self._width), array.ndim == 2


class Copyable:
    """An agent whose copies `evaluate` may run on several threads.

    An agent that calls a user's model is not one, since the model may not be safe to share.
    """

    def for_episodes(self, seed: int, first_episode: int) -> Self:
        """A copy that another thread can run, for a seed's episodes from `first_episode` on."""
        twin = copy.copy(self)
        twin._rewind(seed, first_episode)
        return twin

    def _rewind(self, seed: int, first_episode: int) -> None:
        """Start its random choices and its counts afresh. It may share all else with its copies."""


class ForOneProblem:
    """An agent whose tables and sizes follow from its `problem`, which therefore cannot change."""

    problem: Any

    def __setattr__(self, name: str, value: object) -> None:
        is_fixed = name in ("problem", "num_targets", "env_id") and "problem" in vars(self)
        if is_fixed and getattr(self, name, value) != value:
            raise FixedSettingError(
                f"the {name} of a {type(self).__name__} is fixed once it is made. "
                "For another problem, make another agent"
            )
        super().__setattr__(name, value)
