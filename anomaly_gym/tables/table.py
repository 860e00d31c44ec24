"""A table of named columns, as it was stored and before the columns are given a meaning."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.checks import InputError, listed, shown, unknown_name
from anomaly_gym.support.names import name_key, tidy

FilePath = str | os.PathLike[str]

NUMBERS, TEXTS, STAMPS = "numbers", "texts", "stamps"
"""The forms in which `Table.read` can be asked for a column.

Numbers come as texts unless all are plain. Stamps serve only to tell equal values from unequal.
"""

SAMPLE_ROWS = 300
SAMPLE_FIELDS = 30_000
FEWEST_SAMPLE_ROWS = 8


class NoRowsError(InputError):
    """A table has a header and nothing below it."""


class Texts(NamedTuple):
    """A column whose row i is `distinct[codes[i]]`."""

    codes: Ints
    distinct: list[str]

    def mapped(self, function: Callable[[str], Any], kind: type) -> Any:
        """An array of the function's value for each row. It is called once for each text."""
        return np.array([function(text) for text in self.distinct], kind)[self.codes]

    def counts(self) -> Ints:
        """How many rows hold each of the distinct texts."""
        return np.bincount(self.codes, minlength=len(self.distinct))


Column = Floats | NDArray[np.datetime64] | Texts


class Table(ABC):
    """What the reader of every format gives: names, the first rows, and columns on demand."""

    where: str  # Its name in messages.
    names: list[str]
    sample: list[list[str]]  # The first rows.
    delimiter = ","
    header: tuple[int, list[str]] | None = None  # In a text, its line and its fields.
    lines_above = 0  # How many lines come before the first row of values.
    has_row_names = False  # Whether its rows begin with a field that the header lacks, as R's do.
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
    """How many of the first rows to judge a table by. A wide table gives fewer."""
    return min(max(SAMPLE_FIELDS // max(width, 1), FEWEST_SAMPLE_ROWS), SAMPLE_ROWS)


def find_column(name: str, names: Sequence[str], where: str) -> int:
    """The place of a column. Letter case counts only if it tells two columns apart."""
    places = [place for place, each in enumerate(names) if each == tidy(name)]
    for key in (name_key(name), f"column {name_key(name)}"):
        if not places:
            places = [place for place, each in enumerate(names) if name_key(each) == key]
    if not places:
        raise InputError(f"{where}: {unknown_name('column', name, filter(None, names))}")
    if len(places) > 1:
        raise InputError(
            f"{where} has {len(places)} columns named {shown(name)}. They are columns "
            f"{listed([str(place + 1) for place in places], 10)}. Rename all but one"
        )
    return places[0]


def as_texts(column: Any) -> Texts:
    """Any column as texts. What is missing becomes an empty text."""
    if isinstance(column, Texts):
        return column
    if isinstance(column, pd.Categorical) and column.codes.min(initial=0) >= 0:
        return Texts(column.codes, list(map(str, column.categories)))
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # Lists and the like.
        return as_texts(np.array([str(each) for each in column], object))
    if pd.api.types.infer_dtype(distinct, skipna=False) == "string" and not pd.isna(distinct).any():
        return Texts(codes, distinct.tolist())
    is_time = isinstance(column, np.ndarray) and column.dtype.kind == "M"
    values = pd.DatetimeIndex(distinct) if is_time else distinct.tolist()
    pairs = zip(values, np.asarray(pd.isna(distinct)).tolist(), strict=True)
    return Texts(codes, ["" if is_missing else written(value) for value, is_missing in pairs])


def written(value: object) -> str:
    """A value as a text file would hold it."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def length(column: Column) -> int:
    return len(column.codes if isinstance(column, Texts) else column)


def rows_of(column: Column, rows: Bools | Ints | slice) -> Any:
    """These rows of a column. Texts that none of them holds are dropped."""
    if not isinstance(column, Texts):
        return column[rows]
    codes, used = pd.factorize(column.codes[rows])
    return Texts(codes, [column.distinct[code] for code in used])


def codes_of(*columns: Any) -> Ints:
    """A number for each row, the same where all columns agree, in the order of first appearance."""
    codes = np.zeros(length(columns[0]), np.int64)
    for column in columns:
        numbers = column.codes if isinstance(column, Texts) else pd.factorize(column)[0] + 1
        codes = pd.factorize(codes * (int(numbers.max(initial=0)) + 1) + numbers)[0]
    return codes
