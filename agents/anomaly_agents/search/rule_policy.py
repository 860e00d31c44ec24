"""What the hand-made policies share: a rule for one episode, which is applied to a whole batch.

A policy's `Plan` says how to rank the cells, and names its rule. The rule is a short function that
fills in one episode's action from what it has `Seen`. Both `predict` and the compiled loop of
`evaluate` call that same rule.
"""

import functools
import secrets
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.search.policy import Policy
from anomaly_gym import Problem
from anomaly_gym.constants import FLAGGING_ID
from anomaly_gym.search.beliefs.ranking import Changes, Priority, ranking, score
from anomaly_gym.search.engine import Engine, first_observation
from anomaly_gym.search.rules import Episode
from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations, Records, records, signed
from anomaly_gym.support.checks import InputError, check_shape
from anomaly_gym.support.compiled import Kernel, rule, step_kernel
from anomaly_gym.support.randomness import AGENT, seed_word, stream_key

EPISODE, STEP = 0, 1
"""The columns of a clock."""


class Seen(NamedTuple):
    """All that a rule knows of an episode."""

    observation: Observations
    ranked: Indices  # The leading cells, best first.
    reranked: Indices = np.zeros(0, np.uint32)  # The same by a priority's second settings.
    step: int = 0  # The number of actions so far. Only a `ClockedPolicy` may rely on it.
    key: np.uint64 = np.uint64(0)  # The key of a `ClockedPolicy`'s random numbers.


Rule = Callable[[Any, Seen, Ints], None]
"""From its settings and what it has seen, it fills in one episode's action."""


class Plan(NamedTuple):
    """How a policy decides: it ranks the first `depth` cells, and applies its rule."""

    rule: Rule
    settings: Any
    depth: int
    priority: Priority = score
    priorities: tuple[Any, ...] = (np.zeros(0),)  # Its settings, for one ranking or for two.
    whole: bool = False  # Whether it reads more of an observation than the sums and the flags.


class RulePolicy(Policy):
    """A policy that a rule defines. A subclass has only `_plan` to write."""

    _seed = np.uint64(0)
    _next_episode = 0

    @abstractmethod
    def _plan(self) -> Plan:
        """It is made afresh for every call, so no two threads share the scratch in its settings."""

    def _decide(self, observations: Observations, state: Ints | None, actions: Ints) -> None:
        episodes = records(Episode, 1 if state is None else len(state))
        episodes["running"] = True
        if state is not None:
            episodes["next_number"] = state[:, EPISODE]
            episodes["actions"] = state[:, STEP]
        for call in self._calls(self._plan(), observations, episodes, actions):
            call()

    def _calls_in(self, engine: Engine, first_episode: int) -> tuple[partial[None], partial[None]]:
        """They play the batch as `predict` would, but rank again only the cells that change."""
        plan = self._plan()
        rules = engine.settings[0]
        changes = None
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
        """Return the seed and the number of the next episode that the agent will begin.

        Pass the two values to `for_episodes` to get a copy that repeats the random choices of that
        episode. `Search` uses them to save and restore a search.

        Returns:
            The pair `(seed, first_episode)`.
        """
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
            clock = np.zeros((rows, 2), np.int64)
            starts = np.ones(rows, np.bool_)
        if clock.shape != (rows, 2) or len(starts) != rows:
            raise InputError(
                f"state and episode_start must fit the {rows:,} observations, with shapes "
                f"{(rows, 2)} and {(rows,)}, got shapes {clock.shape} and {starts.shape}. Pass "
                "the state that the previous call to predict returned, or None"
            )
        begun = np.flatnonzero(starts)
        clock[:, STEP] += 1
        clock[begun, EPISODE] = self._next_episode + np.arange(len(begun))
        clock[begun, STEP] = 0
        self._next_episode += len(begun)
        self._last_clock = clock
        return clock


@functools.cache
def deciding(decide: Rule) -> Kernel[..., None]:
    """The kernel that applies this rule to each running episode of a batch."""

    @step_kernel
    def decide_each(
        settings: Any,
        seed: np.uint64,
        offset: int,
        observations: Observations,
        ranked: Indices,
        episodes: Records,
        actions: Ints,
    ) -> None:
        """The agent numbers an episode `offset` higher than its record numbers the next.

        One record may stand for all the rows.
        """
        for row in range(len(actions)):
            episode = episodes[row if len(episodes) > 1 else 0]
            if episode.running:
                key = stream_key(seed, episode.next_number + offset, AGENT)
                step = signed(episode.actions)
                seen = Seen(observations[row], ranked[0, row], ranked[-1, row], step, key)
                decide(settings, seen, actions[row])

    return decide_each


@rule
def enlist(cell: int, value: Any, listed: int, values: Floats, action: Ints) -> int:
    """Help a rule to probe the K cells of highest value, which it offers one at a time.

    The action holds `listed` cells so far, best first, and `values` has their values and room for
    K. Insert this cell, and return the new count. Of equal values, the earlier stays ahead.
    """
    room = len(values)
    slot = listed
    while slot > 0 and values[slot - 1] < value:
        if slot < room:
            values[slot] = values[slot - 1]
            action[1 + slot] = action[slot]
        slot -= 1
    if slot < room:
        values[slot] = value
        action[1 + slot] = cell
    return min(listed + 1, room)
