"""Solving: finer and finer lattices, until the bracket is narrow enough or the budget is spent."""

import dataclasses
import math
import time

import numpy as np

from anomaly_agents.bounds.iteration import Costs, ValueIteration
from anomaly_agents.bounds.lattice import Lattice
from anomaly_agents.bounds.solution import Solution, fetch, store
from anomaly_agents.bounds.stages import table_bytes
from anomaly_agents.bounds.table_policy import Table, TablePolicy
from anomaly_gym import Problem, Report, evaluate
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.search.problem import count_range, log_prior, one_pair, refuse_wider
from anomaly_gym.search.sources import as_problem
from anomaly_gym.support.checks import InputError, real_number
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.threads import one_blas_thread

MAX_BYTES = 1_500_000_000
_MAX_DEPTH = 2000
_COARSEST_STEP = 1.0

TOLERANCE, BUDGET = 0.01, 300
"""The defaults of `solve`."""

_QUICK_BYTES, _QUICK_SECONDS = 40_000_000, 20.0
SIMULATION_SEED = 2**63  # Not one that a person would evaluate the agent on.
_PILOT_EPISODES = 1000


def solve_exactly(
    problem: Problem,
    tolerance: float = TOLERANCE,
    *,
    budget: float = BUDGET,
    progress: bool | None = None,
) -> Solution:
    """`solve`, which refuses a problem whose coarsest lattice is too large."""
    tolerance, budget = checked_effort(tolerance, budget)
    check_solvable(problem)
    problem = _without_step_limit(problem)
    best = fetch(problem)
    if best is not None and best.width <= tolerance:
        return dataclasses.replace(best, stopped_by="tolerance")
    if best is not None and (
        best.stopped_by == "memory" or (best.stopped_by == "time" and best.seconds >= budget)
    ):
        return best
    refinement = _Refinement(problem, tolerance, budget, best, cached=True)
    with (
        one_blas_thread(),
        show_progress(
            "s at most", math.ceil(budget), refinement.seconds, progress, refinement.status
        ),
    ):
        return refinement.run()


def checked_effort(tolerance: object, budget: object) -> tuple[float, float]:
    return real_number("tolerance", tolerance, 1e-4, 1), real_number("budget", budget, 0.1, 1e7)


def solve_afresh(problem: Problem) -> Solution:
    """`solve` with its defaults and no cache, so that the result is the same on every worker."""
    check_solvable(problem)
    problem = _without_step_limit(problem)
    with one_blas_thread():
        return _Refinement(problem, TOLERANCE, BUDGET, None, cached=False).run()


def known_solution(problem: Problem, progress: bool | None = None) -> Solution | None:
    """The solution if it is cached, or takes only seconds to find to 1%."""
    try:
        check_solvable(problem)
        problem = _without_step_limit(problem)
    except InputError:
        return None
    likely = _lattice(problem, min(0.4, _first_step(problem) / 2), 0.01)
    sweeps = problem.threshold / squared_hellinger(*one_pair(problem, "the solver"))
    if table_bytes(likely, problem.num_probes) > _QUICK_BYTES or sweeps > 100:
        return fetch(problem)
    return solve_exactly(problem, budget=_QUICK_SECONDS, progress=progress)


def check_solvable(problem: Problem) -> None:
    advice = "Use the agent dgf-posterior, or learn one with `anomaly-gym train`"
    fewest, most = count_range(problem)
    if fewest < most:
        raise InputError("the solver needs exactly one target. For a range, use dgf-flag")
    refuse_wider(problem, "the solver", advice=". Use the agent greedy, or `anomaly-gym train`")
    if most > 1:
        raise InputError(f"the solver needs exactly one target, not {most:,}. {advice}")
    lattice = _lattice(problem, _COARSEST_STEP, 0.01)
    if not _fits(lattice, problem):
        states = lattice.states
        count = f"{states:,}" if states < 10**15 else f"about 1e{math.log10(states):.0f}"
        raise InputError(
            f"this problem is too large to solve: its coarsest lattice has {count} states, "
            f"whose tables would exceed {MAX_BYTES / 1e9:g} GB. {advice}"
        )


