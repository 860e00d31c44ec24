"""What every container gives: named columns."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from anomaly_gym.support.checks import InputError, listed, shown, unknown_name
from anomaly_gym.support.names import name_key, tidy
from anomaly_gym.tables.columns import Column

FilePath = str | os.PathLike[str]

NUMBERS, TEXTS, STAMPS = "numbers", "texts", "stamps"
"""How a column is wanted. Numbers come as texts unless all are plain. Stamps tell rows apart."""

SAMPLE_ROWS, SAMPLE_FIELDS, FEWEST_SAMPLE_ROWS = 300, 30_000, 8


class Table(ABC):
    where: str  # Its name in messages.
    names: list[str]
    sample: list[list[str]]  # The first rows.
    delimiter = ","
    header: tuple[int, list[str]] | None = None  # In a text, its line and its fields.
    lines_above = 0  # The first row of values.
    lists_its_columns = True  # A record of JSON Lines may leave some out.

    @property
    def has_names(self) -> bool:
        return self.names[-1] != f"column {len(self.names)}"

    @abstractmethod
    def read(
        self, wanted: Mapping[int, str], mark: str | None, progress: bool | None
    ) -> dict[int, Column]:
        """Whole columns by their place. `mark` is the decimal mark, if it is known."""

    def locate(self, place: int, text: str) -> str:
        """Where this text first stands in a column, for a message."""
        return f"column {shown(self.names[place])} of {self.where}"

    def column(self, name: str) -> int:
        return find_column(name, self.names, self.where)

    def texts(self, place: int) -> list[str]:
        """A column's first texts that are not blank."""
        return [text for row in self.sample if (text := row[place].strip())]


def sample_size(width: int) -> int:
    return min(max(SAMPLE_FIELDS // max(width, 1), FEWEST_SAMPLE_ROWS), SAMPLE_ROWS)


def find_column(name: str, names: Sequence[str], where: str) -> int:
    """The place of a column. Letter case counts only if it tells two columns apart."""
    places = [place for place, each in enumerate(names) if each == tidy(name)]
    for key in (name_key(name), f"column {name_key(name)}"):
        places = places or [place for place, each in enumerate(names) if name_key(each) == key]
    if not places:
        raise InputError(f"{where}: {unknown_name('column', name, filter(None, names))}")
    if len(places) > 1:
        raise InputError(
            f"{where} has {len(places)} columns named {shown(name)}, numbers "
            f"{listed([str(place + 1) for place in places], 10)}. Rename all but one"
        )
    return places[0]
