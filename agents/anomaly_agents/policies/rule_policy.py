"""What the hand-made policies share: a compiled rule, and the clock that some of them need."""

import secrets
from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.policies.loops import EPISODE, STEP, Player, Rule
from anomaly_agents.policies.policy import Policy
from anomaly_gym import Problem
from anomaly_gym.beliefs.ranking import Ranking
from anomaly_gym.engine.batch import first_observation
from anomaly_gym.engine.loops import Batch
from anomaly_gym.engine.randomness import seed_word
from anomaly_gym.problem.constants import FLAGGING_ID
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.calls import Call
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import few


class Plan(NamedTuple):
    """How a policy decides: it ranks the first `depth` cells, and applies its rule."""

    rule: Rule
    settings: Any
    depth: int
    priorities: tuple[Any, ...] = (np.zeros(0),)  # Each ranking's settings; by default, by sums.
    whole: bool = False  # Whether it reads more of an observation than the sums and the flags.


class RulePolicy(Policy):
    _seed, _next_episode = np.uint64(0), 0

    @abstractmethod
    def _plan(self) -> Plan:
        """It is asked for in every call, so any scratch in its settings is the caller's own."""

    def _decide(self, observations: Observations, state: Ints | None, actions: Ints) -> None:
        rule, player = self._player(len(actions), kept=False)
        clock = np.zeros((len(actions), 2), np.int64) if state is None else state
        rule.decide_each(player, observations, clock, actions)

    def _playing(self, batch: Batch, first_episode: int) -> Call:
        """A call that plays the lanes as `predict` would, up to their next measurements."""
        rule, player = self._player(len(batch.episodes), kept=True)
        return partial(rule.play, player, self._next_episode - first_episode - 1, batch)

    def _player(self, episodes: int, kept: bool) -> tuple[Rule, Player]:
        plan, cells = self._plan(), self.problem.num_cells
        rankings = [
            (each, Ranking.of(episodes, cells, plan.depth, kept)) for each in plan.priorities
        ]
        return plan.rule, Player(plan.settings, tuple(rankings), few(plan.whole), self._seed)


class ClockedPolicy(RulePolicy):
    """A policy whose choice depends on the time step, or on chance.

    Its state is a clock, with the episode's number and time step for each row of the batch. Random
    choices are a function of the seed and the clock, so they do not depend on how episodes are
    batched. A caller need not pass `state` and `episode_start`: the policy then keeps the clock
    itself, and takes an observation equal to a reset's as the start of an episode.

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

    @cached_property
    def _first_observation(self) -> Observations:
        return first_observation(self.problem, self.env_id == FLAGGING_ID)

    def _rewind(self, seed: int, first_episode: int) -> None:
        self._seed = seed_word(seed)
        self._next_episode = first_episode
        self._last_clock: Ints = np.empty((0, 2), np.int64)

    def _next_state(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> Ints:
        rows = len(observations)
        clock = np.array(self._last_clock if state is None else state, np.int64, order="C")
        if episode_start is None:
            episode_start = (observations == self._first_observation).all(axis=1)
        starts = np.ravel(episode_start)
        if state is None and len(clock) != rows:
            clock, starts = np.zeros((rows, 2), np.int64), np.ones(rows, np.bool_)
        if clock.shape != (rows, 2) or len(starts) != rows:
            raise InputError(
                f"state and episode_start must fit the {rows:,} observations, "
                f"got shapes {clock.shape} and {starts.shape}"
            )
        begun = np.flatnonzero(starts)
        clock[:, STEP] += 1
        clock[begun, EPISODE], clock[begun, STEP] = self._next_episode + np.arange(len(begun)), 0
        self._next_episode += len(begun)
        self._last_clock = clock
        return clock
