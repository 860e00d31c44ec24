"""`lower_bound`: the best of the proofs that apply to a problem."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from anomaly_agents.bounds.equal_cells import by_groups
from anomaly_agents.bounds.iteration import ROUNDING_ALLOWANCE
from anomaly_agents.bounds.onset import by_revealed_cell
from anomaly_agents.bounds.pairs.ascent import by_pairs
from anomaly_agents.bounds.refine import known_solution
from anomaly_agents.bounds.solution import fetch_bound, store_bound
from anomaly_agents.bounds.spells import split_off_spells
from anomaly_gym import Agent, HypothesisTest, Problem
from anomaly_gym.catalogue import AnyProblem, as_either, resolved
from anomaly_gym.constants import FLAGGING_ID, SEARCH_ID
from anomaly_gym.distributions.modes import Intermittent, chain_of
from anomaly_gym.evaluation.agents import environment_of
from anomaly_gym.search.problem import count_range, has_one_pair, kinds_of, log_prior, wider_parts
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.threads import one_blas_thread

QUICK, THOROUGH = 1e9, 2e10
"""Work, in about nanoseconds of a slow machine."""

WIDE = 0.05
"""Beyond this excess, the bound may be as much at fault as an agent."""

_FOR_GROUPS, _MOST_FOR_GROUPS = 0.4, 3.2e9


class Bound(NamedTuple):
    risk: float
    width: float | None  # How near the optimum is, where the solver knows.


def lower_bound(problem: AnyProblem | str, *, progress: bool | None = None) -> float | None:
    """A proven lower bound on the Bayes risk of every policy, for a test or for one target.

    It holds where the answer ends the episode and every step until then is paid for, so not for
    AnomalyFlagging-v0. It is None for several targets, an onset among unequal cells, `one_of` over
    intermittent laws, or a law of your own that has no distribution function. It takes a few
    seconds for equal cells and under a minute otherwise, shows progress, and is cached.
    """
    problem = resolved(problem)
    thorough_bound(problem, progress)
    found = known_bound(problem, progress)
    return None if found is None else found.risk


def known_bound(problem: AnyProblem, progress: bool | None = None) -> Bound | None:
    """The quick one, or any better that is cached."""
    if (risk := quick_bound(problem)) is None:
        return None
    risk = max(risk, best_cached(problem))
    solution = known_solution(problem, progress) if isinstance(problem, Problem) else None
    if solution is None:
        return Bound(risk, None)
    risk = max(risk, solution.lower_bound)
    return Bound(risk, dataclasses.replace(solution, lower_bound=risk).width)


def quick_bound(problem: AnyProblem) -> float | None:
    """It depends neither on the machine's speed nor on what has been solved there."""
    return _cached(problem, QUICK, "quick", False)


def thorough_bound(problem: AnyProblem, progress: bool | None = None) -> float | None:
    """Likewise. More work gains next to nothing for equal cells."""
    if not _needs_pairs(problem):
        return quick_bound(problem)
    return _cached(problem, THOROUGH, "thorough", progress)


def best_cached(problem: AnyProblem) -> float:
    return max(fetch_bound(_key(problem), kind) or 0.0 for kind in ("thorough", "best"))


def holds_for(agent: Agent) -> bool:
    """One that flags pays for no step after its last flag."""
    return environment_of(agent, SEARCH_ID) != FLAGGING_ID


def has_bound(problem: AnyProblem) -> bool:
    if isinstance(problem, HypothesisTest):
        return True
    if count_range(problem) != (1, 1):
        return False
    if problem.onset_rate:
        return has_one_pair(problem) and not log_prior(problem).any()
    active = (g.law if isinstance(g, Intermittent) else g for _, g in kinds_of(problem).pairs)
    return all(None not in chain_of(law).laws for law in active)


def bound_with(problem: AnyProblem, work: float, progress: bool | None = False) -> float | None:
    """For a problem that `has_bound`. The best so far is kept."""
    try:
        with one_blas_thread():
            bound = problem.cost * _in_steps(problem, work, progress)
    except InputError:  # A law without a distribution function.
        return None
    if work > QUICK and bound > best_cached(problem):
        store_bound(_key(problem), "best", bound)
    return bound


def _cached(problem: AnyProblem, work: float, kind: str, progress: bool | None) -> float | None:
    if not has_bound(problem):
        return None
    bound = fetch_bound(_key(problem), kind)
    if bound is None and (bound := bound_with(problem, work, progress)) is not None:
        store_bound(_key(problem), kind, bound)
    return bound


@functools.lru_cache(1)  # Making a problem checks every pair of laws.
def _key(problem: AnyProblem) -> AnyProblem:
    return as_either(problem, {"max_steps": 1})  # It plays no part.


def _needs_pairs(problem: AnyProblem) -> bool:
    if isinstance(problem, HypothesisTest):
        return True
    return bool(wider_parts(problem) or log_prior(problem).any()) and not problem.onset_rate


def _in_steps(problem: AnyProblem, work: float, progress: bool | None) -> float:
    if isinstance(problem, HypothesisTest):
        return by_pairs(problem, work, progress)
    if problem.onset_rate:
        return by_revealed_cell(problem)
    steady, spells = split_off_spells(problem)
    for_groups = (
        _FOR_GROUPS * QUICK if work == THOROUGH else min(_FOR_GROUPS * work, _MOST_FOR_GROUPS)
    )
    from_pairs = by_pairs(steady, work, progress, spells) if _needs_pairs(steady) else 0.0
    after_active = max(by_groups(steady, for_groups, spells), from_pairs)
    return spells.from_the_start(after_active, _guessing(problem))


def _guessing(problem: Problem) -> float:
    """The risk / c of naming the likeliest cell at once, with an allowance for rounding."""
    weights = np.sort(np.exp(log_prior(problem)))
    return float(weights[:-1].sum() / weights.sum()) / problem.cost * (1 - ROUNDING_ALLOWANCE)
