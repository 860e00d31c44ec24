"""A monitor that goes through a table, whole or in pieces."""

import hashlib
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from anomaly_gym.monitoring.detector import Log
from anomaly_gym.monitoring.events import LULL, Alarms, Event, Silences
from anomaly_gym.monitoring.inputs import matched, written_times
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.state import IGNORED, SECONDS
from anomaly_gym.support.arrays import Floats
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.streams import Rows
from anomaly_gym.tables.times import STRAY

HOLE_STEPS, HOLE_PAUSES = 5, 1.5
"""A hole is longer than so many usual steps, and so many of the history's longest pauses."""

_FIELDS_AT_ONCE = 100_000
_DEAD_CLOCK = 365 * 86_400  # A first row dated 1970 has no neighbour to give it away.


class Watcher:
    """Rows keep their numbers in the input. Those that a saved monitor has seen are skipped.

    Attributes:
        row: The number of the next row.
        watched: How many it has watched.
        logs: With `keep`, the first row, the rows and the log of each stretch that it has watched.
    """

    def __init__(
        self,
        monitor: Monitor,
        first_row: int = 0,
        tell: Callable[[Event], None] | None = None,
        keep: bool = False,
    ) -> None:
        self.monitor, self.row, self.watched, self.skipped = monitor, first_row, 0, 0
        self._state, self._tell, self._events = monitor._state, tell, list[Event]()
        turn = len(monitor.cells) / monitor.num_probes
        self.alarms = Alarms(monitor.cells, turn, self._events.append)
        self.silences = Silences(monitor.cells, self._events.append)
        self.logs: list[tuple[int, Rows, Log]] | None = [] if keep else None
        self.hole = max(
            HOLE_STEPS * self._state.detector.baseline.step, HOLE_PAUSES * self._state.pause
        )

        progress = self._state.progress
        self._earlier = dict(progress) if progress.get("rows") == monitor.rows else {}
        self._opening: str | None = None  # A fingerprint of the input's first row.
        self._seconds: float = self._earlier.get("seconds") or math.nan  # Of the last dated row,
        self._ties: int = self._earlier.get("ties", 0)  # and how many have had that time.
        self._text: str | None = self._earlier.get("time")
        self._written = self._trusted = math.nan  # The last time as written, and as believed.
        self._said: set[str] = set()

    def rows_of(self, readings: Readings) -> Rows:
        """The monitor's sensors in a table, or in a piece of a stream."""
        baseline, times = self._state.detector.baseline, written_times(readings)
        values = matched(self._state.conventions, readings, self._say, is_first=not self._said)
        self._said.add("")
        if readings.seconds is None and (len(baseline.day) or len(baseline.week)):
            self._say(
                "dates",
                f"{readings.table.where} has no dates, so its rows are taken to follow the history",
            )
        if readings.is_piece:
            self._drop_strays(times, readings.table.where)
        keys = np.full(len(values), np.nan) if readings.keys is None else readings.keys
        return Rows(values, keys, times, readings.time)

    def steps(self, rows: Rows) -> Iterator[None]:
        """Watch them, a stretch at a time. Between two, the monitor may be saved."""
        rows, size = self._unseen(rows), max(_FIELDS_AT_ONCE // len(self.monitor.cells), 1)
        for start in range(0, len(rows.keys), size):
            self._watch(rows.part(start, start + size))
            yield

    def take(self, rows: Rows) -> None:
        for _ in self.steps(rows):
            pass

    def feed_stopped(self) -> None:
        """The clock on the wall says that the next row is overdue."""
        due = np.array([[self._seconds + self.hole, self._state.detector.now["offset"][0], 0]])
        if not self._state.calendar.completed(due, self.row)[0, IGNORED]:
            self.silences.stop(self.row, self._text)
            self._announce()

    def finish(self) -> None:
        if self.skipped and not self.watched:
            self._say_skipped()
        self.alarms.finish(self.row)
        self._announce()

    def note_progress(self) -> None:
        """Before the monitor is saved."""
        if self.watched:
            self._state.progress.update(
                rows=self.monitor.rows,
                opening=self._opening,
                count=self.row,
                seconds=None if math.isnan(self._seconds) else self._seconds,
                ties=self._ties,
                time=self._text,
                alarms=self.alarms.to_keep(self.row),
                silences=self.silences.to_keep(),
            )

    def _unseen(self, rows: Rows) -> Rows:
        """Dated rows are known by their times, and others by an input that opens the same way."""
        if self.watched or not len(rows.keys):
            return rows
        if self._opening is None:
            opening = repr((rows.values[0].tolist(), rows.text(0)))
            self._opening = hashlib.sha256(opening.encode()).hexdigest()[:16]
        seconds, seen = rows.times[:, SECONDS], 0
        if not math.isnan(self._seconds) and np.isfinite(seconds).any():
            is_tie = seconds == self._seconds
            is_new = (seconds > self._seconds) | (
                is_tie & (np.cumsum(is_tie) > self._earlier["ties"])
            )
            seen = int(is_new.argmax()) if is_new.any() else len(seconds)
            self._earlier["ties"] -= int(is_tie[:seen].sum())
        elif self._opening == self._earlier.get("opening"):
            seen = min(max(self._earlier["count"] - self.row, 0), len(seconds))
        self.row, self.skipped = self.row + seen, self.skipped + seen
        if seen < len(seconds):
            self._say_skipped()
            self.alarms.go_on(self._earlier.get("alarms", []), self.row)
            self.silences.go_on(self._earlier.get("silences", {}), self.row)
        return rows.part(seen)

    def _watch(self, rows: Rows) -> None:
        kept, first, count = self._state, self.row, len(rows.keys)
        times = kept.calendar.completed(rows.times, first)
        log = Log.of(count, len(self.monitor.cells), alarms=True, band=self.logs is not None)
        kept.chooser.watch(kept.detector, rows.values, times, log)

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
        self.row, self.watched, self._text = (
            first + count,
            self.watched + count,
            rows.text(count - 1),
        )
        if len(seconds := rows.times[np.isfinite(rows.times[:, SECONDS]), SECONDS]):
            self._ties = int((seconds == seconds[-1]).sum()) + self._ties * (
                seconds[-1] == self._seconds
            )
            self._seconds, self._ties = float(seconds[-1]), int(self._ties)
        if self.logs is not None:
            self.logs.append((first, rows, log._replace(why=np.empty(0))))
        self._announce()

    def _holes(self, rows: Rows) -> list[int]:
        """The places of the rows that come after one, unless most of it is to be ignored."""
        dated = np.flatnonzero(np.isfinite(rows.times[:, SECONDS]) & self._state.calendar.is_dated)
        gaps = np.diff(rows.times[dated, SECONDS], prepend=self._seconds)
        is_hole = gaps / np.diff(dated, prepend=-1) > self.hole
        middles = rows.times[dated[is_hole]]
        middles[:, SECONDS] -= gaps[is_hole] / 2
        is_ignored = self._state.calendar.completed(middles, self.row)[:, IGNORED] > 0
        return list(dated[is_hole][~is_ignored].tolist())

    def _announce(self) -> None:
        events, self._events[:] = list(self._events), []
        for each in sorted(events, key=lambda each: each["row"] + LULL * (each["event"] == "end")):
            if self._tell is not None:
                self._tell(each)

    def _drop_strays(self, times: Floats, where: str) -> None:
        """A piece is too short to show a stray. It is far from the last two times before it."""
        for place, seconds in enumerate(times[:, SECONDS].tolist()):
            if math.isnan(seconds):
                continue
            is_far = abs(seconds - self._trusted) > STRAY and abs(seconds - self._written) > STRAY
            if is_far or (
                seconds < _DEAD_CLOCK and (self._state.settled.last or 0) - seconds > STRAY
            ):
                times[place, :IGNORED] = np.nan
                self._say(
                    "stray",
                    f"rows of {where} are dated years from all others. They keep their "
                    "place, with no time",
                )
            else:
                self._trusted = seconds
            self._written = seconds

    def _say_skipped(self) -> None:
        if self.skipped:
            self._say("skipped", f"skipped {self.skipped:,} rows that the monitor has already seen")

    def _say(self, about: str, message: str) -> None:
        if about not in self._said:
            self._said.add(about)
            warnings.warn(message, stacklevel=2)


def watch_table(
    monitor: Monitor, readings: Readings, first: int = 0, keep: bool = False
) -> Watcher:
    """From row `first` on."""
    watcher = Watcher(monitor, first, keep=keep)
    watcher.alarms.onsets = []
    watcher.take(watcher.rows_of(readings).part(first))
    watcher.finish()
    return watcher
