"""From the cells that alarm in each row to incidents, and the events that announce them."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from anomaly_gym.monitoring.constants import ESCALATES_AFTER
from anomaly_gym.monitoring.state import EXPECTED, REASON, REASONS, STRENGTH, VALUE, WHY
from anomaly_gym.support.arrays import Bools, Floats, Ints

SPREAD = 50
"""Sensors that begin within so many rows and two turns of each other are one incident."""
LULL = 25
"""An alarm whose sensor is back within so many rows goes on, so its end is announced that late."""

Event = dict[str, Any]
TimeOf = Callable[[int], str | None]


def event(kind: str, row: int, time: str | None, cells: list[str], reasons: Any = ()) -> Event:
    return {"event": kind, "row": row, "time": time, "cells": list(cells), "reasons": list(reasons)}


def reason_of(name: str, why: Floats) -> dict[str, Any]:
    value, expected = np.nan_to_num(why[[VALUE, EXPECTED]]).tolist()
    figures = {
        "value": value,
        "expected": float(f"{expected:.12g}"),
        "score": round(float(why[STRENGTH]), 3),
    }
    return {"cell": name, "reason": REASONS[int(why[REASON])], **figures}


@dataclass(eq=True)
class Alarm:
    """A sensor's reason is its commonest in this alarm, at the reading with the highest score."""

    first_row: int
    last_row: int
    time: str | None
    cells: list[str]
    reasons: list[dict[str, Any]] = field(default_factory=list)


@dataclass(eq=False)
class _Open:
    alarm: Alarm
    holds: set[int]  # The cells that keep it on.
    calm_time: str | None = None  # Of the row after its last.


