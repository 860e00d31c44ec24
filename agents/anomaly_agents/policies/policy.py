"""The `predict` method that the built-in policies share, and the clock some of them need."""

import copy
import secrets
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym import Problem
from anomaly_gym.engine.randomness import seed_word
from anomaly_gym.engine.spaces import action_size
from anomaly_gym.problem import count_range, known_count
from anomaly_gym.problem.constants import SEARCH_ID
from anomaly_gym.support.arrays import Bools, Ints, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import choose, kernel

EPISODE, STEP = 0, 1
"""The columns of a clock."""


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


class Policy(ABC):
    """A policy for one problem, which decides for a whole batch of episodes at once."""

    env_id = SEARCH_ID
    """The environment that it plays."""

    def __init__(self, problem: Problem) -> None:
        if self.env_id == SEARCH_ID:
            self.num_targets = known_count(problem, type(self).__name__)
            self._sizes = problem.num_cells, action_size(problem)
        else:
            count_range(problem)
            self._sizes = 2 * problem.num_cells + 1, 1 + problem.num_probes
        self.problem = problem

    @abstractmethod
    def _decide(self, observations: Observations, state: Any, actions: Ints, /) -> None:
        """Fill every entry of `actions`, which has a row for each row of `observations`."""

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
        observations, batched = checked_observations(self, self._sizes[0], observation)
        state = self._next_state(observations, state, episode_start)
        actions = np.empty((len(observations), self._sizes[1]), np.int64)
        self._decide(observations, state, actions)
        return actions if batched else actions[0], state

    def for_episodes(self, seed: int, first_episode: int) -> Self:
        """A copy that another thread can run, for a seed's episodes from `first_episode` on."""
        return copy.copy(self)

    @property
    def _allows_narrowing(self) -> bool:
        """Whether `evaluate` may drop rows between calls. A user's own `predict` may not cope."""
        return getattr(self.predict, "__func__", None) is Policy.predict

    def _next_state(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> Any:
        return None


class ClockedPolicy(Policy):
    """A policy whose choice depends on the time step, or on chance.

    Its state is a clock, with the episode's number and time step for each row of the batch. Random
    choices are a function of the seed and the clock, so they do not depend on how episodes are
    batched. A caller need not pass `state` and `episode_start`: the policy then keeps the clock
    itself, and takes an observation of all zeros as the start of an episode.

    Args:
        seed: Fixes its random choices in your own loop. `evaluate` uses its own seed instead.
    """

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        super().__init__(problem)
        self._rewind(secrets.randbits(64) if seed is None else seed, 0)

    def for_episodes(self, seed: int, first_episode: int) -> Self:
        twin = super().for_episodes(seed, first_episode)
        twin._rewind(seed, first_episode)
        return twin

    def upcoming_episode(self) -> tuple[int, int]:
        """What `for_episodes` needs to repeat the choices of the next episode that this begins."""
        return int(self._seed), self._next_episode

    def _rewind(self, seed: int, first_episode: int) -> None:
        self._seed = seed_word(seed)
        self._next_episode = first_episode
        self._last_clock: Ints = np.empty((0, 2), np.int64)

    def _next_state(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> Ints:
        rows = len(observations)
        clock = np.array(self._last_clock if state is None else state, np.int64, order="C")
        starts = np.ravel(~observations.any(axis=1) if episode_start is None else episode_start)
        if state is None and len(clock) != rows:
            clock, starts = np.zeros((rows, 2), np.int64), np.ones(rows, np.bool_)
        if clock.shape != (rows, 2) or len(starts) != rows:
            raise InputError(
                f"state and episode_start must fit the {rows:,} observations, "
                f"got shapes {clock.shape} and {starts.shape}"
            )
        self._next_episode = _tick(clock.ravel(), np.asarray(starts, bool), self._next_episode)
        self._last_clock = clock
        return clock


@kernel
def _tick(clock: Ints, starts: Bools, next_episode: int) -> int:
    for row in range(len(starts)):
        episode, step = np.uint64(2 * row + EPISODE), np.uint64(2 * row + STEP)
        clock[episode] = choose(starts[row], next_episode, clock[episode])
        clock[step] = choose(starts[row], 0, clock[step] + 1)
        next_episode += starts[row]
    return next_episode
