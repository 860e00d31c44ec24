"""The flags that subcommands share, and the reading of their text.

A flag that is left out takes the library's default, and the library checks every value.
"""

import csv
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

if TYPE_CHECKING:
    from anomaly_agents.any_problem import AnyProblem
    from anomaly_gym import Problem

Text = str | None

_PROBLEM_FLAGS = {  # Each has the name of its keyword: a metavar, the help, and any short form.
    "problem": (
        "NAME_OR_FILE",
        "A named problem such as A-1e-3 or onset, a hypothesis test such as tree, or a JSON or "
        "TOML file of keywords. The flags below override it.",
    ),
    "num_cells": ("N", "Cells, from 2 to 100000.  [default: 5]", "-M"),
    "num_probes": ("N", "Cells measured per step.  [default: 1]", "-K"),
    "num_targets": ("N", "Anomalous cells; a range such as 1-3 if unknown.  [default: 1]", "-L"),
    "cost": ("C", "Cost of a step; an error costs 1.  [default: 1e-3]", "-c"),
    "f": (
        "DISTRIBUTION",
        "Measurements of a normal cell: exponential(rate), normal(mean, std), bernoulli(p), "
        "poisson(mean), categorical(p0, p1, ...), or SciPy's as in scipy.gamma(2, scale=3). "
        "Put it in quotes. Repeat the flag to give each cell its own.  [default: exponential(0.5)]",
    ),
    "g": (
        "DISTRIBUTION",
        "Measurements of a target, likewise. Also one_of(G, G, ...) for an unknown strength, "
        "and intermittent(G, on=P, off=Q).  [default: exponential(10)]",
    ),
    "model": ("MODEL", "A file from `fit`, in place of --f and --g."),
    "prior": ("W,W,...", "A positive weight per cell.  [default: uniform]"),
    "max_steps": ("N", "Actions per episode.  [default: more than the paper's policies need]"),
    "switch_cost": ("S", "Cost of probing a cell that the step before did not.  [default: 0]"),
    "onset_rate": (
        "RHO",
        "Chance per step that the anomaly begins.  [default: none; it is there from the start]",
    ),
}
_TABLE_FLAGS = {  # Each overrules a guess of the reader.
    "encoding": ("NAME", "The table's encoding, such as cp1250."),
    "sheet": ("NAME", "Its sheet in a workbook, by name or number."),
    "delimiter": ("NAME", "What separates its fields: comma, semicolon, tab, bar or space."),
    "header": ("LINE", "The line that names its columns, or none."),
    "decimal": ("MARK", "Its decimal mark: point or comma."),
    "unit": ("UNIT", "The unit to convert its values to, or none to drop their units."),
    "missing": ("TEXT", "A word or code for no reading; repeat the flag for several. Or none."),
    "time": ("COLUMN", "Its time column, or none."),
    "order": ("BY", "time, or file to keep its rows as they stand, repeats included."),
}
READINGS_FLAGS = _TABLE_FLAGS | {
    "dates": ("ORDER", "day-first, month-first, or serial for a spreadsheet's numbers of days."),
    "cells": ("A,B,...", "The cells' names.  [default: every column of measurements]"),
    "sensor": ("A,B,...", "The columns that name the sensor in a long table, or none."),
    "value": ("COLUMN", "The column of its readings."),
}
_REPEATED = ("f", "g", "missing")

Seed = Annotated[str, Option("--seed", metavar="N", help="The same seed gives the same figures.")]
Workers = Annotated[
    Text, Option("--workers", metavar="N", help="Threads.  [default: one for each core]")
]
Json = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]


def number(text: str | None) -> Any:
    """The number that the text spells, as in 7 or 1e6; else the text, for the library to refuse."""
    for kind in (int, float):
        try:
            return None if text is None else kind(text)
        except ValueError:
            continue
    return text


def count(text: str | None) -> Any:
    """The same, but a whole number always becomes an int."""
    value = number(text)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def items(text: str) -> list[str]:
    """The entries of a list written with commas or spaces, in brackets or not."""
    text = text.strip()
    return re.findall(r"[^\s,]+", text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text)


Command = Callable[..., None]


