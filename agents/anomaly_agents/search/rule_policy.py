"""What the hand-made policies share: a compiled rule, and the clock that some of them need."""

import secrets
from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.search.loops import Rule, deciding
from anomaly_agents.search.policy import Policy
from anomaly_gym import Problem
from anomaly_gym.constants import FLAGGING_ID
from anomaly_gym.search.beliefs.ranking import Changes, Priority, ranking, score
from anomaly_gym.search.engine import Engine, first_observation
from anomaly_gym.search.rules import Episode
from anomaly_gym.support.arrays import Ints, Observations, Records, records
from anomaly_gym.support.checks import InputError, check_shape
from anomaly_gym.support.randomness import seed_word

EPISODE, STEP = 0, 1
"""The columns of a clock."""


class Plan(NamedTuple):
    """How a policy decides: it ranks the first `depth` cells, and applies its rule."""

    rule: Rule
    settings: Any
    depth: int
    priority: Priority = score
    priorities: tuple[Any, ...] = (np.zeros(0),)  # Its settings, for one ranking or for two.
    whole: bool = False  # Whether it reads more of an observation than the sums and the flags.


class RulePolicy(Policy):
    _seed, _next_episode = np.uint64(0), 0

    @abstractmethod
    def _plan(self) -> Plan:
        """It is asked for in every call, so any scratch in its settings is the caller's own."""

    def _decide(self, observations: Observations, state: Ints | None, actions: Ints) -> None:
        episodes = records(Episode, 1 if state is None else len(state))
        episodes["running"] = True
        if state is not None:
            episodes["next_number"], episodes["actions"] = state[:, EPISODE], state[:, STEP]
        for call in self._calls(self._plan(), observations, episodes, actions):
            call()

    def _calls_in(self, engine: Engine, first_episode: int) -> tuple[partial[None], partial[None]]:
        """They play the batch as `predict` would, but rank again only the cells that change."""
        plan, rules, changes = self._plan(), engine.settings[0], None
        if not (plan.whole or rules.late):
            rules.shows_all = False  # The sums do not move with a target's modes.
        if not rules.shows_all:
            probes = self.problem.num_probes
            recalled = probes if plan.whole and rules.probed_at else 0
            earlier = np.zeros((engine.size, recalled), np.uint32)
            changes = Changes(engine.episodes, engine.actions, probes, earlier)
        offset = self._next_episode - first_episode - 1
        return self._calls(
            plan, engine.observations, engine.episodes, engine.actions, offset, changes
        )

    def _calls(
        self,
        plan: Plan,
        observations: Observations,
        episodes: Records,
        actions: Ints,
        offset: int = 0,
        changes: Changes | None = None,
    ) -> tuple[partial[None], partial[None]]:
        """One call ranks the cells, and the other then fills in the actions."""
        cells = self.problem.num_cells
        check_shape("the observations", observations, len(observations), self._width)
        check_shape("the actions", actions, len(observations), self._action_size)
        rank, ranked = ranking(
            plan.priority, plan.priorities, observations, cells, plan.depth, changes
        )
        rows = observations, ranked, episodes, actions
        return rank, deciding(plan.rule).bind(plan.settings, self._seed, offset, *rows)


class ClockedPolicy(RulePolicy):
    """A policy whose choice depends on the time step, or on chance.

    Its state is a clock, with the episode's number and time step for each row of the batch. Random
    choices are a function of the seed and the clock, so they do not depend on how episodes are
    batched. A caller need not pass `state` and `episode_start`: the policy then keeps the clock
    itself, and takes an observation equal to a reset's as the start of an episode.

    Args:
        seed: Fixes its random choices in your own loop. `evaluate` uses its own seed instead.
    """

    def __init__(self, problem: Problem | str, seed: int | None = None) -> None:
        super().__init__(problem)
        self._rewind(secrets.randbits(64) if seed is None else seed, 0)

    def upcoming_episode(self) -> tuple[int, int]:
        """What `for_episodes` needs to repeat the choices of the next episode that this begins."""
        return int(self._seed), self._next_episode

    @cached_property
    def _first_observation(self) -> Observations:
        return first_observation(self.problem, self.env_id == FLAGGING_ID)

    def _rewind(self, seed: int, first_episode: int) -> None:
        super()._rewind(seed, first_episode)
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
