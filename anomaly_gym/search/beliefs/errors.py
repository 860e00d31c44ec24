"""The posterior probability that an answer is wrong, to full relative precision however small.

An answer is a mask of chosen cells. Scores and the polynomials e_j are those of `posterior`.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.search.beliefs.posterior import (
    calm_score,
    checked_sums,
    count_weights,
    include,
    score_offsets,
)
from anomaly_gym.search.problem import Problem, count_range, known_count
from anomaly_gym.support.arrays import Bools, Floats, Indices, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.elementary import exp

MAX_SWAPS = 24
_CERTAIN_ODDS = 1e17


class Weights(NamedTuple):
    """What the problem says of an answer, before any measurement."""

    offsets: Floats
    calm: float
    by_count: Floats
    scratch: Floats


Weigh = Callable[[Weights, Floats, Bools, Indices, Floats], None]
"""From sums, masks and a list of their rows, it fills in an error for each listed row."""


def posterior_error(problem: Problem, llr_sums: ArrayLike, declared: ArrayLike) -> Floats:
    """The posterior probability that `declared` is wrong. See `theory.posterior_error`."""
    targets = known_count(problem, "posterior_error")
    sums, named = checked_sums(problem, llr_sums), np.asarray(declared)
    shape = (*sums.shape[:-1], targets)
    if (
        named.shape != shape
        or named.dtype.kind not in "iu"
        or ((named < 0) | (named >= problem.num_cells)).any()
    ):
        raise InputError(
            f"declared must have shape {shape} and hold cells from 0 to {problem.num_cells - 1}, "
            f"got {shown(declared)}"
        )
    rows = np.ascontiguousarray(sums.reshape(-1, problem.num_cells))
    chosen, every = np.zeros(rows.shape, np.bool_), np.arange(len(rows), dtype=np.uint32)
    chosen[every[:, None], named.reshape(-1, targets)] = True
    (weigh, weights), errors = weighing(problem, len(rows)), np.empty(len(rows))
    _as_kernel(weigh)(weights, rows, chosen, every, errors)
    return errors.reshape(sums.shape[:-1])[()]


_as_kernel = functools.cache(kernel)


def weighing(problem: Problem, most_rows: int) -> tuple[Weigh, Weights]:
    """The rule for this problem's answers, and its settings."""
    (fewest, most), offsets = count_range(problem), score_offsets(problem)
    scratch = np.empty((2, max(most + 1, most_rows * len(offsets) if most == 1 else 0)))
    weights = Weights(offsets, calm_score(problem), count_weights(offsets, fewest, most), scratch)
    if most == 1:
        return _errors_of_one, weights
    return _errors_of_several if fewest == most else _errors_of_any_count, weights


@rule
def _chance(odds: float) -> float:
    return odds / (1 + odds) if odds < _CERTAIN_ODDS else 1.0


@rule
def _errors_of_one(
    weights: Weights, llr_sums: Floats, chosen: Bools, rows: Indices, errors: Floats
) -> None:
    """The odds against one cell are the sum of each other answer's. The middle loop vectorises."""
    offsets, odds, cells = weights.offsets, weights.scratch[0], len(weights.offsets)
    for index in range(len(rows)):
        row, size, answer = rows[index], 0, 0
        for cell in range(cells):
            size, answer = size + chosen[row, cell], cell if chosen[row, cell] else answer
        own = llr_sums[row, answer] + offsets[answer]
        for cell in range(cells):
            odds[np.uint64(index * cells + cell)] = llr_sums[row, cell] + offsets[cell] - own
        odds[index * cells + answer] = weights.calm - own if size == 1 else math.inf
    for place in range(len(rows) * cells):
        odds[place] = exp(odds[place])
    for index in range(len(rows)):
        total = 0.0
        for cell in range(cells):
            total += odds[np.uint64(index * cells + cell)]
        errors[index] = _chance(total)


@rule
def _errors_of_several(
    weights: Weights, llr_sums: Floats, chosen: Bools, rows: Indices, errors: Floats
) -> None:
    for index, row in enumerate(rows):
        errors[index] = error_of_several(weights, llr_sums[row], chosen[row])


@rule
def _errors_of_any_count(
    weights: Weights, llr_sums: Floats, chosen: Bools, rows: Indices, errors: Floats
) -> None:
    for index, row in enumerate(rows):
        errors[index] = error_of_any_count(weights, llr_sums[row], chosen[row])


@rule
def error_of_several(weights: Weights, llr_sums: Floats | Observations, chosen: Bools) -> float:
    """For any known count, in time proportional to M.

    Every other answer swaps j cells of this one for j outside it, so the odds against this one
    are the sum over j >= 1 of e_j(exp(-scores inside)) * e_j(exp(scores outside)). By Newton's
    inequalities the terms fall faster than geometrically: those past `MAX_SWAPS` count only when
    the odds are so long that they move the result by less than 1e-12.
    """
    log_weights, calm, by_count, sums = weights
    cells, count = len(log_weights), len(by_count) - 1
    size, weakest, rival = 0, math.inf, -math.inf
    for cell in range(cells):
        score = llr_sums[cell] + log_weights[cell]
        size += chosen[cell]
        weakest = min(weakest, score if chosen[cell] else math.inf)
        rival = max(rival, -math.inf if chosen[cell] else score)

    # Scores are taken relative to the middle of the gap, which keeps both factors in range.
    pivot, swaps = (weakest + rival) / 2, min(count, cells - count, MAX_SWAPS)
    for j in range(swaps + 1):
        sums[0, j] = sums[1, j] = j == 0
    for cell in range(cells):
        score, side = llr_sums[cell] + log_weights[cell] - pivot, int(chosen[cell])
        weight = np.exp(-score if chosen[cell] else score)
        for j in range(swaps, 0, -1):
            sums[side, j] += weight * sums[side, j - 1]
    odds = np.exp(calm - weakest)
    for j in range(1, swaps + 1):
        odds += sums[0, j] * sums[1, j]
    return _chance(odds) if size == count else 1.0


@rule
def error_of_any_count(weights: Weights, llr_sums: Floats, chosen: Bools) -> float:
    """Every other answer drops i chosen cells and adds j others. Sum their odds over (i, j)."""
    log_weights, _, by_count, scratch = weights
    size, most = chosen.sum(), len(by_count) - 1
    if size > most or by_count[size] == -math.inf:
        return 1.0

    dropped, added = scratch[0, : size + 1], scratch[1]
    dropped[:], added[:] = -math.inf, -math.inf
    dropped[0] = added[0] = 0.0
    for cell in range(len(chosen)):
        if chosen[cell]:
            include(-(llr_sums[cell] + log_weights[cell]), dropped)
        else:
            include(llr_sums[cell] + log_weights[cell], added)
    odds = 0.0
    for i in range(size + 1):
        for j in range(0 if i else 1, most - size + i + 1):
            odds += np.exp(dropped[i] + added[j] + by_count[size - i + j] - by_count[size])
    return _chance(odds)
