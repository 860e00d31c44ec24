"""A comparison as a table for people, or as JSON for programs."""

import dataclasses
import json
import math
from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.table import Table

from anomaly_gym import Comparison, Problem, Report, theory
from anomaly_gym.problem import describe

_Z95 = 1.96


def print_json(problem: Problem, results: Mapping[str, Comparison], seed: int) -> None:
    rows = []
    for name, result in results.items():
        figures = {
            **dataclasses.asdict(result.report),
            "risk_vs_dgf": result.risk_difference,
            "risk_vs_dgf_se": result.risk_difference_se,
            "asymptotic_bound": theory.asymptotic_bound(problem),
        }
        finite = {key: value if math.isfinite(value) else None for key, value in figures.items()}
        rows.append({"agent": name, "problem": problem.to_dict(), "seed": seed, **finite})
    print(json.dumps(rows, indent=2, allow_nan=False))


def print_table(problem: Problem, results: Mapping[str, Comparison], seed: int) -> None:
    cost = problem.cost
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.add_column("agent")
    for heading in ("risk / c", "vs DGF", "delay", "error rate"):
        table.add_column(heading, justify="right")
    for name, result in results.items():
        report = result.report
        difference = with_margin(result.risk_difference / cost, result.risk_difference_se / cost)
        table.add_row(
            name,
            with_margin(report.risk / cost, report.risk_se / cost),
            "" if name == "dgf" else "+" * (result.risk_difference > 0) + difference,
            with_margin(report.delay, report.delay_se),
            _error_range(report),
        )

    # So wide that no figure is ever cut or folded; the usual table needs under 80 columns.
    console = Console(width=500, markup=False, highlight=False, emoji=False)
    episodes = next(iter(results.values())).report.episodes
    console.print(f"{describe(problem)}\nEpisodes: {episodes:,} for each agent, seed {seed}\n")
    console.print(table)
    console.print(
        "\nrisk / c = delay + P(error) / c; lower is better. Intervals are 95%."
        "\nvs DGF: the difference in risk / c on the same targets and measurements."
        f"\nAsymptotic bound on risk / c: {theory.asymptotic_bound(problem) / cost:.3g} "
        "(approached only as c goes to 0)."
    )
    for name, result in results.items():
        if result.report.truncated:
            console.print(
                f"{name} reached max_steps = {problem.max_steps:,} in "
                f"{result.report.truncated:,} episodes, which count as errors."
            )


def with_margin(value: float, se: float) -> str:
    """The value and its 95% margin, to the digits that the margin warrants."""
    margin = _Z95 * se
    if not margin > 0:  # No spread, or a lone episode.
        return f"{value:.4g}"
    if abs(value) >= 1e6:
        return f"{value:.3g} ± {margin:.1g}"
    decimals = min(max(-math.floor(math.log10(margin / 2)), 0), 4)
    return f"{value:.{decimals}f} ± {max(margin, 10**-decimals):.{decimals}f}"


def _error_range(report: Report) -> str:
    low, high = report.error_interval()
    return f"{_share(low)} to {_share(high)}" if low else f"below {_share(high)}"


def _share(value: float) -> str:
    return f"{value:#.3g}" if value >= 0.01 else f"{value:.1e}".replace("e-0", "e-")
