"""The posterior over sets of targets, without listing the sets.

Give cell m the score ln(prior weight) + S_m. A set's posterior is proportional to the product of
exp(score) over its cells. The total over all sets of j cells is the elementary symmetric
polynomial e_j of those numbers, which a recursion over the cells computes.

With an onset the sums already hold the prior, and "nothing yet" is one more answer, of score 0.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.search.layout import Layout
from anomaly_gym.search.problem import Problem, count_range, log_prior
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.elementary import exp

MAX_TABLE = 25_000_000
"""The most entries, M times min(L, M - L), in the table behind `posterior`."""


def posterior(problem: Problem, llr_sums: ArrayLike) -> Floats:
    """Each cell's posterior probability of being a target. See `theory.posterior`."""
    scores = checked_sums(problem, llr_sums)
    if problem.prior is not None:
        scores += score_offsets(problem)
    cells, (fewest, most) = problem.num_cells, count_range(problem)
    if most == 1:
        chances = np.ascontiguousarray(scores.reshape(-1, cells))
        if problem.onset_rate:
            chances = np.column_stack([chances, np.full(len(chances), calm_score(problem))])
        _posterior_of_one(chances)
        return np.ascontiguousarray(chances[:, :cells]).reshape(scores.shape)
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


def score_offsets(problem: Problem) -> Floats:
    """What each cell's score has beyond its sum."""
    return np.zeros(problem.num_cells) if problem.onset_rate else log_prior(problem)


def calm_score(problem: Problem) -> float:
    return 0.0 if problem.onset_rate else -math.inf


def count_weights(log_weights: Floats, fewest: int, most: int) -> Floats:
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


def checked_sums(problem: Problem, llr_sums: ArrayLike) -> Floats:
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
