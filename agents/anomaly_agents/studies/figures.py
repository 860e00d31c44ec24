"""A sweep's risks against one key of its grid, with a panel for each value of the others."""

import math
import statistics
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter
from scipy.special import stdtrit

from anomaly_gym.pictures import palette

_MOST_PANELS, _MOST_TICKS = 12, 12


class Mark(NamedTuple):
    """One agent's risk / c for one seed, at these values of the grid's keys."""

    place: Mapping[str, Any]
    agent: str
    risk: float
    se: float


def over_grid_figure(marks: Sequence[Mark], key: str | None, measure: str = "risk / c") -> Figure:
    """Without a key, the agents stand side by side."""
    panels: dict[str, list[Mark]] = defaultdict(list)
    for mark in marks:
        others = (f"{name} = {value}" for name, value in mark.place.items() if name != key)
        panels[", ".join(others)].append(mark)
    titles = list(panels)[:_MOST_PANELS]
    columns = len(titles) if len(titles) <= 3 else 2 if len(titles) == 4 else 3
    rows = math.ceil(len(titles) / columns)
    agents = list(dict.fromkeys(mark.agent for mark in marks))

    with matplotlib.rc_context({"text.parse_math": False}):  # Users' text may hold a $.
        size = max(3.6 * columns, 7), 3.2 * rows + 1
        figure = Figure(figsize=size, layout="constrained")
        handles: dict[str, Any] = {}
        for index, title in enumerate(titles):
            axes = figure.add_subplot(rows, columns, index + 1)
            axes.set_title(textwrap.fill(_cut(title, 110), 42), fontsize=9)
            handles |= _panel(axes, panels[title], key, agents)
            axes.set(xlabel=key or "", ylabel=measure)
        labels = [_cut(agent, 30) for agent in agents if agent in handles]
        lines = [handles[agent] for agent in agents if agent in handles]
        figure.legend(lines, labels, loc="outside lower center", ncols=4, frameon=False)
        seeds = len({(str(mark.place), mark.agent) for mark in marks}) < len(marks)
        heading = f"Mean {measure}, with 95% intervals" + " over the seeds" * seeds
        if len(panels) > len(titles):
            heading += f": the first {len(titles)} of {len(panels):,} panels"
        figure.suptitle(heading, fontsize=11)
    return figure


def _panel(axes: Axes, marks: list[Mark], key: str | None, agents: list[str]) -> dict[str, Any]:
    found: dict[str, dict[Any, list[Mark]]] = defaultdict(lambda: defaultdict(list))
    for mark in marks:
        found[mark.agent][mark.agent if key is None else mark.place[key]].append(mark)
    places: list[Any] = [mark.agent if key is None else mark.place[key] for mark in marks]
    values = list(dict.fromkeys(places))
    numeric = all(isinstance(value, int | float) for value in values)
    order = {value: value if numeric else place for place, value in enumerate(values)}

    handles = {}
    for agent, by_value in found.items():
        index, own = agents.index(agent), sorted(by_value, key=order.__getitem__)
        shift = 0 if numeric or key is None else 0.5 * ((index + 0.5) / len(agents) - 0.5)
        means, margins = zip(*(_interval(by_value[value]) for value in own), strict=True)
        handles[agent] = axes.errorbar(
            [order[value] + shift for value in own],
            means,
            margins,
            color=palette.SERIES[index % len(palette.SERIES)],
            marker=palette.MARKERS[index % len(palette.MARKERS)],
            markersize=7,
            markerfacecolor="none",  # Agents with the same risk must not hide each other.
            linewidth=1.2,
            linestyle="-" if numeric else "",
        )

    ticks = values[:: math.ceil(len(values) / _MOST_TICKS)]
    if not numeric:
        labels = [_cut(str(value), 24) for value in ticks]
        axes.set_xticks([order[value] for value in ticks], labels, rotation=30, ha="right")
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and max(values) >= 30 * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    risks = [mark.risk for mark in marks]
    if min(risks) > 0 and max(risks) >= 30 * min(risks):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    elif min(risks) >= 0:
        axes.set_ylim(0, None)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
    axes.grid(color=palette.GRID, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    return handles


def _interval(marks: list[Mark]) -> tuple[float, float]:
    """The mean and its 95% margin. The spread of several seeds includes that of training."""
    if len(marks) == 1:
        return marks[0].risk, 1.96 * marks[0].se
    risks = [mark.risk for mark in marks]
    se = statistics.stdev(risks) / math.sqrt(len(risks))
    return statistics.fmean(risks), float(stdtrit(len(risks) - 1, 0.975)) * se


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."
