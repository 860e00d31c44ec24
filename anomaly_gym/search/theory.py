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
    """Return each cell's posterior probability of being a target.

    The posterior combines the problem's prior with the evidence from the measurements so far. It
    is exact, and is computed without listing the possible sets of targets.

    Args:
        problem: A `Problem`, or its name or file.
        llr_sums: Each cell's sum of the log-likelihood ratios `ln(g(y) / f(y))` of its
            measurements. You can pass an observation of `AnomalySearch-v0` as it is, or a batch
            with one observation in each row.

    Returns:
        An array with one probability for each cell, or one such row for each observation. A row
        adds up to the number of targets, or to the expected number if `num_targets` is a range. If
        the problem has an `onset_rate`, a row adds up to the probability that the anomaly has
        begun.

    Raises:
        ValueError: If `llr_sums` has the wrong length or contains NaN, or if the problem is too
            large. With M cells and L targets, `M * min(L, M - L)` may be at most 25,000,000.

    Example:
        >>> from anomaly_gym import Problem, theory
        >>> theory.posterior(Problem(num_cells=3), [2.0, 0.0, -1.0]).round(3)
        array([0.844, 0.114, 0.042])
    """
    return posteriors.posterior(resolved(problem), llr_sums)


def posterior_error(problem: Problem | str, llr_sums: ArrayLike, declared: ArrayLike) -> Floats:
    """Return the posterior probability that an answer is wrong.

    An answer is right only if the declared cells are exactly the targets. The result includes the
    problem's prior, and keeps its relative precision however small it is. Unlike `posterior`, this
    function works for problems of any size.

    Args:
        problem: A `Problem` with a known number of targets, or its name or file.
        llr_sums: Each cell's sum of log-likelihood ratios, as for `posterior`. It may be one
            observation or a batch.
        declared: The answer, as a list with one cell number for each target. For a batch, give one
            row for each observation. An answer that repeats a cell is wrong with probability 1.

    Returns:
        One probability, or an array with one probability for each observation.

    Raises:
        ValueError: If `num_targets` is a range, if an argument has the wrong shape, or if a
            declared cell does not exist.

    Example:
        >>> from anomaly_gym import Problem, theory
        >>> error = theory.posterior_error(Problem(num_cells=3), [2.0, 0.0, -1.0], declared=[0])
        >>> print(f"{error:.3f}")
        0.156
    """
    return posteriors.posterior_error(resolved(problem), llr_sums, declared)


def favours_targets(problem: Problem | str) -> bool:
    """Return whether confirming the targets is at least as fast as ruling out the normal cells.

    On average, a probe of a target gives `D(g||f)` of evidence, and a probe of a normal cell gives
    `D(f||g)`, where D is the Kullback-Leibler divergence. With M cells and L targets, this function
    tests whether `D(g||f) / L >= D(f||g) / (M - L)`.

    Args:
        problem: A `Problem`, or its name or file.

    Returns:
        True if DGF and the Chernoff test spend their probes on the most suspicious cells first.
        False if they spend them on the other cells first.

    Raises:
        ValueError: If `num_targets` is a range, the cells have different distributions, g is a
            `OneOf` or an `Intermittent`, or the problem has an `onset_rate`.
    """
    problem = resolved(problem)
    refuse_wider(problem, "favours_targets", "per-cell distributions", "modes", "an onset_rate")
    return rates.favoured(problem)


def rate_of_search(problem: Problem, target: int | None) -> float:
    refuse_wider(problem, "a proven rate", "modes", "an onset_rate")
    if target is not None:
        target = whole_number("target", target, 0, problem.num_cells - 1)
    if has_one_pair(problem):
        return rates.typical_rate(problem)
    if problem.num_targets != 1:
        raise InputError(
            "with per-cell distributions, a rate is proven only for one target, "
            f"but num_targets is {problem.num_targets}"
        )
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
            "when num_targets is a range, the asymptotic bound is proven only for K = 1 and "
            "M >= L (D(g||f) + D(f||g)) / D(g||f), where L is the top of the range. This problem "
            f"has K = {problem.num_probes:,}, M = {problem.num_cells:,} and L = {most:,}"
        )
    return problem.cost * problem.threshold * (fewest + most) / 2 / g.divergence(f)


def error_bound(problem: Problem | str) -> float:
    """Return an upper bound on the probability that DGF gives a wrong answer.

    The bound follows from DGF's stopping rule alone, so it holds for any agent that stops by that
    rule, whichever cells it probes and whatever the prior is. It assumes that the measurements
    really come from f and g, and it does not count truncated episodes.

    With one target among M cells and the cost c, the bound is `(M - 1) c`. With L targets, it is
    the sum over `j >= 1` of `C(L, j) C(M - L, j) c^j`, where C is the binomial coefficient. The
    reason is that `C(L, j) C(M - L, j)` answers contain exactly j wrong cells, and each of those
    answers is given with a probability of at most `c^j`.

    Args:
        problem: A `Problem`, or its name or file.

    Returns:
        The bound, or 1 if the sum is larger than 1.

    Raises:
        ValueError: If `num_targets` is a range, or if the problem has an `onset_rate`.

    Example:
        >>> from anomaly_gym import Problem, theory
        >>> print(f"{theory.error_bound(Problem(num_cells=5, cost=0.001)):.3f}")
        0.004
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
