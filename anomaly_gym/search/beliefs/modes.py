"""The filter over a target's hidden modes, for one cell.

A cell has a weight for each mode. It stores the log of their total as its sum, and each weight's
share of the total. The sum is the exact log-likelihood ratio of "a target" against "normal". With
an onset, it is the log of the odds of "it has begun here" against "nothing yet".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.search.problem import Problem, kinds_of, log_prior
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.elementary import exp, log

_DOUBLINGS = 32
_LEAST_SHARE = 1e-300


class Chains(NamedTuple):
    """How the modes of each kind of cell start and move, and how the onset arrives."""

    starts: Floats  # [kind, mode]
    moves: Floats  # [kind, k, from, to], in 2^k time steps.
    log_arrivals: Floats  # For each cell, ln(rho * prior).
    log_no_onset: float  # ln(1 - rho)
    scratch: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Chains":
        kinds = kinds_of(problem)
        rate = problem.onset_rate or 0.0
        count, modes = len(kinds.pairs), kinds.num_modes
        starts = np.zeros((count, modes))
        moves = np.tile(np.eye(modes), (count, _DOUBLINGS, 1, 1))
        for kind, (_, g) in enumerate(kinds.pairs):
            distributions, start, move = chain_of(g)
            size = len(distributions)
            starts[kind, :size] = start
            moves[kind, 0, :size, :size] = move
        for k in range(1, _DOUBLINGS):
            twice = moves[:, k - 1] @ moves[:, k - 1]
            moves[:, k] = twice / twice.sum(axis=-1, keepdims=True)
        logs = log_prior(problem)
        arrivals = logs - np.logaddexp.reduce(logs) + math.log(rate or 1)
        return cls(starts, moves, arrivals, math.log1p(-rate), np.empty(modes))

    def can_move(self) -> bool:
        return bool((self.moves[:, 0] != np.eye(len(self.scratch))).any())


@rule
def weigh(cell: Any, llrs: Floats) -> float:
    """A measurement multiplies each weight by its mode's likelihood ratio against f.

    This returns the log of the factor by which their total grows.
    """
    modes = len(cell.shares)
    if modes == 1:
        return float(llrs[0])
    top = -2 * LLR_LIMIT
    total = 0.0
    for mode in range(modes):
        top = max(top, llrs[mode] if cell.shares[mode] > 0 else top)
    for mode in range(modes):  # Beside a mode with decisive evidence, no other counts.
        below = 0.0 if llrs[mode] >= top or top == -2 * LLR_LIMIT else llrs[mode] - top
        cell.shares[mode] *= exp(below)
        total += cell.shares[mode]
    for mode in range(modes):
        share = cell.shares[mode] * (1 / total)
        cell.shares[mode] = share if share > _LEAST_SHARE else 0.0
        top = top if llrs[mode] == llrs[mode] else math.nan  # Pass a NaN on.
    return top + log(total)


@rule
def move(chains: Chains, cell: Any, steps: int) -> None:
    """Time moves the weights along the chain, and leaves their total as it is."""
    modes = len(cell.shares)
    k = 0
    while steps >> k:
        if steps >> k & 1:
            for new in range(modes):
                total = 0.0
                for old in range(modes):
                    total += cell.shares[old] * chains.moves[cell.kind, k, old, new]
                chains.scratch[new] = total
            for mode in range(modes):
                cell.shares[mode] = chains.scratch[mode]
        k += 1


@rule
def feed(chains: Chains, cell: Any, number: int) -> None:
    """The anomaly may have begun just now: the odds W become (W + rho * prior) / (1 - rho)."""
    old, new = cell.llr_sum, chains.log_arrivals[number]
    ratio = exp(-abs(old - new))
    cell.llr_sum = min(
        (new if new > old else old) + log(1 + ratio) - chains.log_no_onset, LLR_LIMIT
    )
    if len(cell.shares) > 1:
        fresh, kept = (1.0, ratio) if new > old else (ratio, 1.0)
        for mode in range(len(cell.shares)):
            weight = kept * cell.shares[mode] + fresh * chains.starts[cell.kind, mode]
            cell.shares[mode] = weight / (1 + ratio)
