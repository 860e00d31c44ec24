"""Policies that probe without regard to the evidence. They show what choosing the cells gains."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from anomaly_agents.search.chernoff import deck_of, draw_probes
from anomaly_agents.search.dgf import Parameters, declare_leaders, is_clear
from anomaly_agents.search.posterior import Stop, error_worth_its_cost, is_sure
from anomaly_agents.search.rule_policy import ClockedPolicy, Plan, Seen
from anomaly_gym import PROBE, Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.distributions.modes import TargetDistribution, chain_of
from anomaly_gym.search.problem import kinds_of
from anomaly_gym.support.arrays import Indices, Ints
from anomaly_gym.support.compiled import rule
from anomaly_gym.task import Task

_ALTERNATING = -0.9  # The correlation of a target's mode from one step to the next.


class _OpenLoop(ClockedPolicy):
    """It stops on the gap, as DGF does. With an onset, it stops on the posterior."""

    def __init__(self, problem: Problem | str, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        problem = self.problem
        self._stop_error = error_worth_its_cost(problem) if problem.onset_rate else None

    def _with_threshold(self, log_odds: float) -> Self:
        twin = copy.copy(self)
        twin._stop_error = 1 / (1 + math.exp(log_odds))
        return twin

    def _stopping(self) -> tuple[Parameters, Stop | None]:
        stop = None if self._stop_error is None else Stop.at(self._stop_error, self.problem)
        return Parameters.of(self.problem, self.num_targets), stop


@rule
def is_done(search: Parameters, stop: Stop | None, seen: Seen) -> bool:
    if stop is None:
        return is_clear(search, seen)
    return is_sure(stop, 1, seen)


class RoundRobin(_OpenLoop):
    """A search policy that probes the cells in turn, whatever the evidence says.

    The agent probes cells 0, 1, 2 and so on, `num_probes` at a time, and starts again after the
    last cell. Comparing another agent with it shows how much that agent gains by choosing its
    cells. Its name in `make` is `round-robin`.

    It stops and declares as `DGF` does. If the problem has an `onset_rate`, it stops on the
    posterior probability of error, as `PosteriorDGF` does.

    An `Intermittent` target that turns on and off at almost every step could be quiet at each of
    its turns. On such a problem, each round begins by repeating the last probe of the round before.

    Args:
        problem: The search, or its name or file.
        seed: It has no effect, because the agent makes no random choices.

    Raises:
        ValueError: If the problem is not a search, or has a range of targets.
    """

    @cached_property
    def _repeats_every(self) -> int | None:
        """The steps from one repeated probe to the next, or None if there is no need for any."""
        problem = self.problem
        steps_in_round, left_over = divmod(problem.num_cells, problem.num_probes)
        if left_over or steps_in_round % 2 or kinds_of(problem).num_modes == 1:
            return None
        if any(_alternates(target) for _, target in kinds_of(problem).pairs):
            return steps_in_round + 1
        return None

    def _plan(self) -> Plan:
        return Plan(round_robin, (*self._stopping(), self._repeats_every), self.num_targets + 1)


def _alternates(target: TargetDistribution) -> bool:
    """For `intermittent`, the least eigenvalue of the chain is 1 - on - off."""
    return bool(np.linalg.eigvals(chain_of(target).moves).real.min() < _ALTERNATING)


@rule
def turn_at(step: int, repeats_every: int | None) -> int:
    if repeats_every is None:
        return step
    return step - (step + 1) // repeats_every


@rule
def round_robin(
    settings: tuple[Parameters, Stop | None, int | None], seen: Seen, action: Ints
) -> None:
    search, stop, repeats_every = settings
    if is_done(search, stop, seen):
        declare_leaders(search, seen, action)
        return
    action[0] = PROBE
    turn = turn_at(seen.step, repeats_every)
    for slot in range(search.num_probes):
        action[1 + slot] = (turn * search.num_probes + slot) % search.num_cells


class Random(_OpenLoop):
    """A policy that chooses its measurements uniformly at random.

    In a search, the agent probes `num_probes` different cells at each step, and stops as
    `RoundRobin` does. Comparing another agent with it shows how much that agent gains by choosing
    its cells. Its name in `make` is `random`.

    On a `HypothesisTest`, it draws one experiment at each step. It stops once the posterior
    probability of error is at most the cost of a step, c. On an `UnknownSearch` or a `BestArm`, it
    stops once that probability is at most c (1 + n), where n is the number of steps so far.

    Args:
        problem: A `Problem`, a `HypothesisTest`, an `UnknownSearch` or a `BestArm`, or the name or
            file of one.
        seed: The seed of the agent's random choices in your own loop. With None, the choices differ
            from run to run. `evaluate` and `compare` use their own seed instead.

    Raises:
        ValueError: If a search has a range of targets.
    """

    def __init__(self, problem: Task | str, seed: int | None = None) -> None:
        task: Any = resolved(problem)
        if not self._delegates("random", task, seed=seed):
            super().__init__(task, seed)

    def _plan(self) -> Plan:
        deck = deck_of(self.problem.num_cells)
        return Plan(at_random, (*self._stopping(), deck), self.num_targets + 1)


@rule
def at_random(settings: tuple[Parameters, Stop | None, Indices], seen: Seen, action: Ints) -> None:
    search, stop, deck = settings
    if is_done(search, stop, seen):
        declare_leaders(search, seen, action)
    else:
        draw_probes(deck, search.num_probes, 0, 0, seen, action)
