"""A search through a table with a column for each cell."""

import math
from collections import Counter
from dataclasses import dataclass, field

from anomaly_gym.distributions.base import is_possible
from anomaly_gym.own_data.live_search import Search
from anomaly_gym.search.problem import kinds_of
from anomaly_gym.support.progress import show_progress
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

    def measurement(cell: int, row: int) -> str | float | None:
        value, name = float(readings.values[row, cell]), readings.names[cell]
        if math.isnan(value):
            taken.empty[name] += 1
            return None
        if math.isinf(value):
            raise readings.fault(cell)
        taken.measurements += 1
        if readings.categories is not None:
            return readings.categories[int(value)]
        if not is_possible(kinds.laws[kinds.of_cell[cell]], value):
            taken.impossible[name] += 1
            return None
        return value

    with show_progress("rows", readings.num_rows, lambda: search.steps, progress):
        while not search.done and (row := search.steps) < readings.num_rows:
            values = [measurement(cell, row) for cell in search.next_cells()]
            search.observe(values, allow_missing=True)
    taken.time = readings.time(search.steps - 1) if search.steps else None
    return taken
