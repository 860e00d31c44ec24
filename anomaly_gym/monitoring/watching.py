"""Watching a table, whole or in pieces as they arrive.

A `Watcher` runs a monitor over the rows, and announces alarms and silences in order. It also notes
how far it has come, so that a saved monitor can go on in the same input.
"""

import hashlib
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from anomaly_gym.monitoring.detector import Log
from anomaly_gym.monitoring.events import LULL, Alarms, Event, Silences
from anomaly_gym.monitoring.inputs import matched, written_times
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.state import DAY, IGNORED, SECONDS
from anomaly_gym.support.arrays import Floats
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.streams import Rows
from anomaly_gym.tables.times import STRAY

HOLE_STEPS, HOLE_PAUSES = 5, 1.5
"""A hole is longer than so many usual steps, and so many of the history's longest pauses."""

_FIELDS_AT_ONCE = 100_000
_DEAD_CLOCK = 365 * DAY  # A first row dated 1970 has no neighbour to give it away.


def watch_table(
    monitor: Monitor, readings: Readings, first: int = 0, keep: bool = False
) -> "Watcher":
    """Watch a whole table from row `first` on, and return the watcher with what it found."""
    watcher = Watcher(monitor, first, keep=keep)
    watcher.alarms.onsets = []
    watcher.take(watcher.rows_of(readings).part(first))
    watcher.finish()
    return watcher


