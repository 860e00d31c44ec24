"""`anomaly-gym monitor`."""

import dataclasses
import io
import json as json_text
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from anomaly_cli import options

if TYPE_CHECKING:
    from anomaly_gym import Monitor
    from anomaly_gym.monitoring.alarms import Alarm
    from anomaly_gym.monitoring.recordings import Watched
    from anomaly_gym.tables.hints import Hints


@options.with_readings_flags
def monitor(
    context: Context,
    readings: Annotated[
        Path | None,
        Argument(help="A table of readings over time, or - to follow standard input."),
    ] = None,
    history: Annotated[
        Path | None, Option(metavar="FILE", help="Mostly healthy rows of the same sensors.")
    ] = None,
    history_rows: Annotated[
        options.Text,
        Option(
            metavar="N",
            help="In its place, the readings' first rows, as in 5000 or 30%.  [default: 50%]",
        ),
    ] = None,
    num_probes: Annotated[
        options.Text,
        Option("--num-probes", "-K", metavar="N", help="Sensors read per row.  [default: all]"),
    ] = None,
    false_alarm_every: Annotated[
        options.Text, Option(metavar="ROWS", help="The mean time between them.  [default: 1000]")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw it: .png, .pdf, .svg or .jpg.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Keep the monitor, as it is at the end.")
    ] = None,
    resume: Annotated[
        Path | None, Option(metavar="FILE", help="Go on with a kept monitor, with no history.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Learn what is normal, read only K sensors in each row, and name those that go wrong.

    With no arguments, it runs on a small made-up example.
    """
    from anomaly_gym import Monitor
    from anomaly_gym.monitoring import example, recordings
    from anomaly_gym.monitoring.monitor import fit_monitor
    from anomaly_gym.pictures.figure_files import check_plot_path
    from anomaly_gym.support.checks import InputError
    from anomaly_gym.support.files import check_distinct, check_writable
    from anomaly_gym.tables.hints import Hints
    from anomaly_gym.tables.readings import Readings

    given = options.hints_from(context.params)
    hints, probes, every = (
        Hints.of(given),
        options.count(num_probes),
        options.number(false_alarm_every or "1000"),
    )
    follows = str(readings) == "-" or (readings is None and bool(history or resume))
    if sum(each is not None for each in (history, history_rows, resume)) > 1:
        raise InputError("give only one of --history, --history-rows and --resume")
    if resume and (num_probes or false_alarm_every):
        raise InputError("a kept monitor has its own -K and --false-alarm-every")
    if follows and (plot or not (history or resume)):
        raise InputError("standard input needs --history or --resume, and goes without --plot")
    for source in (readings, history):
        check_distinct(source, plot, save)
    if plot is not None:
        check_plot_path(plot)
    if save is not None:
        check_writable(save)

    first, table = 0, None
    if resume or history:
        watcher = (
            Monitor.load(resume)
            if resume
            else Monitor.fit(history, probes, every, progress=True, **given)
        )
        if not follows:
            units = dict(zip(watcher.cells, watcher._conventions.units, strict=True))
            table = Readings(readings, hints, units=units, as_written=True, progress=True)
    else:
        if readings is None:
            print(textwrap.fill(example.STORY, 80) + "\n", file=sys.stderr if json else sys.stdout)
            probes, history_rows = probes or 2, history_rows or str(example.HISTORY_ROWS)
        table = Readings(readings or example.pump_house(), hints, as_written=True, progress=True)
        first = _history_rows(history_rows or "50%", table.num_rows)
        print(f"The first {first:,} rows are the history.", file=sys.stderr)
        watcher = fit_monitor(table, first, probes, every, True)

    watched = (
        recordings.watch_table(watcher, table, first, True)
        if table
        else _follow(watcher, hints, json, save)
    )
    answer = _answer(watcher, watched)
    print(json_text.dumps(answer, indent=2) if json else _in_words(answer))
    if save is not None:
        watcher.save(save)
    if plot is not None:
        _draw(watcher, watched, answer, first, plot)


def _history_rows(text: str, rows: int) -> int:
    from anomaly_gym.support.checks import real_number, whole_number

    if text.endswith("%"):
        share = real_number("--history-rows, in percent,", options.number(text[:-1]), 0, 100)
        text = str(int(rows * share / 100))
    return whole_number("--history-rows", options.count(text), 0, rows - 1, "all rows but one")


def _follow(watcher: "Monitor", hints: "Hints", json: bool, save: Path | None) -> "Watched":
    from anomaly_gym.monitoring.following import watch_lines
    from anomaly_gym.monitoring.recordings import Watched

    def teller(kind: str) -> Any:
        def tell(change: str, alarm: "Alarm") -> None:
            time = f" ({alarm.time})" if alarm.time and change == "begun" else ""
            line = f"Row {alarm.last_row}{time}: {kind} has {change}: {', '.join(alarm.cells)}"
            print(line, file=sys.stderr if json else sys.stdout, flush=True)

        return tell

    watched = Watched.by(watcher)
    watched.alarms.tell = teller("an alarm")
    for each in watched.silent:
        each.tell = teller("a silence")
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding=hints.encoding or "utf-8-sig", errors="replace")
    try:
        watch_lines(watcher, sys.stdin, hints, watched)
    except KeyboardInterrupt:
        if save is not None:
            watcher.save(save)
        raise
    return watched


def _answer(watcher: "Monitor", watched: "Watched") -> dict[str, Any]:
    silences = (alarm for each in watched.silent for alarm in each.found)
    return {
        "rows": watched.rows,
        "share": watcher.num_probes / len(watcher.cells),
        "alarms": [dataclasses.asdict(alarm) for alarm in watched.alarms.found],
        "silent": [
            dataclasses.asdict(each) for each in sorted(silences, key=lambda x: x.first_row)
        ],
        "cells": watcher.cells,
        "num_probes": watcher.num_probes,
        "false_alarm_every": watcher.false_alarm_every,
        "vouched_for": watcher.vouched_for,
    }


def _in_words(answer: dict[str, Any]) -> str:
    from anomaly_gym.support.checks import listed

    events = [("alarm", each) for each in answer["alarms"]]
    events += [("silent", each) for each in answer["silent"]]
    rows = [
        [
            kind,
            f"{each['first_row']:,} to {each['last_row']:,}",
            each["time"] or "",
            listed(each["cells"], 6),
        ]
        for kind, each in sorted(events, key=lambda event: event[1]["first_row"])
    ]
    rows = [["", "rows", "from", "sensors"], *rows] if rows else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    count, every = len(answer["alarms"]), answer["false_alarm_every"]
    return "\n".join(
        [
            *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
            *[""] * bool(rows),
            f"{count or 'No'} alarm{'s' * (count != 1)} in {answer['rows']:,} rows. Chance alone "
            f"may give {answer['rows'] / every:.2g}, at one every {every:,.0f} rows.",
            f"It read {answer['num_probes']:,} of {len(answer['cells']):,} sensors in each row "
            f"({answer['share']:.0%}).",
        ]
    )


def _draw(
    watcher: "Monitor", watched: "Watched", answer: dict[str, Any], first: int, plot: Path
) -> None:
    from anomaly_gym.pictures.figure_files import save_figure
    from anomaly_gym.pictures.monitored import monitor_figure

    spans: dict[str, dict[str, list[tuple[int, int]]]] = {"alarms": {}, "silent": {}}
    for kind, own in spans.items():
        for each in answer[kind]:
            for name in each["cells"]:
                own.setdefault(name, []).append((each["first_row"], each["last_row"]))
    assert watched.values is not None
    assert watched.read is not None
    save_figure(monitor_figure(watcher.cells, watched.values, watched.read, first, **spans), plot)
    print(f"Wrote {plot}", file=sys.stderr)
