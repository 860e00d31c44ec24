"""The work of `anomaly-gym backtest` and of `train --history`."""

import itertools
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from anomaly_agents.loading import labelled
from anomaly_agents.monitoring.training import train_chooser
from anomaly_cli import options, sensors
from anomaly_gym.monitoring import backtests, example
from anomaly_gym.monitoring.agents import STRATEGIES, Chooser, as_chooser
from anomaly_gym.monitoring.backtests import Figures
from anomaly_gym.monitoring.fitting import Fitter
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.problem import Split
from anomaly_gym.monitoring.trials import Declaring, played
from anomaly_gym.monitoring.watching import watch_table
from anomaly_gym.pictures.figure_files import check_plot_path
from anomaly_gym.support.checks import InputError, real_number, whole_number
from anomaly_gym.support.files import check_distinct, check_writable
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.tables.spans import read_spans

Flags = Mapping[str, Any]
Scorer = Callable[[int, Any], Figures]

MOST_EPISODES = 1_000_000
_TEST_EPISODES, _USUAL_MINUTES = 10_000, 2


def run(flags: Flags) -> dict[str, Any]:
    if flags["history"] and flags["history_rows"]:
        raise InputError("give only one of --history and --history-rows")
    if not flags["incidents"] and (flags["history"] or flags["history_rows"]):
        raise InputError(
            "--history and --history-rows go with --incidents. Injected faults take one table"
        )
    _check_plot(flags, "readings", "history", "incidents")
    listed = [
        each
        for text in flags["agents"] or ["monitor,round-robin"]
        for each in ([text] if Path(text).is_file() else text.split(","))
    ]
    specs, every = labelled(each for each in listed if each.strip()), sensors.every_from(flags)
    if flags["incidents"]:
        fitter, score = _on_incidents(flags, every)
    else:
        count = whole_number("--episodes", options.count(flags["episodes"]), 2, MOST_EPISODES)
        seed_word(seed := options.count(flags["seed"]))
        split = _split(flags["readings"], flags)
        fitter, score = split.fitter, _on_faults(split, count, seed, {"false_alarm_every": every})
    cells = len(fitter.conventions.names)
    given = [each for text in flags["num_probes"] or () for each in options.items(text)]
    budgets = [cells if each == "all" else options.count(each) for each in given] or [
        max(cells // 5, 1),
        max(cells // 2, 1),
        cells,
    ]
    budgets = sorted(
        {whole_number("num_probes", each, 1, cells, "the sensors") for each in budgets}
    )
    return _table(fitter, score, budgets, specs, every, is_injected=not flags["incidents"])


def train(flags: Flags) -> dict[str, Any]:
    """It writes the agent, and scores it on the test part."""
    out, fitting = Path(flags["out"]), dict.fromkeys(("kind", "zone", "ignore"))
    check_writable(out)
    check_distinct(Path(flags["history"]), out)
    _check_plot(flags, "history", "out")
    seed_word(seed := options.count(flags["seed"]))
    steps = (
        math.inf
        if flags["steps"] is None
        else whole_number("steps", options.count(flags["steps"]), 1, 10**15)
    )
    minutes = (
        options.number(flags["minutes"])
        if flags["minutes"]
        else _USUAL_MINUTES
        if flags["steps"] is None
        else 1e6
    )
    seconds = 60 * real_number("--minutes", minutes, 0.001, 1e6)
    split = _split(flags["history"], {**fitting, **dict.fromkeys(options.READINGS_FLAGS), **flags})
    settings = {
        name: options.number(flags[name])
        for name in ("cost", "max_steps", "onset_rate")
        if flags[name]
    }
    stage = split.stage(options.count(flags["num_probes"]), **settings)
    if stage.num_probes == stage.num_cells:
        raise InputError(
            f"with -K {stage.num_probes} every sensor is read, so there is no choice to learn"
        )
    train_chooser(stage, steps, seconds, seed, lambda agent: agent.save(out), True)
    print(f"Wrote {out}", file=sys.stderr)
    name = f"./{out}" if str(out) in STRATEGIES else str(out)
    specs, score = (
        {each: each for each in (*STRATEGIES, name)},
        _on_faults(split, _TEST_EPISODES, 0, settings),
    )
    return _table(split.fitter, score, [stage.num_probes], specs, 1000, is_injected=True)


def _check_plot(flags: Flags, *others: str) -> None:
    if flags["plot"] is not None:
        check_plot_path(Path(flags["plot"]))
        for name in others:
            check_distinct(flags[name] and Path(flags[name]), Path(flags["plot"]))


def _split(source: Any, flags: Flags) -> Split:
    table = sensors.read(source or example.pump_house()[: example.HISTORY_ROWS], flags)
    return Split(
        table,
        kinds=sensors.kinds_from(flags),
        zone=flags["zone"],
        ignore=flags["ignore"],
        progress=True,
    )


def _on_faults(split: Split, count: int, seed: int, settings: Flags) -> Scorer:
    firsts: dict[int, Any] = {}

    def score(probes: int, agent: Any) -> Figures:
        stage = split.stage(probes, "test", agent=agent, **settings)
        chooser = as_chooser(agent, stage.num_cells, probes)
        episodes = played(
            stage, chooser if isinstance(chooser, Chooser) else Declaring(agent), count, seed
        )
        return backtests.on_faults(stage, episodes, firsts.setdefault(probes, episodes))

    return score


def _on_incidents(flags: Flags, every: float) -> tuple[Fitter, Scorer]:
    past = table = sensors.read(
        flags["history"] or flags["readings"] or example.pump_house(), flags
    )
    spans = read_spans(flags["incidents"], past.settled())
    if flags["history"]:
        if flags["readings"] is None:
            raise InputError("name the table of readings in which the incidents happened")
        units = {name: past.unit(cell) for cell, name in enumerate(past.names)}
        table, first = (
            sensors.read(flags["readings"], flags, units=units, settled=past.settled()),
            0,
        )
    else:
        first = sensors.history_rows(flags["history_rows"], table.num_rows)
    fitter = sensors.fitter_for(past, past.num_rows if flags["history"] else first, flags)
    incidents = backtests.incidents_in(spans, table, first, fitter.conventions)
    if left := len(spans.ends) - len(incidents):
        print(f"{left} of the incidents lie in the history, and are not scored.", file=sys.stderr)

    def score(probes: int, agent: Any) -> Figures:
        return backtests.on_incidents(
            watch_table(Monitor(fitter.calibrate(probes, every, agent)), table, first), incidents
        )

    return fitter, score


def _table(
    fitter: Fitter,
    score: Scorer,
    budgets: list[int],
    specs: dict[str, str],
    every: float,
    is_injected: bool,
) -> dict[str, Any]:
    rows: list[Figures] = []
    with show_progress("rows of the table", len(budgets) * len(specs), rows.__len__, True):
        for probes, (label, spec) in itertools.product(budgets, specs.items()):
            agent = sensors.agent_for(spec, fitter.frame(), probes)
            rows.append({"num_probes": probes, "agent": label, **score(probes, agent)})
    return {
        "injected": is_injected,
        "cells": fitter.conventions.names,
        "false_alarm_every": every,
        "results": rows,
    }