def with_problem_flags(command: Command) -> Command:
    """Add the problem's flags to a command, which reads them with `problem_from(context)`."""
    return _with_flags(command, _PROBLEM_FLAGS)


def with_drawn_problem_flags(command: Command) -> Command:
    """The same for a command that draws every cell."""
    cells = ("N", "Cells, from 2 to 1000.  [default: 5]", "-M")
    return _with_flags(command, _PROBLEM_FLAGS | {"num_cells": cells})


def with_lab_problem_flags(command: Command) -> Command:
    cells = ("N", "Cells, from 2 to 20.  [default: 5]", "-M")
    return _with_flags(command, _PROBLEM_FLAGS | {"num_cells": cells})


def with_table_flags(command: Command) -> Command:
    """Add those for a table of labelled rows, which the command reads with `hints_from`."""
    return _with_flags(command, _TABLE_FLAGS)


def with_readings_flags(command: Command) -> Command:
    """The same for a table of sensors over time."""
    return _with_flags(command, READINGS_FLAGS)


def hints_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for the reader of tables that a command's flags give."""
    names = READINGS_FLAGS if "cells" in flags else _TABLE_FLAGS
    hints = {name: flags[name] for name in names if flags[name] not in (None, (), [])}
    for name in hints.keys() & {"cells", "sensor"}:
        hints[name] = names_in(hints[name])
    return hints


def names_in(text: str) -> list[str]:
    """They are separated by commas. One that holds a comma is in quotes."""
    return [each for each in next(csv.reader([text]), []) if each.strip()]


def _with_flags(command: Command, table: Mapping[str, tuple[str, ...]]) -> Command:
    signature = inspect.signature(command)
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                list[str] | None if name in _REPEATED else Text,
                Option(f"--{name.replace('_', '-')}", *short, metavar=metavar, help=about),
            ],
        )
        for name, (metavar, about, *short) in table.items()
    ]

    def run(**given: Any) -> None:
        command(**{name: given[name] for name in signature.parameters})

    whole = signature.replace(parameters=[*signature.parameters.values(), *flags])
    run.__name__, run.__doc__, vars(run)["__signature__"] = command.__name__, command.__doc__, whole
    return run


def problem_from(context: Context, base: Any = None) -> "Problem":
    """The search that a command's flags describe. Those left out keep the values of `base`."""
    from anomaly_gym import Problem
    from anomaly_gym.support.checks import InputError

    if not isinstance(problem := any_problem_from(context, base), Problem):
        raise InputError(
            f"{context.info_name} is about a search among cells, and takes no hypothesis test"
        )
    return problem


def any_problem_from(context: Context, base: Any = None) -> "AnyProblem":
    """The same for a command that also takes a hypothesis test."""
    from anomaly_gym.catalogue import read_task

    named = context.params["problem"]
    return read_task(base if named is None else named, keywords_from(context))


def keywords_from(context: Context) -> dict[str, Any]:
    """The problem's flags that were given, other than `--problem`."""
    from anomaly_gym.search.problem import KEYWORDS

    flags = {name: context.params[name] for name in KEYWORDS}
    readers: dict[str, Callable[[Any], Any]] = {
        "num_targets": _count_or_range,
        "prior": _numbers,
        "f": _one_or_list,
        "g": _one_or_list,
        "onset_rate": _number_or_none,
        "model": str,
    }
    readers = dict.fromkeys(KEYWORDS, number) | readers
    return {name: readers[name](text) for name, text in flags.items() if text not in (None, (), [])}


def file_keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """What a file behind `--problem` sets."""
    from anomaly_gym.catalogue import looked_up

    found = flags["problem"] and looked_up(flags["problem"])
    found = found if isinstance(found, dict) else {}
    return {key: value for key, value in found.items() if value is not None}


def _number_or_none(text: str) -> Any:
    return None if text.strip().lower() == "none" else number(text)


def _one_or_list(texts: Sequence[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)


def _count_or_range(text: str) -> Any:
    ends = re.fullmatch(r"[\s\[]*(\d+)\s*[-,]\s*(\d+)[\s\]]*", text)
    return [number(end) for end in ends.groups()] if ends else number(text)


def _numbers(text: str) -> Any:
    return None if text.strip().lower() == "uniform" else [number(item) for item in items(text)]
