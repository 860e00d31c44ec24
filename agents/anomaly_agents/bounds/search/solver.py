"""The exact solver for one target among a few equal cells, and the policy that it finds.

It solves finer and finer lattices, until the bracket on the least risk is narrow enough or the
budget is spent. Each lattice gives a lower bound, and a policy whose simulated risk is the upper
end. The best solution so far is kept in the user's cache folder.
"""

import dataclasses
import math
import time
import warnings
from typing import Any

import numpy as np

from anomaly_agents.bounds.base import (
    BUDGET,
    MAX_FILE_BYTES,
    SIMULATION_SEED,
    TOLERANCE,
    Solution,
    cache_path,
    checked_effort,
)
from anomaly_agents.bounds.search.lattice import (
    Costs,
    Lattice,
    PolicyTable,
    ValueIteration,
    table_bytes,
)
from anomaly_agents.search.policy import as_search
from anomaly_agents.search.rule_policy import Plan, RulePolicy, Seen
from anomaly_gym import DECLARE, PROBE, Problem, Report
from anomaly_gym.distributions import Exponential, Normal
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.evaluation.run import evaluate_quietly
from anomaly_gym.search.beliefs.ranking import score
from anomaly_gym.search.problem import as_problem, count_range, log_prior, one_pair, refuse_wider
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.files import make_folder
from anomaly_gym.support.formats import read_archive, write_archive
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.threads import one_blas_thread

MAX_BYTES = 1_500_000_000
_MAX_DEPTH = 2000
_COARSEST_STEP = 1.0
_QUICK_BYTES, _QUICK_SECONDS = 40_000_000, 20.0
_PILOT_EPISODES = 1000

FORMAT, FORMAT_VERSION = "anomaly-gym solution", 1
_WIDEST_RATIO = 100
_IMPLIED = "agent", "_table"
_FIGURES = [each.name for each in dataclasses.fields(Solution) if each.name not in _IMPLIED]


class TablePolicy(RulePolicy):
    """Stop if the exact posterior error is at most the nearest state's risk of going on.

    Otherwise probe as that state does.
    """

    def __init__(self, problem: Problem, table: PolicyTable) -> None:
        super().__init__(problem)
        self._table, self._offsets = table, table.lattice.offsets()
        self._log_prior = log_prior(problem)

    def _plan(self) -> Plan:
        table, problem, weights = self._table, self.problem, self._log_prior
        lattice = table.lattice.step, self._offsets
        settings = problem.cost, weights, *lattice, table.going_on, table.probes
        return Plan(look_up, settings, problem.num_cells, priorities=(weights,))


@rule
def look_up(settings: tuple[Any, ...], seen: Seen, action: Ints) -> None:
    cost, weights, step, offsets, going_on, probes = settings
    lead, state, odds = np.float64(score(weights, seen.observation, seen.ranked[0])), 0, 0.0
    for rank in range(1, len(seen.ranked)):
        gap = lead - score(weights, seen.observation, seen.ranked[rank])
        state += offsets[rank, int(min(gap / step + 0.5, offsets.shape[1] - 1))]
        odds += math.exp(-gap)
    if odds / (1 + odds) <= cost * np.float64(going_on[state]):
        action[0], action[1] = DECLARE, seen.ranked[0]
        return
    action[0], slot = PROBE, 1
    for rank in range(len(seen.ranked)):
        if probes[state] >> rank & 1:
            action[slot] = seen.ranked[rank]
            slot += 1


