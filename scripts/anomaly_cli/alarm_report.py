"""What `monitor` has found: as JSON, in words, and as a picture."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_gym.monitoring.events import Event
from anomaly_gym.monitoring.state import OFFSET, SECONDS
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.support.checks import listed

_CHANGES = {
    "begin": "an alarm has begun",
    "update": "an alarm has spread",
    "end": "an alarm has ended",
    "silent": "a silence has begun",
    "back": "a silence has ended",
}
_MOST_NAMED = 6


def answer(watcher: Watcher) -> dict[str, Any]:
    monitor = watcher.monitor
    silences = sorted(watcher.silences.found, key=lambda each: each.first_row)
    return {
        "rows": watcher.watched,
        "skipped": watcher.skipped,
        "share": monitor.num_probes / len(monitor.cells),
        "alarms": [dataclasses.asdict(alarm) for alarm in watcher.alarms.found],
        "silent": [dataclasses.asdict(each) for each in silences],
        "cells": monitor.cells,
        "kinds": monitor.kinds,
        "num_probes": monitor.num_probes,
        "false_alarm_every": monitor.false_alarm_every,
        "vouched_for": monitor.vouched_for,
    }


def in_words(answer: dict[str, Any]) -> str:
    """An alarm has a line for each of its first sensors."""
    found = [("alarm", each) for each in answer["alarms"]] + [
        ("silent", each) for each in answer["silent"]
    ]
    rows = []
    for kind, each in sorted(found, key=lambda entry: entry[1]["first_row"]):
        lines = [[reason["cell"], *_explained(reason)] for reason in each["reasons"][:_MOST_NAMED]]
        if (more := len(each["reasons"]) - _MOST_NAMED) > 0:
            lines.append([f"and {more:,} more", *[""] * 4])
        first, *others = lines or [[listed(each["cells"], _MOST_NAMED), *[""] * 4]]
        rows.append(
            [kind, f"{each['first_row']:,} to {each['last_row']:,}", each["time"] or "", *first]
        )
        rows += [["", "", "", *line] for line in others]
    rows = (
        [["", "rows", "from", "sensors", "reason", "value", "expected", "score"], *rows]
        if rows
        else []
    )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    count, every = len(answer["alarms"]), answer["false_alarm_every"]
    by_chance = float(f"{answer['rows'] / every:.2g}")
    return "\n".join(
        [
            *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
            *[""] * bool(rows),
            f"{count or 'No'} alarm{'s' * (count != 1)} in {answer['rows']:,} rows. Chance alone "
            f"may give {by_chance:g}, at one every {every:,.0f} rows.",
            f"It read {answer['num_probes']:,} of {len(answer['cells']):,} sensors in each row "
            f"({answer['share']:.0%}).",
        ]
    )


def event_in_words(event: Event) -> str:
    time, named = f" ({event['time']})" if event["time"] else "", event["cells"]
    if event["event"] in ("begin", "update"):
        named = [
            "{} ({}: {}, expected {}, score {})".format(each["cell"], *_explained(each))
            for each in event["reasons"]
        ]
    return f"Row {event['row']}{time}: {_CHANGES[event['event']]}: {listed(named, 20)}"


def _explained(reason: dict[str, Any]) -> list[str]:
    """With enough digits to tell the value from what was expected."""
    pair = reason["value"], reason["expected"]
    size, difference = max(map(abs, pair)), abs(pair[0] - pair[1])
    digits = int(np.clip(np.log10(size / difference) + 3, 4, 12)) if difference else 4
    digits = max(digits, len(f"{size:.0f}")) if size < 1e9 else digits
    return [reason["reason"], *(f"{each:.{digits}g}" for each in pair), f"{reason['score']:.1f}"]


def draw(watcher: Watcher, path: Path) -> None:
    from anomaly_gym.monitoring.plots import MOST_PANELS, Trace, monitor_figure
    from anomaly_gym.pictures.figure_files import save_figure

    names, stretches = watcher.monitor.cells, watcher.logs or []
    found = [each.cells for each in (*watcher.alarms.found, *watcher.silences.found)]
    first_of_each, reasons = [cells[0] for cells in found], dict[str, list[str]]()
    for reason in (reason for alarm in watcher.alarms.found for reason in alarm.reasons):
        reasons.setdefault(reason["cell"], []).append(reason["reason"])
    wanted = dict.fromkeys([*first_of_each, *(name for cells in found for name in cells), *names])
    traces = [
        Trace(
            names[cell],
            list(dict.fromkeys(reasons.get(names[cell], ()))),
            np.concatenate([rows.values[:, cell] for _, rows, _ in stretches]),
            np.concatenate([log.band[:, cell] for *_, log in stretches]),
            np.concatenate([log.began[:, cell] >= 0 for *_, log in stretches]),
            np.concatenate([log.silent[:, cell] for *_, log in stretches]),
        )
        for cell in sorted(map(names.index, list(wanted)[:MOST_PANELS]))
    ]
    times = np.concatenate([rows.times for _, rows, _ in stretches])
    local, share = (
        times[:, SECONDS] + np.nan_to_num(times[:, OFFSET]),
        watcher.monitor.num_probes / len(names),
    )
    save_figure(monitor_figure(traces, stretches[0][0], local, share, len(names)), path)
    print(f"Wrote {path}", file=sys.stderr)
