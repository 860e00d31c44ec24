"""Proven rates and bounds for a problem, and the posterior probabilities of a search.

Each function takes a problem, or the name or file of one. A function raises `ValueError` if its
result is not proven for that kind of problem.

The formulas use the symbols of `Problem`. There are M cells, K probes in each time step and L
targets, and a time step costs c. A normal cell has the distribution f, and a target has g.
`D(g||f)` is the Kullback-Leibler divergence, which `Distribution.divergence` computes. Logarithms
are natural, so evidence is measured in nats.

DGF and the Chernoff test are the two search policies of Cohen and Zhao's paper. They are available
as `anomaly_agents.DGF` and `anomaly_agents.Chernoff`.
"""

from anomaly_gym.catalogue import resolved
from anomaly_gym.search.theory import error_bound, favours_targets, posterior, posterior_error
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.task import Task

__all__ = [
    "asymptotic_bound",
    "error_bound",
    "favours_targets",
    "posterior",
    "posterior_error",
    "rate",
]


def rate(problem: Task | str, target: int | None = None) -> float:
    """Return the highest rate at which an agent can gather evidence against every wrong answer.

    For a `Problem`, this is the rate `I*(M, K, L)` of Cohen and Zhao's paper, in nats per time
    step. When the cost c is small, the best agent needs about `-ln(c) / I*` time steps. The closest
    wrong answer swaps one target for one normal cell. On average, a probe of that target gives
    `D(g||f)` of evidence against the wrong answer, and a probe of that normal cell gives `D(f||g)`.

    For a `HypothesisTest`, the rate is Chernoff's max-min divergence. That is the evidence per unit
    of price which the best mixture of experiments gathers against the closest rival hypothesis.

    For an `UnknownSearch` or a `BestArm` with fixed `means`, the rate is `1 / T*`, where `T*` is
    called the characteristic time. Suppose that an agent must keep its error rate below a small e,
    whatever the true means are. On these means, it then needs at least about `T* ln(1 / e)` steps.

    Args:
        problem: The problem, or its name or file.
        target: The cell that holds the target, or the true hypothesis of a `HypothesisTest`. In a
            search, it matters only if the cells have different distributions. None gives the rate
            that determines the mean delay, which is the harmonic mean of the rates, weighted by
            the prior.

    Returns:
        The rate. It may be infinite if a single measurement can rule out a wrong answer.

    Raises:
        ValueError: If no rate is proven. That is the case for a range of `num_targets`, a g that is
            a `OneOf` or an `Intermittent`, an `onset_rate`, several targets among cells with
            different distributions, and an `UnknownSearch` or a `BestArm` without `means`.

    Example:
        >>> from anomaly_gym import Problem, theory
        >>> problem = Problem(f="normal(0, 1)", g="normal(1, 1)")
        >>> print(f"{theory.rate(problem):.2f} nats per step")
        0.50 nats per step
    """
    return _as_task(problem).rate(target)


def asymptotic_bound(problem: Task | str) -> float:
    """Return the value that the lowest possible Bayes risk approaches as the cost c goes to 0.

    The value is `-c ln(c) / I*`, where `I*` is the result of `rate`. At practical costs, the lowest
    possible risk can be several times larger. For a bound that is meant for such costs, use
    `anomaly_agents.lower_bound`.

    If `num_targets` is a range, `1 / I*` is replaced by the mean number of targets divided by
    `D(g||f)`. That result is proven only if there is one probe in each time step, and if
    `favours_targets` is true for the largest number in the range.

    Args:
        problem: A `Problem` or a `HypothesisTest`, or the name or file of one.

    Returns:
        The risk, in units in which a wrong answer costs 1.

    Raises:
        ValueError: If the problem has a `switch_cost`, is an `UnknownSearch` or a `BestArm`, or has
            a range that does not meet the conditions above. With a known number of targets, the
            error is also raised wherever `rate` raises it.
    """
    return _as_task(problem).asymptotic_bound()


def _as_task(problem: Task | str) -> Task:
    task = resolved(problem)
    if not isinstance(task, Task):
        raise InputError(f"this needs an anomaly_gym.Problem, got {shown(task)}")
    return task
