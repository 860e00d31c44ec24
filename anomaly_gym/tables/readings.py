"""A table with a column for each cell and a row for each time step."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables import numerals
from anomaly_gym.tables.names import is_numeral, name_key
from anomaly_gym.tables.table import FilePath, Row, Table, read_table

_TIME_NAME = re.compile(
    r"(t|ts|(date[ _-]?)?time([ _-]?(stamp|step))?|date|step|tick|index|row|epoch|unnamed: 0"
    r"|second|minute|hour|day)s?([ _-]?([(\[].*[)\]]|s|ms|sec|utc))?"
)
_CLOCK_OR_DATE = re.compile(r"\d:\d\d|^\d{4}([-/.])\d\d?\1\d|^\d\d?([-/.])\w{1,3}\2\d\d")
_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average|min|max):?\s*", re.IGNORECASE)
_SAMPLE_FIELDS = 30_000
_ROWS_OF_A_COUNTER = 6


class Readings:
    """Only the fields that a search asks for are read as measurements.

    Args:
        time: The time column, or "none". By default it is recognised by its name, by holding dates
            or clock times, or by coming first and rising in equal steps.
        cells: The cells' columns. By default, all other named ones.
    """

    def __init__(
        self,
        path: FilePath,
        *,
        time: str | None = None,
        cells: Sequence[str] = (),
        decimal: str | None = None,
        encoding: str | None = None,
        progress: bool | None = None,
    ) -> None:
        self._mark = numerals.checked_decimal(decimal)
        no_time = time is not None and name_key(time) in ("", "none")
        named = [] if time is None or no_time else [time]
        self.table = table = read_table(path, [*named, *cells], encoding=encoding)
        most = max(_SAMPLE_FIELDS // len(table.names), _ROWS_OF_A_COUNTER)
        first_rows = [fields for _, fields in itertools.islice(table.rows(), most)]
        if not first_rows:
            raise InputError(f"{table.path} has no rows below its header")
        sample = [fields for fields in first_rows if not _SUMMARY.fullmatch(fields[0])]
        self.columns = [table.column(name) for name in cells]
        self.times = [table.column(name) for name in named]
        if time is None:
            self.times = [
                place for place in _time_columns(table, sample) if place not in self.columns
            ]
        if not cells:
            self.columns = _cell_columns(table, sample, self.times)
        self.names = [table.names[place] for place in self.columns]
        _check_names(self.names, table, is_chosen=bool(cells))

        self.num_rows, size = 0, table.data.count(b"\n") + 1
        with show_progress("rows checked", size, lambda: self.num_rows, progress):
            for _ in self.rows(aloud=True):
                self.num_rows += 1
        if not self.num_rows:
            raise InputError(f"{table.path} has no rows of measurements")

    def rows(self, aloud: bool = False) -> Iterator[Row]:
        """The time steps. A spreadsheet's total would pass for a huge measurement."""
        for line, fields in self.table.rows():
            if 0 in self.columns or not _SUMMARY.fullmatch(fields[0]):
                yield line, fields
            elif aloud:
                where = f"line {line:,} of {self.table.path}"
                warnings.warn(f"skipped {where}, which begins {shown(fields[0])}", stacklevel=2)

    def number(self, text: str) -> float:
        """The field as a number, or NaN. The table's decimal mark is sought only if it matters."""
        if self._mark is None and ("." in text or "," in text):
            fields = (row[place] for _, row in self.rows() for place in self.columns)
            self._mark = numerals.decimal_mark(fields, self.table.delimiter, str(self.table.path))
        return numerals.number(text, self._mark or ".")


def _time_columns(table: Table, sample: list[list[str]]) -> list[int]:
    places: list[int] = []
    for place, name in enumerate(table.names):
        texts = [text for row in sample[:50] if (text := row[place].strip())]
        dated = 2 * sum(bool(_CLOCK_OR_DATE.search(text)) for text in texts) > len(texts)
        counts = place == len(places) and (_is_counter(texts) or (not name and bool(texts)))
        # One letter may well be a cell's name, in a table with the cells A to Z.
        is_named = _TIME_NAME.fullmatch(name_key(name)) and (len(name) > 1 or place == len(places))
        if dated or counts or is_named:
            places.append(place)
    return places


def _is_counter(texts: list[str]) -> bool:
    if len(texts) < _ROWS_OF_A_COUNTER or not all(map(is_numeral, texts)):
        return False
    numbers = [float(text.replace(",", ".")) for text in texts]
    steps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    return min(steps) > 0 and max(steps) <= 1.001 * min(steps)


def _cell_columns(table: Table, sample: list[list[str]], times: list[int]) -> list[int]:
    places = [place for place in range(len(table.names)) if place not in times]
    for place in places:
        if place and not table.names[place] and any(row[place].strip() for row in sample):
            raise InputError(f"column {place + 1} of {table.path} has values but no name")
    return [place for place in places if table.names[place]]


def _check_names(names: list[str], table: Table, is_chosen: bool) -> None:
    if len(names) < 2:
        raise InputError(f"a search needs two cells or more, and {table.path} has only {names}")
    numbered = all(name.isdecimal() for name in names) and names == sorted(set(names), key=int)
    if not is_chosen and not numbered and all(map(is_numeral, names)):
        raise InputError(
            f"{table.path} needs a header that names the cells, but line {table.header_line} "
            f"holds {shown(names)}"
        )
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} cells of {table.path} are named {shown(name)}")
