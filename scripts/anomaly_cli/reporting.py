"""Results as tables for people, or as JSON for programs."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from anomaly_agents.policies.baselines import baseline_name, baseline_title
from anomaly_agents.solver.bounds import WIDE, Bound
from anomaly_cli.replaying import Replaying
from anomaly_gym import Comparison, Problem, Report, theory
from anomaly_gym.evaluation.report import figures
from anomaly_gym.problem import describe
from anomaly_gym.support.checks import InputError

SLACK = "The bracket is wide: the slack may be the bound's, and not the agents'."

_Z95 = 1.96


def bound(problem: Problem) -> float | None:
    """The asymptotic bound on the risk, where the paper proves one."""
    try:
        return theory.asymptotic_bound(problem)
    except InputError:
        return None


def print_json(
    problem: Problem,
    results: Mapping[str, Comparison],
    seed: int,
    least: Bound | None = None,
    replaying: Replaying | None = None,
    onset: int | str | None = None,
) -> None:
    rows: list[dict[str, Any]] = []
    for name, result in results.items():
        rows.append({"agent": name, "problem": problem.to_dict(), "seed": seed, **figures(result)})
        rows[-1]["asymptotic_bound"] = None if replaying else bound(problem)
        rows[-1]["lower_bound"] = least and least.risk
        rows[-1]["excess"] = _excess(result.report, least)
        rows[-1] |= replaying.json(name) if replaying else {}
        if problem.onset_rate:
            rows[-1] |= {"baseline": baseline_name(problem), "onset": onset}
    print(json.dumps(rows, indent=2, allow_nan=False))


def print_table(
    problem: Problem,
    results: Mapping[str, Comparison],
    seed: int,
    least: Bound | None = None,
    replaying: Replaying | None = None,
    onset: int | str | None = None,
) -> None:
    cost, versus = problem.cost, f"vs {baseline_title(problem)}"
    table = plain_table("risk / c", versus, "delay", "error rate")
    for name, result in results.items():
        report = result.report
        difference = with_margin(result.risk_difference / cost, result.risk_difference_se / cost)
        table.add_row(
            name,
            with_margin(report.risk / cost, report.risk_se / cost),
            ""
            if name == baseline_name(problem)
            else "+" * (result.risk_difference > 0) + difference,
            with_margin(report.delay, report.delay_se),
            _error_range(report),
        )

    console = plain_console()
    episodes = next(iter(results.values())).report.episodes
    console.print(describe(problem) + (f"\n{replaying.heading()}" if replaying else ""))
    forced = (
        ""
        if onset is None
        else f", onset {onset if isinstance(onset, str) else f'after {onset:,} probes'}"
    )
    console.print(f"Episodes: {episodes:,} for each agent, seed {seed}{forced}\n")
    console.print(table)
    is_flagging = "dgf-flag" in results or any(
        r.report.duration > r.report.delay for r in results.values()
    )
    if problem.onset_rate or problem.switch_cost or is_flagging:
        console.print()
        console.print(_times_table(problem, results, isinstance(onset, str)))
    if least is not None and least.risk:
        console.print("\n" + "\n".join(_over_the_bound(results, least, cost)))
    if replaying and (notes := replaying.notes(problem, results)):
        console.print("\n" + "\n".join(notes))
    parts = "delay + P(error) / c" + " + switches * s / c" * bool(problem.switch_cost)
    console.print(f"\nrisk / c = {parts}; lower is better. Intervals are 95%.")
    console.print(f"{versus}: the difference in risk / c on the same targets and measurements.")
    if not replaying and (limiting := bound(problem)) is not None:
        console.print(
            f"Asymptotic bound on risk / c: {limiting / cost:.3g} (approached only as c goes to 0)."
        )
    limit = "" if replaying and replaying.calibrations else f" = {problem.max_steps:,}"
    for name, result in results.items():
        if result.report.truncated:
            console.print(
                f"{name} reached max_steps{limit} in "
                f"{result.report.truncated:,} episodes, which count as errors."
                + " Its mean time is a lower bound."
                * bool(problem.onset_rate)
            )


def print_paper_table(rows: Sequence[Mapping[str, Any]]) -> None:
    table = plain_table("c", "deviation", "as printed", "multiplier", "as printed")
    for row in rows:
        keys = ("delay_std", "printed_delay_std", "multiplier", "printed_multiplier")
        table.add_row(row["agent"], f"{row['cost']:g}", *(f"{row[key]:.2f}" for key in keys))
    console = plain_console()
    console.print("Setting A: the delay's standard deviation, and how many of them around the mean")
    console.print("hold 95% of the delays.\n")
    console.print(table)
    console.print("\nThe paper's first two deviations for DGF appear to be transposed.")


def _excess(report: Report, least: Bound | None) -> float | None:
    return report.risk / least.risk - 1 if least and least.risk else None


def _over_the_bound(results: Mapping[str, Comparison], least: Bound, cost: float) -> list[str]:
    near = "" if least.width is None else f", and the optimum is within {least.width:.1%} of that"
    lines = [f"No policy has a risk / c below {least.risk / cost:.3f}{near}."]
    width, excesses = max(map(len, results)), []
    for name, result in results.items():
        excesses.append(result.report.risk / least.risk - 1)
        percent = with_margin(100 * excesses[-1], 100 * result.report.risk_se / least.risk)
        lines.append(f"  {name:{width}}  {percent:>14} % over it")
    return lines + [SLACK] * ((min(excesses) if least.width is None else least.width) > WIDE)


def _times_table(problem: Problem, results: Mapping[str, Comparison], is_calm: bool) -> Table:
    first = "false alarm rate" if problem.onset_rate else "last declaration"
    table = plain_table(first, "time to a false alarm" if is_calm else "stop", "switches")
    for name, result in results.items():
        report = result.report
        early = report.false_alarm_rate or 0, getattr(report, "false_alarm_rate_se", 0)
        table.add_row(
            name,
            with_margin(*early if problem.onset_rate else (report.delay, report.delay_se)),
            "at least " * bool(problem.onset_rate and report.truncated)
            + with_margin(report.duration, report.duration_se),
            with_margin(report.switches, report.switches_se),
        )
    return table


def plain_table(*headings: str, first: str = "agent") -> Table:
    table = Table(
        first, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True
    )
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def plain_console() -> Console:
    # So wide that no figure is ever cut or folded; the usual table needs under 80 columns.
    return Console(width=500, markup=False, highlight=False, emoji=False)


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
