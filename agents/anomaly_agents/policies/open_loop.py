"""Policies that probe without regard to the evidence. They show what choosing the cells gains."""

import copy
import math
from typing import Self

from anomaly_agents.policies.dgf import Search, declare_leaders, is_clear
from anomaly_agents.policies.loops import Seen
from anomaly_agents.policies.rule_policy import ClockedPolicy, Plan
from anomaly_agents.policies.sampling import deck_of, draw_probes
from anomaly_agents.policies.stopping import Stop, error_worth_its_cost, leaders_error
from anomaly_gym import PROBE, Problem
from anomaly_gym.support.arrays import Indices, Ints
from anomaly_gym.support.compiled import rule


class _OpenLoop(ClockedPolicy):
    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._stop_error = error_worth_its_cost(problem) if problem.onset_rate else None

    def _with_threshold(self, log_odds: float) -> Self:
        twin = copy.copy(self)
        twin._stop_error = 1 / (1 + math.exp(log_odds))
        return twin

    def _stopping(self) -> tuple[Search, Stop | None]:
        stop = None if self._stop_error is None else Stop.at(self._stop_error, self.problem)
        return Search.of(self.problem, self.num_targets), stop


@rule
def is_done(search: Search, stop: Stop | None, seen: Seen) -> bool:
    if stop is None:
        return is_clear(search, seen)
    return leaders_error(stop, 1, seen) <= stop.error


class RoundRobin(_OpenLoop):
    """Probe cells 0, 1, ..., M - 1, 0, ... in turn, K at a time.

    Stop and declare as DGF does; or with an onset, as `PosteriorDGF` does.
    """

    def _plan(self) -> Plan:
        return Plan(round_robin, self._stopping(), self.num_targets + 1)


@rule
def round_robin(settings: tuple[Search, Stop | None], seen: Seen, action: Ints) -> None:
    search, stop = settings
    action[0] = PROBE
    for slot in range(search.num_probes):
        action[1 + slot] = (seen.step * search.num_probes + slot) % search.num_cells
    declare_leaders(search, seen, action, when=is_done(search, stop, seen))


class Random(_OpenLoop):
    """Probe K different cells, drawn uniformly at each step. Stop as `RoundRobin` does."""

    def _plan(self) -> Plan:
        deck = deck_of(self.problem.num_cells)
        return Plan(at_random, (*self._stopping(), deck), self.num_targets + 1)


@rule
def at_random(settings: tuple[Search, Stop | None, Indices], seen: Seen, action: Ints) -> None:
    search, stop, deck = settings
    draw_probes(deck, search.num_probes, 0, 0, seen, action)
    declare_leaders(search, seen, action, when=is_done(search, stop, seen))
