"""`anomaly-gym monitor`: fit or resume a monitor, let it watch, and report what it found."""

import dataclasses
import json
import sys
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from typer import Exit

from anomaly_agents.studies.text_tables import Column, render
from anomaly_cli import options, sensors
from anomaly_cli.flags import MonitorFlags
from anomaly_cli.rendering import counted, write_figure
from anomaly_cli.service import Hook, Service
from anomaly_gym.monitoring import example
from anomaly_gym.monitoring.events import Event
from anomaly_gym.monitoring.fitting import warn_if_short
from anomaly_gym.monitoring.habits import Window
from anomaly_gym.monitoring.limits import checked_limits, set_hard_limits
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.state import GAP, OFFSET, SECONDS
from anomaly_gym.monitoring.storage import cells_and_probes
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.pictures.figure_files import check_plot_path
from anomaly_gym.support.checks import InputError, listed, real_number
from anomaly_gym.support.files import check_distinct, check_writable
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import read_spans
from anomaly_gym.tables.streams import Stream

ALARM_EXIT = 3

_LONGEST_WAIT = 1e6  # Seconds.
_MOST_NAMED = 6
_CHANGES = {
    "begin": "an alarm has begun",
    "update": "an alarm has spread or grown worse",
    "end": "an alarm has ended",
    "silent": "a silence has begun",
    "back": "a silence has ended",
}


def run(flags: MonitorFlags) -> None:
    hints = Hints.of(options.hints_from(flags.table))
    every = sensors.false_alarm_every(flags)
    interval = _seconds("--checkpoint-every", flags.checkpoint_every)
    timeout = _seconds("--hook-timeout", flags.hook_timeout)
    _check_flags(flags)

    if flags.resume:
        monitor, table, first = _resumed(flags, flags.resume, hints), None, 0
    else:
        monitor, table, first = _fitted(flags, every)
    accepted = monitor._conventions.places(options.names_in(flags.accept or ""))
    monitor.accept(accepted if flags.resume else [])
    if not flags.resume:
        _say_guessed_kinds(monitor, flags)
        _say_routines(monitor)
    settled = monitor._state.settled
    units = dict(zip(monitor.cells, monitor._conventions.units, strict=True))
    follows_input = _follows_input(flags)
    if table is None and not follows_input:
        table = sensors.read(flags.readings, flags, units=units, settled=settled)

    def tell(event: Event) -> None:
        hook.send(event)
        if flags.events:
            service.say(json.dumps(event), sys.stdout)
        elif follows_input:
            service.say(_event_in_words(event), sys.stderr if flags.json else sys.stdout)

    hook = Hook(flags.on_alarm, timeout, monitor._state.progress.unsent)
    watcher = Watcher(monitor, first, tell, keep=flags.plot is not None)
    service = Service(watcher, hook, flags.save, interval)
    only_saves = flags.readings is None and flags.save is not None
    with service:
        if table is not None:
            service.watch(table, first)
        else:
            service.follow(Stream(hints, settled, units), may_be_empty=only_saves)
        monitor.accept([] if flags.resume else accepted)

    if flags.ignore is not None or watcher.ignored:
        ignored = counted(watcher.ignored, "row")
        service.say(f"The spans to ignore covered {ignored} of the readings.", sys.stderr)
    answer = _answer(watcher)
    if flags.json:
        service.say(json.dumps(answer, indent=None if flags.events else 2), sys.stdout)
    elif only_saves and not (watcher.watched or watcher.skipped):
        service.say(f"Wrote {flags.save}", sys.stderr)
    else:
        service.say(_in_words(answer), sys.stderr if flags.events else sys.stdout)
    if flags.plot is not None and watcher.watched:
        _draw(watcher, flags.plot)
    if service.was_interrupted:
        raise KeyboardInterrupt
    if flags.fail_on_alarm and answer["alarms"]:
        raise Exit(ALARM_EXIT)


# Reading the flags, and making the monitor.


def _seconds(flag: str, text: str) -> float:
    return real_number(flag, options.number(text), 0.01, _LONGEST_WAIT)


def _follows_input(flags: MonitorFlags) -> bool:
    """Whether the readings come from standard input."""
    if flags.readings is None:
        return bool(flags.history or flags.resume)
    return str(flags.readings) == "-"


