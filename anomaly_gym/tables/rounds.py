"""Rows of known sensors, and their gathering across the pieces of a stream."""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats
from anomaly_gym.tables.hints import Settled
from anomaly_gym.tables.long_tables import ROUND


class Rows(NamedTuple):
    values: Floats  # [row, cell]
    keys: Floats  # They order the rows. NaN where a row has no time.
    times: Floats  # [row, ...]: whatever else the caller has about each.
    text: Callable[[int], str | None]  # A row's time as it was written.

    def part(self, start: int, end: int | None = None) -> "Rows":
        own = slice(start, end)
        return Rows(
            self.values[own], self.keys[own], self.times[own], lambda row: self.text(start + row)
        )


class Rounds:
    """A long table spreads a row over several lines, and any table may repeat a time.

    As in a file, they become one row. The last row waits while it lacks a reading.
    """

    def __init__(self, settled: Settled, where: str) -> None:
        self._is_coarse, self._where = settled.is_coarse, where
        self._longest = ROUND * (settled.step or 0)
        self._last: Rows | None = None
        self._latest_key = np.nan
        self._has_dropped = False
        self.is_waiting = self.is_long = False

    def take(self, rows: Rows, is_long: bool, is_dated: bool) -> Iterator[Rows]:
        self.is_long = is_long
        values, keys, start = rows.values.copy(), rows.keys, 0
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
            firsts, self._latest_key = [start], keys[start]
            for row in range(start + 1, len(keys)):
                if not self._joins(
                    values[firsts[-1]], keys[firsts[-1]], values[row], keys[row], is_dated
                ):
                    firsts.append(row)
                self._latest_key = keys[row]
        whole = Rows(
            values[firsts], keys[firsts], rows.times[firsts], lambda row: rows.text(firsts[row])
        )
        self._last, self._latest_key, self.is_waiting = whole.part(len(firsts) - 1), keys[-1], True
        if np.isnan(values[firsts[-1]]).any():
            whole = whole.part(0, len(firsts) - 1)
        else:
            self.is_waiting = False
        yield from [whole] if len(whole.keys) else []

    def flush(self) -> Iterator[Rows]:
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
            joins = not overlap.any() and (
                np.isnan(key) or (is_dated and 0 < key - began < self._longest)
            )
        if joins:
            row[is_new], self._latest_key = values[is_new], key
            if overlap.any() and not self._has_dropped:
                self._has_dropped = True
                warnings.warn(
                    f"dropped rows of {self._where} for repeating another of the same time",
                    stacklevel=2,
                )
        return bool(joins)
