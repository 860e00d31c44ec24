"""A table in text, with a delimiter between its fields.

The first lines decide the delimiter and the header. Then pandas parses the columns that are asked
for, in pieces and on several threads.
"""

import contextlib
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import is_numeral, tidy
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.threads import on_threads
from anomaly_gym.tables import layouts
from anomaly_gym.tables.headers import Head, Row, column_names, find_head
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.quantities import EMPTY
from anomaly_gym.tables.table import (
    NUMBERS,
    STAMPS,
    TEXTS,
    Column,
    NoRowsError,
    Table,
    Texts,
    as_texts,
    rows_of,
    sample_size,
)

_SAMPLE_ROWS = 300
_SAMPLE_BYTES = 2**23
_PIECE = 2**21
_PIECE_A_COLUMN = 2**16  # In bytes.
_STAMP = "S32"
_FEW_TEXTS = 20
_FEW_GLUED, _SHARE_GLUED = 3, 0.01  # More such lines have another cause.

_DELIMITERS = "\t;|,"  # The rarer one is in running text, the earlier it is believed.
_SAMPLE_LINES = 300
_JSON_ARRAY = re.compile(rb'\s*\[\s*\{\s*"')


def text_table(
    data: bytes,
    where: str,
    hints: Hints,
    columns: Sequence[str],
    delimiter: str | None,
    *,
    is_log: bool = False,
    row_names: bool | None = None,
) -> "TextTable":
    """The table in UTF-8 text. Without a `delimiter`, it takes the one that fits best.

    In a log, a few lines may be glued together and the last may be half written. They are left out.
    """
    if not data or data.isspace():
        raise InputError(f"{where} is empty")
    if _JSON_ARRAY.match(data):
        raise InputError(
            f"{where} is a JSON array, which cannot be read as a table. Save it as JSON Lines, "
            "with one object on each line"
        )
    if b"\r" in data and data.count(b"\r") > data.count(b"\r\n"):  # Older pandas can hang on it.
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    may_be_cut = is_log and not data.endswith(b"\n")
    if data[:1000].lstrip().startswith((b"#group,", b"#datatype,", b"#default,")):
        data = layouts.without_annotations(data)
        delimiter = ","
    elif delimiter in (None, "|") and layouts.is_barred(data):
        data = layouts.from_bars(data, where)
        delimiter = "\t"

    def attempt(text: bytes, delimiter: str) -> tuple[Head | None, list[Row]]:
        rows = _top_rows(text, delimiter, hints.header or 0)
        return find_head(rows, columns, hints.header, row_names), rows

    # Each delimiter is tried on the first rows. Spaces are tried only if none finds a header.
    tried = {each: attempt(data, each) for each in delimiter or _DELIMITERS if each != " "}
    merits = {each: head.merit if head else -1 for each, (head, _) in tried.items()}
    best = max(merits, key=merits.__getitem__, default=" ")
    found = tried[best][0] if tried else None
    if delimiter == " " or (delimiter is None and not (found and found.header)):
        first = b"".join(data[:_SAMPLE_BYTES].splitlines(True)[:_SAMPLE_LINES])
        try:
            spaced, _ = attempt(layouts.from_spaces(first, where), "\t")
        except InputError:
            if merits.get(best, -1) < 0:
                raise
            spaced = None
        if spaced and spaced.merit > max(merits.get(best, -1), 1 if spaced.header else 0):
            data = layouts.from_spaces(data, where)
            best = "\t"
            tried[best] = attempt(data, best)
    head, rows = tried.get(best, (None, []))
    if head is None:
        raise InputError(
            f"{where} holds no table with columns separated by commas, semicolons, tabs or "
            f"spaces. It begins {shown(data.lstrip()[:200].decode(errors='replace'))}. If another "
            "character separates the columns, name it with --delimiter"
        )
    if is_log and head.header and not all(map(is_numeral, filter(None, head.header[1]))):
        header = next(itertools.islice(io.BytesIO(data), head.header[0] - 1, None))
        data = layouts.with_headers_unglued(data, header, where)
    if head.header and (joined := layouts.under_one_header(data, best, head.header)):
        data = joined
        head, rows = attempt(data, best)
        assert head is not None
    if may_be_cut:
        data = layouts.without_cut_line(data.removesuffix(b"\n"), best, where)
    return TextTable(where, data, best, head, rows, is_log)


