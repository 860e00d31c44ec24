"""Tables whose columns have types: a DataFrame, a Parquet file, or JSON Lines."""

import json
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.names import tidy
from anomaly_gym.tables.columns import Column, as_texts, rows_of
from anomaly_gym.tables.decoding import check_size
from anomaly_gym.tables.table import TEXTS, Table, sample_size

_JSON_OBJECT = re.compile(rb'\s*+(\{ ?"|[^\n]*+\n\s*+\{ ?"[^\n]*\}\r?$)', re.MULTILINE)


class FrameTable(Table):
    """An index that holds times, or has a name, is a column too."""

    def __init__(self, data: Any, where: str = "the data") -> None:
        try:
            frame = pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the data must be a file, a DataFrame, or a dict of equally long columns: {error}"
            ) from None
        index, self.where = frame.index, where
        self._columns: list[Any] = [column for _, column in frame.items()]
        self.names = [
            tidy(" ".join(map(str, name)) if isinstance(name, tuple) else name) for name in frame
        ]
        for level, name in reversed(list(enumerate(index.names))):
            values = index.get_level_values(level)
            values = values.to_timestamp() if isinstance(values, pd.PeriodIndex) else values
            own = "" if name is None else tidy(name)
            if (own or values.dtype.kind in "MO") and not (own and own in self.names):
                self._columns.insert(0, values.to_series())
                self.names.insert(0, own)
        if not len(frame) or not self.names:
            raise InputError(f"{where} has no rows")
        first = (as_texts(_typed(c.iloc[: sample_size(len(self.names))])) for c in self._columns)
        self.sample = [
            list(row) for row in zip(*(t.mapped(str, object) for t in first), strict=True)
        ]

    def read(
        self, wanted: Mapping[int, str], mark: str | None, progress: bool | None
    ) -> dict[int, Column]:
        found = {place: _typed(self._columns[place]) for place in wanted}
        for place, kind in wanted.items():
            if kind == TEXTS and isinstance(self._columns[place].dtype, pd.DatetimeTZDtype):
                found[place] = as_texts(
                    self._columns[place].astype(str).fillna("")
                )  # With offsets.
            is_time = isinstance(column := found[place], np.ndarray) and column.dtype.kind == "M"
            if kind == TEXTS and not is_time:
                found[place] = as_texts(column)
        return found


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


def is_json_lines(text: bytes) -> bool:
    """A banner, or the end of a line that was cut, may stand above the first object."""
    return bool(_JSON_OBJECT.match(text))


def read_json_lines(text: bytes, where: str) -> FrameTable:
    """An object on each line. The keys of an object within it are columns too."""
    rows, damaged = [], []
    for number, line in enumerate(text.splitlines(), 1):
        try:
            if line.strip():
                rows.append(dict(_flat(json.loads(line))))
        except (ValueError, AttributeError, RecursionError):
            damaged.append(number)
    if damaged:
        fault = f"{len(damaged):,} lines of {where} hold no JSON object, first line {damaged[0]:,}"
        if len(damaged) > max(len(rows) / 10, 1) or not rows:
            raise InputError(f"{fault}. JSON Lines has one whole object on each line")
        warnings.warn(f"{fault}. They are skipped", stacklevel=2)
    check_size(8 * len(rows) * len(set().union(*rows)), where)
    table = FrameTable(rows, where)
    table.lists_its_columns = False
    return table


def _flat(entry: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in entry.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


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
