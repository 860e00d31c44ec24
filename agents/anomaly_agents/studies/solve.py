"""`solve`: the least risk lies between a proven bound and the best policy that we have."""

import time

from anomaly_agents.bounds import lower_bound as bounds
from anomaly_agents.bounds.base import (
    BUDGET,
    QUICK,
    SIMULATION_SEED,
    TOLERANCE,
    Solution,
    checked_effort,
)
from anomaly_agents.learned.agent import is_usual
from anomaly_agents.tasks import lineup_of, make
from anomaly_gym import Agent, Problem, Report
from anomaly_gym.catalogue import read_task
from anomaly_gym.evaluation.run import compare_quietly, evaluate_quietly
from anomaly_gym.evaluation.scoring import scoring_of
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import compile_from_now_on
from anomaly_gym.support.progress import show_progress
from anomaly_gym.task import Task

_SECONDS_TO_TUNE, _MOST_EFFORT, _GROWTH = 10, 1000, 8


def solve(
    problem: Task | str,
    tolerance: float = TOLERANCE,
    *,
    budget: float = BUDGET,
    progress: bool | None = None,
) -> Solution:
    """Bracket the least Bayes risk that any policy can have on a problem.

    The lower end of the bracket is a proven bound, and the upper end is the simulated risk of a
    real policy. The problem's `max_steps` plays no part.

    A search for one target among a few equal cells is solved by value iteration. The solver refines
    its grid of beliefs until the bracket is narrow enough, the time is spent, or its tables would
    exceed 1.5 GB. `Optimal` plays the resulting policy. Solutions are cached in the same folder as
    those of `lower_bound`, and a cached solution that is at least as good is returned at once.

    A larger or more general search, or a hypothesis test, is beyond the exact solver. For such a
    problem, about a third of the budget goes to proving a lower bound. The rest goes to scoring the
    best built-in agents.

    Args:
        problem: A `Problem` with one target or a `HypothesisTest`, or the name or file of one.
        tolerance: The `Solution.width` to reach, from 1e-4 to 1. A value of 0.01 means 1%.
        budget: The number of seconds after which to stop refining, from 0.1 to 1e7. An iteration or
            a simulation that is under way is finished first, and most of the time spent on
            compiling is not counted.
        progress: Whether to show progress on standard error. With None, progress is shown in a
            terminal or a notebook.

    Returns:
        A `Solution` with both ends of the bracket. Its `stopped_by` tells whether the tolerance was
        met.

    Raises:
        ValueError: If no lower bound is known for the problem. `lower_bound` lists those problems.

    Example:
        >>> from anomaly_agents import solve
        >>> from anomaly_gym import Problem
        >>> problem = Problem(num_cells=3, cost=0.01)
        >>> solution = solve(problem, tolerance=0.01)
        >>> print(f"least risk / c: at least {solution.lower_bound / problem.cost:.1f}")
        least risk / c: at least 3.5
        >>> solution.stopped_by, solution.width <= 0.01
        ('tolerance', True)
    """
    problem = read_task(problem, {})
    tolerance, budget = checked_effort(tolerance, budget)
    solution = bounds.proofs_of(problem).solve(problem, tolerance, budget, progress)
    if solution is not None:
        return solution
    return _bracket(read_task(problem, {"max_steps": None}), tolerance, budget, progress)


def _bracket(problem: Task, tolerance: float, budget: float, progress: bool | None) -> Solution:
    """Spend a third of the budget on a bound, and the rest on scoring the best agents."""
    lineup = lineup_of(problem)
    agents = {name: make(name, problem) for name in lineup.best_agents()}
    if is_usual(problem):
        agents["ppo"] = make("ppo", problem)
    compile_from_now_on()
    for agent in agents.values():  # Compiling is no part of the budget.
        evaluate_quietly(agent, read_task(problem, {"max_steps": 2}), 2)
    bounds.bound_with(Problem(3, 2, cost=0.1), QUICK / 250)  # Nor is loading the proofs.
    began = time.monotonic()
    with show_progress(
        "s at most", round(budget + 0.5), lambda: int(time.monotonic() - began), progress
    ):
        bound = bounds.bound_with(problem, QUICK * min(budget / 3, _MOST_EFFORT))
        if bound is None:
            raise InputError(
                "no lower bound can be proven, because one of the problem's distributions has no "
                "cumulative distribution function (CDF)"
            )
        bound = max(bound, bounds.best_cached(problem))
        if budget >= _SECONDS_TO_TUNE:
            agents |= {name: make(name, problem) for name in lineup.tuned_agents}
        deadline = max(began + budget, time.monotonic() + budget / 5)
        name, report = _best(agents, problem, bound, tolerance, deadline)
    is_met = report.risk + 2 * report.risk_se <= bound * (1 + tolerance)
    return Solution(
        lower_bound=bound,
        risk=report.risk,
        risk_se=report.risk_se,
        states=0,
        stopped_by="tolerance" if is_met else "size",
        seconds=time.monotonic() - began,
        agent=name,
    )


def _best(
    agents: dict[str, Agent], problem: Task, bound: float, tolerance: float, deadline: float
) -> tuple[str, Report]:
    """Score them on enough episodes that chance is a small part of the bracket, if time allows."""
    episodes, seed = 4, SIMULATION_SEED
    while True:
        began = time.monotonic()
        results = compare_quietly(agents, scoring_of(problem), episodes, seed)
        name = min(results, key=lambda each: results[each].report.risk)
        report = results[name].report
        now = time.monotonic()
        is_precise = report.risk_se <= max(tolerance * bound, report.risk - bound) / 16
        growth = min(0.7 * (deadline - now) / max(now - began, 1e-3), _GROWTH)
        if (is_precise and episodes > 1000) or growth < 1.5:
            return name, report
        episodes = int(episodes * growth)
        seed += 1
