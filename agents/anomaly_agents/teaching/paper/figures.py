"""The paper's pair of charts: mean delay, and relative loss, against the cost."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from anomaly_gym.evaluation.report import Report
from anomaly_gym.pictures import palette
from anomaly_gym.search.problem import Problem

_STYLES = ((palette.BLUE, "o"), (palette.VERMILION, "s"))


class Series(NamedTuple):
    label: str
    reports: Mapping[float, Report]  # By cost.


def over_costs_figure(
    problem: Problem, series: Sequence[Series], bounds: Mapping[float, float]
) -> Figure:
    """`bounds` holds the asymptotic bound on the risk at each cost. Bars are 95% intervals."""
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    delay_axes, loss_axes = figure.subplots(1, 2)
    costs = list(bounds)
    handles = []
    for (label, by_cost), (colour, marker) in zip(series, _STYLES, strict=True):
        reports = [by_cost[cost] for cost in costs]
        style = {"color": colour, "marker": marker, "markersize": 4.5}
        delays = [report.delay for report in reports]
        losses = [by_cost[cost].risk / bounds[cost] - 1 for cost in costs]
        handles += delay_axes.plot(costs, delays, label=label, **style)
        loss_axes.plot(costs, losses, **style)
        for axes, values, errors in (
            (delay_axes, delays, [report.delay_se for report in reports]),
            (loss_axes, losses, [by_cost[cost].risk_se / bounds[cost] for cost in costs]),
        ):
            axes.errorbar(costs, values, [1.96 * se for se in errors], fmt="none", color=colour)
        if any(report.duration > report.delay for report in reports):
            durations = [report.duration for report in reports]
            handles += delay_axes.plot(
                costs, durations, ":", label=f"{label}: time of the stop", mfc="white", **style
            )
    least_delays = [bounds[cost] / cost for cost in costs]
    handles += delay_axes.plot(
        costs, least_delays, "--", color=palette.INK, label="asymptotic lower bound"
    )

    delay_axes.set_ylabel("mean detection delay")
    loss_axes.set_ylabel(r"relative loss, $(R - R_{\rm LB})\,/\,R_{\rm LB}$")
    for axes in (delay_axes, loss_axes):
        axes.set(xscale="log", xlabel="cost of a time step, $c$", ylim=(0, None))
        axes.grid(color="#E4E6E8", linewidth=0.6)
        axes.spines[["top", "right"]].set_visible(False)
    count = problem.num_targets
    targets = f"$L = {count}$" if isinstance(count, int) else f"{count[0]} to {count[1]} targets"
    figure.suptitle(
        f"$M = {problem.num_cells}$, $K = {problem.num_probes}$, {targets}, "
        f"$f$ = {problem.f}, $g$ = {problem.g}",
        fontsize=11,
    )
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
