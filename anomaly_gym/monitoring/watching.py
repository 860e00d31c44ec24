"""Watching a table, whole or in pieces as they arrive.

A `Watcher` runs a monitor over the rows, and announces alarms and silences in order. It also notes
how far it has come, so that a saved monitor can go on in the same input.
"""

import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from anomaly_gym.monitoring.detector import Log
from anomaly_gym.monitoring.events import LULL, Alarms, Event, Silences
from anomaly_gym.monitoring.inputs import matched, written_times
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.progress import Replay
from anomaly_gym.monitoring.state import DAY, IGNORED, OFFSET, SECONDS
from anomaly_gym.support.arrays import Floats
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.streams import Rows
from anomaly_gym.tables.times import STRAY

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
        ignored: The number of watched rows that lay in a span to ignore.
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
        self.watched = self.skipped = self.ignored = 0
        self.hole = state.pauses.hole(state.detector.baseline.step)
        self.logs: list[tuple[int, Rows, Log]] | None = [] if keep else None

        self._on_event = on_event
        self._events: list[Event] = []
        turn = len(monitor.cells) / monitor.num_probes
        self.alarms = Alarms(
            monitor.cells, turn, self._events.append, state.conventions.vocabularies
        )
        self.silences = Silences(monitor.cells, self._events.append)

        if state.progress.rows != monitor.rows:  # It has since watched rows through `observe`.
            state.progress.forget()
        self._replay = Replay(state.progress, monitor.cells, first_row)
        self._position = first_row  # In the input, after the last row that it has dealt with.
        self._seconds = state.progress.seconds or math.nan  # Of the last dated row.
        self._text = state.progress.time  # The last row's time, as text.
        self._written = self._trusted = math.nan  # The last time as written, and as believed.
        self._is_first_piece = True
        self._warned: set[str] = set()

    def rows_of(self, readings: Readings) -> Rows:
        """The monitor's sensors in a table, or in a piece of a stream."""
        baseline, where = self._state.detector.baseline, readings.table.where
        values = matched(self._state.conventions, readings, self._warn_once, self._is_first_piece)
        self._is_first_piece = False
        # A piece of a dated stream may be a single row whose time is blank.
        is_undated = readings.seconds is None and math.isnan(self._written)
        if is_undated and (len(baseline.day) or len(baseline.week)):
            message = (
                f"{where} has no dates, so the daily and weekly patterns assume that its rows "
                "directly follow the history"
            )
            self._warn_once("dates", message)
        times = written_times(readings)
        if readings.is_piece:
            self._drop_strays(times, where)
        keys = np.full(len(values), np.nan) if readings.keys is None else readings.keys
        rows = Rows(values, keys, times, readings.time)
        if self.row and not (self.watched or self.skipped):  # Its first rows were the history.
            self._replay.open_with(rows)
            self._state.progress.remember(rows.part(0, self.row))
        return rows

    def take(self, rows: Rows) -> None:
        """Watch these rows."""
        for _ in self.steps(rows):
            pass

    def steps(self, rows: Rows) -> Iterator[None]:
        """Watch these rows a stretch at a time. Between two stretches, the monitor may be saved."""
        size = max(_FIELDS_AT_ONCE // len(self.monitor.cells), 1)
        for stretch, is_seen in self._replay.stretches(rows):
            count = len(stretch.keys)
            if is_seen:
                self._position += count
                self.skipped += count
                if not self.watched:
                    self.row += count
                continue
            if not self.watched:
                self.say_skipped()
                self._restore()
            for start in range(0, count, size):
                self._watch(stretch.part(start, start + size))
                yield

    def note_wait(self, seconds: float) -> None:
        """No row has come for so long, by the clock on the wall. The feed may have stopped."""
        state = self._state
        offset = state.detector.now["offset"][0]
        is_ignored = state.calendar.completed(
            np.array([[self._seconds + seconds, offset, 0]]), self.row
        )[0, IGNORED]
        is_usual = (
            state.calendar.is_dated
            and state.pauses.unusual(self._seconds + offset, seconds) <= self.hole
        )
        if not (is_ignored or is_usual):
            self.silences.stop(self.row, self._text)
            self._announce()

    def finish(self) -> None:
        """The input has ended."""
        self.say_skipped()
        self.alarms.finish(self.row)
        self._announce()

    def note_progress(self) -> None:
        """Note in the monitor how far it has come. Call this before the monitor is saved."""
        if self.watched:
            progress = self._state.progress
            progress.rows = self.monitor.rows
            progress.seconds = None if math.isnan(self._seconds) else self._seconds
            progress.time = self._text
            progress.alarms = self.alarms.to_save(self.row)
            progress.silences = self.silences.to_save()
            progress.opening = self._replay.opening
            progress.count = self._position

    def say_skipped(self) -> None:
        """Warn of the rows that it has skipped, if it has not done so yet."""
        if self.skipped:
            message = f"skipped {self.skipped:,} rows that the monitor has already seen"
            self._warn_once("skipped", message)

    def _restore(self) -> None:
        """Take up the open alarms and silences of a saved monitor."""
        states, progress = self._state.detector.states, self._state.progress
        began = np.where(states["alarming"], states["announced"], -1)
        self.alarms.restore(progress.alarms, self.row, began)
        self.silences.restore(progress.silences, self.row)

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
        self.ignored += int(times[:, IGNORED].sum())
        self._position += count
        state.progress.remember(rows)
        self._note_last_time(rows)
        if self.logs is not None:
            self.logs.append((first, rows, log._replace(why=np.empty(0))))
        self._announce()

    def _note_last_time(self, rows: Rows) -> None:
        self._text = rows.text(len(rows.keys) - 1)
        seconds = rows.times[np.isfinite(rows.times[:, SECONDS]), SECONDS]
        if len(seconds):
            self._seconds = float(seconds[-1])

    def _holes(self, rows: Rows) -> list[int]:
        """The places of the rows that come after a hole, unless its middle is to be ignored."""
        calendar = self._state.calendar
        dated = np.flatnonzero(np.isfinite(rows.times[:, SECONDS]) & calendar.is_dated)
        gaps = np.diff(rows.times[dated, SECONDS], prepend=self._seconds)
        is_long = gaps / np.diff(dated, prepend=-1) > self.hole
        places, gaps = dated[is_long], gaps[is_long]
        middles = rows.times[places]
        middles[:, SECONDS] -= gaps / 2
        middles = calendar.completed(middles, self.row)
        starts = middles[:, SECONDS] + np.nan_to_num(middles[:, OFFSET]) - gaps / 2
        return [
            place
            for place, start, gap, is_ignored in zip(
                places.tolist(), starts, gaps, middles[:, IGNORED], strict=True
            )
            if not is_ignored and self._state.pauses.unusual(start, gap) > self.hole
        ]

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
                    f"some rows of {where} are dated years from all others. Their times are "
                    "ignored, and the rows stay where they are",
                )
            else:
                self._trusted = seconds
            self._written = seconds

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, stacklevel=2)


def _row_when_known(event: Event) -> int:
    """An alarm's end is known only after a lull."""
    row: int = event["row"]
    return row + LULL if event["event"] == "end" else row
