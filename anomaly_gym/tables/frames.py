"""Tables whose columns have types: DataFrames, JSON Lines, Parquet and Excel workbooks."""

import datetime
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.support.checks import InputError, listed, shown, unknown_name
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.names import name_key, tidy
from anomaly_gym.tables.decoding import check_size
from anomaly_gym.tables.headers import column_names, find_head
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.table import (
    TEXTS,
    Column,
    NoRowsError,
    Table,
    as_texts,
    rows_of,
    sample_size,
    written,
)

_JSON_OBJECT = re.compile(rb'\s*+(\{ ?"|[^\n]*+\n\s*+\{ ?"[^\n]*\}\r?$)', re.MULTILINE)

_CELL_BYTES = 32  # What a cell takes unpacked, even if it is empty.
_TITLE_ROWS = 100
_TOP_ROWS = 300
_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})\d""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]*(\d{5,12})["']""")
_SHARED = re.compile(rb"""\st=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d+)<""")


class FrameTable(Table):
    """A table in memory. An index that holds times, or has a name, is a column too."""

    def __init__(self, data: Any, where: str = "the data") -> None:
        try:
            frame = pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise InputError(
                "the data must be the path of a file, a DataFrame, or a dict of equally long "
                f"columns: {error}"
            ) from None
        index = frame.index
        self.where = where
        self._columns: list[Any] = [column for _, column in frame.items()]
        self.names = [
            tidy(" ".join(map(str, name)) if isinstance(name, tuple) else name) for name in frame
        ]
        for level, name in reversed(list(enumerate(index.names))):
            values = index.get_level_values(level)
            if isinstance(values, pd.PeriodIndex):
                values = values.to_timestamp()
            label = "" if name is None else tidy(name)
            if (label or values.dtype.kind in "MO") and not (label and label in self.names):
                self._columns.insert(0, values.to_series())
                self.names.insert(0, label)
        if not len(frame) or not self.names:
            raise NoRowsError(f"{where} has no rows")
        first = (as_texts(_typed(c.iloc[: sample_size(len(self.names))])) for c in self._columns)
        self.sample = [
            list(row) for row in zip(*(t.mapped(str, object) for t in first), strict=True)
        ]

    def read(
        self, wanted: Mapping[int, str], mark: str | None, progress: bool | None
    ) -> dict[int, Column]:
        found = {place: _typed(self._columns[place]) for place in wanted}
        for place, kind in wanted.items():
            if kind != TEXTS:
                continue
            stored, column = self._columns[place], found[place]
            if isinstance(stored.dtype, pd.DatetimeTZDtype):  # As text, times keep their offsets.
                found[place] = as_texts(stored.astype(str).fillna(""))
            elif not (isinstance(column, np.ndarray) and column.dtype.kind == "M"):
                found[place] = as_texts(column)
        return found


class SheetTable(FrameTable):
    """A sheet of a workbook. Its first rows are judged as text, to find the header."""

    def __init__(
        self, rows: list[list[Any]], where: str, hints: Hints, columns: Sequence[str]
    ) -> None:
        filled = [line for line, row in enumerate(rows, 1) if row.count("") < len(row)]
        top = [
            (line, list(map(written, rows[line - 1])))
            for line in filled[: (hints.header or 0) + _TOP_ROWS]
        ]
        if (head := find_head(top, columns, hints.header, row_names=False)) is None:
            raise InputError(f"the sheet of {where} holds no table with two columns or more")
        names = column_names(head, top, where)
        above = [rows[n - 1] for n in filled[: head.first]]
        self._lines = [line for line in filled[head.first :] if rows[line - 1] not in above]
        if not self._lines:
            raise NoRowsError(f"{where} has no rows below its header")
        cells = zip(*(rows[line - 1] for line in self._lines), strict=True)
        super().__init__(dict(enumerate(map(_typed_cells, cells))), where)
        self.names = names

    def locate(self, place: int, text: str) -> str:
        column = self._columns[place].tolist()
        found = (
            n
            for n, each in zip(self._lines, column, strict=True)
            if written(each).strip() == text.strip()
        )
        return f"line {next(found, 0):,}, {super().locate(place, text)}"


def is_json_lines(text: bytes) -> bool:
    """Whether it is JSON Lines. A banner, or the end of a cut line, may stand above them."""
    return bool(_JSON_OBJECT.match(text))


def read_json_lines(text: bytes, where: str) -> FrameTable:
    """An object on each line. The keys of an object within it are columns too."""
    rows = []
    damaged = []
    for number, line in enumerate(text.splitlines(), 1):
        try:
            if line.strip():
                rows.append(dict(_flat(json.loads(line))))
        except (ValueError, AttributeError, RecursionError):
            damaged.append(number)
    if damaged:
        fault = (
            f"{len(damaged):,} lines of {where} hold no JSON object, starting with line "
            f"{damaged[0]:,}"
        )
        if len(damaged) > max(len(rows) / 10, 1) or not rows:
            raise InputError(f"{fault}. A JSON Lines file must have one whole object on each line")
        warnings.warn(f"{fault}. They are skipped", stacklevel=2)
    check_size(8 * len(rows) * len(set().union(*rows)), where)
    table = FrameTable(rows, where)
    table.lists_its_columns = False
    return table


