"""`anomaly-gym search`: one agent searches the columns of a user's table."""

import contextlib
import dataclasses
import json
import sys
import warnings
from collections import Counter
from typing import Any

from anomaly_agents.loading import load_agent
from anomaly_agents.studies.text_tables import Column, render
from anomaly_agents.tasks import lineup_of
from anomaly_cli import options
from anomaly_cli.flags import ProblemFlags, SearchFlags
from anomaly_gym import Problem, Search
from anomaly_gym.distributions.fitted import Categories
from anomaly_gym.distributions.parsing import as_distribution
from anomaly_gym.own_data.diagnostics import ADVICE, CORRELATED, is_correlated
from anomaly_gym.own_data.live_search import DoubtWarning, TableUse, search_through
from anomaly_gym.search.model import as_model
from anomaly_gym.search.problem import count_range
from anomaly_gym.support.checks import InputError
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings

_CANDIDATES = 3  # Beyond the number of targets.


def run(flags: SearchFlags) -> None:
    if not (flags.task.problem or flags.task.model or (flags.task.f and flags.task.g)):
        raise InputError(
            "the search command needs --model, or both --f and --g, to know what normal and "
            "anomalous readings look like. `anomaly-gym fit` makes a model from labelled rows"
        )
    readings = _readings(flags)
    problem = _problem(flags.task, readings)
    with contextlib.redirect_stdout(sys.stderr if flags.json else sys.stdout):
        specs = options.agent_specs(flags.agent or lineup_of(problem).baseline_name)
        agents = {label: load_agent(spec, problem) for label, spec in specs.items()}
        if len(agents) > 1:
            raise InputError(f"--agent must name only one agent, got {', '.join(agents)}")
        [(name, agent)] = agents.items()
        if hasattr(agent, "for_episodes"):
            agent = agent.for_episodes(options.count(flags.seed), 0)
        live = Search(problem, agent)
        with warnings.catch_warnings(action="ignore", category=DoubtWarning):
            taken = search_through(readings, live, progress=True)
            answer = {"agent": name, "problem": problem.to_dict(), **_answer(readings, live, taken)}
    _say_skipped(readings, taken)
    print(json.dumps(answer, indent=2) if flags.json else _in_words(answer, live), flush=True)
    if answer["doubts"]:
        print(f"Warning: {'; and '.join(answer['doubts'])}. {ADVICE}", file=sys.stderr)


def _readings(flags: SearchFlags) -> Readings:
    """f says whether the table holds numbers or categories, and a model gives their unit."""
    stored = options.file_keywords(flags.task)
    model_file = flags.task.model or (None if flags.task.f else stored.get("model"))
    model = as_model(model_file) if model_file else None
    f: Any = model.f if model else flags.task.f or stored.get("f")
    if isinstance(f, list | tuple):
        f = f[0]
    distribution = as_distribution(f) if str(f).strip().startswith("categories") else None
    readings = Readings(
        flags.file,
        Hints.of(options.hints_from(flags.table)),
        categories=distribution.names if isinstance(distribution, Categories) else None,
        units=model.unit if model else None,
        progress=True,
    )
    if len(readings.names) < 2:
        raise InputError(
            f"a search needs at least two columns of readings, but {flags.file} has only "
            f"{readings.names}{readings.left_out()}"
        )
    return readings


def _problem(flags: ProblemFlags, readings: Readings) -> Problem:
    """Unless --max-steps is given, only the table's end cuts the search short."""
    count = len(readings.names)
    if flags.num_cells is not None and options.count(flags.num_cells) != count:
        raise InputError(
            f"--num-cells is {flags.num_cells}, but the table has {count:,} cells. Leave the flag "
            "out, or choose the columns to search with --cells"
        )
    max_steps = flags.max_steps
    if not max_steps and "max_steps" not in options.file_keywords(flags):
        max_steps = str(readings.num_rows + count + 1)
    completed = dataclasses.replace(flags, num_cells=str(count), max_steps=max_steps)
    return options.search_from(completed, "search")


def _say_skipped(readings: Readings, taken: TableUse) -> None:
    empty = Counter({name: readings.empty(cell) for cell, name in enumerate(readings.names)})
    kinds = {
        "the search skipped {:,} of the probed values as empty": empty & taken.empty,
        "the search skipped {:,} of the probed values as impossible under both f and g": (
            taken.impossible
        ),
        "the table is missing {:,} of the values that the search did not probe": (
            empty - taken.empty
        ),
    }
    for kind, counts in kinds.items():
        if counts:
            where = ", ".join(f"{count:,} in {cell}" for cell, count in counts.most_common(5))
            warnings.warn(f"{kind.format(counts.total())}: {where}", stacklevel=1)


def _answer(readings: Readings, live: Search, taken: TableUse) -> dict[str, Any]:

    names = readings.names
    declared = live.declared
    is_slow = is_correlated(readings.values) and not live.problem.onset_rate
    doubts = [*live.doubts, CORRELATED] if is_slow else live.doubts
    posterior = dict(zip(names, live.posterior.tolist(), strict=True))
    leading = sorted(names, key=lambda name: -posterior[name])
    return {
        "status": "undecided" if declared is None else "decided",
        "declared": None if declared is None else [names[cell] for cell in declared],
        "flagged": [names[cell] for cell in live.flagged],
        "candidates": leading[: count_range(live.problem)[1] + _CANDIDATES - 1],
        "posterior": posterior,
        "steps": live.steps,
        "rows": readings.num_rows,
        "time_columns": [readings.table.names[place] for place in readings.times],
        "time": taken.time,
        "measurements": taken.measurements,
        "share": taken.measurements / (readings.num_rows * len(names)),
        "empty": taken.empty.total(),
        "impossible": taken.impossible.total(),
        "doubts": list(dict.fromkeys(doubts)),
    }


def _in_words(answer: dict[str, Any], live: Search) -> str:
    posterior = answer["posterior"]
    declared = answer["declared"]
    if declared is not None:
        lines = [f"Anomalous: {', '.join(declared) or 'none of the cells'}"]
    else:
        cause = "it reached --max-steps" if live.truncated else "the rows ran out"
        lines = [f"The search is undecided: {cause}. These are the leading candidates."]
        if answer["flagged"]:
            lines.append(f"Flagged so far: {', '.join(answer['flagged'])}")
    cells = list(dict.fromkeys([*(declared or []), *answer["candidates"]]))
    columns = [
        Column("  cell", lambda cell: f"  {cell}"),
        Column("posterior", lambda cell: _probability(posterior[cell])),
    ]
    time = f", up to {answer['time']}" if answer["time"] else ""
    times = ", ".join(name or "the unnamed first column" for name in answer["time_columns"])
    return "\n".join(
        [
            *lines,
            "",
            render(cells, columns, "plain"),
            "",
            f"{answer['agent']} used {answer['steps']:,} of {answer['rows']:,} rows{time}.",
            f"It read {answer['measurements']:,} of the table's "
            f"{answer['rows'] * len(posterior):,} measurements ({100 * answer['share']:.3g}%).",
            f"Cells: {len(posterior):,}." + (f" Time: {times}." if times else " No time column."),
            "The posterior assumes that the model is right"
            + ("." if live.problem.onset_rate else ", and that an anomaly is there."),
        ]
    )


def _probability(value: float) -> str:
    if value > 0.999999:
        return "over 0.999999"
    return f"{value:.6f}" if value > 1e-6 else f"{value:.0e}"
