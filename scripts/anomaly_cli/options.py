"""Reading the text of flags: numbers, lists, the problem, its agents and the hints about a table.

Text that cannot be read is passed on as it is, so that the library refuses it in its own words.
"""

import csv
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import anomaly_agents
import anomaly_gym
from anomaly_cli.flags import ProblemFlags, TableFlags
from anomaly_gym.catalogue import looked_up, read_task
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.task import Task

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")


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


def names_in(text: str) -> list[str]:
    """The names in a list with commas. A name that holds a comma is in quotes."""
    return [each for each in next(csv.reader([text]), []) if each.strip()]


def flag_of(field: str) -> str:
    """The flag as it is typed, such as --max-error for `max_error`."""
    return "--" + field.replace("_", "-")


def task_from(flags: ProblemFlags, base: Task | None = None) -> Task:
    """The task that the flags describe. Without `--problem`, they override `base`."""
    return read_task(base if flags.problem is None else flags.problem, keywords_from(flags))


def search_from(flags: ProblemFlags, command: str) -> "anomaly_gym.Problem":
    """The same for a command that is only about the search."""
    task = task_from(flags)
    if not isinstance(task, anomaly_gym.Problem):
        raise InputError(
            f"the {command} command needs a search among cells with known distributions f and g, "
            f"but the flags describe a {task.noun}"
        )
    return task


def keywords_from(flags: ProblemFlags) -> dict[str, Any]:
    """The problem's keywords that the flags set. `--problem` itself is not among them."""
    readers: dict[str, Callable[[Any], Any]] = {
        "num_cells": number,
        "num_probes": number,
        "num_targets": _count_or_range,
        "cost": number,
        "f": _one_or_list,
        "g": _one_or_list,
        "prior": _weights,
        "max_steps": number,
        "switch_cost": number,
        "onset_rate": _number_or_none,
        "model": str,
    }
    texts = _present(flags)
    return {name: read(texts[name]) for name, read in readers.items() if name in texts}


def file_keywords(flags: ProblemFlags) -> dict[str, Any]:
    """The keywords that the file behind `--problem` sets, if there is one."""
    found = looked_up(flags.problem) if flags.problem else None
    if not isinstance(found, dict):
        return {}
    return {key: value for key, value in found.items() if value is not None}


def hints_from(flags: TableFlags) -> dict[str, Any]:
    """The keywords for the reader of tables that the flags set."""
    hints = _present(flags)
    for name in hints.keys() & {"cells", "sensor"}:
        hints[name] = names_in(hints[name])
    return hints


def agent_specs(text: str) -> dict[str, str]:
    """The entries of `--agents` by label. A repeat appears once."""
    from anomaly_agents.loading import labelled  # Commands without agents need not load it.

    parts = [text] if os.path.isfile(text) else _COMMA_OUTSIDE_BRACKETS.split(text)
    entries: list[str] = []
    for part in parts:
        may_have_spaces = "=" in part or os.path.isfile(part.strip())
        entries += [part] if may_have_spaces else part.split()
    if not entries:
        known = ", ".join(anomaly_agents.names())
        raise InputError(
            f"the list of agents must name at least one agent, got {shown(text)}. Give an agent "
            f"file, module:callable, or a built-in name: {known}"
        )
    return labelled(entries)


def _present(flags: ProblemFlags | TableFlags) -> dict[str, Any]:
    return {name: text for name, text in vars(flags).items() if text not in (None, (), [])}


def _number_or_none(text: str) -> Any:
    return None if text.strip().lower() == "none" else number(text)


def _one_or_list(texts: Sequence[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)


def _count_or_range(text: str) -> Any:
    ends = re.fullmatch(r"[\s\[]*(\d+)\s*[-,]\s*(\d+)[\s\]]*", text)
    return [number(end) for end in ends.groups()] if ends else number(text)


def _weights(text: str) -> Any:
    return None if text.strip().lower() == "uniform" else [number(item) for item in items(text)]
