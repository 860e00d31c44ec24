"""The posterior probability that a flagged set, of any size, is not the set of targets."""

import math

import numpy as np

from anomaly_gym.arrays import Bools, Floats, Ints
from anomaly_gym.compiled import kernel
from anomaly_gym.posterior import answer_error, count_weights, error_workspace, include
from anomaly_gym.problem import Problem, count_range, log_prior


class FlagErrors:
    """It holds scratch space, so each thread needs its own."""

    def __init__(self, problem: Problem) -> None:
        self._fewest, self._most = count_range(problem)
        self._log_prior = log_prior(problem)
        self._count_weights = count_weights(self._log_prior, self._fewest, self._most)
        self._workspace = error_workspace(problem)
        self._answer = np.empty(problem.num_cells, np.int64)

    def of(self, llr_sums: Floats, flags: Bools, rows: Ints) -> Floats:
        """The error of these rows, to full relative precision however small it is."""
        errors = np.empty(len(rows))
        shared = (rows, llr_sums, flags, self._log_prior, self._workspace, errors)
        if self._fewest == self._most:
            _known_count(*shared, self._most, self._answer)
        else:
            _unknown_count(*shared, self._count_weights)
        return errors


@kernel
def _known_count(
    rows: Ints,
    llr_sums: Floats,
    flags: Bools,
    log_weights: Floats,
    workspace: Floats,
    errors: Floats,
    count: int,
    answer: Ints,
) -> None:
    for index, row in enumerate(rows):
        size = 0
        for cell in range(flags.shape[1]):
            answer[size] = cell
            size += flags[row, cell]
        errors[index] = 1.0
        if size == count:
            errors[index] = answer_error(llr_sums[row], log_weights, answer[:size], workspace)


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

        dropped, added = workspace[1, : size + 1], workspace[2, : most + 1]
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
