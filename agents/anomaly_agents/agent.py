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
    """The id of the environment whose observations and actions the agent uses."""

    _width: int  # How many numbers an observation has.

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Choose the action for one observation, or an action for each observation in a batch.

        The method has the signature of Stable-Baselines3's `predict`, so the agent can be used
        wherever such a model can.

        Some agents count the steps of each episode. For those, pass `state` and `episode_start` as
        Stable-Baselines3 does. If you leave both out, the agent keeps the count itself, and assumes
        that a new episode has begun whenever an observation equals the one that `reset` returns.
        With discrete measurements the evidence can cancel out exactly, so that assumption may
        restart the count too early.

        Args:
            observation: One observation from the environment `env_id`, or a batch with one
                observation in each row.
            state: The state that the previous call returned. Pass None on the first call.
            episode_start: For each observation, whether it is the first of its episode. With None,
                the agent infers this from the observation.
            deterministic: The built-in agents ignore this argument. A randomised policy such as
                `Chernoff` stays random, and a `Learned` agent always takes its best action.
                `Unranked` passes the argument on to its model.

        Returns:
            A pair of the action and the state to pass to the next call. For a batch, the actions
            are an array with one action for each observation. The state is None if the agent needs
            none.

        Raises:
            ValueError: If the observation does not fit the agent's problem, or if `state` or
                `episode_start` does not fit the batch.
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
                f"this {type(self).__name__} needs one observation of {self.env_id}, which has "
                f"{self._width:,} numbers, or a batch of them, got shape {array.shape}: "
                f"{shown(observation)}"
            )
        return np.ascontiguousarray(array, np.float32).reshape(-1, self._width), array.ndim == 2


class Copyable:
    """An agent whose copies `evaluate` may run on several threads.

    An agent that calls a user's model is not one, since the model may not be safe to share.
    """

    def for_episodes(self, seed: int, first_episode: int) -> Self:
        """Return a copy of the agent that another thread can run.

        `evaluate` and `compare` call this method to spread the episodes over their workers. The
        copy is shallow, but it has its own random choices and step counts. Override the method if
        your subclass keeps other state that changes during an episode.

        Args:
            seed: The seed of the copy's random choices.
            first_episode: The number of the first episode that the copy will play, counted from 0.

        Returns:
            The copy. Two copies made with the same arguments make the same choices.
        """
        twin = copy.copy(self)
        twin._rewind(seed, first_episode)
        return twin

    def _rewind(self, seed: int, first_episode: int) -> None:
        """Start its random choices and its counts afresh. It may share all else with its copies."""


class ForOneProblem:
    """An agent whose tables and sizes follow from its `problem`, which therefore cannot change."""

    problem: Any
    """The problem that the agent was made for. It cannot be changed afterwards."""

    def __setattr__(self, name: str, value: object) -> None:
        is_fixed = name in ("problem", "num_targets", "env_id") and "problem" in vars(self)
        if is_fixed and getattr(self, name, value) != value:
            raise FixedSettingError(
                f"the {name} of a {type(self).__name__} is fixed once it is made. "
                "For another problem, make another agent"
            )
        super().__setattr__(name, value)
