"""A table that arrives in pieces.

`Stream` reads each piece as `Readings`, below the stream's header. `Rounds` then gathers lines that
belong to one time step, even if they came in different pieces.
"""

import codecs
import contextlib
import dataclasses
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.names import name_key
from anomaly_gym.tables import layouts
from anomaly_gym.tables.decoding import as_utf8, check_size, marked_encoding, read_bytes
from anomaly_gym.tables.delimited import text_table
from anomaly_gym.tables.frames import is_json_lines, read_json_lines
from anomaly_gym.tables.hints import Hints, Settled
from anomaly_gym.tables.long_tables import ROUND
from anomaly_gym.tables.opening import table_in
from anomaly_gym.tables.readings import Readings, named_columns
from anomaly_gym.tables.table import NoRowsError, Table

WHERE = "the input"
MAX_LINE = 2**22
"""In bytes. A longer line is skipped."""

_NOT_LINES = (b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")
_FIRST_BYTES = 8  # These tell the encoding.
_FIRST_LINES = 300  # These must hold the header.
_LATEST_BYTES = 2**16
_LINE = re.compile(r"(?<=line )[\d,]*\d")


class Stream:
    """`feed` it bytes, and no bytes at the end. It gives each kind of warning once.

    A packed file, a workbook or Parquet has no lines, and is read once it is whole.
    """

    def __init__(self, hints: Hints, settled: Settled, units: Mapping[str, str | None]) -> None:
        self._hints = hints
        self._settled = settled
        self._units = units
        self._rest = bytearray()  # An unfinished line.
        self._early = b""  # The lines that came before a first row could be read.
        self._top: bytes | None = None  # The lines above the first row, once that has come.
        self._names: list[str] = []
        self._delimiter = ","
        self._has_row_names: bool | None = None
        self._latest = b""  # The latest whole lines.
        self._lines = 0
        self._warned = set[str]()
        self._decoder: codecs.IncrementalDecoder | None = None
        self._has_begun = self._is_skipping = False

    def feed(self, data: bytes) -> Iterator[Readings]:
        is_last = not data
        if not self._has_begun:
            self._rest += data
            if self._rest.startswith(_NOT_LINES):
                check_size(len(self._rest), WHERE)
                if is_last:
                    yield self._whole()
                return
            if len(self._rest) < _FIRST_BYTES and not is_last:
                return
            data = bytes(self._rest)
            self._has_begun = True
            self._rest.clear()
            self._choose_decoder(data)
        if self._decoder:
            data = self._decoder.decode(data, is_last).encode()
        lines = self._whole_lines(data, is_last)
        with self._warning_once():
            if is_last and self._top is not None and self._hints.delimiter:
                lines = layouts.without_cut_line(lines, self._hints.delimiter, WHERE, self._latest)
            self._latest = (self._latest + lines[-_LATEST_BYTES:])[-_LATEST_BYTES:]
            found = list(self._read(lines, is_last))
        yield from found

    def _whole(self) -> Readings:
        data = read_bytes(Path(WHERE), bytes(self._rest))
        table = table_in(
            data, WHERE, self._hints, named_columns(self._hints), self._settled.names, True
        )
        return Readings(
            table, self._hints, units=self._units, as_written=True, settled=self._settled
        )

    def _choose_decoder(self, start: bytes) -> None:
        if encoding := self._hints.encoding or marked_encoding(start):
            try:
                self._decoder = codecs.getincrementaldecoder(encoding)("replace")
            except LookupError:
                raise InputError(f"unknown encoding {encoding!r}. Try utf-8 or cp1252") from None

    def _whole_lines(self, data: bytes, is_last: bool) -> bytes:
        """The lines that this data completes. The rest is kept for the next."""
        if self._is_skipping:
            self._is_skipping = b"\n" not in data
            data = data.partition(b"\n")[2]
        self._rest += data
        end = max(self._rest.rfind(b"\n"), self._rest.rfind(b"\r", 0, -1)) + 1
        is_quoted = self._rest.count(b'"', 0, end) % 2 and self._rest.count(b"\n") < 4
        if is_last:
            end = len(self._rest)
        elif is_quoted:  # A field goes on in the next line.
            end = 0
        lines = bytes(self._rest[:end])
        del self._rest[:end]
        if len(self._rest) > MAX_LINE:
            self._rest.clear()
            self._is_skipping = True
            warnings.warn(
                f"skipped a line of {WHERE} because its length is past the limit of "
                f"{MAX_LINE // 2**20} MiB",
                stacklevel=2,
            )
        return lines

    def _read(self, lines: bytes, is_last: bool) -> Iterator[Readings]:
        if self._top is None:
            self._early += lines
            if (lines or is_last) and (first := self._begin(is_last)):
                yield first
        elif lines.strip():
            yield from self._pieces(lines)

    def _begin(self, is_last: bool) -> Readings | None:
        """Nothing is settled, and no fault is final, before a row with a known sensor's reading."""
        count = self._early.count(b"\n")
        is_final = is_last or count > _FIRST_LINES
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                text = self._text(self._early)
                table = self._table(text)
                readings = self._readings(table)
        except InputError:
            if is_final:
                raise
            return None
        known = set(map(name_key, self._settled.names))
        is_known = not known.isdisjoint(map(name_key, readings.names))
        is_in_order = table.header is None and not is_json_lines(text) and count > 2
        has_values = not np.isnan(readings.values).all()
        if not (is_final or (has_values and (is_known or is_in_order))):
            return None
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        self._top = b"".join(text.splitlines(True)[: table.lines_above])
        self._names = table.header[1] if table.header else []
        self._delimiter = table.delimiter
        self._has_row_names = table.has_row_names
        if not is_json_lines(text):
            delimiter = self._delimiter
            if delimiter.encode() not in text:  # The table was rewritten from another layout.
                delimiter = "|" if b"|" in text else " "
            header = table.header[0] if table.header else 0
            self._hints = dataclasses.replace(self._hints, delimiter=delimiter, header=header)
        self._settled = readings.settled()
        self._early = b""
        self._lines = count
        self._note_headers(text)
        return readings

    def _pieces(self, lines: bytes) -> Iterator[Readings]:
        """A line that cannot be read is found by halving, and skipped. The watch must go on."""
        assert self._top is not None
        try:
            text = self._text(lines)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                readings = self._readings(self._table(self._top + text))
        except InputError as error:
            each = lines.splitlines(True)
            if len(each) > 1:
                for half in (each[: len(each) // 2], each[len(each) // 2 :]):
                    yield from self._pieces(b"".join(half))
                return
            is_blank = isinstance(error, NoRowsError) or not lines.strip()
            if not self._note_headers(lines) and not is_blank:
                warnings.warn(f"skipped a line: {self._placed(str(error))}", stacklevel=2)
        else:
            for warning in caught:
                warnings.warn(self._placed(str(warning.message)), stacklevel=2)
            self._settled = readings.settled()
            self._note_headers(text)
            yield readings
        self._lines += lines.count(b"\n")

    def _note_headers(self, text: bytes) -> bool:
        """The last header in these lines stands above those that follow."""
        if self._top and self._hints.header:
            header = self._top.splitlines()[self._hints.header - 1]
            with warnings.catch_warnings(action="ignore"):  # The table has said so.
                text = layouts.with_headers_unglued(text, header, WHERE)
        headers = layouts.later_headers(text, self._delimiter, self._names)
        if headers and (names := headers[last := max(headers)]) != self._names:
            self._top = text[last:].splitlines(True)[0]
            self._names = names
            self._hints = dataclasses.replace(self._hints, header=1)
        return bool(headers)

    def _text(self, lines: bytes) -> bytes:
        return as_utf8(lines, Path(WHERE), None, [*self._settled.names, *self._names])

    def _table(self, text: bytes) -> Table:
        if is_json_lines(text) or (self._top == b"" and self._hints.header is None):
            return read_json_lines(text, WHERE)
        settled = self._settled
        wanted = named_columns(self._hints) or settled.sensor + settled.values or settled.names
        return text_table(
            text,
            WHERE,
            self._hints,
            wanted,
            self._hints.delimiter,
            is_log=True,
            row_names=self._has_row_names,
        )

    def _readings(self, table: Table) -> Readings:
        return Readings(
            table,
            self._hints,
            units=self._units,
            as_written=True,
            progress=False,
            settled=self._settled,
            is_piece=True,
        )

    def _placed(self, message: str) -> str:
        """With the numbers of lines counted from the stream's beginning."""
        shift = self._lines - (self._top or b"").count(b"\n")
        return _LINE.sub(lambda found: f"{int(found[0].replace(',', '')) + shift:,}", message)

    @contextlib.contextmanager
    def _warning_once(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        for warning in caught:
            kind = re.sub(r"[\d,.]*\d|: .*", "", str(warning.message))
            if kind not in self._warned and len(self._warned) < 10_000:
                self._warned.add(kind)
                warnings.warn(warning.message, stacklevel=3)


class Rows(NamedTuple):
    """Rows of known sensors."""

    values: Floats  # [row, cell]
    keys: Floats  # They order the rows. NaN where a row has no time.
    times: Floats  # [row, ...]: whatever else the caller has about each.
    text: Callable[[int], str | None]  # A row's time as it was written.

    def part(self, start: int, end: int | None = None) -> "Rows":
        rows = slice(start, end)
        return Rows(
            self.values[rows], self.keys[rows], self.times[rows], lambda row: self.text(start + row)
        )


class Rounds:
    """A long table spreads a row over several lines, and any table may repeat a time.

    As in a file, they become one row. The last row waits while it lacks a reading.
    """

    def __init__(self, settled: Settled, where: str) -> None:
        self._is_coarse = settled.is_coarse
        self._where = where
        self._longest = ROUND * (settled.step or 0)
        self._last: Rows | None = None
        self._latest_key = np.nan
        self._has_dropped = False
        self.is_waiting = self.is_long = False

    def take(self, rows: Rows, is_long: bool, is_dated: bool) -> Iterator[Rows]:
        """The rows that these lines complete."""
        self.is_long = is_long
        values = rows.values.copy()
        keys = rows.keys
        start = 0
        while start < len(keys) and self._last is not None:
            if not self._joins(
                self._last.values[0], self._last.keys[0], values[start], keys[start], is_dated
            ):
                yield from self.flush()
                break
            start += 1
        if start == len(keys):
            yield from self._flush_if_whole()
            return

        firsts = list(range(start, len(keys)))
        if is_long or (np.diff(keys[start:]) == 0).any():
            firsts = [start]
            self._latest_key = keys[start]
            for row in range(start + 1, len(keys)):
                if not self._joins(
                    values[firsts[-1]], keys[firsts[-1]], values[row], keys[row], is_dated
                ):
                    firsts.append(row)
                self._latest_key = keys[row]
        whole = Rows(
            values[firsts], keys[firsts], rows.times[firsts], lambda row: rows.text(firsts[row])
        )
        self._last = whole.part(len(firsts) - 1)
        self._latest_key = keys[-1]
        self.is_waiting = True
        if np.isnan(values[firsts[-1]]).any():
            whole = whole.part(0, len(firsts) - 1)
        else:
            self.is_waiting = False
        if len(whole.keys):
            yield whole

    def flush(self) -> Iterator[Rows]:
        """The row that is waiting, if any, though it lacks readings."""
        if self.is_waiting and self._last is not None:
            self.is_waiting = False
            yield self._last

    def _flush_if_whole(self) -> Iterator[Rows]:
        if self._last is not None and not np.isnan(self._last.values).any():
            yield from self.flush()

    def _joins(self, row: Floats, began: float, values: Floats, key: float, is_dated: bool) -> bool:
        """Whether these values belong to the row. If so, they are put in."""
        is_new = ~np.isnan(values)
        overlap = is_new & ~np.isnan(row)
        if not self.is_long:
            joins = key == began and not self._is_coarse and (row == values)[overlap].all()
        elif key == self._latest_key:
            joins = True
        else:
            is_in_time = np.isnan(key) or (is_dated and 0 < key - began < self._longest)
            joins = is_in_time and not overlap.any()
        if joins:
            row[is_new] = values[is_new]
            self._latest_key = key
            if overlap.any() and not self._has_dropped:
                self._has_dropped = True
                warnings.warn(
                    f"dropped rows of {self._where} for repeating another row with the same time",
                    stacklevel=2,
                )
        return bool(joins)
