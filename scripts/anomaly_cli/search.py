"""`anomaly-gym search`."""

import contextlib
import json as json_text
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from anomaly_cli import options

if TYPE_CHECKING:
    from anomaly_gym import Problem, Search
    from anomaly_gym.own_data.table_search import Reading
    from anomaly_gym.tables.readings import Readings

_CANDIDATES = 3  # Beyond the number of targets.


@options.with_readings_flags
@options.with_problem_flags
def search(
    context: Context,
    file: Annotated[Path, Argument(help="A table of the cells' readings over time.")],
    agent: Annotated[
        options.Text,
        Option(metavar="NAME", help="Named as for compare.  [default: dgf, dgf-flag or cusum]"),
    ] = None,
    seed: options.Seed = "0",
    json: options.Json = False,
) -> None:
    """Find the anomalous column of a table, reading only the values that the agent asks for."""
    from anomaly_agents.tasks import lineup_of
    from anomaly_cli.agents import load_agents
    from anomaly_gym import Search
    from anomaly_gym.own_data.diagnostics import ADVICE
    from anomaly_gym.own_data.live_search import DoubtWarning
    from anomaly_gym.own_data.table_search import search_through
    from anomaly_gym.support.checks import InputError

    flags = context.params
    if not (flags["problem"] or flags["model"] or (flags["f"] and flags["g"])):
        raise InputError("a search needs --model, from `anomaly-gym fit`, or both --f and --g")
    readings = _readings(file, flags)
    problem = _problem(context, readings)
    with contextlib.redirect_stdout(sys.stderr if json else sys.stdout):
        agents = load_agents(agent or lineup_of(problem).baseline_name, problem)
        if len(agents) > 1:
            raise InputError(f"a search takes one agent, got {', '.join(agents)}")
        [(name, policy)] = agents.items()
        if hasattr(policy, "for_episodes"):
            policy = policy.for_episodes(options.count(seed), 0)
        live = Search(problem, policy)
        with warnings.catch_warnings(action="ignore", category=DoubtWarning):
            taken = search_through(readings, live, progress=True)
            answer = {"agent": name, "problem": problem.to_dict(), **_answer(readings, live, taken)}
    _say_skipped(readings, taken)
    print(json_text.dumps(answer, indent=2) if json else _in_words(answer, live), flush=True)
    if answer["doubts"]:
        print(f"Warning: {'; and '.join(answer['doubts'])}. {ADVICE}", file=sys.stderr)


def _readings(file: Path, flags: dict[str, Any]) -> "Readings":
    """The laws say whether the table holds numbers or categories, and a model gives their unit."""
    from anomaly_gym.distributions.fitted import Categories
    from anomaly_gym.distributions.parsing import as_distribution
    from anomaly_gym.search.model import as_model
    from anomaly_gym.support.checks import InputError
    from anomaly_gym.tables.hints import Hints
    from anomaly_gym.tables.readings import Readings

    stored = options.file_keywords(flags)
    given = flags["model"] or (None if flags["f"] else stored.get("model"))
    model, f = as_model(given) if given else None, flags["f"] or stored.get("f")
    f = model.f if model else f[0] if isinstance(f, list | tuple) else f
    law = as_distribution(f) if str(f).strip().startswith("categories") else None
    readings = Readings(
        file,
        Hints.of(options.hints_from(flags)),
        categories=law.names if isinstance(law, Categories) else None,
        units=model.unit if model else None,
        progress=True,
    )
    if len(readings.names) < 2:
        raise InputError(
            f"a search needs two cells or more, and {file} has only {readings.names}"
            + readings.left_out()
        )
    return readings


def _say_skipped(readings: "Readings", taken: "Reading") -> None:
    empty = Counter({name: readings.empty(cell) for cell, name in enumerate(readings.names)})
    kinds = {
        "skipped {:,} of the probed values as empty": empty & taken.empty,
        "skipped {:,} of the probed values as impossible under f and g": taken.impossible,
        "{:,} of the values that it did not probe are empty": empty - taken.empty,
    }
    for kind, counts in kinds.items():
        if counts:
            where = ", ".join(f"{count:,} in {cell}" for cell, count in counts.most_common(5))
            warnings.warn(f"{kind.format(counts.total())}: {where}", stacklevel=1)


def _problem(context: Context, readings: "Readings") -> "Problem":
    """Unless --max-steps is given, only the table's end cuts the search short."""
    from anomaly_gym.support.checks import InputError

    flags, count = context.params, len(readings.names)
    if flags["num_cells"] is not None and options.count(flags["num_cells"]) != count:
        raise InputError(f"--num-cells is {flags['num_cells']}, but the table has {count:,} cells")
    flags["num_cells"] = str(count)
    if "max_steps" not in options.file_keywords(flags):
        flags["max_steps"] = flags["max_steps"] or str(readings.num_rows + count + 1)
    return options.problem_from(context)


def _answer(readings: "Readings", live: "Search", taken: "Reading") -> dict[str, Any]:
    from anomaly_gym.own_data.diagnostics import CORRELATED, is_correlated
    from anomaly_gym.search.problem import count_range

    is_slow = is_correlated(readings.values) and not live.problem.onset_rate
    names, declared = readings.names, live.declared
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
        "doubts": list(dict.fromkeys(live.doubts + [CORRELATED] * is_slow)),
    }


def _in_words(answer: dict[str, Any], live: "Search") -> str:
    posterior, declared = answer["posterior"], answer["declared"]
    if declared is not None:
        lines = [f"Anomalous: {', '.join(declared) or 'none of the cells'}"]
    else:
        cause = "it reached --max-steps" if live.truncated else "the rows ran out"
        lines = [f"The search is undecided: {cause}. These are the leading candidates."]
        lines += [f"Flagged so far: {', '.join(answer['flagged'])}"] * bool(answer["flagged"])
    shown = list(dict.fromkeys([*(declared or []), *answer["candidates"]]))
    width = max(map(len, ["cell", *shown]))
    lines += ["", f"  {'cell':{width}}  posterior"]
    lines += [f"  {name:{width}}  {_probability(posterior[name])}" for name in shown]
    time = f", up to {answer['time']}" if answer["time"] else ""
    times = ", ".join(name or "the unnamed first column" for name in answer["time_columns"])
    return "\n".join(
        [
            *lines,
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
    return (
        "over 0.999999" if value > 0.999999 else f"{value:.6f}" if value > 1e-6 else f"{value:.0e}"
    )
