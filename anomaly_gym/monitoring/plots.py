"""The command's figures: a monitor's sensors over time, and a backtest's results against K."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from anomaly_gym.monitoring.state import DAY
from anomaly_gym.pictures import palette
from anomaly_gym.support.arrays import Bools, Floats, Ints

MOST_PANELS = 12

_MOST_BINS = 1500
_NUDGE = 0.006  # Of the axis, so that the agents' intervals do not hide each other.


class Trace(NamedTuple):
    """One sensor. Each array has an entry for each row."""

    name: str
    reasons: list[str]
    values: Floats
    band: Floats  # The lower limit, the expected value and the upper limit; NaN if it was not read.
    alarming: Bools
    silent: Bools


def monitor_figure(
    traces: list[Trace], first_row: int, seconds: Floats, share: float, cells: int
) -> Figure:
    """A panel for each sensor, with what the monitor read and where it alarmed.

    `seconds` are by the local clock, or NaN. `share` is that of the readings that were read.
    """
    figure = Figure(figsize=(10, 1.3 + 0.95 * len(traces)), layout="constrained")
    panels = figure.subplots(len(traces), sharex=True, squeeze=False)[:, 0]
    places = first_row + np.arange(len(seconds), dtype=np.float64)
    is_dated = np.isfinite(seconds)
    if is_dated.sum() > 1 and np.ptp(seconds[is_dated]):
        places = np.interp(places, places[is_dated], seconds[is_dated]) / DAY
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        panels[-1].xaxis.set_major_locator(locator)
        panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        panels[-1].set_xlabel("row")
    for panel, trace in zip(panels, traces, strict=True):
        _draw_trace(panel, places, trace)

    title = f"The monitor read {share:.0%} of the readings"
    if len(traces) < cells:
        title += f"; {len(traces)} of {cells:,} sensors are drawn"
    figure.suptitle(title)
    keys = [
        Line2D([], [], color=palette.GREY, label="all readings"),
        Line2D([], [], color=palette.BLUE, marker=".", linestyle="", label="read"),
        Patch(color=palette.SKY, alpha=0.3, label="expected of one reading"),
        Patch(color=palette.VERMILION, alpha=0.3, label="alarming"),
        Patch(color=palette.GREY, alpha=0.3, label="silent"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def backtest_figure(rows: list[dict[str, Any]], cells: int, is_injected: bool) -> Figure:
    """Each agent's delay and its share of catches, against K."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    delays, shares = figure.subplots(1, 2, sharex=True)
    agents = list(dict.fromkeys(row["agent"] for row in rows))
    styles = zip(itertools.cycle(palette.SERIES), itertools.cycle(palette.MARKERS))
    lines = []
    for place, (agent, (colour, marker)) in enumerate(zip(agents, styles, strict=False)):
        runs = [row for row in rows if row["agent"] == agent]
        budgets = np.array([run["num_probes"] for run in runs]) + place * _NUDGE * cells
        delay = [[run["delay"], *(run["delay_interval"] or [run["delay"]] * 2)] for run in runs]
        share = [
            [run["caught"] / max(run["incidents"], 1), *run["caught_interval"]] for run in runs
        ]
        for panel, points in ((delays, np.array(delay, float)), (shares, 100 * np.array(share))):
            margins = np.abs(points[:, 1:].T - points[:, 0])
            line = panel.errorbar(
                budgets, points[:, 0], margins, color=colour, marker=marker, capsize=3
            )
        lines.append(line)

    budget_label = f"K, the sensors read in each row, of {cells:,}"
    for panel, label in ((delays, "mean delay of those caught, in rows"), (shares, "caught, %")):
        panel.set(xlabel=budget_label, ylabel=label, ylim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color=palette.GRID)
    shares.set_ylim(0, 103)
    for text in shares.legend(lines, agents, frameon=False).get_texts():
        text.set_parse_math(False)
    subject = "Injected faults" if is_injected else "Labelled incidents"
    figure.suptitle(f"{subject}, with 95% intervals")
    return figure


def _draw_trace(panel: Axes, places: Floats, trace: Trace) -> None:
    values = trace.values
    is_read = np.isfinite(trace.band[:, 1])
    everything = _rows_to_draw(values)
    taken = _rows_to_draw(np.where(is_read, values, np.nan))
    taken = taken[is_read[taken]]
    panel.plot(places[everything], values[everything], color=palette.GREY, linewidth=0.6)
    panel.plot(places[taken], values[taken], ".", color=palette.BLUE, markersize=2.5)

    bottom, top = panel.get_ylim()
    room = 0.3 * (top - bottom)
    low, _, high = np.clip(np.nan_to_num(trace.band[taken]), bottom - room, top + room).T
    panel.fill_between(
        places[taken], low, high, (low <= high).tolist(), color=palette.SKY, alpha=0.3, linewidth=0
    )
    for rows, colour in ((trace.alarming, palette.VERMILION), (trace.silent, palette.GREY)):
        edges = np.flatnonzero(np.diff(rows, prepend=False, append=False))
        for first, after in edges.reshape(-1, 2):
            panel.axvspan(places[first], places[after - 1], color=colour, alpha=0.3)

    label = trace.name if len(trace.name) < 22 else trace.name[:19] + "..."
    if trace.reasons:
        label += f"\n({', '.join(trace.reasons[:2])})"
    panel.set_ylabel(label, rotation=0, ha="right", va="center", parse_math=False)
    panel.margins(x=0)
    panel.spines[["top", "right"]].set_visible(False)


def _rows_to_draw(column: Floats) -> Ints:
    """All rows of a short column. Of a long one, the lowest and the highest of each stretch."""
    size = len(column) // _MOST_BINS + 1
    parts = np.pad(column, (0, -len(column) % size), constant_values=np.nan).reshape(-1, size)
    low = np.nan_to_num(parts, nan=np.inf).argmin(axis=1)
    high = np.nan_to_num(parts, nan=-np.inf).argmax(axis=1)
    return np.unique(np.array([low, high]) + size * np.arange(len(parts)))
