"""Keeping a monitor running.

A `Service` feeds the monitor from a table or from standard input, writes checkpoints, and stops in
good order on a signal. Its `Hook` runs the command of `--on-alarm` for each event, in a thread, so
that a slow command does not hold up the watch.
"""

import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TextIO

from anomaly_cli.rendering import counted
from anomaly_gym.monitoring.events import Event
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.streams import WHERE, Rounds, Rows, Stream

MOST_WAITING = 1000

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_ENDED_BY_A_STOP = {code for number in _STOPS for code in (-number, 128 + number)}
_POLL = 0.2  # Seconds.
_EMPTY_PIPE_WAIT = 0.02
_CHUNK = 2**16  # Bytes.
_CHUNKS_AT_ONCE = 32
_SHORTEST_SILENCE = 2.0  # Seconds.
_REPLAY_PAUSE = 1.0  # After so many seconds without a row, a replay has caught up.
_STOP_DELAY = 2.0  # The seconds by which a signal may reach a hook sooner than us.
_UNDATED_SILENCE = 60.0  # A feed without times has stopped after so many seconds,
_UNDATED_PAUSES = 5  # and after so many times its longest pause.
_STANDARD_ERROR = 2  # A hook's output goes there, since ours may be JSON.


class Service:
    """In its block a signal only asks it to stop, between two rows. Leaving the block saves."""

    def __init__(self, watcher: Watcher, hook: "Hook", path: Path | None, interval: float) -> None:
        self.hook = hook
        self.was_interrupted = False
        self._watcher = watcher
        self._path = path
        self._interval = interval
        self._is_stopping = False
        self._saved_at = time.monotonic()
        self._saved: object = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is not threading.main_thread():
            return self
        for number in _STOPS:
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
        """Watch the rows on standard input until it ends, or until it is time to stop."""
        watcher = self._watcher
        state = watcher.monitor._state
        rounds = Rounds(state.settled, WHERE)
        has_begun = False
        last_row_at = time.monotonic()
        longest_wait = 0.0
        self._save()
        arrivals = () if may_be_empty and sys.stdin.isatty() else _arrivals()
        for data in arrivals:
            has_begun = has_begun or bool(data)
            if self._is_stopping or (data == b"" and may_be_empty and not has_begun):
                return
            pieces = () if data is None else stream.feed(data)
            for piece in pieces:
                rows = watcher.rows_of(piece)
                is_dated = piece.seconds is not None
                self._take(rounds.take(rows, piece.is_long, is_dated) if piece.is_piece else [rows])
                longest_wait = max(longest_wait, time.monotonic() - last_row_at)
                last_row_at = time.monotonic()

            waited = time.monotonic() - last_row_at
            round_length = max(state.settled.step or 0, 1) if rounds.is_long else 0
            if data == b"" or (data is None and waited > round_length):
                self._take(rounds.flush())
            if state.calendar.is_dated:
                silence = max(watcher.hole, _SHORTEST_SILENCE)
            else:
                silence = max(_UNDATED_SILENCE, _UNDATED_PAUSES * longest_wait)
            if waited > silence:
                watcher.note_wait(waited)
            if data is None and waited > _REPLAY_PAUSE:
                watcher.say_skipped()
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
                warnings.warn(
                    f"the monitor is still running, but could not be saved: {error}", stacklevel=2
                )

    def _save(self) -> None:
        if self._path is not None:
            self._watcher.note_progress()
            self._watcher.monitor._state.progress.unsent = unsent = self.hook.unsent()
            self._watcher.monitor.save(self._path)
            self._saved = self._watcher.watched, len(unsent)

    def _stop(self, number: int, _: object) -> None:
        self._is_stopping = True
        self.hook.was_signalled = True
        self.was_interrupted = number == signal.SIGINT


class Hook:
    """Runs a user's command for each event, in order. Without a command it does nothing.

    Attributes:
        waiting: The events that it has not finished. Without a command, they go on waiting.
        was_signalled: Whether the service has been told to stop. A supervisor may end the command
            at the same moment, so an event on which it fails then is kept for the restart.
    """

    def __init__(self, command: str | None, timeout: float, unsent: list[Event]) -> None:
        self._command = command
        self._timeout = timeout
        self.waiting = deque(unsent)
        self.was_signalled = False
        self._changed = threading.Condition()
        self._is_closing = False
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()

    def send(self, event: Event) -> None:
        if not self._command:
            return
        with self._changed:
            if len(self.waiting) >= MOST_WAITING:
                _warn(
                    f"will not be run for the event of row {event['row']:,}, because "
                    f"{MOST_WAITING:,} events are already waiting for it"
                )
            else:
                self.waiting.append(event)
                self._changed.notify()

    def unsent(self) -> list[Event]:
        with self._changed:
            return list(self.waiting)

    def close(self) -> None:
        """It waits for the events that are left, until the command hangs."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._worker.join()
        if self.waiting:
            _warn(
                f"was not run for the last {counted(len(self.waiting), 'event')}. With --save, "
                "waiting events are kept for the next run that has --resume and --on-alarm"
            )

    def _work(self) -> None:
        while self._command:
            with self._changed:
                self._changed.wait_for(lambda: self.waiting or self._is_closing)
                if not self.waiting:
                    return
            code = self._run(self.waiting[0])
            if code in _ENDED_BY_A_STOP:
                with self._changed:
                    self._changed.wait_for(lambda: self._is_closing, _STOP_DELAY)
            if code != 0 and self.was_signalled:
                return
            with self._changed:
                self.waiting.popleft()
            if self._is_closing and code is None:
                return

    def _run(self, event: Event) -> int | None:
        """Run the command for one event. It gives the exit code, or None if it timed out."""
        about = f"the {event['event']} event of row {event['row']:,}"
        try:
            process = subprocess.Popen(
                self._command or "",
                shell=True,
                stdin=subprocess.PIPE,
                stdout=_STANDARD_ERROR,
                start_new_session=True,
            )
        except OSError as error:
            _warn(f"could not be started for {about}: {error.strerror}")
            return 1
        with process:
            try:
                process.communicate(json.dumps(event).encode() + b"\n", self._timeout)
            except subprocess.TimeoutExpired:
                if sys.platform != "win32":  # With all that its shell has started.
                    with contextlib.suppress(OSError):
                        os.killpg(process.pid, signal.SIGKILL)
                process.kill()
                _warn(
                    f"timed out after {self._timeout:g} seconds on {about}, and was stopped. "
                    "Raise --hook-timeout if it needs longer"
                )
                return None
        if process.returncode:
            _warn(f"failed with exit code {process.returncode} on {about}")
        return process.returncode


def _warn(fault: str) -> None:
    with contextlib.suppress(OSError):
        print(f"Warning: the --on-alarm command {fault}", file=sys.stderr, flush=True)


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
    while True:
        try:
            chunk = os.read(descriptor, _CHUNK)
        except BlockingIOError:  # Whoever started us has left the pipe non-blocking.
            time.sleep(_EMPTY_PIPE_WAIT)
            continue
        except OSError:
            return
        if not chunk:
            return
        yield chunk
