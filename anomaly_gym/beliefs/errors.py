"""The posterior probability that a flagged set, of any size, is not the set of targets."""

import math

import numpy as np

from anomaly_gym.beliefs.posterior import answer_errors, count_weights, include
from anomaly_gym.problem import Problem, count_range, log_prior
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.compiled import kernel


class FlagErrors:
    def __init__(self, problem: Problem) -> None:
        self._fewest, self._most = count_range(problem)
        self._log_prior = log_prior(problem)
        self._count_weights = count_weights(self._log_prior, self._fewest, self._most)

    def of(self, llr_sums: Floats, flags: Bools, rows: Ints) -> Floats:
        """The error of these rows, to full relative precision however small it is."""
        if self._fewest < self._most:
            errors, workspace = np.empty(len(rows)), np.empty((2, self._most + 1))
            weights = self._count_weights
            _unknown_count(rows, llr_sums, flags, self._log_prior, workspace, errors, weights)
            return errors
        answers, fits = np.empty((len(flags), self._most + 1), np.int64), np.empty(len(rows), bool)
        _list_flags(rows, flags, answers, fits)
        errors = np.ones(len(rows))
        errors[fits] = answer_errors(rows[fits], llr_sums, self._log_prior, answers, 0, self._most)
        return errors


@kernel
def _list_flags(rows: Ints, flags: Bools, answers: Ints, fits: Bools) -> None:
    """`answers` has one column to spare, and `fits` tells whether a row fills just the others."""
    count = answers.shape[1] - 1
    for index in range(len(rows)):
        row, size = np.uint64(rows[index]), 0
        for cell in range(flags.shape[1]):
            answers[row, np.uint64(min(size, count))] = cell
            size += flags[row, cell]
        fits[index] = size == count


@kernel
def _unknown_count(
    rows: Ints,
    llr_sums: Floats,
    flags: Bools,
    log_weights: Floats,
    workspace: Floats,
    errors: Floats,
    weights_by_count: Floats,
) -> None:
    """Every other answer drops i flagged cells and adds j others. Sum their odds over (i, j)."""
    most = len(weights_by_count) - 1
    for index, row in enumerate(rows):
        size = 0
        for cell in range(flags.shape[1]):
            size += flags[row, cell]
        errors[index] = 1.0
        if size > most or weights_by_count[size] == -math.inf:
            continue

        dropped, added = workspace[0, : size + 1], workspace[1]
        dropped[:], added[:] = -math.inf, -math.inf
        dropped[0] = added[0] = 0.0
        for cell in range(flags.shape[1]):
            score = llr_sums[row, cell] + log_weights[cell]
            if flags[row, cell]:
                include(-score, dropped)
            else:
                include(score, added)
        odds = 0.0
        for i in range(size + 1):
            for j in range(0 if i else 1, most - size + i + 1):
                shift = weights_by_count[size - i + j] - weights_by_count[size]
                odds += math.exp(dropped[i] + added[j] + shift)
        errors[index] = odds / (1 + odds) if odds < math.inf else 1.0
