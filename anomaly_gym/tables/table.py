"""Where the table in a text file begins, what separates its columns, and what they are called."""

import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from anomaly_gym.support.checks import InputError, listed, shown, unknown_name
from anomaly_gym.tables.decoding import read_utf8
from anomaly_gym.tables.names import is_numeral, name_key, tidy

FilePath = str | os.PathLike[str]
Row = tuple[int, list[str]]  # The number of its last line, and its fields.

_DELIMITERS = "\t;|,"  # The rarer one is in running text, the earlier it is believed.
_SAMPLE_ROWS, _SAMPLE_BYTES = 300, 2**23
_TITLE_ROWS = 100


@dataclass(frozen=True)
class Table:
    """A file's text, with `names` in the header that ends on line `header_line`."""

    path: Path
    data: bytes
    delimiter: str
    header_line: int
    names: list[str]

    def column(self, name: str) -> int:
        return find_column(name, self.names, f"{self.path}")

    def body(self) -> io.BytesIO:
        """The text below the header."""
        ends = re.finditer(rb"\r\n|\n|\r|\Z", self.data)
        stream = io.BytesIO(self.data)
        stream.seek(next(itertools.islice(ends, self.header_line - 1, None)).end())
        return stream

    def rows(self) -> Iterator[Row]:
        """The rows below the header, as long as it, without empty ones and repeats of it."""
        width = len(self.names)
        try:
            for line, fields in _rows(self.body(), self.delimiter, self.header_line):
                if len(fields) > width and "".join(fields[width:]).strip():
                    raise InputError(
                        f"line {line:,} of {self.path} has {len(fields):,} fields, but the header "
                        f"has {width:,}: {shown(self.delimiter.join(fields))}. "
                        f"A value that holds {self.delimiter!r} must be in quotes"
                    )
                if fields[0].strip() != self.names[0] or list(map(tidy, fields)) != self.names:
                    yield line, fields[:width] + [""] * (width - len(fields))
        except csv.Error as error:
            raise InputError(f"cannot read {self.path}: {error}. Is a quote left open?") from None


def read_table(
    path: FilePath,
    columns: Sequence[str] = (),
    *,
    encoding: str | None = None,
    labels: Sequence[str] = (),
) -> Table:
    """Find the table that has these `columns`. `labels` are other texts that the file holds."""
    path = Path(path).expanduser()
    data = read_utf8(path, encoding, [*columns, *labels])
    if not data or data.isspace():
        raise InputError(f"{path} is empty")
    samples = {delimiter: _sample(data, delimiter) for delimiter in _DELIMITERS}

    def table(delimiter: str, header: Row) -> Table:
        return Table(path, data, delimiter, header[0], [tidy(name) for name in header[1]])

    wanted = set(map(name_key, columns))
    if len(wanted) > 1:
        for delimiter, rows in samples.items():
            for row in rows[:_TITLE_ROWS]:
                if wanted <= set(map(name_key, row[1])):
                    return table(delimiter, row)
    for delimiter, rows in samples.items():
        if header := _header(rows):
            found = table(delimiter, header)
            for name in columns:
                found.column(name)
            return found
    raise InputError(
        f"{path} holds no table with a header and columns parted by commas, semicolons or tabs. "
        f"It begins {shown(data.lstrip()[:200].decode(errors='replace'))}"
    )


def find_column(name: str, names: Sequence[str], where: str) -> int:
    """The place of a column. Letter case counts only if it tells two columns apart."""
    places = [place for place, each in enumerate(names) if each == tidy(name)]
    places = places or [i for i, each in enumerate(names) if name_key(each) == name_key(name)]
    if not places:
        raise InputError(f"{where}: {unknown_name('column', name, filter(None, names))}")
    if len(places) > 1:
        raise InputError(
            f"{where} has {len(places)} columns named {shown(name)}, numbers "
            f"{listed([str(place + 1) for place in places], 10)}. Rename all but one"
        )
    return places[0]


def _rows(stream: io.BytesIO, delimiter: str, lines_before: int) -> Iterator[Row]:
    text = io.TextIOWrapper(stream, "utf-8", errors="replace", newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    for fields in reader:
        if "".join(fields).strip():
            yield lines_before + reader.line_num, fields


def _sample(data: bytes, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    try:
        for row in _rows(io.BytesIO(data[:_SAMPLE_BYTES]), delimiter, 0):
            rows.append(row)
            if len(rows) == _SAMPLE_ROWS:
                break
    except csv.Error:  # With the wrong delimiter, a whole line is one field, and may be too long.
        pass
    return rows


def _header(rows: Sequence[Row]) -> Row | None:
    """The row that names the columns, below any title, or None if the rows are no table."""
    rows = [row for row in rows if not row[1][0].startswith("#") or len(row[1]) > 1]
    widths = Counter(len(fields) for _, fields in reversed(rows[len(rows) // 2 :]))
    width = widths.most_common(1)[0][0] if widths else 0
    filled = [sum(bool(field.strip()) for field in fields) for _, fields in rows]
    usual = min(max(filled[len(rows) // 2 :], default=0), width)
    # The column that numbers the rows often has no name.
    full = [
        row
        for row, count in zip(rows, filled, strict=True)
        if count + (not row[1][0].strip()) >= max(usual, 2) and count > 1
    ]
    if width < 2 or not full:
        return None

    def has_numbers(row: Row) -> bool:
        return any(is_numeral(field.strip()) for field in row[1])

    def could_name(row: Row) -> bool:
        names = [name_key(field) for field in row[1] if field.strip()]
        return len(set(names)) == len(names)

    above_numbers = list(itertools.takewhile(lambda row: not has_numbers(row), full))
    if 2 * sum(map(has_numbers, full)) >= len(full) and above_numbers:
        return next(filter(could_name, reversed(above_numbers)), above_numbers[0])
    return full[0]
