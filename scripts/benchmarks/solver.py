"""The solver's time against evaluating DGF, and its brackets and memory on the suite."""

import json
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from unittest import mock

from anomaly_agents import DGF, lower_bound, solve
from anomaly_agents.bounds.experiment import step_masses
from anomaly_gym import SUITE, Problem, evaluate
from benchmarks.footprint import run_command
from benchmarks.measuring import Race, Result, Trial, timed


def solver() -> Iterator[Result]:
    """Both use every core, as they do by default."""
    problem = Problem()

    def solving() -> float:
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, ANOMALY_GYM_CACHE=cache),
        ):
            start = perf_counter()
            solve(problem, 0.01, progress=False)
            return 1 / (perf_counter() - start)

    def evaluating() -> float:
        start = perf_counter()
        evaluate(DGF(problem), problem, 2e7, progress=False)
        return 1 / (perf_counter() - start)

    race = Race({"solve": solving, "evaluate": evaluating}, 3)
    yield Result("evaluate DGF, 2e7 episodes", f"{1 / race.rate('evaluate'):.2f} s")
    seconds = f"{1 / race.rate('solve'):.2f} s"
    yield Result("solve A-1e-3 to 1%", seconds, race.ratio("evaluate", "solve"), at_most=1)


def bounds() -> Iterator[Result]:
    """`lower_bound` with an empty cache, against evaluating DGF on every core."""
    problem = SUITE["D-1e-3"]
    cases = {name: SUITE[name] for name in ("D-1e-3", "E-1e-3", "F-1e-3")}
    cases |= {f"M = {m:,}": replace(problem, num_cells=m, cost=1e-7) for m in (1000, 100_000)}

    def bounding(problem: Problem) -> Trial:
        def work() -> None:
            step_masses.cache_clear()
            with (
                tempfile.TemporaryDirectory() as cache,
                mock.patch.dict(os.environ, ANOMALY_GYM_CACHE=cache),
            ):
                lower_bound(problem)

        return timed(work)

    unit = "evaluate DGF, 1e6 episodes of D"
    trials = {unit: timed(lambda: evaluate(DGF(problem), problem, 1e6, progress=False))}
    race = Race(trials | {name: bounding(each) for name, each in cases.items()}, 5)
    yield Result(unit, f"{1 / race.rate(unit):.2f} s")
    for name in cases:
        yield Result(name, f"{1 / race.rate(name):.2f} s", race.ratio(unit, name), at_most=1)


def brackets() -> Iterator[Result]:
    """Each small problem of the suite to 0.5%, with its peak memory against 2 GB."""
    for name, problem in SUITE.items():
        if problem.num_cells > 5:
            continue
        flags = ["-K", str(problem.num_probes), "-c", str(problem.cost), "--f", str(problem.f)]
        with tempfile.TemporaryDirectory() as cache:
            seconds, peak, printed = run_command(
                "solve", *flags, "--tolerance", "0.005", "--json", ANOMALY_GYM_CACHE=cache
            )
        found = json.loads(printed)
        low, risk, se = (found[key] / problem.cost for key in ("lower_bound", "risk", "risk_se"))
        bracket = f"{name}, {low:.3f} to {risk:.3f} +- {2 * se:.3f}"
        yield Result(bracket, f"{found['width']:.2%} wide", found["width"] / 0.005, at_most=1)
        yield Result(
            f"  {found['states']:,} states, {seconds:.0f} s",
            f"{peak:.0f} MB",
            peak / 2000,
            at_most=1,
        )
