"""A backtest as tables, as JSON, and as a picture."""

import json
import sys
import textwrap
from pathlib import Path
from typing import Any

from anomaly_cli.formats import for_terminal, plain_console

_ABOUT_INCIDENTS = (
    "An incident is caught if a sensor begins to alarm during it, and right if that is one of its "
    "own. Delays are in rows, over those caught. Intervals are at 95%."
)
_ABOUT_FAULTS = (
    "Injected faults are our own model of trouble, and real ones may differ. Delays are in rows, "
    "over those caught. The risk is the chance of a miss or a false alarm, plus the cost of the "
    "delay; its difference is from the first agent's, on the same faults. Sizes are in the "
    "sensor's usual extreme residuals. Intervals are at 95%, for this stretch of the recording."
)


def show(answer: dict[str, Any], as_json: bool, plot: Path | None) -> None:
    rows, console = answer["results"], plain_console()
    if as_json:
        print(json.dumps(answer, indent=2))
    elif answer["injected"]:
        heads = ["K", "agent", "caught, %", "delay", "false per 1,000", "risk", "difference"]
        console.print(for_terminal([heads, *map(_on_faults, rows)]), "")
        console.print(for_terminal(_by_fault(rows)), "", textwrap.fill(_ABOUT_FAULTS, 80), sep="\n")
    else:
        heads = [
            "K",
            "agent",
            "caught",
            "%",
            "right",
            "median delay",
            "mean",
            "false alarms",
            "per 1,000",
        ]
        console.print(
            for_terminal([heads, *map(_on_incidents, rows)]),
            "",
            textwrap.fill(_ABOUT_INCIDENTS, 80),
            sep="\n",
        )
    if plot is not None:
        from anomaly_gym.monitoring.plots import backtest_figure
        from anomaly_gym.pictures.figure_files import save_figure

        save_figure(backtest_figure(rows, len(answer["cells"]), answer["injected"]), plot)
        print(f"Wrote {plot}", file=sys.stderr)


def _on_faults(row: dict[str, Any]) -> list[str]:
    difference = _with_margin(row, "risk_difference", "+.3f") if row["risk_difference"] else ""
    figures = (
        _share(row),
        _with_margin(row, "delay", ".1f"),
        _rate(row),
        _with_margin(row, "risk", ".3f"),
    )
    return [str(row["num_probes"]), row["agent"], *figures, difference]


def _on_incidents(row: dict[str, Any]) -> list[str]:
    right, median = (
        "" if row[key] is None else f"{row[key]:g}" for key in ("right", "median_delay")
    )
    caught = f"{row['caught']} of {row['incidents']}", _share(row), right
    delays = median, _with_margin(row, "delay", ".1f")
    return [
        str(row["num_probes"]),
        row["agent"],
        *caught,
        *delays,
        str(row["false_alarms"]),
        _rate(row),
    ]


def _by_fault(rows: list[dict[str, Any]]) -> list[list[str]]:
    table = [["delay (% caught)", *(f"K = {row['num_probes']}\n{row['agent']}" for row in rows)]]
    for line in zip(*(row["faults"] for row in rows), strict=True):
        size = ", {:g} to {:g}".format(*line[0]["size"]) if line[0]["size"] else ""
        fields = [
            f"{each['delay']:.1f} ({100 * each['caught'] / each['incidents']:.0f})"
            if each["caught"]
            else ""
            for each in line
        ]
        table.append([line[0]["fault"] + size, *fields])
    return table


def _share(row: dict[str, Any]) -> str:
    low, high = row["caught_interval"]
    share = row["caught"] / max(row["incidents"], 1)
    return f"{100 * share:.0f} ({100 * low:.0f} to {100 * high:.0f})"


def _rate(row: dict[str, Any]) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(
        row["false_per_1000"], *row["false_per_1000_interval"]
    )


def _with_margin(row: dict[str, Any], name: str, form: str) -> str:
    if row[name] is None:
        return ""
    ends = row[f"{name}_interval"]
    return f"{row[name]:{form}}" + (f" ± {ends[1] - row[name]:{form.lstrip('+')}}" if ends else "")
