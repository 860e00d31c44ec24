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
    """Bracket the least Bayes risk of a test, or of one target. `max_steps` plays no part.

    A few equal cells are solved, and a cached solution that is at least as good is returned at
    once. Any other problem gets its `lower_bound`, and the best of the built-in agents.

    Args:
        tolerance: The `width` to reach, from 1e-4 to 1. 0.01 is 1%.
        budget: Seconds after which to stop refining. The tables never take over 1.5 GB.
        progress: As for `evaluate`.

    Raises:
        ValueError: If the problem has no `lower_bound`.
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
            raise InputError("a bound needs the CDF of every distribution")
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
