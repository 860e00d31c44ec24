"""A chart of the agents in a comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anomaly_gym.evaluation.report import Z95, Report, TradeOff
from anomaly_gym.pictures import palette
from anomaly_gym.task import Task


def comparison_figure(
    problem: Task,
    reports: Mapping[str, Report],
    bound: float | None,
    trade_offs: Mapping[str, TradeOff] | None = None,
) -> Figure:
    """A bar per agent: its risk in units of c, split into its parts. `bound` is a risk."""
    cost, height = problem.cost, 1.9 + 0.45 * len(reports)
    figure = Figure(figsize=(7.5, height + 4.2 if trade_offs else height), layout="constrained")
    panel: Any = figure
    if trade_offs:
        panel, lower = figure.subfigures(2, 1, False, height_ratios=[height, 4.2])[:, 0]
        _draw_trade_offs(lower.subplots(), problem, trade_offs)
    axes, rows = panel.subplots(), range(len(reports))
    risks = np.array([each.risk / cost for each in reports.values()])
    parts = [problem.risk_parts(report) for report in reports.values()]
    (spending, delays), *others = (
        (name, np.array([each[name] for each in parts])) for name in parts[0]
    )
    errors = np.maximum(risks - delays - sum(widths for _, widths in others), 0)

    handles: list[Any] = [
        axes.barh(rows, delays, 0.6, color=palette.BLUE, label=spending),
        axes.barh(rows, errors, 0.6, delays, color=palette.ORANGE, label="error probability / c"),
    ]
    left = delays + errors
    for label, widths in others:
        handles.append(axes.barh(rows, widths, 0.6, left, color=palette.GREEN, label=label))
        left = left + widths
    if bound is not None:
        label = f"asymptotic bound, {bound / cost:.3g}"
        handles.append(axes.axvline(bound / cost, color=palette.INK, linestyle="--", label=label))

    _mark_risks(axes, problem.describe(), reports, cost)
    axes.set_xlabel("Bayes risk / c, with 95% interval (lower is better)")
    panel.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def returns_figure(title: str, reports: Mapping[str, Report]) -> Figure:
    """The same for any environment, whose risk has no parts that we know."""
    figure = Figure(figsize=(7.5, 1.6 + 0.45 * len(reports)), layout="constrained")
    axes = figure.subplots()
    axes.barh(range(len(reports)), [each.risk for each in reports.values()], 0.6, color=palette.SKY)
    _mark_risks(axes, title, reports, 1.0)
    axes.set_xlabel("risk, or minus the mean return, with 95% interval (lower is better)")
    return figure


def _mark_risks(axes: Any, title: str, reports: Mapping[str, Report], unit: float) -> None:
    for row, report in enumerate(reports.values()):
        risk, margin = (
            report.risk / unit,
            Z95 * report.risk_se / unit if report.episodes > 1 else 0,
        )
        axes.errorbar(risk, row, xerr=margin, color=palette.INK, capsize=3, linewidth=1)
        axes.annotate(
            f"{risk:#.4g}", (risk + margin, row), (6, 0), textcoords="offset points", va="center"
        )
    axes.set_yticks(range(len(reports)), list(reports), parse_math=False)
    axes.invert_yaxis()
    low, high = axes.get_xlim()
    axes.set_xlim(low, high + 0.1 * (high - low))
    axes.set_title(title, fontsize=10, parse_math=False, wrap=True)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_trade_offs(axes: Any, problem: Any, trade_offs: Mapping[str, TradeOff]) -> None:
    """For a problem with cells and an onset."""
    for place, (name, curves) in enumerate(trade_offs.items()):
        colour = palette.SERIES[place % len(palette.SERIES)]
        labels = f"{name}, K = {problem.num_probes:,}", f"{name}, reading all {problem.num_cells:,}"
        for points, label, line in zip(curves, labels, ("o-", "--"), strict=True):
            if points:
                times, delays, _ = zip(*points, strict=True)
                axes.plot(times, delays, line, color=colour, markersize=4, label=label)
            for point in points:
                if point.is_lower_bound:
                    style = {"color": colour, "textcoords": "offset points", "ha": "right"}
                    axes.annotate("or longer", point[:2], (3, -12), fontsize=8, **style)
    axes.set(xscale="log", xlabel="mean time to a false alarm, as the threshold rises")
    axes.set(ylim=(0, None), ylabel="mean delay after an onset at the reset")
    axes.spines[["top", "right"]].set_visible(False)
    for text in axes.legend(
        frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1)
    ).get_texts():
        text.set_parse_math(False)