def _check_flags(flags: MonitorFlags) -> None:
    """Refuse flags that are malformed or do not go together, before any work is done."""
    sensors.limits_from(flags)
    has_past = flags.history or flags.resume
    if flags.history_rows and has_past:
        raise InputError(
            f"--history-rows does not go with {'--history' if flags.history else '--resume'}, "
            "because each of them says where the monitor learns what is normal. Give only one of "
            "them"
        )
    refits = flags.num_probes or flags.false_alarm_every or flags.zone
    if flags.resume and (refits or (flags.kind and not flags.history)):
        raise InputError(
            "--resume continues with the -K, --false-alarm-every, --kind and --zone that the "
            "monitor was saved with. Leave these flags out, or fit a new monitor without --resume"
        )
    if _follows_input(flags) and not has_past:
        raise InputError(
            "to follow standard input, the monitor must already know what is normal. Give a table "
            "of healthy readings with --history, or a saved monitor with --resume"
        )
    if _follows_input(flags) and flags.plot:
        raise InputError(
            "--plot cannot draw readings that come from standard input. Name a file of readings, "
            "or leave --plot out"
        )
    for source in (flags.readings, flags.history, flags.ignore):
        check_distinct(source, flags.plot, flags.save)
    check_distinct(flags.resume, flags.plot)
    if flags.plot is not None:
        check_plot_path(flags.plot)
    if flags.save is not None:
        check_writable(flags.save)


def _fitted(flags: MonitorFlags, every: float) -> tuple[Monitor, Readings | None, int]:
    """A new monitor. If the readings begin with its history, also them and their next row."""
    source: Any = flags.history or flags.readings
    probes = options.count(flags.num_probes)
    history_rows = flags.history_rows
    if source is None:
        is_for_programs = flags.json or flags.events
        story = textwrap.fill(example.STORY, 80)
        print(story + "\n", file=sys.stderr if is_for_programs else sys.stdout)
        source = example.pump_house()
        probes = probes or 2
        history_rows = history_rows or str(example.HISTORY_ROWS)
    table = sensors.read(source, flags)
    rows = table.num_rows if flags.history else sensors.history_rows(history_rows, table.num_rows)
    fitter = sensors.fitter_for(table, rows, flags)
    agent = _agent(flags.agent, fitter.frame(), probes or len(fitter.conventions.names))
    state = fitter.calibrate(probes, every, agent, True)
    warn_if_short(state, rows)
    if flags.history:
        return Monitor(state), None, 0
    return Monitor(state), table, rows


def _agent(spec: str | None, history: Any, probes: Any) -> Any:
    """The agent that `--agent` names. Its module is slow to import, and few runs need it."""
    if spec is None:
        return None
    from anomaly_agents.monitoring.backtest import agent_for

    return agent_for(spec, history, probes)


def _resumed(flags: MonitorFlags, path: Path, hints: Hints) -> Monitor:
    """The monitor in a file, with the changes that the flags ask for."""
    agent = None
    if flags.agent is not None:
        names, probes = cells_and_probes(path)
        agent = _agent(flags.agent, example.noise(names), probes)
    monitor = Monitor.load(path, agent=agent)
    if flags.history is not None:
        kinds = sensors.kinds_from(flags)
        monitor.add(flags.history, kinds=kinds, **options.hints_from(flags.table))
    if hints.cells:
        wanted = monitor._conventions.places(hints.cells)
        monitor.drop([cell for cell in range(len(monitor.cells)) if cell not in wanted])
    limits = checked_limits(sensors.limits_from(flags), monitor._conventions)
    set_hard_limits(monitor._detector.baseline.sensors, limits)
    if flags.ignore is not None:
        state = monitor._state
        calendar = state.calendar._replace(ignored=read_spans(flags.ignore, state.settled))
        monitor = Monitor(state._replace(calendar=calendar))
    return monitor


# Reporting.


class _Line(NamedTuple):
    """A line in the table of alarms. The fields are its columns."""

    kind: str
    rows: str
    time: str
    sensors: str
    reason: str = ""
    value: str = ""
    expected: str = ""
    score: str = ""


_COLUMNS = [
    Column("", lambda line: line.kind),
    Column("rows", lambda line: line.rows),
    Column("from", lambda line: line.time),
    Column("sensors", lambda line: line.sensors),
    Column("reason", lambda line: line.reason),
    Column("value", lambda line: line.value),
    Column("expected", lambda line: line.expected),
    Column("score", lambda line: line.score),
]


def _say_guessed_kinds(monitor: Monitor, flags: MonitorFlags) -> None:
    """Plain levels go without saying, and so do the kinds that the user has given."""
    known = monitor._conventions
    given = {monitor.cells[cell] for cell in known.places(sensors.kinds_from(flags))}
    kinds = {name: "level" if name in given else kind for name, kind in monitor.kinds.items()}
    kinds |= {name: "status" for name, words in known.vocabularies.items() if not words.is_switch}
    guesses = [f"{name} ({kind})" for name, kind in kinds.items() if kind != "level"]
    if guesses:
        print(
            f"The monitor guessed these kinds of sensor: {listed(guesses, 12)}. "
            "To correct a guess, use --kind SENSOR=KIND.",
            file=sys.stderr,
        )