class Watcher:
    """Rows keep their numbers in the input. Those that a saved monitor has seen are skipped.

    Attributes:
        row: The number of the next row.
        watched: The number of rows that it has watched.
        skipped: The number that the monitor had already seen.
        hole: The seconds without a row after which the feed counts as stopped.
        logs: With `keep`, the first row, the rows and the log of each stretch that it has watched.
    """

    def __init__(
        self,
        monitor: Monitor,
        first_row: int = 0,
        on_event: Callable[[Event], None] | None = None,
        keep: bool = False,
    ) -> None:
        self.monitor = monitor
        self._state = state = monitor._state
        self.row = first_row
        self.watched = self.skipped = 0
        self.hole = max(HOLE_STEPS * state.detector.baseline.step, HOLE_PAUSES * state.pause)
        self.logs: list[tuple[int, Rows, Log]] | None = [] if keep else None

        self._on_event = on_event
        self._events: list[Event] = []
        turn = len(monitor.cells) / monitor.num_probes
        self.alarms = Alarms(monitor.cells, turn, self._events.append)
        self.silences = Silences(monitor.cells, self._events.append)

        self._earlier = dict(state.progress) if state.progress.get("rows") == monitor.rows else {}
        self._opening: str | None = None  # A fingerprint of the input's first row.
        self._seconds: float = self._earlier.get("seconds") or math.nan  # Of the last dated row,
        self._ties: int = self._earlier.get("ties", 0)  # and how many have had that time.
        self._text: str | None = self._earlier.get("time")  # The last row's time, as text.
        self._written = self._trusted = math.nan  # The last time as written, and as believed.
        self._is_first_piece = True
        self._warned: set[str] = set()

    def rows_of(self, readings: Readings) -> Rows:
        """The monitor's sensors in a table, or in a piece of a stream."""
        baseline, where = self._state.detector.baseline, readings.table.where
        values = matched(self._state.conventions, readings, self._warn_once, self._is_first_piece)
        self._is_first_piece = False
        if readings.seconds is None and (len(baseline.day) or len(baseline.week)):
            message = f"{where} has no dates, so its rows are taken to follow the history"
            self._warn_once("dates", message)
        times = written_times(readings)
        if readings.is_piece:
            self._drop_strays(times, where)
        keys = np.full(len(values), np.nan) if readings.keys is None else readings.keys
        return Rows(values, keys, times, readings.time)

    def take(self, rows: Rows) -> None:
        """Watch these rows."""
        for _ in self.steps(rows):
            pass

    def steps(self, rows: Rows) -> Iterator[None]:
        """Watch these rows a stretch at a time. Between two stretches, the monitor may be saved."""
        rows = self._unseen(rows)
        size = max(_FIELDS_AT_ONCE // len(self.monitor.cells), 1)
        for start in range(0, len(rows.keys), size):
            self._watch(rows.part(start, start + size))
            yield

    def feed_stopped(self) -> None:
        """The clock on the wall says that the next row is overdue."""
        due = np.array([[self._seconds + self.hole, self._state.detector.now["offset"][0], 0]])
        if not self._state.calendar.completed(due, self.row)[0, IGNORED]:
            self.silences.stop(self.row, self._text)
            self._announce()

    def finish(self) -> None:
        """The input has ended."""
        if not self.watched:
            self._warn_if_skipped()
        self.alarms.finish(self.row)
        self._announce()

    def note_progress(self) -> None:
        """Note in the monitor how far it has come. Call this before the monitor is saved."""
        if self.watched:
            self._state.progress.update(
                rows=self.monitor.rows,
                opening=self._opening,
                count=self.row,
                seconds=None if math.isnan(self._seconds) else self._seconds,
                ties=self._ties,
                time=self._text,
                alarms=self.alarms.to_save(self.row),
                silences=self.silences.to_save(),
            )

    def _unseen(self, rows: Rows) -> Rows:
        """Skip the rows that a saved monitor has seen, and restore its alarms after them."""
        if self.watched or not len(rows.keys):
            return rows
        seen = self._count_seen(rows)
        self.row += seen
        self.skipped += seen
        if seen < len(rows.keys):
            self._warn_if_skipped()
            self.alarms.restore(self._earlier.get("alarms", []), self.row)
            self.silences.restore(self._earlier.get("silences", {}), self.row)
        return rows.part(seen)

    def _count_seen(self, rows: Rows) -> int:
        """Dated rows are known by their times, and others by an input that opens the same way."""
        if self._opening is None:
            opening = repr((rows.values[0].tolist(), rows.text(0)))
            self._opening = hashlib.sha256(opening.encode()).hexdigest()[:16]
        seconds = rows.times[:, SECONDS]
        if not math.isnan(self._seconds) and np.isfinite(seconds).any():
            is_tie = seconds == self._seconds
            is_further_tie = is_tie & (np.cumsum(is_tie) > self._earlier["ties"])
            is_new = (seconds > self._seconds) | is_further_tie
            seen = int(is_new.argmax()) if is_new.any() else len(seconds)
            self._earlier["ties"] -= int(is_tie[:seen].sum())
            return seen
        if self._opening == self._earlier.get("opening"):
            return min(max(int(self._earlier["count"]) - self.row, 0), len(seconds))
        return 0

    def _watch(self, rows: Rows) -> None:
        state, first, count = self._state, self.row, len(rows.keys)
        times = state.calendar.completed(rows.times, first)
        log = Log.of(count, len(self.monitor.cells), alarms=True, band=self.logs is not None)
        state.chooser.watch(state.detector, rows.values, times, log)

        def time(row: int) -> str | None:
            return rows.text(row - first) if row >= first else self._text

        holes = self._holes(rows)
        if 0 not in holes:
            self.silences.resume(first, time)
        for place in holes:
            self.silences.stop(first + place, time(first + place - 1))
            self.silences.resume(first + place, time)
        self.silences.add(first, log.silent, time)
        self.alarms.add(first, log.began, log.why, time)

        self.row += count
        self.watched += count
        self._note_last_time(rows)
        if self.logs is not None:
            self.logs.append((first, rows, log._replace(why=np.empty(0))))
        self._announce()

    def _note_last_time(self, rows: Rows) -> None:
        self._text = rows.text(len(rows.keys) - 1)
        seconds = rows.times[np.isfinite(rows.times[:, SECONDS]), SECONDS]
        if len(seconds):
            if seconds[-1] != self._seconds:
                self._seconds = float(seconds[-1])
                self._ties = 0
            self._ties += int((seconds == self._seconds).sum())

    def _holes(self, rows: Rows) -> list[int]:
        """The places of the rows that come after a hole, unless its middle is to be ignored."""
        calendar = self._state.calendar
        dated = np.flatnonzero(np.isfinite(rows.times[:, SECONDS]) & calendar.is_dated)
        gaps = np.diff(rows.times[dated, SECONDS], prepend=self._seconds)
        is_hole = gaps / np.diff(dated, prepend=-1) > self.hole
        middles = rows.times[dated[is_hole]]
        middles[:, SECONDS] -= gaps[is_hole] / 2
        is_ignored = calendar.completed(middles, self.row)[:, IGNORED] > 0
        return list(dated[is_hole][~is_ignored].tolist())

    def _announce(self) -> None:
        events = sorted(self._events, key=_row_when_known)
        self._events.clear()
        if self._on_event is not None:
            for event in events:
                self._on_event(event)

    def _drop_strays(self, times: Floats, where: str) -> None:
        """Blank the times that are far from the last two before them.

        A whole table's strays are found as it is read, but a piece is too short to show them.
        """
        history_end = self._state.settled.last or 0
        for place, seconds in enumerate(times[:, SECONDS].tolist()):
            if math.isnan(seconds):
                continue
            is_far = abs(seconds - self._trusted) > STRAY and abs(seconds - self._written) > STRAY
            is_dead = seconds < _DEAD_CLOCK and history_end - seconds > STRAY
            if is_far or is_dead:
                times[place, :IGNORED] = np.nan
                self._warn_once(
                    "stray",
                    f"rows of {where} are dated years from all others. They keep their "
                    "place, with no time",
                )
            else:
                self._trusted = seconds
            self._written = seconds

    def _warn_if_skipped(self) -> None:
        if self.skipped:
            message = f"skipped {self.skipped:,} rows that the monitor has already seen"
            self._warn_once("skipped", message)

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, stacklevel=2)


def _row_when_known(event: Event) -> int:
    """An alarm's end is known only after a lull."""
    row: int = event["row"]
    return row + LULL if event["event"] == "end" else row
