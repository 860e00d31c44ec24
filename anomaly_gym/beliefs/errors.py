"""The posterior probability that an answer is wrong, to full relative precision however small.

An answer is a mask of chosen cells. Scores and the polynomials e_j are those of `posterior`.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.beliefs.posterior import (
    calm_score,
    checked_sums,
    count_weights,
    include,
    score_offsets,
)
from anomaly_gym.problem import Problem, count_range, known_count
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations
from anomaly_gym.support.calls import Call
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import few, helper, kernel
from anomaly_gym.support.elementary import exp

MAX_SWAPS = 24
_CERTAIN_ODDS = 1e17


class Answers(NamedTuple):
    """`errors[i]` is for row `rows[i]` of the sums and the masks, for i below `length[0]`."""

    llr_sums: Floats
    chosen: Bools
    rows: Indices
    length: Ints
    errors: Floats


def posterior_error(problem: Problem, llr_sums: ArrayLike, declared: ArrayLike) -> Floats:
    """The posterior probability that the L `declared` cells are not the targets.

    It takes one observation and one answer, or a batch of each, and keeps its relative precision
    however small it is. An answer that repeats a cell is wrong for certain.
    """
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
    answers = Answers(rows, chosen, every, np.array([len(rows)]), np.empty(len(rows)))
    weighing(problem, answers)()
    return answers.errors.reshape(sums.shape[:-1])[()]


def weighing(problem: Problem, answers: Answers) -> Call:
    """A call that fills in the errors of whatever `answers` then holds."""
    (fewest, most), weights = count_range(problem), score_offsets(problem)
    if most == 1:
        cells, odds = few(len(weights), 8), np.empty(answers.llr_sums.size)
        return partial(_errors_of_one, answers, cells, weights, calm_score(problem), odds)
    if fewest == most:
        return partial(_errors_of_several, answers, weights, most, np.empty((2, MAX_SWAPS + 1)))
    by_count = count_weights(weights, fewest, most)
    return partial(_errors_of_any_count, answers, weights, by_count, np.empty((2, most + 1)))


@helper
def _chance(odds: float) -> float:
    return odds / (1 + odds) if odds < _CERTAIN_ODDS else 1.0


@kernel
def _errors_of_one(
    answers: Answers, cells: int, log_weights: Floats, calm: float, odds: Floats
) -> None:
    """The odds against one cell are the sum of each other answer's. The middle loop vectorises."""
    count = answers.length[0]
    for index in range(count):
        sums, chosen = answers.llr_sums[answers.rows[index]], answers.chosen[answers.rows[index]]
        size = answer = 0
        for cell in range(cells):
            size, answer = size + chosen[cell], answer + cell * chosen[cell]
        own = sums[answer] + log_weights[answer] if size == 1 else -math.inf
        for cell in range(cells):
            odds[np.uint64(index * cells + cell)] = sums[cell] + log_weights[cell] - own
        odds[index * cells + answer * (size == 1)] = calm - own if size == 1 else math.inf
    for place in range(count * cells):
        odds[place] = exp(odds[place])
    for index in range(count):
        total = 0.0
        for cell in range(cells):
            total += odds[np.uint64(index * cells + cell)]
        answers.errors[index] = _chance(total)


@helper
def answer_error(
    llr_sums: Floats | Observations,
    log_weights: Floats,
    calm: float,
    chosen: Bools,
    count: int,
    sums: Floats,
) -> float:
    """For one episode with `count` targets, in time proportional to M. `sums` is scratch.

    Every other answer swaps j cells of this one for j outside it, so the odds against this one
    are the sum over j >= 1 of e_j(exp(-scores inside)) * e_j(exp(scores outside)). By Newton's
    inequalities the terms fall faster than geometrically: those past `MAX_SWAPS` count only when
    the odds are so long that they move the result by less than 1e-12.
    """
    cells = len(log_weights)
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
        weight = math.exp(-score if chosen[cell] else score)
        for j in range(swaps, 0, -1):
            sums[side, j] += weight * sums[side, j - 1]
    odds = math.exp(calm - weakest)
    for j in range(1, swaps + 1):
        odds += sums[0, j] * sums[1, j]
    return _chance(odds) if size == count else 1.0


@kernel
def _errors_of_several(answers: Answers, log_weights: Floats, count: int, scratch: Floats) -> None:
    for index in range(answers.length[0]):
        sums, chosen = answers.llr_sums[answers.rows[index]], answers.chosen[answers.rows[index]]
        answers.errors[index] = answer_error(sums, log_weights, -math.inf, chosen, count, scratch)


@kernel
def _errors_of_any_count(
    answers: Answers, log_weights: Floats, by_count: Floats, scratch: Floats
) -> None:
    """Every other answer drops i chosen cells and adds j others. Sum their odds over (i, j)."""
    most = len(by_count) - 1
    for index in range(answers.length[0]):
        sums, chosen = answers.llr_sums[answers.rows[index]], answers.chosen[answers.rows[index]]
        size = chosen.sum()
        answers.errors[index] = 1.0
        if size > most or by_count[size] == -math.inf:
            continue

        dropped, added = scratch[0, : size + 1], scratch[1]
        dropped[:], added[:] = -math.inf, -math.inf
        dropped[0] = added[0] = 0.0
        for cell in range(len(chosen)):
            if chosen[cell]:
                include(-(sums[cell] + log_weights[cell]), dropped)
            else:
                include(sums[cell] + log_weights[cell], added)
        odds = 0.0
        for i in range(size + 1):
            for j in range(0 if i else 1, most - size + i + 1):
                odds += math.exp(dropped[i] + added[j] + by_count[size - i + j] - by_count[size])
        answers.errors[index] = _chance(odds)
