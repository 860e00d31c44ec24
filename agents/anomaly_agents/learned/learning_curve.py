"""A chart of an agent's risk as it trains."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from anomaly_agents.any_problem import AnyProblem
from anomaly_gym.pictures import palette


def learning_curve_figure(
    problem: AnyProblem, curve: Sequence[Mapping[str, float]], label: str, baseline: str = "DGF"
) -> Figure:
    """The validated risk against steps. Early, far worse points are marked at the top edge."""
    steps = [point["steps"] for point in curve]
    risks = [point["risk"] / problem.cost for point in curve]
    dgf, best = curve[-1]["dgf_risk"] / problem.cost, min(risks)
    bottom, top = min(best, dgf), max(best, dgf)
    reach = max(top - bottom, 0.05 * top)
    bottom, top = max(bottom - 0.25 * reach, 0), top + 1.5 * reach

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(steps, risks, "o-", color=palette.BLUE, markersize=4, label=f"{label}: {best:#.4g}")
    axes.axhline(dgf, color=palette.VERMILION, linestyle="--", label=f"{baseline}: {dgf:#.4g}")
    above = [step for step, risk in zip(steps, risks, strict=True) if risk > top]
    if above:
        tops = [top] * len(above)
        axes.plot(above, tops, "^", color=palette.BLUE, clip_on=False, label="above the chart")
    axes.set(ylim=(bottom, top), xlabel="training steps", ylabel="Bayes risk / c, in validation")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_title(problem.describe(), fontsize=10, pad=10)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
