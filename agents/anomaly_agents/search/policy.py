"""The `predict` method that the built-in policies share."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym import HypothesisTest, Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import SEARCH_ID
from anomaly_gym.search.beliefs.ranking import check_finite
from anomaly_gym.search.problem import count_range, known_count, refuse_wider
from anomaly_gym.search.spaces import Layout, action_options
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import FixedSettingError, InputError, shown


def checked_observations(agent: Any, size: int, observation: Any) -> tuple[Observations, bool]:
    """One observation or a batch as rows of float32, and whether it was a batch."""
    try:
        given = np.asarray(observation)
    except ValueError:  # Ragged, as the whole result of `env.reset()` is.
        given = np.empty(len(observation), object)
    if given.ndim > 2 or given.shape[-1:] != (size,) or given.dtype.kind not in "fiu":
        raise InputError(
            f"this {type(agent).__name__} needs observations of {size:,} numbers, as "
            f"{agent.env_id} gives, got shape {given.shape}: {shown(observation)}"
        )
    return np.ascontiguousarray(given, np.float32).reshape(-1, size), given.ndim == 2


def as_search(problem: object, agent: str) -> Problem:
    """The problem, or the one that a name stands for, for an agent that plays only searches."""
    given: Any = resolved(problem)
    if isinstance(given, HypothesisTest):
        raise InputError(
            f"{agent} searches among cells, and does not play a hypothesis test. Call "
            "anomaly_agents.make(name, test) with one of: chernoff, random, information, ejs, ppo"
        )
    count_range(given)
    search: Problem = given
    return search


def refuse_onset(problem: Problem, agent: str) -> None:
    advice = ": its rule assumes that an anomaly is there. Use cusum or greedy"
    refuse_wider(problem, agent, "an onset_rate", advice=advice)


class ForOneProblem:
    """An agent whose tables and sizes follow from its `problem`, which therefore stays."""

    problem: Problem

    def __setattr__(self, name: str, value: object) -> None:
        is_fixed = name in ("problem", "num_targets", "env_id") and "problem" in vars(self)
        if is_fixed and getattr(self, name, value) != value:
            raise FixedSettingError(
                f"the {name} of a {type(self).__name__} is fixed once it is made. "
                "For another problem, make another agent"
            )
        super().__setattr__(name, value)


class Policy(ForOneProblem, ABC):
    """A policy for one problem, which decides for a whole batch of episodes at once."""

    env_id = SEARCH_ID
    """The environment that it plays."""

    _experimenter: Any = None  # It decides in the policy's place, on a hypothesis test.

    def __init__(self, problem: Problem | str) -> None:
        problem = as_search(problem, type(self).__name__)
        if self.env_id == SEARCH_ID:
            self.num_targets = known_count(problem, type(self).__name__)
        flagging, self.problem = self.env_id != SEARCH_ID, problem
        self._sizes = Layout.of(problem, flagging).width, len(action_options(problem, flagging))

    def _play_test_by(self, experimenter: Any) -> None:
        """In place of `__init__`, for a policy that also has a form for hypothesis tests."""
        self._experimenter = experimenter
        self.env_id, self.problem = experimenter.env_id, experimenter.problem
        self.observation_space = experimenter.observation_space
        self.action_space = experimenter.action_space

    @abstractmethod
    def _decide(self, observations: Observations, state: Any, actions: Ints, /) -> None:
        """Fill in `actions`, which has a row of zeros for each row of `observations`."""

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        """The action for one observation, or a row of actions for a batch, and the next state.

        `deterministic` changes nothing: a randomised policy without its randomness is another one.
        """
        if self._experimenter is not None:
            return self._experimenter.predict(observation)[0], None
        observations, batched = checked_observations(self, self._sizes[0], observation)
        state = self._next_state(observations, state, episode_start)
        actions = np.zeros((len(observations), self._sizes[1]), np.int64)
        self._decide(check_finite(observations), state, actions)
        return actions if batched else actions[0], state

    def for_episodes(self, seed: int, first_episode: int) -> Self:
        """A copy that another thread can run, for a seed's episodes from `first_episode` on."""
        twin = copy.copy(self)
        if self._experimenter is not None:
            twin._experimenter = self._experimenter.for_episodes(seed, first_episode)
        return twin

    @property
    def _stands_for_predict(self) -> bool:
        """Whether `evaluate` may go round `predict`, since it is not a user's."""
        return getattr(self.predict, "__func__", None) is Policy.predict

    def _next_state(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> Any:
        return None
