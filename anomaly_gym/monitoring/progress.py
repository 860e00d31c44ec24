"""How far a monitor has come in its input, so that a restart neither loses nor repeats a row.

Times cannot tell that: a clock is put back, a date is wrong, or a row has none. So `Progress`
remembers the last rows themselves, each by its time and a fingerprint of its readings. After a
restart, `Replay` picks those rows out of the input.
"""

import hashlib
import itertools
import math
import operator
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.monitoring.state import SECONDS
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.tables.streams import Rows

Key = tuple[float, int]
"""A row's time, or NaN, and the fingerprint of its readings."""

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
    2. A row beside it has been seen, and the remembered row beside that one has its time or its
       readings. This is how a row without a time is known, and one that was still incomplete.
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
        self._fingerprints = list(progress.fingerprints)
        self._keys = list(zip(progress.times, self._fingerprints, strict=True))
        self._unmatched = set(range(len(self._keys)))
        self._places: dict[Key, list[int]] = {}
        for place, key in enumerate(self._keys):
            if not math.isnan(key[0]):
                self._places.setdefault(key, []).append(place)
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
        if not self._unmatched:
            return is_seen

        first = int(is_seen.sum()) if self._is_same_input else 0
        keys = list(zip(seconds[first:].tolist(), fingerprints(rows.values[first:]), strict=True))
        is_seen[first:] |= np.array([place is not None for place in self._places_of(keys)], bool)
        return is_seen

    def _places_of(self, keys: list[Key]) -> list[int | None]:
        """For each row, the place of the remembered row that it is, or None."""
        places = [self._same_row(key) for key in keys]
        for row, key in enumerate(keys):
            if places[row] is None and self._next is not None:
                places[row] = self._like_row(key, range(self._next, self._next + _ROWS_TRIED))
            self._next = None if (place := places[row]) is None else place + 1
        for row in reversed(range(len(keys) - 1)):
            if places[row] is None and (later := places[row + 1]) is not None:
                places[row] = self._like_row(keys[row], [later - 1])

        if any(place is not None for place in places):
            self._find_moved(keys, places)
        return places

    def _find_moved(self, keys: list[Key], places: list[int | None]) -> None:
        """A wrong date may be believed in one run and not in another, which moves its row."""
        first = min(place for place in places if place is not None)
        left = {self._fingerprints[place]: place for place in self._unmatched}
        for row, (seconds, fingerprint) in enumerate(keys):
            if places[row] is None and (place := left.get(fingerprint)) is not None:
                blanks = math.isnan(seconds) + math.isnan(self._keys[place][0])
                if blanks == 1 or (blanks == 2 and place > first):
                    places[row] = self._like_row(keys[row], [place])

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
            if is_doubtful or not all(are_alike[: len(self._keys) - place - 1]):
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
        is_between = np.where(np.isnan(seconds), np.nan, (first <= seconds) & (seconds <= last))
        votes = pd.Series(is_between).rolling(_TIMES_COMPARED, min_periods=1, center=True).mean()
        is_old = np.logical_and.accumulate(votes.fillna(float(self._was_old)).to_numpy() > 0.5)
        self._was_old = bool(is_old[-1])
        if not self._was_old:
            self._forgotten = None
        return np.asarray(is_old)

    def _same_row(self, key: Key) -> int | None:
        """Take a remembered row with this time and these readings, if one is left."""
        for known in (key, (key[0], ANY_READINGS)):
            places = self._places.get(known)
            while places:
                if (place := places.pop(0)) in self._unmatched:
                    self._unmatched.remove(place)
                    return place
        return None

    def _like_row(self, key: Key, places: Iterable[int]) -> int | None:
        """Take the first of these remembered rows that has this time or these readings."""
        for place in places:
            if place in self._unmatched and any(map(operator.eq, key, self._keys[place])):
                self._unmatched.remove(place)
                return place
        return None
