"""The work of `anomaly-gym monitor`, from its flags to its report."""

import json
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from anomaly_cli import alarm_report, options, sensors
from anomaly_cli.hooks import Hook
from anomaly_cli.service import Service
from anomaly_gym.monitoring import example
from anomaly_gym.monitoring.events import Event
from anomaly_gym.monitoring.fitting import warn_if_short
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.storage import cells_and_probes
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.pictures.figure_files import check_plot_path
from anomaly_gym.support.checks import InputError, listed, real_number
from anomaly_gym.support.files import check_distinct, check_writable
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import read_spans
from anomaly_gym.tables.streams import Stream

_FITTED = ("num_probes", "false_alarm_every", "zone")
_PATHS = ("readings", "history", "resume", "ignore", "plot", "save")
_LONGEST_WAIT = 1e6


class Monitoring:
    """Making it checks the flags, so that a fault shows before any work."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        flags: dict[str, Any] = dict(given) | {
            name: given[name] and Path(given[name]) for name in _PATHS
        }
        self._flags = flags
        readings, history, resume, ignore, plot, save = (flags[name] for name in _PATHS)
        self._hints, self._every = Hints.of(options.hints_from(flags)), sensors.every_from(flags)
        self._interval, self._timeout = (
            real_number(
                f"--{name.replace('_', '-')}", options.number(flags[name]), 0.01, _LONGEST_WAIT
            )
            for name in ("checkpoint_every", "hook_timeout")
        )
        self._follows = str(readings) == "-" or (readings is None and bool(history or resume))
        self._is_machine_read = flags["json"] or flags["events"]
        if flags["history_rows"] and (history or resume):
            raise InputError("give only one of --history, --history-rows and --resume")
        if resume and (any(flags[name] for name in _FITTED) or (flags["kind"] and not history)):
            raise InputError(
                "a kept monitor has its own -K, --false-alarm-every, --kind and --zone"
            )
        if self._follows and (plot or not (history or resume)):
            raise InputError("standard input needs --history or --resume, and goes without --plot")
        for source in (readings, history, ignore):
            check_distinct(source, plot, save)
        check_distinct(resume, plot)
        if plot is not None:
            check_plot_path(plot)
        if save is not None:
            check_writable(save)

    def run(self) -> int:
        """The number of alarms."""
        flags = self._flags
        monitor, table, first = (self._resumed(), None, 0) if flags["resume"] else self._fitted()
        accepted = monitor._conventions.places(options.names_in(flags["accept"] or ""))
        monitor.accept(accepted if flags["resume"] else [])
        self._say_kinds(monitor)
        settled = monitor._state.settled
        units = dict(zip(monitor.cells, monitor._conventions.units, strict=True))
        if table is None and not self._follows:
            table = sensors.read(flags["readings"], flags, units=units, settled=settled)

        hook = Hook(flags["on_alarm"], self._timeout, monitor._state.progress.get("unsent", []))
        watcher = Watcher(monitor, first, self._tell, keep=flags["plot"] is not None)
        self._service = service = Service(watcher, hook, flags["save"], self._interval)
        with service:
            if table is not None:
                service.watch(table, first)
            else:
                only_saves = flags["readings"] is None and flags["save"] is not None
                service.follow(Stream(self._hints, settled, units), may_be_empty=only_saves)
            monitor.accept([] if flags["resume"] else accepted)

        answer = alarm_report.answer(watcher)
        if flags["json"]:
            service.say(json.dumps(answer, indent=None if flags["events"] else 2), sys.stdout)
        elif (
            watcher.watched or watcher.skipped or flags["readings"] is not None or not flags["save"]
        ):
            service.say(
                alarm_report.in_words(answer), sys.stderr if flags["events"] else sys.stdout
            )
        else:
            service.say(f"Wrote {flags['save']}", sys.stderr)
        if flags["plot"] is not None and watcher.watched:
            alarm_report.draw(watcher, flags["plot"])
        if service.was_interrupted:
            raise KeyboardInterrupt
        return len(answer["alarms"])

    def _fitted(self) -> tuple[Monitor, Readings | None, int]:
        """With the readings and their first row, if the history is their beginning."""
        flags, probes = self._flags, options.count(self._flags["num_probes"])
        source, given_rows = flags["history"] or flags["readings"], flags["history_rows"]
        if source is None:
            print(
                textwrap.fill(example.STORY, 80) + "\n",
                file=sys.stderr if self._is_machine_read else sys.stdout,
            )
            source, probes, given_rows = (
                example.pump_house(),
                probes or 2,
                given_rows or str(example.HISTORY_ROWS),
            )
        table = sensors.read(source, flags)
        rows = (
            table.num_rows if flags["history"] else sensors.history_rows(given_rows, table.num_rows)
        )
        fitter = sensors.fitter_for(table, rows, flags)
        agent = sensors.agent_for(
            flags["agent"], fitter.frame(), probes or len(fitter.conventions.names)
        )
        warn_if_short(kept := fitter.calibrate(probes, self._every, agent, True), rows)
        return (Monitor(kept), None, 0) if flags["history"] else (Monitor(kept), table, rows)

    def _resumed(self) -> Monitor:
        flags, agent = self._flags, None
        if flags["agent"] is not None:
            names, probes = cells_and_probes(flags["resume"])
            agent = sensors.agent_for(flags["agent"], example.noise(names), probes)
        monitor = Monitor.load(flags["resume"], agent=agent)
        if flags["history"] is not None:
            monitor.add(
                flags["history"], kinds=sensors.kinds_from(flags), **options.hints_from(flags)
            )
        if self._hints.cells:
            kept = monitor._conventions.places(self._hints.cells)
            monitor.drop([cell for cell in range(len(monitor.cells)) if cell not in kept])
        if flags["ignore"] is not None:
            spans = read_spans(flags["ignore"], monitor._state.settled)
            monitor = Monitor(
                monitor._state._replace(calendar=monitor._state.calendar._replace(ignored=spans))
            )
        return monitor

    def _say_kinds(self, monitor: Monitor) -> None:
        others = [f"{name} ({kind})" for name, kind in monitor.kinds.items() if kind != "level"]
        if others and not self._flags["resume"]:
            print(
                f"Sensors that are no plain level: {listed(others, 12)}. --kind overrules that.",
                file=sys.stderr,
            )

    def _tell(self, event: Event) -> None:
        self._service.hook.send(event)
        if self._flags["events"]:
            self._service.say(json.dumps(event), sys.stdout)
        elif self._follows:
            self._service.say(
                alarm_report.event_in_words(event),
                sys.stderr if self._flags["json"] else sys.stdout,
            )
