"""`--on-alarm`: a user's command for each event, in order, beside the watching."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections import deque

from anomaly_gym.monitoring.events import Event

MOST_WAITING = 1000

_STANDARD_ERROR = 2  # The command's output goes there, since ours may be JSON.


class Hook:
    """Without a command it does nothing. `waiting` has the events that it has not finished."""

    def __init__(self, command: str | None, timeout: float, unsent: list[Event]) -> None:
        self._command, self._timeout = command, timeout
        self.waiting = deque(unsent if command else ())
        self._changed = threading.Condition()
        self._is_closing = False
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()

    def send(self, event: Event) -> None:
        with self._changed:
            if self._command and len(self.waiting) >= MOST_WAITING:
                _warn(f"is {MOST_WAITING:,} events behind, and misses that of row {event['row']:,}")
            elif self._command:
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
            _warn(f"was not run for the last {len(self.waiting):,} events. --save keeps them")

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self.waiting or self._is_closing)
                if not self.waiting:
                    return
            has_ended = self._run(self.waiting[0])
            with self._changed:
                self.waiting.popleft()
            if self._is_closing and not has_ended:
                return

    def _run(self, event: Event) -> bool:
        """Whether it ended in time."""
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
            return True
        with process:
            try:
                process.communicate(json.dumps(event).encode() + b"\n", self._timeout)
            except subprocess.TimeoutExpired:
                if sys.platform != "win32":  # With all that its shell has started.
                    with contextlib.suppress(OSError):
                        os.killpg(process.pid, signal.SIGKILL)
                process.kill()
                _warn(f"timed out after {self._timeout:g} seconds on {about}, and was ended")
                return False
        if process.returncode:
            _warn(f"failed with exit code {process.returncode} on {about}")
        return True


def _warn(fault: str) -> None:
    with contextlib.suppress(OSError):
        print(f"Warning: the --on-alarm command {fault}", file=sys.stderr, flush=True)
