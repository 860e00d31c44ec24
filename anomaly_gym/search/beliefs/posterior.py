"""The posterior over sets of targets, and the probability that an answer is wrong.

Neither lists the sets. Give cell m the score ln(prior weight) + S_m. A set's posterior is
proportional to the product of exp(score) over its cells. The total over all sets of j cells is the
elementary symmetric polynomial e_j of those numbers, which a recursion over the cells computes.

An answer is a mask of chosen cells. Its error comes from the odds against it, and so has full
relative precision however small it is.

With an onset the sums already hold the prior, and "nothing yet" is one more answer, of score 0.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.search.problem import Problem, count_range, known_count, log_prior
from anomaly_gym.search.spaces import Layout
from anomaly_gym.support.arrays import Bools, Floats, Indices, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.elementary import exp

MAX_TABLE = 25_000_000
"""The most entries, M times min(L, M - L), in the table behind `posterior`."""

MAX_SWAPS = 24
_LARGEST_EXPONENT = math.log(np.finfo(np.float64).max)
_CERTAIN_ODDS = 1e17


class Weights(NamedTuple):
    """What the problem says of an answer, before any measurement."""

    offsets: Floats  # What each cell's score has beyond its sum.
    no_onset: float  # The score of "nothing yet".
    by_count: Floats  # The log of a factor for each number of targets.
    scratch: Floats


Weigh = Callable[[Weights, Floats, Bools, Indices, Floats], None]
"""From sums, masks and a list of their rows, it fills in an error for each listed row."""


def posterior(problem: Problem, llr_sums: ArrayLike) -> Floats:
    """Each cell's posterior probability of being a target. See `theory.posterior`."""
    scores = _checked_sums(problem, llr_sums)
    if problem.prior is not None:
        scores += score_offsets(problem)
    cells = problem.num_cells
    fewest, most = count_range(problem)
    if most == 1:
        chances = np.ascontiguousarray(scores.reshape(-1, cells))
        if problem.onset_rate:
            chances = np.column_stack([chances, np.full(len(chances), no_onset_score(problem))])
        _posterior_of_one(chances)
        return np.ascontiguousarray(chances[:, :cells]).reshape(scores.shape)
    # With many targets, it is less work to place the normal cells.
    sign = 1 if most <= cells - fewest else -1
    if sign < 0:
        fewest, most = cells - most, cells - fewest
    if cells * most > MAX_TABLE:
        raise InputError(
            "this problem is too large to compute the posterior of every cell. With M cells and "
            f"L targets, M * min(L, M - L) must be at most {MAX_TABLE:,}, got {cells * most:,}"
        )

    weights = _count_weights(sign * log_prior(problem), fewest, most)
    rows = np.ascontiguousarray(sign * scores.reshape(-1, cells))
    log_odds = np.empty_like(rows)
    _log_odds(rows, weights, np.empty((cells, most + 1)), np.empty(most + 1), log_odds)
    return np.exp(-np.logaddexp(0, -sign * log_odds)).reshape(scores.shape)


def posterior_error(problem: Problem, llr_sums: ArrayLike, declared: ArrayLike) -> Floats:
    """The posterior probability that `declared` is wrong. See `theory.posterior_error`."""
    targets = known_count(problem, "posterior_error")
    sums = _checked_sums(problem, llr_sums)
    named = np.asarray(declared)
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
    every = np.arange(len(rows), dtype=np.uint32)
    chosen = np.zeros(rows.shape, np.bool_)
    chosen[every[:, None], named.reshape(-1, targets)] = True
    weigh, weights = weighing(problem, len(rows))
    errors = np.empty(len(rows))
    _as_kernel(weigh)(weights, rows, chosen, every, errors)
    return errors.reshape(sums.shape[:-1])[()]


_as_kernel = functools.cache(kernel)


def weighing(problem: Problem, most_rows: int) -> tuple[Weigh, Weights]:
    """The rule that finds the errors of up to `most_rows` answers at once, and its settings."""
    fewest, most = count_range(problem)
    offsets = score_offsets(problem)
    scratch = np.empty((2, max(most + 1, most_rows * len(offsets) if most == 1 else 0)))
    weights = Weights(
        offsets, no_onset_score(problem), _count_weights(offsets, fewest, most), scratch
    )
    if most == 1:
        return _errors_of_one, weights
    if fewest == most:
        return _errors_of_several, weights
    return _errors_of_any_count, weights


def score_offsets(problem: Problem) -> Floats:
    """What each cell's score has beyond its sum."""
    return np.zeros(problem.num_cells) if problem.onset_rate else log_prior(problem)


def no_onset_score(problem: Problem) -> float:
    """The score of the answer "nothing yet", which only a problem with an onset has."""
    return 0.0 if problem.onset_rate else -math.inf


def _checked_sums(problem: Problem, llr_sums: ArrayLike) -> Floats:
    """The sums, from themselves or from whole observations."""
    sums = np.asarray(llr_sums, dtype=np.float64)
    if sums.ndim and problem.num_cells < sums.shape[-1] == Layout.of(problem).width:
        sums = sums[..., : problem.num_cells]
    if sums.shape[-1:] != (problem.num_cells,) or np.isnan(sums).any():
        raise InputError(
            f"llr_sums must hold a number for each of the {problem.num_cells:,} cells, "
            f"got {shown(llr_sums)}"
        )
    return np.clip(sums, -LLR_LIMIT, LLR_LIMIT)