class Optimal(TablePolicy):
    """The nearly Bayes-optimal policy that `solve` finds for one target among a few cells.

    The solver runs value iteration on a grid of beliefs, and considers every set of cells that a
    step could probe. The agent looks up its probes in the resulting table. Its risk exceeds the
    least possible risk by at most the fraction `solution.width`, unless a short `max_steps` cuts
    its episodes off. Its name in `make` is `optimal`.

    Making the agent solves the problem, which takes from seconds to minutes. If a solution that is
    at least as good is in the cache, the agent uses that one.

    The solver's tables must fit in 1.5 GB. At a cost of 0.001 and with one probe at each step, that
    allows up to 13 cells.

    Args:
        problem: The search, or its name or file. It may have any prior, but all cells must have the
            same `f` and the same `g`.
        tolerance: The `Solution.width` to reach, from 1e-4 to 1. A value of 0.01 means 1%.
        budget: The number of seconds after which the solver stops refining, from 0.1 to 1e7.
        progress: Whether to show progress on standard error. With None, progress is shown in a
            terminal or a notebook.

    Attributes:
        solution (Solution): The `Solution` that the policy comes from, with its lower bound and its
            simulated risk.

    Raises:
        ValueError: If the problem is too large, or does not have exactly one target. The solver
            also rejects unequal cells, a `OneOf` or `Intermittent` target, a `switch_cost` and an
            `onset_rate`.
    """

    def __init__(
        self,
        problem: Problem | str,
        tolerance: float = TOLERANCE,
        *,
        budget: float = BUDGET,
        progress: bool | None = None,
    ) -> None:
        problem = as_search(problem, type(self).__name__)
        self.solution = solve_exactly(problem, tolerance, budget=budget, progress=progress)
        assert self.solution._table is not None
        super().__init__(problem, self.solution._table)


def solve_exactly(
    problem: Problem,
    tolerance: float = TOLERANCE,
    *,
    budget: float = BUDGET,
    progress: bool | None = None,
) -> Solution:
    """Like `solve`, but it refuses a problem whose coarsest lattice is too large."""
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


def solve_afresh(problem: Problem) -> Solution:
    """`solve` with its defaults and no cache, so that the result is the same on every worker."""
    check_solvable(problem)
    problem = _without_step_limit(problem)
    with one_blas_thread():
        return _Refinement(problem, TOLERANCE, BUDGET, None, cached=False).run()


def optimal_with_bound(problem: Problem) -> tuple["TablePolicy", float]:
    """What a sweep plays as `optimal`, whatever the cache holds."""
    solution = solve_afresh(problem)
    assert solution._table is not None
    return TablePolicy(problem, solution._table), solution.lower_bound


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
    """Refuse a problem that is beyond the solver, and say what to use instead."""
    advice = "Use the agent dgf-posterior, or train an agent with `anomaly-gym train`"
    fewest, most = count_range(problem)
    if fewest < most:
        raise InputError(
            f"the solver needs exactly one target, but num_targets is the range {[fewest, most]}. "
            "For a range, use the agent dgf-flag"
        )
    refuse_wider(
        problem,
        "the solver",
        advice=". Use the agent greedy, or train an agent with `anomaly-gym train`",
    )
    if most > 1:
        raise InputError(f"the solver needs exactly one target, not {most:,}. {advice}")
    lattice = _lattice(problem, _COARSEST_STEP, 0.01)
    if not _fits(lattice, problem):
        states = lattice.states
        count = f"{states:,}" if states < 10**15 else f"about 1e{math.log10(states):.0f}"
        raise InputError(
            "this problem is too large to solve exactly. Even the coarsest grid of beliefs has "
            f"{count} states, and its tables would exceed {MAX_BYTES / 1e9:g} GB. {advice}"
        )


def smallest_policy(problem: Problem) -> TablePolicy:
    """One sweep of the least lattice, which uses every kernel of the solver."""
    iteration = _iteration(problem, Lattice(problem.num_cells, 1.0, 1))
    next(iteration.sweeps())
    return TablePolicy(problem, iteration.table())


