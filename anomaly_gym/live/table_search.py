"""A search through a table with a column for each cell."""

import math
from collections import Counter
from dataclasses import dataclass, field

from anomaly_gym.distributions.base import is_possible
from anomaly_gym.distributions.fitted import Categories
from anomaly_gym.live.search import Search
from anomaly_gym.problem import kinds_of
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables import numerals
from anomaly_gym.tables.names import tidy
from anomaly_gym.tables.readings import Readings


@dataclass
class Reading:
    """What a search took from the table.

    Attributes:
        time: The time columns of the last row used.
        empty, impossible: By cell name, the fields that were probed but gave no evidence.
    """

    measurements: int = 0
    time: str | None = None
    empty: Counter[str] = field(default_factory=Counter)
    impossible: Counter[str] = field(default_factory=Counter)


def search_through(readings: Readings, search: Search, progress: bool | None = None) -> Reading:
    """Feed the search a row for each time step, until it is done or the rows run out."""
    kinds, taken = kinds_of(search.problem), Reading()

    def measurement(cell: int, line: int, fields: list[str]) -> str | float | None:
        text, name = fields[readings.columns[cell]], readings.names[cell]
        f, *_ = laws = kinds.laws[kinds.of_cell[cell]]
        if not tidy(text) if isinstance(f, Categories) else numerals.is_empty(text):
            taken.empty[name] += 1
            return None
        taken.measurements += 1
        if isinstance(f, Categories):
            return text
        if math.isnan(value := readings.number(text)):
            raise InputError(
                f"{shown(text)} in line {line:,}, column {shown(name)} of {readings.table.path} is "
                "not a finite number. If that column is no cell, name it as time, or list the cells"
            )
        if not is_possible(laws, value):
            taken.impossible[name] += 1
            return None
        return value

    with show_progress("rows", readings.num_rows, lambda: search.steps, progress):
        for line, fields in readings.rows():
            if search.done:
                break
            values = [measurement(cell, line, fields) for cell in search.next_cells()]
            search.observe(values, allow_missing=True)
            taken.time = " ".join(tidy(fields[place]) for place in readings.times) or None
    return taken
