"""What each experiment of a hypothesis test is worth, for rows of posterior probabilities."""

import functools
from collections.abc import Callable

import numpy as np

from anomaly_gym import HypothesisTest
from anomaly_gym.hypotheses.beliefs import likeliest_answer
from anomaly_gym.hypotheses.table import Grid, LawTable, grid_of, roots_of
from anomaly_gym.support.arrays import Floats, Ints, Observations

Index = Callable[[LawTable, Floats], Floats]

_TINY = 1e-300
_LEAST_DOUBT = 1e-8
_LEAST_LOG = -200.0  # Products of smaller chances would be denormal, and slow.
_ENTRIES_IN_CACHE = 2**16
_MOST_TERMS, _SLIGHT = 32, 1e-3
_TIE, _ROUNDING, _NOISE = 1e-9, 1e-15, 1e-13


def chances_of(test: HypothesisTest, observations: Observations, least_error: float = 0) -> Floats:
    """The posterior. A doubt too small to compute with is scaled up, keeping its proportions.

    No row has a posterior error below `least_error`.
    """
    logs = observations.astype(np.float64)
    if least_error < _LEAST_DOUBT:
        answers, errors = likeliest_answer(test, logs)
        lift = np.log(np.maximum(_LEAST_DOUBT / np.maximum(errors, _TINY), 1))
        logs += (test._answer_of != answers[:, None]) * lift[:, None]
    chances = np.exp(np.maximum(logs, _LEAST_LOG))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def mutual_information(table: LawTable, chances: Floats) -> Floats:
    """The entropy of the outcome, less its mean entropy under each hypothesis."""
    grid = grid_of(table)
    return _cross_entropies(grid, chances) - chances @ _entropies(table)


def extrinsic_divergence(table: LawTable, chances: Floats) -> Floats:
    """The mean over hypotheses of D(the outcome if it is true || the outcome if it is false).

    Leaving out an unlikely hypothesis hardly changes the mixture, so all those share one term.
    """
    grid = grid_of(table)
    least = np.full(len(chances), _SLIGHT)
    if len(table) > _MOST_TERMS:
        least = np.maximum(least, np.sort(chances)[:, -_MOST_TERMS - 1])
    is_likely = chances > least[:, None]
    rows, left_out = np.nonzero(is_likely)
    others = chances[rows]
    others[np.arange(len(rows)), left_out] = 0
    terms = _cross_entropies(grid, others / others.sum(axis=1, keepdims=True), left_out)
    total = _cross_entropies(grid, chances, weights=chances * ~is_likely)
    np.add.at(total, rows, chances[rows, left_out, None] * terms)
    return total - chances @ _entropies(table)


def confirmation(table: LawTable, chances: Floats) -> Floats:
    """D(the outcome if the likeliest hypothesis is true || the outcome if it is false)."""
    leaders = chances.argmax(axis=1)
    others = chances.copy()
    others[np.arange(len(others)), leaders] = 0
    others /= others.sum(axis=1, keepdims=True)
    return np.asarray(
        _cross_entropies(grid_of(table), others, leaders) - _entropies(table)[leaders]
    )


def separation(table: LawTable, chances: Floats) -> Floats:
    """The expected fall in the sum over pairs of sqrt(p q), Bhattacharyya's bound on the error."""
    roots = np.sqrt(chances)
    after = grid_of(table).totals(np.square(roots @ roots_of(table)))
    return np.asarray(roots.sum(axis=1, keepdims=True) ** 2 - after)


def refutation(test: HypothesisTest, chances: Floats, experiments: Ints | None = None) -> Floats:
    """The share by which an experiment shrinks the root odds of the answers that do not lead.

    That is its mean squared Hellinger distance between the likeliest hypothesis and those with
    another answer. It is given for every experiment, or for one of `experiments` in each row.
    """
    grid = grid_of(test.laws)
    roots = roots_of(test.laws)
    leaders = chances.argmax(axis=1)
    weights = np.sqrt(chances) * (test._answer_of != test._answer_of[leaders, None])
    totals = weights @ np.ones(test.num_hypotheses)
    if experiments is None:
        return np.asarray(1 - grid.totals((weights @ roots) * roots[leaders]) / totals[:, None])
    overlaps = np.empty(len(chances))
    ends = np.append(grid.starts[1:], roots.shape[1])
    for experiment in np.flatnonzero(np.bincount(experiments)).tolist():
        rows = np.flatnonzero(experiments == experiment)
        columns = roots[:, grid.starts[experiment] : ends[experiment]]
        overlaps[rows] = np.einsum("ij,ij->i", weights[rows] @ columns, columns[leaders[rows]])
    return np.asarray(1 - overlaps / totals)


def largest_in_rows(values: Floats) -> Floats:
    """As `values.max(axis=1)`, which is several times slower where the rows are short."""
    return np.asarray(values[np.arange(len(values)), values.argmax(axis=1)])


def best_of(values: Floats, prices: Floats) -> Ints:
    """The most for its price in each row. Ties, to within rounding, go to the lower number.

    A value that is only rounding never wins by a low price.
    """
    if prices.min() < prices.max():
        is_noise = (values < _NOISE) & (largest_in_rows(values)[:, None] >= _NOISE)
        values = np.where(is_noise, -np.inf, values)
    best = largest_in_rows(values / prices)[:, None]
    return np.asarray((values + _ROUNDING >= prices * best * (1 - _TIE)).argmax(axis=1))


@functools.lru_cache(4)
def _entropies(table: LawTable) -> Floats:
    grid = grid_of(table)
    return -grid.totals(grid.chances * np.log(grid.chances + _TINY))


def _cross_entropies(
    grid: Grid, mixtures: Floats, hypotheses: Ints | None = None, weights: Floats | None = None
) -> Floats:
    """Minus the mean log of each mixture: under itself, under a hypothesis, or under `weights`."""
    found = np.empty((len(mixtures), len(grid.starts)))
    size = max(_ENTRIES_IN_CACHE // grid.chances.shape[1], 16)
    for first in range(0, len(mixtures), size):
        rows = slice(first, first + size)
        under = mixed = mixtures[rows] @ grid.chances
        if hypotheses is not None:
            under = grid.chances[hypotheses[rows]]
        elif weights is not None:
            under = weights[rows] @ grid.chances
        terms = np.log(mixed + _TINY)
        terms *= under
        found[rows] = -grid.totals(terms)
    return found
