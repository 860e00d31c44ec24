"""What is proven about the search, and its posterior. `anomaly_gym.theory` makes these public."""

from dataclasses import replace

from numpy.typing import ArrayLike

from anomaly_gym.catalogue import resolved
from anomaly_gym.search.beliefs import posterior as posteriors
from anomaly_gym.search.beliefs import rates
from anomaly_gym.search.problem import (
    Problem,
    count_range,
    has_one_pair,
    known_count,
    log_prior,
    one_pair,
    refuse_wider,
)
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.task import harmonic_mean


def posterior(problem: Problem | str, llr_sums: ArrayLike) -> Floats:
    """Each cell's posterior probability of being a target, for one observation or a batch.

    They add up to L, or to the expected count if `num_targets` is a range. With an onset, they add
    up to the probability that it has come.
    """
    return posteriors.posterior(resolved(problem), llr_sums)


def posterior_error(problem: Problem | str, llr_sums: ArrayLike, declared: ArrayLike) -> Floats:
    """The posterior probability that the L `declared` cells are not the targets.

    It takes one observation and one answer, or a batch of each, and keeps its relative precision
    however small it is. An answer that repeats a cell is wrong for certain.
    """
    return posteriors.posterior_error(resolved(problem), llr_sums, declared)


def favours_targets(problem: Problem | str) -> bool:
    """Whether confirming the targets is at least as quick as clearing the normal cells.

    That is D(g||f) / L >= D(f||g) / (M - L). It decides where DGF and Chernoff probe.
    """
    problem = resolved(problem)
    refuse_wider(problem, "one regime", "per-cell distributions", "modes", "an onset_rate")
    return rates.favoured(problem)


def rate_of_search(problem: Problem, target: int | None) -> float:
    refuse_wider(problem, "a proven rate", "modes", "an onset_rate")
    if target is not None:
        target = whole_number("target", target, 0, problem.num_cells - 1)
    if has_one_pair(problem):
        return rates.typical_rate(problem)
    if problem.num_targets != 1:
        raise InputError("with per-cell distributions, a rate is proven only for one target")
    _, each = rates.Divergences.of(problem).best_splits(problem.num_probes)
    if target is not None:
        return float(each[target])
    return harmonic_mean(each, log_prior(problem))


def bound_of_search(problem: Problem) -> float:
    fewest, most = count_range(problem)
    refuse_wider(problem, "the asymptotic bound", "a switch_cost")
    if fewest == most:
        return problem.cost * problem.threshold / rate_of_search(problem, None)
    f, g = one_pair(problem, "the bound for an unknown count")
    if problem.num_probes > 1 or not favours_targets(replace(problem, num_targets=most)):
        raise InputError(
            "the bound for an unknown count needs K = 1 and M >= L (D(g||f) + D(f||g)) / D(g||f)"
        )
    return problem.cost * problem.threshold * (fewest + most) / 2 / g.divergence(f)


def error_bound(problem: Problem | str) -> float:
    """A bound on the error probability of DGF's stopping rule, for any probing and any prior.

    With one target it is the paper's (M - 1) c. In general, each of the C(L, j) C(M - L, j)
    answers with j wrong cells is given with probability at most c^j. The bound holds only if the
    measurements do come from f and g, and does not count truncated episodes.
    """
    problem = resolved(problem)
    targets = known_count(problem, "the error bound")
    refuse_wider(problem, "DGF's error bound", "an onset_rate")
    normal = problem.num_cells - targets
    total, term = 0.0, 1.0
    for wrong in range(min(targets, normal)):
        term *= (targets - wrong) * (normal - wrong) * problem.cost / (wrong + 1) ** 2
        total += term
    return min(total, 1.0)
