"""What Cohen and Zhao prove about a problem, and the posterior."""

import math
from dataclasses import replace

from anomaly_gym.beliefs.errors import posterior_error
from anomaly_gym.beliefs.posterior import posterior
from anomaly_gym.problem import Problem, count_range, known_count
from anomaly_gym.support.checks import InputError

__all__ = [
    "asymptotic_bound",
    "error_bound",
    "favours_targets",
    "posterior",
    "posterior_error",
    "rate",
]


def favours_targets(problem: Problem) -> bool:
    """Whether confirming the targets is at least as quick as clearing the normal cells.

    That is D(g||f) / L >= D(f||g) / (M - L). It decides where DGF and Chernoff probe.
    """
    targets = known_count(problem, "the choice of regime")
    confirming = problem.g.divergence(problem.f) / targets
    clearing = problem.f.divergence(problem.g) / (problem.num_cells - targets)
    return confirming >= clearing or math.isclose(confirming, clearing, rel_tol=1e-9)


def probes_on_leaders(problem: Problem) -> int:
    """How many of a step's K probes go to the L leading cells, at the best rate.

    The favoured group, leaders or the rest, gets as many as it has cells for.
    """
    targets = known_count(problem, "the split of probes")
    if favours_targets(problem):
        return min(problem.num_probes, targets)
    return max(0, problem.num_probes - (problem.num_cells - targets))


def rate(problem: Problem) -> float:
    """I*(M, K, L): the most evidence per step that a policy can gather against every wrong answer.

    A wrong answer swaps a target for a normal cell. Each probe of that target tells D(g||f)
    against it, and each probe of that normal cell D(f||g).
    """
    targets = known_count(problem, "the rate")
    on_targets = probes_on_leaders(problem)
    on_normal = problem.num_probes - on_targets
    total = 0.0
    if on_targets:  # Tested, since 0 times an infinite divergence is NaN.
        total += on_targets / targets * problem.g.divergence(problem.f)
    if on_normal:
        total += on_normal / (problem.num_cells - targets) * problem.f.divergence(problem.g)
    return total


def asymptotic_bound(problem: Problem) -> float:
    """-c ln c / I*: the least Bayes risk, in the limit of small c.

    At practical costs the true optimum is several times larger. For an unknown count, 1 / I* is
    the mean count over D(g||f). The paper proves that only for K = 1 and enough cells that the
    largest count `favours_targets`, and other ranges are refused.
    """
    fewest, most = count_range(problem)
    if fewest == most:
        return problem.cost * problem.threshold / rate(problem)
    if problem.num_probes > 1 or not favours_targets(replace(problem, num_targets=most)):
        raise InputError(
            "the bound for an unknown count needs K = 1 and M >= L (D(g||f) + D(f||g)) / D(g||f)"
        )
    return problem.cost * problem.threshold * (fewest + most) / 2 / problem.g.divergence(problem.f)


def error_bound(problem: Problem) -> float:
    """A bound on the error probability of DGF's stopping rule, for any probing and any prior.

    With one target it is the paper's (M - 1) c. In general, each of the C(L, j) C(M - L, j)
    answers with j wrong cells is given with probability at most c^j. The bound holds only if the
    measurements do come from f and g, and does not count truncated episodes.
    """
    targets = known_count(problem, "the error bound")
    normal = problem.num_cells - targets
    total, term = 0.0, 1.0
    for wrong in range(min(targets, normal)):
        term *= (targets - wrong) * (normal - wrong) * problem.cost / (wrong + 1) ** 2
        total += term
    return min(total, 1.0)
