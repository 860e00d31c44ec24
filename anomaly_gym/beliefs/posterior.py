"""The posterior over sets of targets, without listing the sets.

Give cell m the score ln(prior weight) + S_m. A set's posterior is proportional to the product of
exp(score) over its cells. The total over all sets of j cells is the elementary symmetric
polynomial e_j of those numbers, which a recursion over the cells computes.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.problem import Problem, count_range, known_count, log_prior
from anomaly_gym.problem.constants import LLR_LIMIT
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import Count, as_count, helper, kernel
from anomaly_gym.support.elementary import exp

MAX_TABLE = 25_000_000
"""The most entries, M times min(L, M - L), in the table behind `posterior`."""

_MAX_SWAPS = 24
_CERTAIN_ODDS = 1e17


def posterior(problem: Problem, llr_sums: ArrayLike) -> Floats:
    """Each cell's posterior probability of being a target, for one observation or a batch.

    They add up to L, or to the expected count if `num_targets` is a range.
    """
    scores = _checked_sums(problem, llr_sums) + log_prior(problem)
    cells, (fewest, most) = problem.num_cells, count_range(problem)
    if most == 1:
        odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=-1, keepdims=True))
    # With many targets, it is less work to place the normal cells.
    sign = 1 if most <= cells - fewest else -1
    if sign < 0:
        fewest, most = cells - most, cells - fewest
    if cells * most > MAX_TABLE:
        raise InputError(
            f"the posterior of every cell needs M * min(L, M - L) <= {MAX_TABLE:,}, "
            f"got {cells * most:,}"
        )

    weights = count_weights(sign * log_prior(problem), fewest, most)
    rows = np.ascontiguousarray(sign * scores.reshape(-1, cells))
    log_odds = np.empty_like(rows)
    _log_odds(rows, weights, np.empty((cells, most + 1)), np.empty(most + 1), log_odds)
    return np.exp(-np.logaddexp(0, -sign * log_odds)).reshape(scores.shape)


def posterior_error(problem: Problem, llr_sums: ArrayLike, declared: ArrayLike) -> Floats:
    """The posterior probability that the L `declared` cells are not the targets.

    It takes one observation and one answer, or a batch of each, and keeps its relative precision
    however small it is. An answer that repeats a cell is wrong for certain.
    """
    targets = known_count(problem, "posterior_error")
    sums = _checked_sums(problem, llr_sums)
    answers = np.asarray(declared)
    shape = (*sums.shape[:-1], targets)
    if (
        answers.shape != shape
        or answers.dtype.kind not in "iu"
        or ((answers < 0) | (answers >= problem.num_cells)).any()
    ):
        raise InputError(
            f"declared must have shape {shape} and hold cells from 0 to {problem.num_cells - 1}, "
            f"got {shown(declared)}"
        )
    rows = np.ascontiguousarray(sums.reshape(-1, problem.num_cells))
    answers = np.ascontiguousarray(answers.reshape(-1, targets), dtype=np.int64)
    errors = answer_errors(np.arange(len(rows)), rows, log_prior(problem), answers, 0, targets)
    return errors.reshape(sums.shape[:-1])[()]


def count_weights(log_weights: Floats, fewest: int, most: int) -> Floats:
    """For each count up to `most`, the log of the factor that makes the prior uniform over them."""
    weights = np.full(most + 1, -np.inf)
    weights[fewest:] = 0.0
    if fewest < most:
        totals = np.empty(most + 1)
        _log_totals(log_weights, totals)
        weights -= totals
    return weights


def answer_errors(
    rows: Ints, llr_sums: Floats, log_weights: Floats, answers: Ints, first: int, count: int
) -> Floats:
    """`posterior_error` of these rows, whose `count` cells begin at `answers[row, first]`."""
    errors, cells = np.empty(len(rows)), len(log_weights)
    if count == 1:
        odds = np.empty((cells - 1) * len(rows))
        _errors_of_one(rows, llr_sums, log_weights, answers, first, odds, errors)
    else:
        workspace, size = np.zeros((3, max(cells, _MAX_SWAPS + 1))), as_count(count)
        _errors_of_several(rows, llr_sums, log_weights, answers, first, size, workspace, errors)
    return errors


@kernel
def _errors_of_one(
    rows: Ints,
    llr_sums: Floats,
    log_weights: Floats,
    answers: Ints,
    first: int,
    odds: Floats,
    errors: Floats,
) -> None:
    """The odds against one cell are the sum of each other cell's odds against it."""
    count, others = len(rows), len(log_weights) - 1
    for index in range(count):
        row = np.uint64(rows[index])
        answer = answers[row, np.uint64(first)]
        own = llr_sums[row, np.uint64(answer)] + log_weights[np.uint64(answer)]
        for other in range(others):
            cell = np.uint64(other + int(other >= answer))
            odds[np.uint64(other * count + index)] = llr_sums[row, cell] + log_weights[cell] - own
    for place in range(len(odds)):
        odds[place] = exp(odds[place])
    errors[:] = 0.0
    for other in range(others):
        for index in range(count):
            errors[index] += odds[np.uint64(other * count + index)]
    for index in range(count):
        total = min(errors[index], _CERTAIN_ODDS)
        errors[index] = total / (1 + total)


