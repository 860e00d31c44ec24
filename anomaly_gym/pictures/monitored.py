"""Sensors over time, with what a monitor read and where it alarmed."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from anomaly_gym.pictures import palette
from anomaly_gym.support.arrays import Bools, Floats, Ints

Spans = Mapping[str, Sequence[tuple[int, int]]]

_MOST_PANELS, _MOST_BINS = 12, 1500


def monitor_figure(
    names: list[str], values: Floats, read: Bools, first_row: int, alarms: Spans, silent: Spans
) -> Figure:
    """Of many sensors, it draws those that alarmed first."""
    cells = sorted(map(names.index, list(dict.fromkeys([*alarms, *silent, *names]))[:_MOST_PANELS]))
    figure = Figure(figsize=(10, 1.3 + 0.85 * len(cells)), layout="constrained")
    panels = figure.subplots(len(cells), sharex=True, squeeze=False)[:, 0]
    for panel, cell in zip(panels, cells, strict=True):
        column = values[:, cell]
        everything, taken = _extremes(column), _extremes(np.where(read[:, cell], column, np.nan))
        panel.plot(first_row + everything, column[everything], color=palette.GREY, linewidth=0.6)
        taken = taken[read[taken, cell]]
        panel.plot(first_row + taken, column[taken], ".", color=palette.BLUE, markersize=2.5)
        for spans, colour in ((alarms, palette.VERMILION), (silent, palette.GREY)):
            for first, last in spans.get(names[cell], ()):
                panel.axvspan(first - 0.5, last + 0.5, color=colour, alpha=0.3)
        label = names[cell] if len(names[cell]) < 22 else names[cell][:19] + "..."
        panel.set_ylabel(label, rotation=0, ha="right", va="center", parse_math=False)
        panel.spines[["top", "right"]].set_visible(False)
    panels[-1].set(xlabel="row", xlim=(first_row - 0.5, first_row + len(values)))
    some = f"; {len(cells)} of {len(names):,} sensors are drawn" * (len(cells) < len(names))
    figure.suptitle(f"The monitor read {read.mean():.0%} of the readings{some}")
    keys = [
        Line2D([], [], color=palette.GREY, label="all readings"),
        Line2D([], [], color=palette.BLUE, marker=".", linestyle="", label="read"),
        Patch(color=palette.VERMILION, alpha=0.3, label="an alarm that names it"),
        Patch(color=palette.GREY, alpha=0.3, label="silent"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _extremes(column: Floats) -> Ints:
    """The rows to draw: of a long column, the lowest and the highest of each stretch."""
    size = len(column) // _MOST_BINS + 1
    parts = np.pad(column, (0, -len(column) % size), constant_values=np.nan).reshape(-1, size)
    low = np.nan_to_num(parts, nan=np.inf).argmin(axis=1)
    high = np.nan_to_num(parts, nan=-np.inf).argmax(axis=1)
    return np.unique(np.array([low, high]) + size * np.arange(len(parts)))
