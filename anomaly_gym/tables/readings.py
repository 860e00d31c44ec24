"""Any table of sensors over time, as a row for each time step and a column for each cell."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.support.names import label_key, name_key, tidy
from anomaly_gym.tables import long_tables, values
from anomaly_gym.tables.hints import Hints, Settled, is_none, named_words
from anomaly_gym.tables.long_tables import Long
from anomaly_gym.tables.opening import open_table
from anomaly_gym.tables.quantities import is_gap_word, is_word
from anomaly_gym.tables.table import (
    NUMBERS,
    SAMPLE_ROWS,
    TEXTS,
    Column,
    NoRowsError,
    Texts,
    as_texts,
    find_column,
    length,
    rows_of,
)
from anomaly_gym.tables.times import Clock, in_time_order, is_dated, read_clock, time_columns

_SUMMARY = re.compile(
    r"\s*(((grand |sub)?totals?|sum|mean|average|min|max):?\s*|# .*)", re.IGNORECASE
)
_IDENTITY = re.compile(
    r"(\b|_)(id|name|host(name)?|site|location|units?|serial|operator|user|comments?|notes?"
    r"|remarks?|weekday)$|^(sensor|device|station|machine|node|instance|tag|region|source)$",
    re.IGNORECASE,
)

Cells = dict[str, tuple[int, Column]]
"""The place and the contents of each cell's column, by the cell's name."""


def named_columns(hints: Hints) -> list[str]:
    """The columns that the hints name."""
    if hints.time is None or is_none(hints.time):
        return list(hints.cells)
    return [hints.time, *hints.cells]


class Readings:
    """A table's readings. It warns of what it drops, reorders, converts and takes as missing.

    Args:
        categories: The names that a measurement can be, if it is no number.
        units: The unit to convert to, for each cell or for all.
        as_written: Read it as a logger wrote it. Empty columns and codes are kept, for a caller
            that judges them by other rows. A bound such as >5000 is a reading, and a few broken
            lines are left out.
        with_statuses: Keep the columns of a few words, such as "normal" and "failed".
        settled: What an earlier table of these sensors has settled.
        is_piece: Whether it is a piece of a stream, whose rows are neither sorted nor gathered.

    Attributes:
        values: NaN is a gap, and infinity a `fault`. Categories are places in `self.categories`.
        statuses: The cells that answer in words. Their values are places in `self.words`.
        seconds: Each row's Unix time, if the table has dates; and `offsets` its zone's, or NaN.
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
        with_statuses: bool = False,
        progress: bool | None = None,
        settled: Settled = Settled(),  # noqa: B008
        is_piece: bool = False,
    ) -> None:
        self.hints = hints = hints or Hints()
        self._known = None if categories is None else set(map(label_key, categories))
        self._as_written = as_written
        self._with_statuses = with_statuses
        self._left_out = list[str]()
        self._settled = settled
        self.table = open_table(source, hints, named_columns(hints), settled.names, as_written)

        # From fields to typed columns, then their time, then their shape.
        columns, mark = self._columns(progress)
        self._stamps = [columns.pop(place) for place in self.times]
        stamps = dict(zip(self.times, self._stamps, strict=True))
        clock = read_clock(self.table, stamps, hints, settled)
        long = self._long(columns, clock)
        rows = dict[str, Ints]()
        if long:
            cells, rows = long_tables.by_sensor(self.table, columns, long, clock, hints)
        else:
            cells = self._named(columns)
        self._sides: dict[str, Floats] = {}
        if as_written:
            cells = self._without_bounds(cells)
        self.statuses = self._statuses(cells)
        cells = self._chosen(cells)
        self._places = {name: place for name, (place, _) in cells.items()}
        found = self._measurements({n: c for n, (_, c) in cells.items()}, categories, units, mark)
        self.names = list(found)
        if not found:
            raise InputError(f"{self.table.where} has no column of measurements{self.left_out()}")
        if long:
            self._widen(found, rows, clock, is_piece)
        else:
            self._stack(found, cells, clock, is_piece)

        self.num_rows = len(self.values)
        self.is_long = bool(long)
        self.is_piece = is_piece
        if not self.num_rows:
            raise NoRowsError(f"{self.table.where} has no rows of measurements")
        self.keys = clock.keys[self._rows] if clock else None
        self.seconds = self.keys if clock and clock.is_dated else None
        self.offsets = clock.offsets[self._rows] if clock and clock.offsets is not None else None
        self._learned = mark, (clock.dates if clock else None), long

    def time(self, row: int) -> str | None:
        """The time columns of a row, as they were written."""
        source = self._rows[row : row + 1]
        return (
            tidy(" ".join(as_texts(rows_of(c, source)).distinct[0] for c in self._stamps)) or None
        )

    def fault(self, cell: int) -> InputError:
        """The error for a cell that holds a text which is neither a number nor a gap."""
        name = self.names[cell]
        return InputError(values.fault_in(self._numbers[name], self.table, self._places[name]))

    def unit(self, cell: int) -> str | None:
        numbers = self._numbers.get(self.names[cell])
        return numbers.unit if numbers else None

    def empty(self, cell: int) -> int:
        """How many gaps the cell has, beyond those that it has warned of."""
        already_warned = self._numbers[self.names[cell]].words.total() if self._numbers else 0
        return max(int(np.isnan(self.values[:, cell]).sum()) - already_warned, 0)

    def left_out(self) -> str:
        """A clause for a message about too few cells."""
        return (
            f". These columns were left out: {listed(self._left_out, 5)}" if self._left_out else ""
        )

    def settled(self) -> Settled:
        """What this table and the earlier ones have settled, for those that follow."""
        earlier, names = self._settled, self.table.names
        mark, dates, long = self._learned
        sensor_places, value_places = long or ([], [])
        times = np.empty(0) if self.seconds is None else self.seconds[~np.isnan(self.seconds)]
        steps = np.diff(times)

        decimal, delimiter = earlier.decimal, earlier.delimiter
        has_fractions = (np.modf(self.values[:SAMPLE_ROWS])[0] ** 2 > 0).any()
        if has_fractions:
            decimal = mark or next((each.mark for each in self._numbers.values()), None)
            delimiter = self.table.delimiter
        is_coarse = earlier.is_coarse
        if not earlier.names:
            is_coarse = len(steps) < 10 * int(np.sum(steps == 0))
        step = earlier.step
        if not step:
            step = float(np.median(steps[steps > 0])) if (steps > 0).any() else None
        return Settled(
            names=earlier.names or tuple(self.names),
            times=tuple(names[place] for place in self.times),
            decimal=decimal,
            delimiter=delimiter,
            dates=dates or earlier.dates,
            sensor=tuple(names[place] for place in sensor_places),
            values=tuple(names[place] for place in value_places),
            is_coarse=is_coarse,
            step=step,
            last=float(times[-1]) if len(times) else earlier.last,
            statuses=earlier.statuses if earlier.names else tuple(self.statuses),
        )

    def _has(self, names: Collection[str]) -> bool:
        return bool(names) and set(map(name_key, names)) <= set(map(name_key, self.table.names))

    def _columns(self, progress: bool | None) -> tuple[dict[int, Column], str | None]:
        """Find the time columns, and read all columns. It also gives the decimal mark."""
        table, hints, settled = self.table, self.hints, self._settled
        present = set(map(name_key, table.names))
        if self._has(hints.cells):
            sensors = hints.cells
        else:
            sensors = tuple(name for name in settled.names if name_key(name) in present)
        if hints.time is None and self._has(settled.times):
            self.times = [table.column(name) for name in settled.times]
        else:
            self.times = time_columns(
                table, Hints(time=hints.time, cells=sensors, value=hints.value)
            )
        self._is_wide = self._has(hints.cells) or 2 * len(sensors) > len(settled.names)
        others = [place for place in range(len(table.names)) if place not in self.times]
        mark = values.likely_mark(table, others, hints, settled)
        wanted = dict.fromkeys(others, NUMBERS if self._known is None else TEXTS)
        columns = table.read(wanted | dict.fromkeys(self.times, TEXTS), mark, progress)
        return self._without_totals(columns), mark

    def _long(self, columns: Mapping[int, Column], clock: Clock | None) -> Long | None:
        """The columns of sensors and of values, if the table is a long one."""
        table, hints, settled = self.table, self.hints, self._settled
        if not (hints.sensor or hints.value) and self._has(settled.sensor + settled.values):
            sensors = [table.column(name) for name in settled.sensor]
            return Long(sensors, [table.column(name) for name in settled.values])
        if self._is_wide:
            return None
        if self._with_statuses and clock and len(np.unique(clock.keys)) == len(clock.keys):
            # One sensor beside its status looks like several sensors that report in turn.
            columns = {
                place: column
                for place, column in columns.items()
                if hints.sensor or not long_tables.is_status_beside(table.names[place], column)
            }
        measured = [place for place, column in columns.items() if self._kind(column) is None]
        return long_tables.find_long(table, columns, measured, clock, hints)

    def _widen(
        self,
        found: Mapping[str, Floats],
        rows: Mapping[str, Ints],
        clock: Clock | None,
        is_piece: bool,
    ) -> None:
        """Set the values from a long table."""
        longest = None
        if is_piece:  # The stream gathers the rounds, across its pieces.
            longest = 0.0
            if clock is None:
                num_rows = 1 + max(each.max() for each in rows.values())
                clock = Clock(np.arange(num_rows, dtype=float), False)
        elif clock and clock.is_dated and self._settled.step is not None:
            longest = long_tables.ROUND * self._settled.step
        self.values, self._rows = long_tables.widened(found, rows, clock, self.table.where, longest)

    def _stack(
        self,
        found: Mapping[str, Floats],
        cells: Mapping[str, tuple[int, Column]],
        clock: Clock | None,
        is_piece: bool,
    ) -> None:
        """Set the values from a table with a column for each cell."""
        self.values = np.column_stack(list(found.values()))
        self._rows = self._time_steps(cells)
        if len(self._rows) < len(self.values):
            self.values = self.values[self._rows]
        if clock and self.hints.order != "file" and not is_piece:
            kept = clock._replace(keys=clock.keys[self._rows])
            self.values, order = in_time_order(
                self.values, kept, self.table.where, self._settled.is_coarse
            )
            self._rows = self._rows[order]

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
                f"skipped {where} of {self.table.where}, which begins {shown(text)} and so looks "
                "like a summary or a comment",
                stacklevel=3,
            )
        return {place: rows_of(column, ~is_total) for place, column in columns.items()}

    def _kind(self, column: Column) -> str | None:
        """Why the column holds no measurements, or None if it does."""
        share = values.numeric_share(column)
        if self._known is not None:
            texts = as_texts(column)
            is_known = texts.mapped(lambda text: label_key(text) in (self._known or ()), bool)
            filled = (is_known | ~texts.mapped(is_gap_word, bool)).sum()
            share = is_known.sum() / filled if filled else None
        if share is None:
            return "nothing"
        if self._known is not None:  # A few categories that the model never saw are still readings.
            return "text" if share < 0.5 and len(as_texts(column).distinct) > 4 else None
        words = as_texts(column).distinct[:100] if share < 0.5 else []
        is_wordy = sum(is_word(text) and not is_gap_word(text) for text in words) > 1
        return "text" if share < (0.5 if is_wordy else 0.1) else None

    def _named(self, columns: Mapping[int, Column]) -> Cells:
        """The cells of a table with a column for each."""
        names = self.table.names
        where = self.table.where
        if self.hints.cells:
            places = [self.table.column(name) for name in self.hints.cells]
        else:
            places = [place for place in columns if names[place]]
            for place in columns.keys() - set(places):
                if place and self._kind(columns[place]) is None:
                    raise InputError(
                        f"column {place + 1} of {where} has values but no name. Add a name to the "
                        "header"
                    )
        for name, count in Counter(names[place] for place in places).most_common(1):
            if count > 1:
                raise InputError(
                    f"{count} cells of {where} are named {shown(name)}. Give each column a "
                    "different name"
                )
        if taken := set(places) - columns.keys():
            raise InputError(
                f"column {shown(names[taken.pop()])} cannot be both the time and a cell. Check "
                "--time and --cells"
            )
        return {names[place]: (place, columns[place]) for place in places}

    def _without_bounds(self, cells: Cells) -> Cells:
        """Read >5000 as 5000, and note the side. A text that is named as missing stays so."""
        named = named_words(self.hints)
        for name, (place, column) in cells.items():
            if isinstance(column, Texts):
                column, sides = values.without_bounds(column, named, name, self.table.where)
                if sides is not None:
                    cells[name] = place, column
                    self._sides[name] = sides
        return cells

    def _statuses(self, cells: Cells) -> list[str]:
        """The cells that answer in words: those of an earlier table, or those that it finds."""
        if self._settled.statuses and not self.table.has_names:
            return [name for name, (_, column) in cells.items() if values.is_status(column)]
        if self._settled.names:
            known = set(map(name_key, self._settled.statuses))
            return [name for name in cells if name_key(name) in known]
        if not self._with_statuses:
            return []
        is_named = bool(self.hints.cells)
        return [
            name
            for name, (_, column) in cells.items()
            if values.is_status(column) and (is_named or not _IDENTITY.search(name))
        ]

    def _chosen(self, cells: Cells) -> Cells:
        """The cells that the hints name, or else those that hold measurements."""
        if self.hints.cells:
            names = list(cells)
            chosen = (find_column(name, names, self.table.where) for name in self.hints.cells)
            return {names[place]: cells[names[place]] for place in chosen}
        sensors = set(map(name_key, self._settled.names))
        for name, (_, column) in list(cells.items()):
            if name_key(name) in sensors:
                continue
            kind = self._kind(column)
            if name in self.statuses:
                if kind:  # It goes last, so that the columns of numbers keep their places.
                    cells[name] = cells.pop(name)
            elif kind == "text" or (kind and not self._as_written):
                self._leave_out(name, kind, length(column))
                del cells[name]
        return cells

    def _leave_out(self, name: str, kind: str, rows: int) -> None:
        self._left_out.append(shown(name))
        warnings.warn(
            f"left out column {shown(name)} of {self.table.where}, because its {rows:,} rows hold "
            f"{kind}. To choose the columns yourself, list them with --cells",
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
        self.words: list[str] = []
        if categories is not None:
            found, self.categories = values.as_categories(columns, table.where, hints, categories)
            return found
        wanted = units if isinstance(units, Mapping) else dict.fromkeys(columns, units)
        self._numbers = values.as_numbers(
            {name: column for name, column in columns.items() if name not in self.statuses},
            table,
            hints,
            mark,
            wanted,
            codes=not self._as_written,
        )
        worded = {name: column for name, column in columns.items() if name in self.statuses}
        found, self.words = values.as_categories(worded, table.where, hints)
        for name, numbers in self._numbers.items():
            found[name] = numbers.values
            if name in self._sides:
                values.move_beyond(numbers.values, self._sides[name])
        found = {name: found[name] for name in columns}
        if hints.cells or self._as_written:
            return found
        for name in list(found):
            if np.isnan(found[name]).all():
                self._leave_out(name, "nothing", len(found.pop(name)))
        return found

    def _time_steps(self, cells: Mapping[str, tuple[int, Column]]) -> Ints:
        """The rows that count. One without a reading needs a time, or a word for a gap."""
        rows = np.flatnonzero(np.isnan(self.values).all(axis=1))
        is_kept = np.ones(len(self.values), np.bool_)
        is_step = np.zeros(len(rows), np.bool_)
        for column in self._stamps or [column for _, column in cells.values()]:
            texts = as_texts(rows_of(column, rows))
            if self._stamps:
                is_step |= texts.mapped(
                    lambda text: text.strip()[:1].isdigit() or is_dated(text), bool
                )
            else:
                is_step |= texts.mapped(lambda text: bool(text.strip()) and is_gap_word(text), bool)
        is_kept[rows] = is_step
        return np.flatnonzero(is_kept)
