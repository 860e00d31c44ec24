"""Each agent's delay against its error rate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anomaly_gym.evaluation.report import Z95, ErrorPoint
from anomaly_gym.pictures import palette


def error_curves_figure(title: str, curves: Mapping[str, Sequence[ErrorPoint]]) -> Figure:
    """A point without any error has no place on a logarithmic axis, and is left out."""
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.subplots()
    lines: list[Any] = []
    for place, points in enumerate(curves.values()):
        drawn = np.nan_to_num([point for point in points if point.error > 0]).reshape(-1, 4)
        errors, errors_se, delays, delays_se = drawn.T
        line = axes.errorbar(
            errors,
            delays,
            yerr=Z95 * delays_se,
            xerr=[np.minimum(Z95 * errors_se, 0.9 * errors), Z95 * errors_se],
            color=palette.SERIES[place % len(palette.SERIES)],
            marker=palette.MARKERS[place % len(palette.MARKERS)],
            markerfacecolor="none",
            linewidth=1.2,
            capsize=2,
        )
        lines.append(line)
    axes.set(xscale="log", xlabel="error rate", ylim=(0, None), ylabel="mean delay")
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.grid(color=palette.GRID, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    legend = figure.legend(
        lines, [""] * len(lines), title="95% intervals", loc="outside right center", frameon=False
    )
    for text, label in zip(legend.get_texts(), curves, strict=True):
        text.set(text=label, parse_math=False)  # Given at once, a leading _ would hide it.
    return figure