class _Refinement:
    def __init__(
        self, problem: Problem, tolerance: float, budget: float, best: Solution | None, cached: bool
    ) -> None:
        self._problem, self._tolerance, self._budget = problem, tolerance, budget
        self._best, self._cached = best, cached
        self._began = time.monotonic()
        self._doing = ""

    def seconds(self) -> int:
        return min(int(self._elapsed()), math.ceil(self._budget))

    def status(self) -> str:
        return self._doing + (f", bracket {self._best.width:.2%}" if self._best else "")

    def run(self) -> Solution:
        self._compile()
        self._began = time.monotonic()
        step, last = _first_step(self._problem), math.inf
        while True:
            lattice = self._finest_that_fits(step)
            if lattice.step > 0.95 * last:
                return self._keep("memory")
            self._solve(lattice)
            assert self._best is not None
            if self._best.width <= self._tolerance:
                return self._keep("tolerance")
            if self._elapsed() >= self._budget:
                return self._keep("time")
            self._keep("tolerance")  # Should this be interrupted, a later run goes on.
            # The bracket shrinks with the square of the step, and simulation takes a share of it.
            shrink = math.sqrt(0.7 * self._tolerance / self._best.width)
            step, last = lattice.step * min(max(shrink, 0.4), 0.85), lattice.step

    def _compile(self) -> None:
        """Use every kernel once, so that a first run does not spend its budget on compiling."""
        self._doing = "compiling"
        problem = as_problem(self._problem, {"max_steps": 2})
        evaluate(smallest_policy(problem), problem, 100, progress=False)

    def _finest_that_fits(self, step: float) -> Lattice:
        while not _fits(lattice := _lattice(self._problem, step, self._tolerance), self._problem):
            step *= 1.01
        return lattice

    def _solve(self, lattice: Lattice) -> None:
        bound, table = self._iterate(lattice)
        best = self._best
        if best is not None:
            bound = max(bound, best.lower_bound)
            states = max(lattice.states, best.states)
            self._best = dataclasses.replace(best, lower_bound=bound, states=states)
            if self._elapsed() >= self._budget:  # The policy of an unfinished table is poor.
                return
        report = self._simulate(table, bound)
        if best is None or report.risk + 2 * report.risk_se < best.risk + 2 * best.risk_se:
            self._best = Solution(
                lower_bound=bound,
                risk=report.risk,
                risk_se=report.risk_se,
                states=self._best.states if self._best else lattice.states,
                stopped_by="",
                seconds=0.0,
                _table=table,
            )

    def _iterate(self, lattice: Lattice) -> tuple[float, Table]:
        self._doing = f"{lattice.states:,} states"
        iteration = _iteration(self._problem, lattice)
        for count, rise in enumerate(iteration.sweeps(), 1):
            self._doing = f"{lattice.states:,} states, sweep {count}"
            if rise < self._tolerance / 20 or self._elapsed() >= self._budget:
                break
        bound = iteration.lower_bound(np.exp(log_prior(self._problem)))
        return self._problem.cost * bound, iteration.table()

    def _simulate(self, table: Table, bound: float) -> Report:
        """With episodes enough that chance is a small part of the bracket, if time allows."""
        self._doing = f"{table.lattice.states:,} states, simulating"
        problem, agent = self._problem, TablePolicy(self._problem, table)
        episodes, seed = _PILOT_EPISODES, SIMULATION_SEED
        while True:
            began = self._elapsed()
            report = evaluate(agent, problem, episodes, seed, progress=False)
            wanted = max(self._tolerance * bound, report.risk - bound) / 16
            if report.risk_se <= wanted:
                return report
            affordable = (self._budget - self._elapsed()) / max(self._elapsed() - began, 1e-3)
            growth = min(1.3 * (report.risk_se / wanted) ** 2, 100)
            if growth > affordable and affordable < 2:
                return report
            episodes, seed = int(episodes * min(growth, affordable)), seed + 1

    def _keep(self, stopped_by: str) -> Solution:
        assert self._best is not None
        self._best = dataclasses.replace(self._best, stopped_by=stopped_by, seconds=self._elapsed())
        if self._cached:
            store(self._problem, self._best)
        return self._best

    def _elapsed(self) -> float:
        return time.monotonic() - self._began


def smallest_policy(problem: Problem) -> TablePolicy:
    """One sweep of the least lattice, which uses every kernel of the solver."""
    iteration = _iteration(problem, Lattice(problem.num_cells, 1.0, 1))
    next(iteration.sweeps())
    return TablePolicy(problem, iteration.table())


def _iteration(problem: Problem, lattice: Lattice) -> ValueIteration:
    experiment = (one_pair(problem, "the solver"),)
    return ValueIteration(experiment, lattice, problem.num_probes, Costs(1 / problem.cost))


def _without_step_limit(problem: Problem) -> Problem:
    return as_problem(problem, {"max_steps": None})


def _first_step(problem: Problem) -> float:
    """About half the spread of one measurement's log-likelihood ratio, if that is small."""
    return min(0.8, math.sqrt(2 * squared_hellinger(*one_pair(problem, "the solver"))))


def _lattice(problem: Problem, step: float, tolerance: float) -> Lattice:
    """Deep enough that all the cells it rules out cost a small part of the tolerance."""
    margin = max(math.log((problem.num_cells - 1) / min(tolerance, 0.01)) - 2, 4)
    return Lattice(problem.num_cells, step, math.ceil((problem.threshold + margin) / step))


def _fits(lattice: Lattice, problem: Problem) -> bool:
    if lattice.depth > _MAX_DEPTH or lattice.states > MAX_BYTES:
        return False
    return table_bytes(lattice, problem.num_probes) <= MAX_BYTES