def read_parquet(data: bytes, where: str) -> FrameTable:
    with needs_extra("parquet"):
        import pyarrow
        from pyarrow import parquet
    try:
        about = parquet.read_metadata(pyarrow.BufferReader(data))
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        parts = [group.column(place) for group in groups for place in range(about.num_columns)]
        sizes = (max(part.total_uncompressed_size, 8 * part.num_values) for part in parts)
        check_size(sum(sizes), where)
        # As a dictionary, a long text that is repeated takes its room once.
        texts = {part.path_in_schema for part in parts if part.physical_type == "BYTE_ARRAY"}
        file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=sorted(texts))
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{where} is a damaged Parquet file: {error}") from None
    return FrameTable(frame, where)


def read_sheet(data: bytes, where: str, hints: Hints, columns: Sequence[str]) -> SheetTable:
    """A sheet of an Excel workbook. A formula gives its stored result.

    Unless the hints name one, it takes the visible sheet with these columns, or the one with by far
    the most values.
    """
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if hints.sheet is not None:
            names = [_named_sheet(hints.sheet, book.sheet_names, where)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic of the Rust code is no Exception.
        raise InputError(f"{where} is a damaged or protected Excel workbook: {error}") from None
    sheets = {name: each for name, each in sheets.items() if each.height}
    if not sheets:
        raise InputError(f"{where} is empty")
    name = next(iter(sheets)) if len(sheets) == 1 else _likeliest_sheet(sheets, columns, where)
    sheet = sheets[name]
    rows = sheet.to_python(skip_empty_area=False)
    _, indent = sheet.start or (0, 0)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]  # Merged downwards, a cell holds for every row.
    return SheetTable([row[indent:] for row in rows] if indent else rows, where, hints, columns)


def check_workbook(archive: zipfile.ZipFile, where: str) -> None:
    """Refuse a workbook that one distant cell, or a long and repeated text, makes huge."""
    names = archive.namelist()
    lists = [archive.read(name) for name in names if name.lower().endswith("sharedstrings.xml")]
    lengths = [len(entry) for entry in re.split(rb"<(?:\w+:)?si[ >/]", b"".join(lists))[1:]]
    total = 0
    for name in names:
        xml = archive.read(name)  # This also proves the size that the archive states.
        if b"sheetData" not in xml:
            continue
        last = max(set(_COLUMN.findall(xml)), key=lambda x: (len(x), x.upper()), default=b"A")
        width = sum((letter - 64) * 26**k for k, letter in enumerate(last.upper()[::-1]))
        rows = max(map(int, set(_ROW.findall(xml))), default=min(xml.count(b"row "), 10_000))
        total += _CELL_BYTES * width * rows
        if max(lengths, default=0) > 4 * _CELL_BYTES:
            total += sum(lengths[k] for k in map(int, _SHARED.findall(xml)) if k < len(lengths))
        check_size(total, where)


def _typed(column: Any) -> Column:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return np.asarray(column)
    if column.dtype.kind == "m":
        return np.asarray(column.dt.total_seconds(), np.float64)
    if column.dtype.kind in "fiu":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    texts = as_texts(column.array if column.dtype == "category" else column)
    found: Column = rows_of(texts, slice(None))  # Without categories that no row has.
    return found


def _flat(entry: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in entry.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _typed_cells(cells: Sequence[Any]) -> Any:
    """A sheet's cells as one array. A duration is written like a time of day."""
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds <= {int, float}:
        return np.array([np.nan if cell == "" else cell for cell in cells], np.float64)
    if kinds <= {datetime.datetime, datetime.date} and datetime.datetime in kinds:
        return pd.to_datetime(np.array([cell or None for cell in cells], object), errors="coerce")
    if datetime.timedelta in kinds:
        cells = [
            _as_clock(cell) if isinstance(cell, datetime.timedelta) else cell for cell in cells
        ]
    return np.array(list(map(written, cells)), object)


def _as_clock(duration: datetime.timedelta) -> str:
    minutes, seconds = divmod(round(duration.total_seconds(), 3), 60)
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")


def _named_sheet(sheet: str, names: list[str], where: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {name_key(name): name for name in names}
    if name_key(sheet) not in known:
        raise InputError(f"{where}: {unknown_name('sheet', sheet, names)}")
    return known[name_key(sheet)]


def _likeliest_sheet(sheets: dict[str, Any], columns: Sequence[str], where: str) -> str:
    wanted = set(map(name_key, columns))
    fitting = [
        name
        for name, sheet in sheets.items()
        if any(wanted <= set(map(name_key, row)) for row in sheet.to_python(nrows=_TITLE_ROWS))
    ]
    sizes = {name: sheets[name].height * sheets[name].width for name in fitting or sheets}
    first, *others = sorted(sizes, key=lambda name: -sizes[name])
    if others and 3 * sizes[others[0]] > sizes[first]:
        raise InputError(
            f"{where} has several sheets: {listed(list(map(shown, sizes)), 10)}. "
            "Choose one with --sheet"
        )
    warnings.warn(
        f"read sheet {shown(first)} of the {len(sheets)} sheets in {where}. To read another, name "
        "it with --sheet",
        stacklevel=2,
    )
    return first