def _count_weights(log_weights: Floats, fewest: int, most: int) -> Floats:
    """For each count up to `most`, the log of the factor that makes the prior uniform over them."""
    weights = np.full(most + 1, -np.inf)
    weights[fewest:] = 0.0
    if fewest < most:
        totals = np.empty(most + 1)
        _log_totals(log_weights, totals)
        weights -= totals
    return weights


@kernel
def _posterior_of_one(chances: Floats) -> None:
    """From scores to probabilities, in place."""
    rows, cells = chances.shape
    for row in range(rows):
        highest = -math.inf
        for cell in range(cells):
            highest = max(highest, chances[row, cell])
        for cell in range(cells):
            chances[row, cell] -= highest
    for place in range(chances.size):
        chances.flat[place] = exp(chances.flat[place])
    for row in range(rows):
        total = 0.0
        for cell in range(cells):
            total += chances[row, cell]
        share = 1 / total
        for cell in range(cells):
            chances[row, cell] *= share


@rule
def _include(score: float, totals: Floats) -> None:
    """Extend `totals[j]`, the log of e_j over some cells, by one more cell."""
    for j in range(len(totals) - 1, 0, -1):
        totals[j] = np.logaddexp(totals[j], totals[j - 1] + score)


@kernel
def _log_totals(scores: Floats, totals: Floats) -> None:
    totals[:] = -math.inf
    totals[0] = 0.0
    for score in scores:
        _include(score, totals)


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
            _include(scores[row, cell], earlier)


@rule
def _errors_of_one(
    weights: Weights, llr_sums: Floats, chosen: Bools, rows: Indices, errors: Floats
) -> None:
    """The odds against one cell are the sum of each other answer's. The middle loop vectorises."""
    offsets = weights.offsets
    odds = weights.scratch[0]
    cells = len(offsets)
    for index in range(len(rows)):
        row = rows[index]
        size, answer = 0, 0
        for cell in range(cells):
            size += chosen[row, cell]
            answer = cell if chosen[row, cell] else answer
        answer_score = llr_sums[row, answer] + offsets[answer]
        for cell in range(cells):
            odds[np.uint64(index * cells + cell)] = (
                llr_sums[row, cell] + offsets[cell] - answer_score
            )
        odds[index * cells + answer] = weights.no_onset - answer_score if size == 1 else math.inf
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
        errors[index] = _error_of_any_count(weights, llr_sums[row], chosen[row])


@rule
def error_of_several(weights: Weights, llr_sums: Floats | Observations, chosen: Bools) -> float:
    """The error of one answer, for any known number of targets, in time proportional to M.

    Every other answer swaps j cells of this one for j outside it, so the odds against this one
    are the sum over j >= 1 of e_j(exp(-scores inside)) * e_j(exp(scores outside)). By Newton's
    inequalities the terms fall faster than geometrically: those past `MAX_SWAPS` count only when
    the odds are so long that they move the result by less than 1e-12.
    """
    log_weights, no_onset, by_count, sums = weights
    cells, count = len(log_weights), len(by_count) - 1
    size, weakest, rival = 0, math.inf, -math.inf
    for cell in range(cells):
        score = llr_sums[cell] + log_weights[cell]
        size += chosen[cell]
        weakest = min(weakest, score if chosen[cell] else math.inf)
        rival = max(rival, -math.inf if chosen[cell] else score)

    # Scores are taken relative to the middle of the gap, which keeps both factors in range.
    pivot = (weakest + rival) / 2
    swaps = min(count, cells - count, MAX_SWAPS)
    for j in range(swaps + 1):
        sums[0, j] = sums[1, j] = j == 0
    for cell in range(cells):
        score = llr_sums[cell] + log_weights[cell] - pivot
        side = int(chosen[cell])
        weight = _exp(-score if chosen[cell] else score)
        for j in range(swaps, 0, -1):
            sums[side, j] += weight * sums[side, j - 1]
    odds = _exp(no_onset - weakest)
    for j in range(1, swaps + 1):
        odds += sums[0, j] * sums[1, j]
    return _chance(odds) if size == count else 1.0


@rule
def _error_of_any_count(weights: Weights, llr_sums: Floats, chosen: Bools) -> float:
    """Every other answer drops i chosen cells and adds j others. Sum their odds over (i, j)."""
    log_weights, _, by_count, scratch = weights
    size = chosen.sum()
    most = len(by_count) - 1
    if size > most or by_count[size] == -math.inf:
        return 1.0

    dropped, added = scratch[0, : size + 1], scratch[1]
    dropped[:], added[:] = -math.inf, -math.inf
    dropped[0] = added[0] = 0.0
    for cell in range(len(chosen)):
        if chosen[cell]:
            _include(-(llr_sums[cell] + log_weights[cell]), dropped)
        else:
            _include(llr_sums[cell] + log_weights[cell], added)
    odds = 0.0
    for i in range(size + 1):
        for j in range(0 if i else 1, most - size + i + 1):
            odds += _exp(dropped[i] + added[j] + by_count[size - i + j] - by_count[size])
    return _chance(odds)


@rule
def _exp(exponent: float) -> float:
    """Python's raises on an overflow, and NumPy's has other last bits on some processors."""
    return math.inf if exponent > _LARGEST_EXPONENT else math.exp(exponent)


@rule
def _chance(odds: float) -> float:
    return odds / (1 + odds) if odds < _CERTAIN_ODDS else 1.0