class TextTable(Table):
    """It keeps the text, and parses a column only when that is asked for."""

    def __init__(
        self, where: str, data: bytes, delimiter: str, head: Head, top: list[Row], is_log: bool
    ) -> None:
        self.where = where
        self.delimiter = delimiter
        self._data = data
        self._above = {_key(fields) for _, fields in top[: head.first]}  # Joined files repeat them.
        self.lines_above = top[head.first - 1][0] if head.first else 0
        self.names = column_names(head, top, where)
        self.header = head.header
        self.has_row_names = head.has_row_names
        self._is_log = is_log
        self._glued: dict[int, str] = {}  # The lines with too many fields, each with its message.
        size = sample_size(len(self.names))
        self.sample = [fields for _, fields in itertools.islice(self.rows(), size)]
        if not self.sample:
            if self._glued:
                raise InputError(next(iter(self._glued.values())))
            raise NoRowsError(f"{where} has no rows below its header")

    def rows(self) -> Iterator[Row]:
        """The rows of values, as long as the header."""
        width = len(self.names)
        firsts = {key[0] for key in self._above}
        try:
            for line, fields in _split(self._body(), self.delimiter, self.lines_above):
                if tidy(fields[0]) in firsts and _key(fields) in self._above:
                    continue
                if len(fields) > width and "".join(fields[width:]).strip():
                    self._note_glued(line, fields)
                    continue
                yield line, fields[:width] + [""] * (width - len(fields))
        except csv.Error as error:
            raise InputError(
                f"cannot read {self.where}: {error}. Check for a quote that is never closed"
            ) from None

    def _note_glued(self, line: int, fields: list[str]) -> None:
        """A line has too many fields. That is an error, unless it is one of a few in a log."""
        self._glued[line] = (
            f"line {line:,} of {self.where} has {len(fields):,} fields, but the header "
            f"has {len(self.names):,}: {shown(self.delimiter.join(fields))}. "
            f"A value that holds {self.delimiter!r} must be in quotes"
        )
        if not self._is_log or len(self._glued) > _FEW_GLUED + line * _SHARE_GLUED:
            raise InputError(next(iter(self._glued.values())))

    def _blank_glued(self) -> bool:
        """Blank a log's lines that have too many fields, and say whether it had any."""
        for _ in self.rows():
            pass
        if not self._glued:
            return False
        first = next(iter(self._glued.values()))
        count = "a line" if len(self._glued) == 1 else f"{len(self._glued):,} lines, first"
        warnings.warn(f"skipped {count}: {first}", stacklevel=2)
        lines = enumerate(io.BytesIO(self._data), 1)
        self._data = b"".join(b"\n" if line in self._glued else text for line, text in lines)
        self._glued.clear()
        self._is_log = False
        return True

    def locate(self, place: int, text: str) -> str:
        lines = (line for line, fields in self.rows() if fields[place].strip() == text.strip())
        return f"line {next(lines, 0):,}, {super().locate(place, text)}"

    def read(
        self, wanted: Mapping[int, str], mark: str | None, progress: bool | None
    ) -> dict[int, Column]:
        kinds = {
            place: kind if kind != NUMBERS or self._is_plain(place, mark) else TEXTS
            for place, kind in wanted.items()
        }
        try:
            found = self._parse(kinds, mark, progress)
            if surprises := dict.fromkeys(kinds.keys() - found.keys(), TEXTS):
                found |= self._parse(surprises, mark, progress)
        except pd.errors.ParserError as error:
            if "inside string" in str(error) and self._data.count(b'"') % 2:
                raise InputError(
                    f"cannot read {self.where}: a quote is opened and never closed"
                ) from None
            if self._is_log and self._blank_glued():
                return self.read(wanted, mark, progress)
            # The slower reader either copes, or names the line at fault.
            rows = [[fields[place] for place in wanted] for _, fields in self.rows()]
            return dict(zip(wanted, map(as_texts, np.array(rows, object).T), strict=True))
        return self._without_headers(found)

    def _is_plain(self, place: int, mark: str | None) -> bool:
        """Whether the column's first rows are numbers that pandas can read by itself."""
        if mark in (None, self.delimiter):
            return False
        plain = re.compile(rf"[+-]?\d*[{mark}]?\d*([eE][+-]?\d+)?")
        return all(text in EMPTY or plain.fullmatch(text) for text in self.texts(place))

    def _body(self) -> io.BytesIO:
        stream = io.BytesIO(self._data)
        ends = re.finditer(rb"\n|\Z", self._data)
        if self.lines_above:
            stream.seek(next(itertools.islice(ends, self.lines_above - 1, None)).end())
        return stream

    def _parse(
        self, wanted: Mapping[int, str], mark: str | None, progress: bool | None
    ) -> dict[int, Column]:
        """The wanted columns, but for any column of numbers that holds something else."""
        # With `usecols`, pandas lets rows with too many fields pass. So it reads every column, the
        # unwanted ones as a single byte, and one more than the header has.
        surplus = len(self.names)
        types: dict[Any, Any] = {p: "S1" for p in range(surplus + 1) if p not in wanted}
        for place, kind in wanted.items():
            if kind == STAMPS:
                types[place] = _STAMP
            elif kind == TEXTS:
                is_few = len(set(self.texts(place))) <= _FEW_TEXTS
                types[place] = "category" if is_few else object
        empties: Any = dict.fromkeys(wanted.keys() - types.keys(), EMPTY)
        done: list[int] = []

        def parse(piece: tuple[int, int]) -> dict[int, Any]:
            frame = pd.read_csv(
                io.BytesIO(self._data[piece[0] : piece[1]]),
                sep=self.delimiter,
                header=None,
                names=list(range(surplus + 1)),
                dtype=types,
                decimal=mark if empties and mark else ".",
                keep_default_na=False,
                na_values=empties or None,
                skipinitialspace=True,
                low_memory=False,
                encoding_errors="replace",
            )
            is_shifted = not isinstance(frame.index, pd.RangeIndex)
            if is_shifted or np.asarray(frame[surplus], "S1").view(np.uint8).any():
                raise pd.errors.ParserError("a row has more fields than the header")
            done.append(piece[1] - piece[0])
            return {place: _kept(frame[place], types.get(place)) for place in wanted if len(frame)}

        megabytes = len(self._data) // 10**6 + 1
        with show_progress("MB", megabytes, lambda: sum(done) // 10**6, progress):
            pieces = [each for each in on_threads(parse, self._pieces()) if each]
        parts = {place: [piece[place] for piece in pieces] for place in wanted}
        return {
            place: _joined(each, wanted[place])
            for place, each in parts.items()
            if place not in empties or all(part.dtype.kind in "fiu" for part in each)
        }

    def _pieces(self) -> list[tuple[int, int]]:
        """Stretches of whole rows. A line's end inside quotes ends no row."""
        data = self._data
        cuts = [self._body().tell()]
        size = max(_PIECE, _PIECE_A_COLUMN * len(self.names))
        while cuts[-1] < len(data):
            cut = data.find(b"\n", cuts[-1] + size) + 1 or len(data)
            quotes = data.count(b'"', cuts[-1], cut) if data.find(b'"', cuts[-1], cut) >= 0 else 0
            while quotes % 2 and cut < len(data):
                start = cut
                cut = data.find(b"\n", cut) + 1 or len(data)
                quotes += data.count(b'"', start, cut)
            cuts.append(cut)
        return list(itertools.pairwise(cuts))

    def _without_headers(self, found: dict[int, Column]) -> dict[int, Column]:
        """Drop the rows that repeat a line above the values, as joined files do."""
        for key in self._above:
            is_copy: Any = True
            for place, column in sorted(found.items(), key=lambda each: _variety(each[1])):
                name = key[place] if place < len(key) else ""
                if isinstance(column, Texts):
                    same = [k for k, text in enumerate(column.distinct) if _is_name(text, name)]
                    is_copy &= np.isin(column.codes, same) if same else False
                elif column.dtype.kind == "f":
                    is_copy &= column == float(name) if name.isdecimal() else np.isnan(column)
                if not np.any(is_copy):
                    break
            else:
                found = {place: rows_of(column, ~is_copy) for place, column in found.items()}
        return found


def _split(stream: io.BytesIO, delimiter: str, lines_before: int = 0) -> Iterator[Row]:
    """The rows that are not empty."""
    text = io.TextIOWrapper(stream, "utf-8", errors="replace", newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    for fields in reader:
        if "".join(fields).strip():
            yield lines_before + reader.line_num, fields


def _top_rows(data: bytes, delimiter: str, least: int = 0) -> list[Row]:
    rows = list[Row]()
    everything = _split(io.BytesIO(data[:_SAMPLE_BYTES]), delimiter)
    # With the wrong delimiter, a whole line is one field, and may be too long.
    with contextlib.suppress(csv.Error):
        rows.extend(itertools.islice(everything, least + _SAMPLE_ROWS))
    return rows


def _key(fields: Sequence[str]) -> tuple[str, ...]:
    names = list(map(tidy, fields))
    while len(names) > 1 and not names[-1]:
        names.pop()
    return tuple(names)


def _variety(column: Column) -> float:
    return len(column.distinct) if isinstance(column, Texts) else np.inf


def _is_name(text: str, name: str) -> bool:
    return (name[:1] in text or not text.isascii()) and tidy(text) == name


def _kept(column: Any, kind: object) -> Any:
    """What is kept of a parsed column. A stamp is kept as a hash of its bytes."""
    if kind != _STAMP:
        return column.array if kind == "category" else column.to_numpy()
    mixed = np.zeros(len(column), np.uint64)
    for word in np.ascontiguousarray(column, _STAMP).view(np.uint64).reshape(-1, 4).T:
        mixed += word
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return mixed


def _joined(parts: list[Any], kind: str) -> Any:
    if kind == NUMBERS:
        return np.concatenate(parts, dtype=np.float64)
    if kind == STAMPS:
        return np.concatenate(parts)
    is_listed = isinstance(parts[0], pd.Categorical)
    return as_texts(union_categoricals(parts) if is_listed else np.concatenate(parts))
