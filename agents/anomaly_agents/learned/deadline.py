"""Declaring on the last action that `max_steps` allows.

A network sees no clock, so it cannot learn that its actions are running out. The ranked and scored
environments declare for it at a truncation, while the others count a truncation as an error. A
learned agent therefore counts its actions, and gives its best answer on the last one.
"""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.any_problem import AnyProblem
from anomaly_gym import DECLARE, HypothesisTest
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.search.beliefs.posterior import score_offsets
from anomaly_gym.search.beliefs.ranking import rank_cells
from anomaly_gym.search.engine import first_observation
from anomaly_gym.search.problem import known_count
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError


class Deadline:
    """An episode's last action. A clock has the actions taken so far in each row's episode."""

    def __init__(self, problem: AnyProblem, max_steps: int) -> None:
        self._problem, self.max_steps = problem, max_steps
        if isinstance(problem, HypothesisTest):
            self._first_observation = HypothesisEpisodes(problem, 1, batched=False).observe()
        else:
            self._first_observation = first_observation(problem)

    def next_clock(
        self,
        observations: Observations,
        episode_start: ArrayLike | None,
        given: Any,
        remembered: Ints | None,
    ) -> Ints:
        """The clock at these observations, from the one that was `given`, or else `remembered`.

        Without `episode_start`, an observation equal to a reset's starts an episode. An episode
        whose start was not seen has no deadline.
        """
        rows = len(observations)
        if given is not None:
            before = np.asarray(given, np.int64)
        elif remembered is not None and len(remembered) == rows:
            before = remembered
        else:
            before = np.full(rows, self.max_steps)
        if episode_start is None:
            episode_start = (observations == self._first_observation).all(axis=1)
        starts = np.ravel(episode_start)
        if before.shape != (rows,) or len(starts) != rows:
            raise InputError(
                f"state and episode_start must fit the {rows:,} observations, "
                f"got shapes {before.shape} and {starts.shape}"
            )
        return np.where(starts, 0, before + 1)

    def enforce(self, clock: Ints, observations: Observations, actions: Ints) -> None:
        """Replace each action that is the last of its episode with the likeliest answer."""
        problem = self._problem
        due = np.flatnonzero(clock == self.max_steps - 1)
        if not len(due):
            return
        if isinstance(problem, HypothesisTest):
            actions[due] = problem.num_experiments  # The action that stops.
        else:
            count = known_count(problem, "a trained agent")
            llr_sums = observations[due, : problem.num_cells]
            actions[due, 0] = DECLARE
            actions[due, 1 : 1 + count] = rank_cells(llr_sums, count, score_offsets(problem))


class DeclaresInTime:
    """An agent with the deadline of its own problem, or else of the problem that it is put to."""

    problem: Any
    _deadline: Deadline | None = None
    _clock: Ints | None = None  # For a caller that passes no state.
    _keeps_own_deadline = False

    def _set_deadline(self, problem: AnyProblem) -> None:
        if problem.has_deadline:
            self._deadline = Deadline(self.problem, problem.max_steps)
        else:
            self._deadline = None

    def _with_deadline_of(self, problem: AnyProblem) -> Self:
        """The agent itself, or a copy if this problem's `max_steps` sets another deadline."""
        own = None if self._deadline is None else self._deadline.max_steps
        wanted = problem.max_steps if problem.has_deadline else None
        if own == wanted or self._keeps_own_deadline:
            return self
        twin = copy.copy(self)
        twin._set_deadline(problem)
        return twin
