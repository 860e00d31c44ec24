"""`anomaly-gym backtest`: how soon the monitor catches past incidents, or injected faults."""

import functools
import json
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anomaly_agents.loading import labelled
from anomaly_agents.monitoring import backtest
from anomaly_agents.studies.text_tables import Column
from anomaly_cli import options, sensors
from anomaly_cli.flags import BacktestFlags
from anomaly_cli.rendering import counted, print_table, write_figure
from anomaly_gym.monitoring import example
from anomaly_gym.monitoring.backtests import Figures, incidents_in
from anomaly_gym.monitoring.problem import Split
from anomaly_gym.pictures.figure_files import check_plot_path
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.support.files import check_distinct
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.tables.spans import read_spans

MOST_EPISODES = 1_000_000

_ABOUT_INCIDENTS = (
    "An incident is caught if any sensor begins to alarm during it. The catch is right if the "
    "first sensor to alarm is one that you listed for the incident. Delays are in rows, and cover "
    "only the incidents that were caught. The intervals are 95% confidence intervals."
)
_ABOUT_FAULTS = (
    "These faults were injected, and real ones may differ. Delays are in rows, and cover only the "
    "faults that were caught. The risk is the chance of a miss or a false alarm, plus the cost of "
    "the delay. The difference is an agent's risk minus the first agent's, on the same faults. A "
    "fault of size 1 is about as large as the sensor's largest healthy deviations. The intervals "
    "are 95% confidence intervals, and hold only for this stretch of the recording."
)


@dataclass(frozen=True)
class Findings:
    """What a backtest found. The fields are the keys of its JSON."""

    injected: bool
    cells: Sequence[str]
    false_alarm_every: float
    results: list[Figures]


def run(flags: BacktestFlags) -> None:
    if flags.history and flags.history_rows:
        raise InputError(
            "--history-rows does not go with --history, because each of them says where the "
            "monitor learns what is normal. Give only one of them"
        )
    if not flags.incidents and (flags.history or flags.history_rows):
        raise InputError(
            "--history and --history-rows apply only with --incidents. To test on injected faults, "
            "give just one table of readings, and the monitor learns from its first half"
        )
    check_plot(flags.plot, flags.readings, flags.history, flags.incidents)
    specs = _agent_specs(flags.agents or ["monitor,round-robin"])
    every = sensors.false_alarm_every(flags)
    if flags.incidents:
        findings = _on_incidents(flags, flags.incidents, specs, every)
    else:
        findings = _on_faults(flags, specs, every)
    show(findings, flags.json, flags.plot)


def check_plot(plot: Path | None, *other_files: Path | None) -> None:
    """Refuse a picture that cannot be written, or that would replace one of the other files."""
    if plot is not None:
        check_plot_path(plot)
        for other in other_files:
            check_distinct(other, plot)


def show(findings: Findings, as_json: bool, plot: Path | None) -> None:
    rows = findings.results
    if as_json:
        print(json.dumps(vars(findings), indent=2))
    elif findings.injected:
        _print_faults(rows)
    else:
        _print_incidents(rows)
    if plot is not None:
        from anomaly_gym.monitoring.plots import backtest_figure

        write_figure(backtest_figure(rows, len(findings.cells), findings.injected), plot)


def _on_faults(flags: BacktestFlags, specs: Mapping[str, str], every: float) -> Findings:
    episodes = whole_number("--episodes", options.count(flags.episodes), 2, MOST_EPISODES)
    seed = options.count(flags.seed)
    seed_word(seed)
    table = sensors.read(flags.readings or example.pump_house()[: example.HISTORY_ROWS], flags)
    kinds = sensors.kinds_from(flags)
    split = Split(
        table,
        kinds=kinds,
        zone=flags.zone,
        ignore=flags.ignore,
        progress=True,
        limits=sensors.limits_from(flags),
    )
    cells = split.fitter.conventions.names
    budgets = _budgets(flags, len(cells))
    rows = backtest.on_faults(split, budgets, specs, episodes, seed, {"false_alarm_every": every})
    return Findings(injected=True, cells=cells, false_alarm_every=every, results=rows)