@helper
def _answer_error(llr_sums: Floats, log_weights: Floats, answer: Ints, workspace: Floats) -> float:
    """`posterior_error` for one episode, in time proportional to M.

    Every other answer swaps j cells of this one for j outside it, so the odds against this one
    are the sum over j >= 1 of e_j(exp(-scores inside)) * e_j(exp(scores outside)). By Newton's
    inequalities the terms fall faster than geometrically: those past `_MAX_SWAPS` count only when
    the odds are so long that they move the result by less than 1e-12.
    """
    cells, odds = len(llr_sums), 0.0
    inside, dropped, added = workspace[0], workspace[1], workspace[2]
    swaps = min(len(answer), cells - len(answer), _MAX_SWAPS)

    repeats = False
    weakest, rival = math.inf, -math.inf
    for cell in answer:
        repeats |= inside[cell] > 0
        inside[cell] = 1.0
        weakest = min(weakest, llr_sums[cell] + log_weights[cell])
    for cell in range(cells):
        rival = max(rival, -math.inf if inside[cell] else llr_sums[cell] + log_weights[cell])

    # Scores are taken relative to the middle of the gap, which keeps both factors in range.
    pivot = (weakest + rival) / 2
    for j in range(swaps + 1):
        dropped[j] = added[j] = 1.0 if j == 0 else 0.0
    for cell in range(cells):
        score = llr_sums[cell] + log_weights[cell] - pivot
        weight = math.exp(-score if inside[cell] else score)
        side = 1 if inside[cell] else 2
        for j in range(swaps, 0, -1):
            workspace[side, j] += weight * workspace[side, j - 1]
        inside[cell] = 0.0

    if repeats or dropped[1] * added[1] > _CERTAIN_ODDS:
        return 1.0
    for j in range(1, swaps + 1):
        odds += dropped[j] * added[j]
    return odds / (1 + odds)


@kernel
def _errors_of_several(
    rows: Ints,
    llr_sums: Floats,
    log_weights: Floats,
    answers: Ints,
    first: int,
    count: Count,
    workspace: Floats,
    errors: Floats,
) -> None:
    for index in range(len(rows)):
        row = np.uint64(rows[index])
        answer = answers[row, first : first + len(count)]
        errors[index] = _answer_error(llr_sums[row], log_weights, answer, workspace)


@helper
def include(score: float, totals: Floats) -> None:
    """Extend `totals[j]`, the log of e_j over some cells, by one more cell."""
    for j in range(len(totals) - 1, 0, -1):
        totals[j] = np.logaddexp(totals[j], totals[j - 1] + score)


@kernel
def _log_totals(scores: Floats, totals: Floats) -> None:
    totals[:] = -math.inf
    totals[0] = 0.0
    for score in scores:
        include(score, totals)


@kernel
def _log_odds(
    scores: Floats, by_count: Floats, later: Floats, earlier: Floats, log_odds: Floats
) -> None:
    """Each cell's log odds of being in the set, by a backward and a forward pass.

    `earlier[j]` totals the ways to choose j cells before the current one. `later[cell, j]` totals
    the ways to complete a set after `cell`, given j cells so far.
    """
    cells, most = later.shape[0], later.shape[1] - 1
    for row in range(len(scores)):
        for j in range(most + 1):
            later[cells - 1, j] = by_count[j]
        for cell in range(cells - 1, 0, -1):
            for j in range(most + 1):
                chosen = scores[row, cell] + later[cell, j + 1] if j < most else -math.inf
                later[cell - 1, j] = np.logaddexp(later[cell, j], chosen)

        earlier[:] = -math.inf
        earlier[0] = 0.0
        for cell in range(cells):
            with_cell = without = -math.inf
            for j in range(most + 1):
                without = np.logaddexp(without, earlier[j] + later[cell, j])
                if j < most:
                    with_cell = np.logaddexp(with_cell, earlier[j] + later[cell, j + 1])
            log_odds[row, cell] = scores[row, cell] + with_cell - without
            include(scores[row, cell], earlier)


def _checked_sums(problem: Problem, llr_sums: ArrayLike) -> Floats:
    sums = np.asarray(llr_sums, dtype=np.float64)
    if sums.shape[-1:] != (problem.num_cells,) or np.isnan(sums).any():
        raise InputError(
            f"llr_sums must hold a number for each of the {problem.num_cells:,} cells, "
            f"got {shown(llr_sums)}"
        )
    return np.clip(sums, -LLR_LIMIT, LLR_LIMIT)
