"""Any table of sensors over time, as a row for each time step and a column for each cell."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.tables import gaps, long_tables, values
from anomaly_gym.tables.columns import Column, Texts, as_texts, length, rows_of
from anomaly_gym.tables.containers import open_table
from anomaly_gym.tables.headers import is_dated
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.names import label_key, name_key, tidy
from anomaly_gym.tables.ordering import in_time_order
from anomaly_gym.tables.table import NUMBERS, TEXTS, find_column
from anomaly_gym.tables.times import read_clock, time_columns

_SUMMARY = re.compile(
    r"\s*(((grand |sub)?totals?|sum|mean|average|min|max):?\s*|# .*)", re.IGNORECASE
)


class Readings:
    """It says what it drops, reorders, converts and takes as missing.

    Args:
        categories: The names that a measurement can be, if it is no number.
        units: The unit to convert to, for each cell or for all.
        as_written: Keep empty columns and codes, for a caller that judges them by other rows.

    Attributes:
        values: NaN is a gap, and infinity a `fault`. Categories are places in `self.categories`.
        seconds: Each row's Unix time, if the table has dates.
        times: The places of the table's time columns.
    """

    def __init__(
        self,
        source: Any,
        hints: Hints | None = None,
        *,
        categories: Collection[str] | None = None,
        units: Mapping[str, str | None] | str | None = None,
        as_written: bool = False,
        progress: bool | None = None,
    ) -> None:
        hints = hints or Hints()
        named = [] if hints.time is None or is_none(hints.time) else [hints.time]
        self.table = table = open_table(source, hints, [*named, *hints.cells])
        self.hints, self._known = (
            hints,
            None if categories is None else set(map(label_key, categories)),
        )
        self._as_written, self._left_out = as_written, list[str]()
        is_wide = set(map(name_key, hints.cells)) <= set(map(name_key, table.names))
        self.times = time_columns(table, hints if is_wide else Hints(time=hints.time))
        others = [place for place in range(len(table.names)) if place not in self.times]
        mark = values.likely_mark(table, others, hints)
        wanted = dict.fromkeys(others, NUMBERS if categories is None else TEXTS)
        columns = self._without_totals(
            table.read(wanted | dict.fromkeys(self.times, TEXTS), mark, progress)
        )
        self._stamps = [columns.pop(place) for place in self.times]
        clock = read_clock(table, dict(zip(self.times, self._stamps, strict=True)), hints)

        measured = [place for place, column in columns.items() if self._kind(column) is None]
        long = (
            None
            if hints.cells and is_wide
            else long_tables.find_long(table, columns, measured, clock, hints)
        )
        if long:
            cells, rows = long_tables.by_sensor(table, columns, long, clock, hints)
        else:
            cells = self._named(columns)
        cells = self._chosen(cells)
        self._places = {name: place for name, (place, _) in cells.items()}
        found = self._measurements({n: c for n, (_, c) in cells.items()}, categories, units, mark)
        self.names = list(found)
        if not found:
            raise InputError(f"{table.where} has no column of measurements{self.left_out()}")

        if long:
            self.values, self._rows = long_tables.widened(found, rows, clock, table.where)
        else:
            self.values = np.column_stack(list(found.values()))
            self._rows = self._time_steps(cells)
            self.values = (
                self.values[self._rows] if len(self._rows) < len(self.values) else self.values
            )
            if clock and hints.order != "file":
                own = clock._replace(keys=clock.keys[self._rows])
                self.values, order = in_time_order(self.values, own, table.where)
                self._rows = self._rows[order]
        self.seconds = clock.keys[self._rows] if clock and clock.is_dated else None
        self.num_rows = len(self.values)
        if not self.num_rows:
            raise InputError(f"{table.where} has no rows of measurements")

    def time(self, row: int) -> str | None:
        """The time columns of a row, as they were written."""
        own = self._rows[row : row + 1]
        return tidy(" ".join(as_texts(rows_of(c, own)).distinct[0] for c in self._stamps)) or None

    def fault(self, cell: int) -> InputError:
        name = self.names[cell]
        return InputError(values.fault_in(self._numbers[name], self.table, self._places[name]))

    def unit(self, cell: int) -> str | None:
        return self._numbers[self.names[cell]].unit

    def empty(self, cell: int) -> int:
        """The cell's gaps that nothing has been said about."""
        said = self._numbers[self.names[cell]].words.total() if self._numbers else 0
        return max(int(np.isnan(self.values[:, cell]).sum()) - said, 0)

    def left_out(self) -> str:
        """A clause for a message about too few cells."""
        return f". Left out: column {listed(self._left_out, 5)}" if self._left_out else ""

    def _without_totals(self, columns: dict[int, Column]) -> dict[int, Column]:
        """A spreadsheet's total would pass for a huge measurement."""
        first = columns[0]
        if not isinstance(first, Texts) or (self._known is not None and 0 not in self.times):
            return columns
        is_total = first.mapped(
            lambda text: not text[:1].isdigit() and bool(_SUMMARY.fullmatch(text)), bool
        )
        if not is_total.any():
            return columns
        for text in rows_of(first, is_total).distinct[:5]:
            where = self.table.locate(0, text).partition(", column")[0]
            warnings.warn(
                f"skipped {where} of {self.table.where}, which begins {shown(text)}", stacklevel=3
            )
        return {place: rows_of(column, ~is_total) for place, column in columns.items()}

    def _kind(self, column: Column) -> str | None:
        """Why the column holds no measurements, or None if it does."""
        share = values.numeric_share(column)
        if self._known is not None:
            texts = as_texts(column)
            is_known = texts.mapped(lambda text: label_key(text) in (self._known or ()), bool)
            filled = (is_known | ~texts.mapped(gaps.is_gap_word, bool)).sum()
            share = is_known.sum() / filled if filled else None
        if share is None:
            return "nothing"
        if self._known is not None:  # A few categories that the model never saw are still readings.
            return "text" if share < 0.5 and len(as_texts(column).distinct) > 4 else None
        words = as_texts(column).distinct[:100] if share < 0.5 else []
        is_wordy = sum(gaps.is_word(text) and not gaps.is_gap_word(text) for text in words) > 1
        return "text" if share < (0.5 if is_wordy else 0.1) else None

    def _named(self, columns: Mapping[int, Column]) -> dict[str, tuple[int, Column]]:
        names, where = self.table.names, self.table.where
        if self.hints.cells:
            places = [self.table.column(name) for name in self.hints.cells]
        else:
            places = [place for place in columns if names[place]]
            for place in columns.keys() - set(places):
                if place and self._kind(columns[place]) is None:
                    raise InputError(f"column {place + 1} of {where} has values but no name")
        for name, count in Counter(names[place] for place in places).most_common(1):
            if count > 1:
                raise InputError(f"{count} cells of {where} are named {shown(name)}")
        if taken := set(places) - columns.keys():
            raise InputError(f"{shown(names[taken.pop()])} cannot be both the time and a cell")
        return {names[place]: (place, columns[place]) for place in places}

    def _chosen(self, cells: dict[str, tuple[int, Column]]) -> dict[str, tuple[int, Column]]:
        if self.hints.cells:
            names = list(cells)
            chosen = (find_column(name, names, self.table.where) for name in self.hints.cells)
            return {names[place]: cells[names[place]] for place in chosen}
        for name, (_, column) in list(cells.items()):
            if (kind := self._kind(column)) == "text" or (kind and not self._as_written):
                self._leave_out(name, kind, length(column))
                del cells[name]
        return cells

    def _leave_out(self, name: str, kind: str, rows: int) -> None:
        self._left_out.append(shown(name))
        warnings.warn(
            f"left out column {shown(name)} of {self.table.where}, whose {rows:,} rows hold "
            f"{kind}. --cells overrules that",
            stacklevel=4,
        )

    def _measurements(
        self,
        columns: Mapping[str, Column],
        categories: Collection[str] | None,
        units: Mapping[str, str | None] | str | None,
        mark: str | None,
    ) -> dict[str, Floats]:
        table, hints = self.table, self.hints
        self._numbers: dict[str, values.Numbers] = {}
        self.categories: list[str] | None = None
        if categories is not None:
            found, self.categories = values.as_categories(columns, table.where, hints, categories)
            return found
        wanted = units if isinstance(units, Mapping) else dict.fromkeys(columns, units)
        self._numbers = values.as_numbers(
            columns, table, hints, mark, wanted, codes=not self._as_written
        )
        found = {name: numbers.values for name, numbers in self._numbers.items()}
        for name in list(found) if not (hints.cells or self._as_written) else ():
            if np.isnan(found[name]).all():
                self._leave_out(name, "nothing", len(found.pop(name)))
        return found

    def _time_steps(self, cells: Mapping[str, tuple[int, Column]]) -> Ints:
        """A row without a reading is one only if it has a time, or says that they are missing."""
        rows = np.flatnonzero(np.isnan(self.values).all(axis=1))
        is_kept, is_step = np.ones(len(self.values), np.bool_), np.zeros(len(rows), np.bool_)
        for column in self._stamps or [column for _, column in cells.values()]:
            texts = as_texts(rows_of(column, rows))
            if self._stamps:
                is_step |= texts.mapped(
                    lambda text: text.strip()[:1].isdigit() or is_dated(text), bool
                )
            else:
                is_step |= texts.mapped(
                    lambda text: bool(text.strip()) and gaps.is_gap_word(text), bool
                )
        is_kept[rows] = is_step
        return np.flatnonzero(is_kept)
