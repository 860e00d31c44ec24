"""Sensors that stop answering, and a feed that stops altogether."""

from collections.abc import Callable
from typing import Any

import numpy as np

from anomaly_gym.monitoring.alarms import Alarm, Event, TimeOf, event
from anomaly_gym.support.arrays import Bools


class Silences:
    """`found` has an entry for each silence of a sensor, and one with all sensors for each hole."""

    def __init__(self, names: list[str], tell: Callable[[Event], None]) -> None:
        self.found: list[Alarm] = []
        self._names, self._tell = names, tell
        self._open: dict[int, Alarm] = {}
        self._is_stopped = False

    def add(self, first: int, silent: Bools, time: TimeOf) -> None:
        before = np.isin(np.arange(len(self._names)), list(self._open))
        changed = silent != np.vstack([before, silent[:-1]])
        for place in np.flatnonzero(changed.any(axis=1)).tolist():
            row, gone = first + place, np.flatnonzero(changed[place] & silent[place]).tolist()
            back = np.flatnonzero(changed[place] & ~silent[place]).tolist()
            for cell in gone:
                self._open[cell] = Alarm(row, row, time(row), [self._names[cell]])
                self.found.append(self._open[cell])
            for cell in back:
                self._open.pop(cell).last_row = max(row - 1, 0)
            for kind, cells in (("silent", gone), ("back", back)):
                if cells:
                    self._tell(event(kind, row, time(row), [self._names[cell] for cell in cells]))
        for each in self._open.values():
            each.last_row = first + len(silent) - 1

    def stop(self, row: int, last_time: str | None) -> None:
        """That row is overdue, by the clock on the wall or by its own time."""
        if not self._is_stopped:
            self._is_stopped = True
            self.found.append(Alarm(row, row, last_time, list(self._names)))
            self._tell(event("silent", row, last_time, self._names))

    def resume(self, row: int, time: TimeOf) -> None:
        if self._is_stopped:
            self._is_stopped = False
            self._tell(event("back", row, time(row), self._names))

    def to_keep(self) -> dict[str, Any]:
        cells = {self._names[cell]: each.time for cell, each in self._open.items()}
        return {"cells": cells, "is_stopped": self._is_stopped}

    def go_on(self, kept: dict[str, Any], row: int) -> None:
        """With silences that have been announced, from this row."""
        self._is_stopped = self._is_stopped or bool(kept.get("is_stopped"))
        for cell, name in enumerate(self._names):
            if name in kept.get("cells", ()):
                self._open[cell] = Alarm(row, row, kept["cells"][name], [name])
                self.found.append(self._open[cell])
