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
    """Probe cells 0, 1, ..., M - 1, 0, ... in turn, K at a time.

    A target that turns on and off at almost every step could be quiet at each of its turns. Where
    that is so, each round begins by repeating the last probe of the round before.

    Stop and declare as DGF does; or with an onset, as `PosteriorDGF` does.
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
    """Probe K different cells, drawn uniformly at each step. Stop as `RoundRobin` does.

    On a `HypothesisTest` it draws an experiment uniformly, and stops at a posterior error of c.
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
