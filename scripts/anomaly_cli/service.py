"""Keeping a monitor running: following standard input, checkpoints, and orderly stops."""

import contextlib
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TextIO

from anomaly_cli.hooks import Hook
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.streams import WHERE, Rounds, Rows, Stream

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_POLL = 0.2  # Seconds.
_CHUNK, _CHUNKS_AT_ONCE = 2**16, 32
_SHORTEST_SILENCE, _UNDATED_SILENCE, _UNDATED_PAUSES = 2.0, 60.0, 5


class Service:
    """In its block a signal only asks it to stop, between two rows. Leaving the block saves."""

    def __init__(self, watcher: Watcher, hook: Hook, path: Path | None, interval: float) -> None:
        self.hook, self.was_interrupted = hook, False
        self._watcher, self._path, self._interval = watcher, path, interval
        self._is_stopping, self._saved_at = False, time.monotonic()
        self._saved: object = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in _STOPS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) is not signal.SIG_IGN:
                self._handlers[number] = signal.signal(number, self._stop)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self.hook.waiting:  # It may take long, and a supervisor may not wait.
                self._checkpoint(is_due=True)
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)
        self.hook.close()
        self._save()

    def watch(self, table: Readings, first: int) -> None:
        watcher = self._watcher
        with show_progress("rows", table.num_rows - first, lambda: watcher.row - first, True):
            self._take([watcher.rows_of(table).part(first)])
        if not self._is_stopping:
            watcher.finish()

    def follow(self, stream: Stream, may_be_empty: bool) -> None:
        watcher, kept = self._watcher, self._watcher.monitor._state
        rounds, has_begun = Rounds(kept.settled, WHERE), False
        last_row_at, longest_wait = time.monotonic(), 0.0
        self._save()
        for data in [] if may_be_empty and sys.stdin.isatty() else _arrivals():
            has_begun = has_begun or bool(data)
            if self._is_stopping or (data == b"" and may_be_empty and not has_begun):
                return
            for piece in () if data is None else stream.feed(data):
                rows = watcher.rows_of(piece)
                is_dated = piece.seconds is not None
                self._take(rounds.take(rows, piece.is_long, is_dated) if piece.is_piece else [rows])
                longest_wait = max(longest_wait, time.monotonic() - last_row_at)
                last_row_at = time.monotonic()

            waited, step = time.monotonic() - last_row_at, kept.settled.step or 0
            if data == b"" or (data is None and waited > (max(step, 1) if rounds.is_long else 0)):
                self._take(rounds.flush())
            undated = max(_UNDATED_SILENCE, _UNDATED_PAUSES * longest_wait)
            if waited > (
                max(watcher.hole, _SHORTEST_SILENCE) if kept.calendar.is_dated else undated
            ):
                watcher.feed_stopped()
            self._checkpoint()
        watcher.finish()

    def say(self, text: str, file: TextIO) -> None:
        """If nobody listens any more, it is time to stop."""
        try:
            print(text, file=file, flush=True)
        except OSError:
            self._is_stopping = True
            with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), file.fileno())

    def _take(self, stretches: Iterable[Rows]) -> None:
        for rows in stretches:
            for _ in self._watcher.steps(rows):
                if self._is_stopping:
                    return
                self._checkpoint()

    def _checkpoint(self, is_due: bool = False) -> None:
        """A full disk must not end the watch."""
        if is_due or time.monotonic() - self._saved_at >= self._interval:
            self._saved_at = time.monotonic()
            try:
                if self._saved != (self._watcher.watched, len(self.hook.waiting)):
                    self._save()
            except InputError as error:
                warnings.warn(f"no checkpoint was made: {error}", stacklevel=2)

    def _save(self) -> None:
        if self._path is not None:
            self._watcher.note_progress()
            self._watcher.monitor._state.progress["unsent"] = unsent = self.hook.unsent()
            self._watcher.monitor.save(self._path)
            self._saved = self._watcher.watched, len(unsent)

    def _stop(self, number: int, _: object) -> None:
        self._is_stopping, self.was_interrupted = True, number == signal.SIGINT


def _arrivals() -> Iterator[bytes | None]:
    """All that has come, or None after a short wait in vain. No bytes come last."""
    chunks: queue.Queue[bytes] = queue.Queue(_CHUNKS_AT_ONCE)

    def read() -> None:
        try:
            for chunk in _standard_input():
                chunks.put(chunk)
        finally:
            chunks.put(b"")

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            taken = [chunks.get(timeout=_POLL)]
        except queue.Empty:
            yield None
            continue
        taken += [chunks.get() for _ in range(chunks.qsize())]
        if data := b"".join(taken):
            yield data
        if not taken[-1]:
            yield b""
            return


def _standard_input() -> Iterator[bytes]:
    """Past Python's buffer, whose lock a waiting thread would still hold at exit."""
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError):  # A program has put lines of its own there.
        yield from (line.encode() for line in sys.stdin if line)
        return
    with contextlib.suppress(OSError):
        yield from iter(lambda: os.read(descriptor, _CHUNK), b"")
