"""A backtest's delay and its share of catches, against K."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from anomaly_gym.pictures import palette

_NUDGE = 0.006  # Of the axis, so that the agents' intervals do not hide each other.


def backtest_figure(rows: list[dict[str, Any]], cells: int, is_injected: bool) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    delays, shares = figure.subplots(1, 2, sharex=True)
    agents, lines = list(dict.fromkeys(row["agent"] for row in rows)), []
    styles = zip(itertools.cycle(palette.SERIES), itertools.cycle(palette.MARKERS))
    for place, (agent, (colour, marker)) in enumerate(zip(agents, styles, strict=False)):
        own = [row for row in rows if row["agent"] == agent]
        budgets = np.array([row["num_probes"] for row in own]) + place * _NUDGE * cells
        delay = [[row["delay"], *(row["delay_interval"] or [row["delay"]] * 2)] for row in own]
        share = [[row["caught"] / max(row["incidents"], 1), *row["caught_interval"]] for row in own]
        for panel, points in ((delays, np.array(delay, float)), (shares, 100 * np.array(share))):
            margins = np.abs(points[:, 1:].T - points[:, 0])
            line = panel.errorbar(
                budgets, points[:, 0], margins, color=colour, marker=marker, capsize=3
            )
        lines.append(line)
    for panel, label in ((delays, "mean delay of those caught, in rows"), (shares, "caught, %")):
        panel.set(
            xlabel=f"K, the sensors read in each row, of {cells:,}", ylabel=label, ylim=(0, None)
        )
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color=palette.GRID)
    shares.set_ylim(0, 103)
    for text in shares.legend(lines, agents, frameon=False).get_texts():
        text.set_parse_math(False)
    figure.suptitle(
        f"{'Injected faults' if is_injected else 'Labelled incidents'}, with 95% intervals"
    )
    return figure
