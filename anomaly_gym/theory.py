"""What is proven about a problem, and the posterior. Where nothing is, these raise ValueError.

Each function takes a problem, or the name of one.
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
    """I*(M, K, L): the most evidence per step that a policy can gather against every wrong answer.

    A wrong answer swaps a target for a normal cell. Each probe of that target tells D(g||f)
    against it, and each probe of that normal cell D(f||g).

    With a law for each cell, it depends on where the one `target` is. Without that, it is the rate
    of the mean delay: 1 over the prior's mean of 1 / I*.

    For a hypothesis test it is Chernoff's max-min divergence per unit of price, and `target` is
    the true hypothesis. For an `UnknownSearch` or a `BestArm` it needs `means`, and is 1 / T*, the
    inverse of the characteristic time. An agent that errs at most at the rate e, whatever the means
    are, needs about T* ln(1 / e) time steps for these.
    """
    return _as_task(problem).rate(target)


def asymptotic_bound(problem: Task | str) -> float:
    """-c ln c / I*: the least Bayes risk, in the limit of small c.

    At practical costs the true optimum is several times larger. For an unknown count, 1 / I* is
    the mean count over D(g||f). The paper proves that only for K = 1 and enough cells that the
    largest count `favours_targets`, and other ranges are refused.
    """
    return _as_task(problem).asymptotic_bound()


def _as_task(problem: Task | str) -> Task:
    task = resolved(problem)
    if not isinstance(task, Task):
        raise InputError(f"this needs an anomaly_gym.Problem, got {shown(task)}")
    return task