def _say_routines(monitor: Monitor) -> None:
    found = []
    for habit in monitor._detector.baseline.habits:
        window = Window(habit["period"], habit["start"], habit["length"])
        if window.length < window.period:
            what = "has a gap" if habit["excuses"] == GAP else "has a burst"
            found.append(f"{monitor.cells[habit['cell']]} {what} {window.in_words()}")
    found += [f"the rows pause {window.in_words()}" for window in monitor._state.pauses.routine]
    if found:
        routines = listed(list(dict.fromkeys(found)), _MOST_NAMED)
        print(
            f"The monitor takes these routines in the history as normal: {routines}.",
            file=sys.stderr,
        )


def _answer(watcher: Watcher) -> dict[str, Any]:
    """All that the watch has found, as `--json` prints it."""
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


def _in_words(answer: dict[str, Any]) -> str:
    found = [("alarm", each) for each in answer["alarms"]]
    found += [("silent", each) for each in answer["silent"]]
    found.sort(key=lambda entry: entry[1]["first_row"])
    lines = [line for kind, each in found for line in _lines(kind, each)]
    table = render(lines, _COLUMNS, "plain") + "\n\n" if lines else ""

    alarms = counted(len(answer["alarms"]), "alarm") if answer["alarms"] else "No alarms"
    every = answer["false_alarm_every"]
    by_chance = float(f"{answer['rows'] / every:.2g}")
    return (
        f"{table}{alarms} in {answer['rows']:,} rows. At one false alarm in {every:,.0f} rows, "
        f"chance alone would give about {by_chance:g}.\n"
        f"The monitor read {answer['num_probes']:,} of {len(answer['cells']):,} sensors in each "
        f"row ({answer['share']:.0%})."
    )


def _lines(kind: str, alarm: dict[str, Any]) -> list[_Line]:
    """An alarm has a line for each of its first sensors, and a silence has one line."""
    reasons = alarm["reasons"]
    details = [[reason["cell"], *_explained(reason)] for reason in reasons[:_MOST_NAMED]]
    if len(reasons) > _MOST_NAMED:
        details.append([f"and {len(reasons) - _MOST_NAMED:,} more"])
    first, *others = details or [[listed(alarm["cells"], _MOST_NAMED)]]
    rows = f"{alarm['first_row']:,} to {alarm['last_row']:,}"
    return [
        _Line(kind, rows, alarm["time"] or "", *first),
        *(_Line("", "", "", *other) for other in others),
    ]


def _event_in_words(event: Event) -> str:
    time = f" ({event['time']})" if event["time"] else ""
    named = event["cells"]
    if event["event"] in ("begin", "update"):
        named = [
            "{} ({}: {}, expected {}, score {})".format(each["cell"], *_explained(each))
            for each in event["reasons"]
        ]
    return f"Row {event['row']}{time}: {_CHANGES[event['event']]}: {listed(named, 20)}"


def _explained(reason: dict[str, Any]) -> list[str]:
    """The reason, value, expectation and score, with digits enough to tell the middle two apart."""
    value, expected = reason["value"], reason["expected"]
    score = f"{reason['score']:.1f}"
    if isinstance(value, str):
        return [reason["reason"], value, expected, score]
    size = max(abs(value), abs(expected))
    difference = abs(value - expected)
    digits = int(np.clip(np.log10(size / difference) + 3, 4, 12)) if difference else 4
    if size < 1e9:
        digits = max(digits, len(f"{size:.0f}"))
    return [reason["reason"], f"{value:.{digits}g}", f"{expected:.{digits}g}", score]


def _draw(watcher: Watcher, path: Path) -> None:
    """The first sensor of each alarm is the first to get a panel, and the quiet ones the last."""
    from anomaly_gym.monitoring.plots import MOST_PANELS, Trace, monitor_figure

    names = watcher.monitor.cells
    stretches = watcher.logs or []
    found = [each.cells for each in (*watcher.alarms.found, *watcher.silences.found)]
    first_of_each = [cells[0] for cells in found]
    reasons: dict[str, list[str]] = {}
    for alarm in watcher.alarms.found:
        for reason in alarm.reasons:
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
    local = times[:, SECONDS] + np.nan_to_num(times[:, OFFSET])
    share = watcher.monitor.num_probes / len(names)
    write_figure(monitor_figure(traces, stretches[0][0], local, share, len(names)), path)