class Alarms:
    """A sensor that begins to alarm long after all others, or grows much worse, begins another.

    Attributes:
        onsets: The row and the cell of each sensor's beginning, if that is a list.
    """

    def __init__(self, names: list[str], turn: float, tell: Callable[[Event], None]) -> None:
        self.found: list[Alarm] = []
        self.onsets: list[tuple[int, int]] | None = None
        self._names, self._spread, self._tell = names, SPREAD + 2 * turn, tell
        self._open: list[_Open] = []
        self._joined = 0  # The last row in which a sensor began.
        self._now, self._known = np.full((2, len(names)), -1)  # Each cell's `began`; its last one.
        self._counts = np.zeros((len(names), len(REASONS)), np.int64)
        self._peaks = np.zeros((len(names), len(REASONS), len(WHY)))

    def add(self, first: int, began: Ints, why: Floats, time: TimeOf) -> None:
        """The `Log` of the rows from `first` on."""
        changes = np.flatnonzero((began != np.vstack([self._now, began[:-1]])).any(axis=1)).tolist()
        starts = sorted({0, *changes})
        for start, end in zip(starts, [*starts[1:], len(began)], strict=True):
            self._change(first + start, began[start], why[start], time)
            alarming = np.flatnonzero(self._now >= 0)
            self._tally(alarming, why[start:end, alarming])
            for each in self._open:
                if not each.holds.isdisjoint(alarming.tolist()):
                    each.alarm.last_row, each.calm_time = first + end - 1, None
                elif each.alarm.last_row == first + start - 1:
                    each.calm_time = time(first + start)
            self._end_those_before(first + end - LULL)

    def finish(self, rows: int) -> None:
        """The input has ended before this row, so no lull will."""
        self._end_those_before(rows - 1)
        for each in self._open:
            self._explain(each, each.holds)

    def to_keep(self, rows: int) -> list[dict[str, Any]]:
        """The open alarms, with their rows counted back from this one."""
        kept = []
        for each in self._open:
            self._explain(each, each.holds)
            holds = {self._names[cell]: int(self._known[cell]) for cell in each.holds}
            back = {
                "first_row": each.alarm.first_row - rows,
                "last_row": each.alarm.last_row - rows,
            }
            kept.append(
                {
                    "alarm": dataclasses.asdict(each.alarm) | back,
                    "holds": holds,
                    "time": each.calm_time,
                    "joined": self._joined - rows,
                }
            )
        return kept

    def go_on(self, kept: list[dict[str, Any]], row: int) -> None:
        """With alarms that have been announced, from this row."""
        places = {name: cell for cell, name in enumerate(self._names)}
        for each in kept:
            alarm = Alarm(**each["alarm"])
            alarm.first_row, alarm.last_row = max(alarm.first_row + row, 0), alarm.last_row + row
            holds = {places[name]: began for name, began in each["holds"].items() if name in places}
            self._known[list(holds)], self._joined = list(holds.values()), each["joined"] + row
            self._open.append(_Open(alarm, set(holds), each["time"]))
            self.found.append(alarm)

    def _change(self, row: int, began: Ints, why: Floats, time: TimeOf) -> None:
        held = [cell for each in self._open for cell in each.holds]
        is_new = began >= 0
        is_new[held] &= began[held] != self._known[held]
        new = np.flatnonzero(is_new)
        cells = new[np.argsort(-why[new, STRENGTH], kind="stable")].tolist()
        is_young = bool(self._open) and row - self._open[-1].alarm.first_row <= ESCALATES_AFTER
        has_escalated = (self._now[new] >= 0).any() and not is_young
        self._now, self._known[new] = began.copy(), began[new]
        if not cells:
            return
        latest = self._open[-1] if self._open and row - self._joined <= self._spread else None
        if latest is not None and (has_escalated or latest.alarm.last_row < row - 1):
            latest = None
        for each in self._open:
            self._explain(each, each.holds.intersection(cells))
            each.holds -= set(cells)
        self._counts[cells] = self._peaks[cells] = 0
        if latest is None:
            self._open.append(latest := _Open(Alarm(row, row, time(row), []), set()))
            self.found.append(latest.alarm)
        kind, names = (
            "update" if latest.alarm.cells else "begin",
            [self._names[cell] for cell in cells],
        )
        latest.alarm.cells = list(dict.fromkeys(latest.alarm.cells + names))
        self._explain(latest, latest.holds)
        latest.holds, self._joined = latest.holds | set(cells), row
        _set_reasons(latest.alarm, [reason_of(self._names[cell], why[cell]) for cell in cells])
        if self.onsets is not None:
            self.onsets += [(row, cell) for cell in cells]
        self._tell(event(kind, row, time(row), latest.alarm.cells, latest.alarm.reasons))

    def _tally(self, cells: Ints, why: Floats) -> None:
        for slot, reason in enumerate(REASONS if len(cells) else ()):
            scores = np.where(why[..., REASON] == reason, why[..., STRENGTH], 0)
            self._counts[cells, slot] += np.count_nonzero(scores, axis=0)
            is_higher = scores.max(axis=0) > self._peaks[cells, slot, STRENGTH]
            self._peaks[cells[is_higher], slot] = why[scores.argmax(axis=0)[is_higher], is_higher]

    def _explain(self, each: _Open, cells: set[int]) -> None:
        counted = [cell for cell in cells if self._counts[cell].any()]
        found = [
            reason_of(self._names[cell], self._peaks[cell, self._counts[cell].argmax()])
            for cell in counted
        ]
        _set_reasons(each.alarm, found)

    def _end_those_before(self, row: int) -> None:
        for each in sorted(self._open, key=lambda each: each.alarm.last_row):
            if (alarm := each.alarm).last_row < row:
                self._open.remove(each)
                self._explain(each, each.holds)
                self._tell(
                    event("end", alarm.last_row + 1, each.calm_time, alarm.cells, alarm.reasons)
                )
                if alarm.last_row < 0:  # It was over before this input began.
                    self.found.remove(alarm)


def _set_reasons(alarm: Alarm, reasons: list[dict[str, Any]]) -> None:
    if reasons:
        by_name = {each["cell"]: each for each in [*alarm.reasons, *reasons]}
        alarm.reasons = [by_name[name] for name in alarm.cells if name in by_name]


# Sensors that stop answering, and a feed that stops altogether.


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
