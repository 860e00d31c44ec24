"""A chart of the agents in a comparison."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from anomaly_gym.evaluation import Report
from anomaly_gym.pictures import palette
from anomaly_gym.problem import Problem, describe


def comparison_figure(
    problem: Problem, reports: Mapping[str, Report], bound: float | None
) -> Figure:
    """A bar per agent: its risk in units of c, split into delay and errors. `bound` is a risk."""
    cost = problem.cost
    figure = Figure(figsize=(7.5, 1.9 + 0.45 * len(reports)), layout="constrained")
    axes = figure.subplots()
    rows = range(len(reports))
    delays = [report.delay for report in reports.values()]
    errors = [max(report.risk / cost - report.delay, 0) for report in reports.values()]
    margins = [1.96 * report.risk_se / cost for report in reports.values()]

    delay_bars = axes.barh(rows, delays, 0.6, color=palette.BLUE, label="mean delay")
    error_bars = axes.barh(
        rows, errors, 0.6, left=delays, color=palette.ORANGE, label="error probability / c"
    )
    for row, report, margin in zip(rows, reports.values(), margins, strict=True):
        risk = report.risk / cost
        margin = margin if report.episodes > 1 else 0
        axes.errorbar(risk, row, xerr=margin, color=palette.INK, capsize=3, linewidth=1)
        axes.annotate(
            f"{risk:#.4g}", (risk + margin, row), (6, 0), textcoords="offset points", va="center"
        )
    handles: list[Any] = [delay_bars, error_bars]
    if bound is not None:
        label = f"asymptotic bound, {bound / cost:.3g}"
        handles.append(axes.axvline(bound / cost, color=palette.INK, linestyle="--", label=label))

    axes.set_yticks(rows, list(reports), parse_math=False)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.1 * axes.get_xlim()[1])
    axes.set_xlabel("Bayes risk / c, with 95% interval (lower is better)")
    axes.set_title(describe(problem), fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure
