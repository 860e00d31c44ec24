"""How far a monitor has come in its input, so that a restart neither loses nor repeats a row.

Times cannot tell that: a clock is put back, a date is wrong, or a row has none. So `Progress`
remembers the last rows themselves, each by its time and a fingerprint of its readings. After a
restart, `Replay` picks those rows out of the input.
"""

import hashlib
import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.monitoring.state import SECONDS
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.tables.streams import Rows

REMEMBERED_ROWS = 20_000
ANY_READINGS = 0
"""The fingerprint of a row that is known by its time alone."""

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_TIMES_COMPARED = 11  # The median of so many times is no wrong date.
_ROWS_COMPARED = 100  # Before an input without times is taken for a replay.
_ROWS_TRIED = 3  # After the last match, since a few rows may have moved.


@dataclass
class Progress:
    """What the command has seen of its input, and what it has announced."""

    rows: int = 0  # The monitor's `rows` when this was noted.
    seconds: float | None = None  # Of the last dated row,
    time: str | None = None  # and the last row's time as it was written.
    alarms: list[dict[str, Any]] = field(default_factory=list)  # Those that are open.
    silences: dict[str, Any] = field(default_factory=dict)
    unsent: list[dict[str, Any]] = field(default_factory=list)  # The events that wait for a hook.

    cells: list[str] = field(default_factory=list)  # Whose readings the fingerprints are of.
    times: deque[float] = field(default_factory=lambda: deque(maxlen=REMEMBERED_ROWS))
    fingerprints: deque[int] = field(default_factory=lambda: deque(maxlen=REMEMBERED_ROWS))

    # What is left to know the earlier rows by.
    opening: str | None = None  # A fingerprint of the input's first row,
    count: int = 0  # and the number of its rows so far.
    forgotten: list[float] | None = None  # The first and the last time of those rows.

    def remember(self, rows: Rows) -> None:
        """These rows have been watched."""
        seconds = rows.times[:, SECONDS].tolist()
        if (lost := len(self.times) + len(seconds) - REMEMBERED_ROWS) > 0:
            self._note_forgotten(itertools.chain(self.times, seconds), lost)
        self.times.extend(seconds)
        self.fingerprints.extend(fingerprints(rows.values))

    def forget(self) -> None:
        """The monitor has watched other rows since, so only the waiting events still hold."""
        vars(self).update(vars(Progress(unsent=self.unsent)))

    def _note_forgotten(self, times: Iterator[float], lost: int) -> None:
        """The first so many of these times are no longer remembered."""
        oldest = np.array(list(itertools.islice(times, lost + _TIMES_COMPARED)))
        oldest = oldest[~np.isnan(oldest)]
        if len(oldest) >= _TIMES_COMPARED:
            first = self.forgotten[0] if self.forgotten else float(oldest[:_TIMES_COMPARED].min())
            self.forgotten = [first, float(np.median(oldest[-_TIMES_COMPARED:]))]


def fingerprints(values: Floats) -> list[int]:
    """A positive number for each row. It ignores the last digits, in which parsers may differ."""
    with np.errstate(over="ignore"):
        bits = (values.astype(np.float32) + 0.0).view(np.uint32).astype(np.uint64)
    bits[np.isnan(values)] = 1
    bits += np.arange(values.shape[1], dtype=np.uint64) << np.uint64(32)
    bits *= _MIXER
    bits ^= bits >> np.uint64(32)
    bits *= _MIXER
    return list((bits.sum(axis=1) >> np.uint64(1) | np.uint64(1)).tolist())


class Replay:
    """It tells which rows of an input a monitor had watched before its restart.

    A row has been seen if any of these holds:

    1. A remembered row has its time and its readings.
    2. The row before it had been seen, and a remembered row just after that one has its time or
       its readings. This is how rows without a time are known, and a row that was still incomplete.
    3. It is older than the remembered rows: by its place, if the input opens with the same row as
       before, and otherwise by its time.

    Each remembered row stands for one row of the input.
    """

    def __init__(self, progress: Progress, cells: list[str], position: int) -> None:
        if progress.cells != cells:  # With other sensors, the same row has another fingerprint.
            progress.cells = list(cells)
            progress.fingerprints = deque([ANY_READINGS] * len(progress.times), REMEMBERED_ROWS)
        self.opening: str | None = None
        self._earlier_opening = progress.opening
        self._rows_before = progress.count - len(progress.times)  # In the earlier input.
        self._forgotten = progress.forgotten
        self._times, self._fingerprints = list(progress.times), list(progress.fingerprints)
        self._is_matched = [False] * len(self._times)
        self._places: dict[tuple[float, int], deque[int]] = {}
        for place, key in enumerate(zip(self._times, self._fingerprints, strict=True)):
            if not math.isnan(key[0]):
                self._places.setdefault(key, deque()).append(place)
        self._position = position
        self._next: int | None = None  # The remembered row after the one that has just matched.
        self._is_same_input = self._was_old = False

    def stretches(self, rows: Rows) -> Iterator[tuple[Rows, bool]]:
        """The next rows of the input in stretches, each with whether it has been seen."""
        if not len(rows.keys):
            return
        is_seen = self._seen(rows)
        self._position += len(is_seen)
        cuts = [0, *(np.flatnonzero(np.diff(is_seen)) + 1).tolist(), len(is_seen)]
        for start, end in itertools.pairwise(cuts):
            yield rows.part(start, end), bool(is_seen[start])

    def open_with(self, rows: Rows) -> None:
        """Note the input's first row, unless that has been done."""
        if self.opening is None:
            opening = repr((rows.values[0].tolist(), rows.text(0)))
            self.opening = hashlib.sha256(opening.encode()).hexdigest()[:16]

    def _seen(self, rows: Rows) -> Bools:
        if self.opening is None:
            self.open_with(rows)
            self._align(rows)
        seconds = rows.times[:, SECONDS]
        if self._is_same_input:
            is_seen = self._position + np.arange(len(seconds)) < self._rows_before
        else:
            is_seen = self._older_by_time(seconds)
        if not self._times:
            return is_seen

        first = int(is_seen.sum()) if self._is_same_input else 0
        keys = zip(seconds[first:].tolist(), fingerprints(rows.values[first:]), strict=True)
        for row, key in enumerate(keys, first):
            if (place := self._match(*key)) is None:
                self._next = None
            else:
                self._is_matched[place] = is_seen[row] = True
                self._next = place + 1
        return is_seen

    def _align(self, rows: Rows) -> None:
        """Find the remembered row with which the input begins, after any older ones."""
        opens_alike = self.opening == self._earlier_opening
        older = max(self._rows_before, 0) if opens_alike else 0
        prints = fingerprints(rows.values[older : older + _ROWS_COMPARED])
        if opens_alike:
            place = max(-self._rows_before, 0)
        elif prints[0] in self._fingerprints:
            place = self._fingerprints.index(prints[0])
        else:
            return
        if math.isnan(rows.times[0, SECONDS]):  # Then one row may be alike by chance.
            pairs = zip(self._fingerprints[place:], prints, strict=False)
            are_alike = [old in (new, ANY_READINGS) for old, new in pairs]
            is_doubtful = not opens_alike and self._fingerprints.count(prints[0]) > 1
            if is_doubtful or not all(are_alike[: len(self._times) - place - 1]):
                return
        elif not opens_alike:
            return
        self._is_same_input, self._next = opens_alike, place

    def _older_by_time(self, seconds: Floats) -> Bools:
        """The rows at the input's beginning whose times are those of forgotten rows."""
        if self._forgotten is None:
            return np.zeros(len(seconds), np.bool_)
        first, last = self._forgotten
        # A row goes by its neighbours, since its own date may be blank or wrong.
        known = pd.Series(seconds).ffill().bfill().to_numpy()
        is_old = np.where(np.isnan(known), self._was_old, (first <= known) & (known <= last))
        before = np.append(self._was_old or is_old[:3][-1], is_old[:-1])
        after = np.append(is_old[1:], is_old[-1])
        is_old = np.where(before == after, before, is_old)

        is_past_them = np.logical_or.accumulate(~is_old & ~np.append(self._was_old, is_old[:-1]))
        self._was_old = bool(is_old[-1])
        if is_past_them[-1]:
            self._forgotten = None
        return np.asarray(is_old & ~is_past_them)

    def _match(self, seconds: float, fingerprint: int) -> int | None:
        """The place of the remembered row that this one is, or None."""
        for key in ((seconds, fingerprint), (seconds, ANY_READINGS)):
            places = self._places.get(key)
            while places:
                if not self._is_matched[place := places.popleft()]:
                    return place
        if self._next is None:
            return None
        for place in range(self._next, min(self._next + _ROWS_TRIED, len(self._times))):
            is_same = self._times[place] == seconds or self._fingerprints[place] == fingerprint
            if is_same and not self._is_matched[place]:
                return place
        return None