class _Refinement:
    """One run of the solver. `best` is the solution to improve on, if there is one."""

    def __init__(
        self, problem: Problem, tolerance: float, budget: float, best: Solution | None, cached: bool
    ) -> None:
        self._problem = problem
        self._tolerance = tolerance
        self._budget = budget
        self._best = best
        self._cached = cached
        self._began = time.monotonic()
        self._doing = ""

    def seconds(self) -> int:
        return min(int(self._elapsed()), math.ceil(self._budget))

    def status(self) -> str:
        if self._best is None:
            return self._doing
        return f"{self._doing}, bracket {self._best.width:.2%}"

    def run(self) -> Solution:
        self._compile()
        self._began = time.monotonic()
        step = _first_step(self._problem)
        last_step = math.inf
        while True:
            lattice = self._finest_that_fits(step)
            if lattice.step > 0.95 * last_step:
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
            last_step = lattice.step
            step = last_step * min(max(shrink, 0.4), 0.85)

    def _compile(self) -> None:
        """Use every kernel once, so that a first run does not spend its budget on compiling."""
        self._doing = "compiling"
        problem = as_problem(self._problem, {"max_steps": 2})
        evaluate_quietly(smallest_policy(problem), problem, 100)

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

    def _iterate(self, lattice: Lattice) -> tuple[float, PolicyTable]:
        self._doing = f"{lattice.states:,} states"
        iteration = _iteration(self._problem, lattice)
        for count, rise in enumerate(iteration.sweeps(), 1):
            self._doing = f"{lattice.states:,} states, sweep {count}"
            if rise < self._tolerance / 20 or self._elapsed() >= self._budget:
                break
        bound = iteration.lower_bound(np.exp(log_prior(self._problem)))
        return self._problem.cost * bound, iteration.table()

    def _simulate(self, table: PolicyTable, bound: float) -> Report:
        """Play enough episodes that chance is a small part of the bracket, if time allows."""
        self._doing = f"{table.lattice.states:,} states, simulating"
        problem, agent = self._problem, TablePolicy(self._problem, table)
        episodes, seed = _PILOT_EPISODES, SIMULATION_SEED
        while True:
            began = self._elapsed()
            report = evaluate_quietly(agent, problem, episodes, seed)
            wanted = max(self._tolerance * bound, report.risk - bound) / 16
            if report.risk_se <= wanted:
                return report
            affordable = (self._budget - self._elapsed()) / max(self._elapsed() - began, 1e-3)
            growth = min(1.3 * (report.risk_se / wanted) ** 2, 100)
            if growth > affordable and affordable < 2:
                return report
            episodes = int(episodes * min(growth, affordable))
            seed += 1

    def _keep(self, stopped_by: str) -> Solution:
        assert self._best is not None
        self._best = dataclasses.replace(self._best, stopped_by=stopped_by, seconds=self._elapsed())
        if self._cached:
            store(self._problem, self._best)
        return self._best

    def _elapsed(self) -> float:
        return time.monotonic() - self._began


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


def store(problem: Problem, solution: Solution) -> None:
    """Cache a solution, or warn if it cannot be written."""
    table = solution._table
    assert table is not None
    path = cache_path(problem)
    about = {
        "problem": problem.to_dict(),
        "lattice": dataclasses.asdict(table.lattice),
        "figures": {name: getattr(solution, name) for name in _FIGURES},
        "holds_for_narrow_laws": True,
    }
    try:
        make_folder(path.parent)
        arrays = {"going_on": table.going_on, "probes": table.probes}
        write_archive(path, FORMAT, FORMAT_VERSION, about, arrays)
    except (InputError, OSError) as error:
        warnings.warn(
            f"the solution is not cached, so it will be computed again next time: {error}. To use "
            "another cache folder, set ANOMALY_GYM_CACHE",
            stacklevel=2,
        )


def fetch(problem: Problem) -> Solution | None:
    """The cached solution, or None if there is none that is whole."""
    try:
        about, arrays = read_archive(cache_path(problem), FORMAT, FORMAT_VERSION, MAX_FILE_BYTES)
        table = PolicyTable(Lattice(**about["lattice"]), arrays["going_on"], arrays["probes"])
        solution = Solution(**about["figures"], _table=table)
        is_whole = (
            about["problem"] == problem.to_dict()
            and table.lattice.num_cells == problem.num_cells
            and table.lattice.step > 0
            and table.lattice.depth > 0
            and table.going_on.shape == table.probes.shape == (table.lattice.states,)
            and table.going_on.dtype == np.float32
            and table.probes.dtype == np.uint32
            and (np.bitwise_count(table.probes) == problem.num_probes).all()
            and solution.width >= 0
            and (about.get("holds_for_narrow_laws") or not _has_a_narrow_distribution(problem))
        )
    except Exception:  # Damage makes zip, zlib, NumPy and JSON raise many kinds.
        return None
    return solution if is_whole else None


def _has_a_narrow_distribution(problem: Problem) -> bool:
    """For such a problem, a stored lower bound may be false unless its file says otherwise."""
    spreads = [
        each._moments()[1]
        for each in (problem.f, problem.g)
        if isinstance(each, Exponential | Normal)
    ]
    return len(spreads) == 2 and max(spreads) > _WIDEST_RATIO * min(spreads)