def _on_incidents(
    flags: BacktestFlags, incidents_file: Path, specs: Mapping[str, str], every: float
) -> Findings:
    past = sensors.read(flags.history or flags.readings or example.pump_house(), flags)
    spans = read_spans(incidents_file, past.settled())
    if flags.history:
        if flags.readings is None:
            raise InputError(
                "the table of readings in which the incidents happened is missing. Give it as the "
                "first argument, as in: anomaly-gym backtest now.csv --history past.csv "
                "--incidents incidents.csv"
            )
        units = {name: past.unit(cell) for cell, name in enumerate(past.names)}
        table = sensors.read(flags.readings, flags, units=units, settled=past.settled())
        first = 0
        fitter = sensors.fitter_for(past, past.num_rows, flags)
    else:
        table = past
        first = sensors.history_rows(flags.history_rows, table.num_rows)
        fitter = sensors.fitter_for(past, first, flags)
    incidents = incidents_in(spans, table, first, fitter.conventions)
    if left := len(spans.ends) - len(incidents):
        print(
            f"Not scoring {counted(left, 'incident')} that began in the history.", file=sys.stderr
        )
    cells = fitter.conventions.names
    budgets = _budgets(flags, len(cells))
    rows = backtest.on_incidents(fitter, budgets, specs, table, first, incidents, every)
    return Findings(injected=False, cells=cells, false_alarm_every=every, results=rows)


def _agent_specs(texts: Sequence[str]) -> dict[str, str]:
    entries: list[str] = []
    for text in texts:
        entries += [text] if Path(text).is_file() else text.split(",")
    return labelled(entry for entry in entries if entry.strip())


def _budgets(flags: BacktestFlags, cells: int) -> list[int]:
    """The values of K, in rising order."""
    items = [item for text in flags.num_probes or () for item in options.items(text)]
    budgets = [cells if item == "all" else options.count(item) for item in items]
    if not budgets:
        budgets = [max(cells // 5, 1), max(cells // 2, 1), cells]
    return sorted({whole_number("-K", each, 1, cells, "the number of sensors") for each in budgets})


def _print_faults(rows: Sequence[Figures]) -> None:
    columns = [
        Column("K", "{num_probes}".format_map),
        Column("agent", "{agent}".format_map),
        Column("caught, %", _share_caught),
        Column("delay", lambda row: _with_margin(row, "delay", ".1f")),
        Column("false per 1,000", _false_alarm_rate),
        Column("risk", lambda row: _with_margin(row, "risk", ".3f")),
        Column("difference", _risk_difference),
    ]
    print_table(rows, columns)
    print()

    faults = rows[0]["faults"]
    columns = [Column("delay (% caught)", lambda place: _fault_name(faults[place]))]
    for row in rows:
        head = f"K = {row['num_probes']}\n{row['agent']}"
        columns.append(Column(head, functools.partial(_delay_on_fault, row)))
    print_table(range(len(faults)), columns)
    print("\n" + textwrap.fill(_ABOUT_FAULTS, 80), flush=True)


def _print_incidents(rows: Sequence[Figures]) -> None:
    columns = [
        Column("K", "{num_probes}".format_map),
        Column("agent", "{agent}".format_map),
        Column("caught", "{caught} of {incidents}".format_map),
        Column("%", _share_caught),
        Column("right", lambda row: _if_known(row["right"])),
        Column("median delay", lambda row: _if_known(row["median_delay"])),
        Column("mean", lambda row: _with_margin(row, "delay", ".1f")),
        Column("false alarms", "{false_alarms}".format_map),
        Column("per 1,000", _false_alarm_rate),
    ]
    print_table(rows, columns)
    print("\n" + textwrap.fill(_ABOUT_INCIDENTS, 80), flush=True)


def _fault_name(fault: Mapping[str, Any]) -> str:
    size = ", {:g} to {:g}".format(*fault["size"]) if fault["size"] else ""
    return f"{fault['fault']}{size}"


def _delay_on_fault(row: Figures, place: int) -> str:
    fault = row["faults"][place]
    if not fault["caught"]:
        return ""
    return f"{fault['delay']:.1f} ({100 * fault['caught'] / fault['incidents']:.0f})"


def _share_caught(row: Figures) -> str:
    low, high = row["caught_interval"]
    share = row["caught"] / max(row["incidents"], 1)
    return f"{100 * share:.0f} ({100 * low:.0f} to {100 * high:.0f})"


def _false_alarm_rate(row: Figures) -> str:
    low, high = row["false_per_1000_interval"]
    return f"{row['false_per_1000']:.1f} ({low:.1f} to {high:.1f})"


def _risk_difference(row: Figures) -> str:
    return _with_margin(row, "risk_difference", "+.3f") if row["risk_difference"] else ""


def _if_known(value: float | None) -> str:
    return "" if value is None else f"{value:g}"


def _with_margin(row: Figures, name: str, form: str) -> str:
    if row[name] is None:
        return ""
    ends = row[f"{name}_interval"]
    margin = f" ± {ends[1] - row[name]:{form.lstrip('+')}}" if ends else ""
    return f"{row[name]:{form}}{margin}"
