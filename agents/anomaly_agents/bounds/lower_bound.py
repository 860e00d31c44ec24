"""`lower_bound`, and its quicker forms: the best that a task's proofs give, through the cache."""

import dataclasses
import functools
from typing import Any, NamedTuple, cast

from anomaly_agents.bounds.base import QUICK, THOROUGH, Proofs, fetch_bound, store_bound
from anomaly_agents.tasks import lineup_of
from anomaly_gym.catalogue import read_task, resolved
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.lazy import load
from anomaly_gym.support.threads import one_blas_thread
from anomaly_gym.task import Task

WIDE = 0.05
"""Beyond this excess, the bound may be as much at fault as an agent."""


class Bound(NamedTuple):
    risk: float
    width: float | None  # How near the optimum is, where the solver knows.


def lower_bound(problem: Task | str, *, progress: bool | None = None) -> float | None:
    """Prove a lower bound on the Bayes risk of every policy for a problem.

    Use the bound to see how much an agent could still improve. There are bounds for a hypothesis
    test, and for a search with one target among any number of cells. The bound can be loose,
    especially with weak measurements or many probes at each step. `solve` tells you how far from
    the least risk it can be.

    The proof takes a few seconds if the cells are alike, and otherwise under a minute. The result
    is cached in your user cache folder, or in the folder that the environment variable
    `ANOMALY_GYM_CACHE` names. If `solve` has cached a better bound, that one is returned.

    The bound holds under any `max_steps`. It assumes that every step before the answer is paid for,
    so it does not hold in `AnomalyFlagging-v0`, where the steps after the last flag are free.

    Args:
        problem: A `Problem` or a `HypothesisTest`, or the name or file of one.
        progress: Whether to show progress on standard error. With None, progress is shown in a
            terminal or a notebook.

    Returns:
        The bound in the units of `Report.risk`, or None if no proof covers the problem. No proof
        covers several targets, an onset with unequal cells or an unequal prior, a `OneOf` over
        `Intermittent` distributions, or a distribution of your own that has no cumulative
        distribution function.

    Raises:
        ValueError: If the problem is neither a `Problem` nor a `HypothesisTest`.

    Example:
        >>> from anomaly_agents import DGF, lower_bound
        >>> from anomaly_gym import Problem, evaluate
        >>> problem = Problem(num_cells=3, cost=0.01)
        >>> print(f"bound on risk / c: {lower_bound(problem) / problem.cost:.1f}")
        bound on risk / c: 3.5
        >>> report = evaluate(DGF(problem), problem, episodes=10_000, seed=0)
        >>> print(f"DGF's risk / c: {report.risk / problem.cost:.1f}")
        DGF's risk / c: 3.7
    """
    problem = resolved(problem)
    if not proofs_of(problem).cover(problem):
        return None
    thorough_bound(problem, progress)
    found = known_bound(problem, progress)
    return None if found is None else found.risk


def known_bound(problem: Task, progress: bool | None = None) -> Bound | None:
    """The quick bound, or any better one that is cached or that the solver finds in seconds."""
    if (risk := quick_bound(problem)) is None:
        return None
    risk = max(risk, best_cached(problem))
    solution = proofs_of(problem).known_solution(problem, progress)
    if solution is None:
        return Bound(risk, None)
    risk = max(risk, solution.lower_bound)
    return Bound(risk, dataclasses.replace(solution, lower_bound=risk).width)


def quick_bound(problem: Task) -> float | None:
    """A bound in about a second. It depends neither on the machine nor on what is cached."""
    return _cached(problem, QUICK, "quick", False)


def thorough_bound(problem: Task, progress: bool | None = None) -> float | None:
    """Like `quick_bound`, with twenty times the work wherever that helps."""
    if has_bound(problem) and proofs_of(problem).gain_from_work(problem):
        return _cached(problem, THOROUGH, "thorough", progress)
    return quick_bound(problem)


def best_cached(problem: Task) -> float:
    """The best cached bound that took more than quick work, or 0 if there is none."""
    return max(fetch_bound(_key(problem), kind) or 0.0 for kind in ("thorough", "best"))


def bound_with(problem: Task, work: float, progress: bool | None = False) -> float | None:
    """Prove a bound with so much work, for a problem that `has_bound`. The best is cached."""
    try:
        with one_blas_thread():
            bound = problem.cost * proofs_of(problem).prove(problem, work, progress)
    except InputError:  # A distribution has no CDF.
        return None
    if work > QUICK and bound > best_cached(problem):
        store_bound(_key(problem), "best", bound)
    return bound


def proofs_of(problem: Task) -> Proofs[Any]:
    """The proofs that the table of tasks has for this kind of problem. One with none is refused."""
    place = lineup_of(problem).proofs
    if place is None:
        raise InputError(f"no lower bound is known for this {problem.noun}")
    return cast(Proofs[Any], load(place)())


def has_bound(problem: Task) -> bool:
    """Whether its task has proofs, and they cover it."""
    return lineup_of(problem).proofs is not None and proofs_of(problem).cover(problem)


def _cached(problem: Task, work: float, kind: str, progress: bool | None) -> float | None:
    if not has_bound(problem):
        return None
    bound = fetch_bound(_key(problem), kind)
    if bound is None and (bound := bound_with(problem, work, progress)) is not None:
        store_bound(_key(problem), kind, bound)
    return bound


@functools.lru_cache(1)  # Making a problem checks every pair of distributions.
def _key(problem: Task) -> Task:
    return read_task(problem, {"max_steps": 1})  # The limit plays no part in a bound.
