"""From the detector's log to incidents, and to the events that announce them.

`Alarms` groups the sensors that alarm together into one `Alarm`. `Silences` follows the sensors
that stop answering, and a feed that stops altogether. Both take the log a stretch at a time, and
can be saved and restored in the middle of an incident.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from anomaly_gym.monitoring.alarms import ESCALATES_AFTER
from anomaly_gym.monitoring.state import EXPECTED, REASON, REASONS, SEVERITY, STRENGTH, VALUE, WHY
from anomaly_gym.monitoring.statuses import NEW_WORD, Vocabulary
from anomaly_gym.support.arrays import Bools, Floats, Ints

SPREAD = 50
"""Sensors that begin within so many rows and two turns of each other are one incident."""
LULL = 25
"""An alarm whose sensor is back within so many rows goes on, so its end is announced that late."""

Event = dict[str, Any]
TimeOf = Callable[[int], str | None]
"""It gives a row's time as the input wrote it."""


@dataclass(eq=True)
class Alarm:
    """A sensor's reason is that of its worst reading in this alarm."""

    first_row: int
    last_row: int
    time: str | None
    cells: list[str]
    reasons: list[dict[str, Any]] = field(default_factory=list)


@dataclass(eq=False)
class _OpenAlarm:
    """An alarm whose end has not been announced."""

    alarm: Alarm
    holds: set[int]  # The cells that keep it on.
    end_time: str | None = None  # Of the row after its last.


class Alarms:
    """A sensor that begins to alarm long after all others, or grows much worse, begins another.

    Attributes:
        found: Every alarm so far, open or ended.
        onsets: If this is set to a list, it gets the row and the cell of each sensor's beginning.
    """

    def __init__(
        self,
        names: list[str],
        turn: float,
        announce: Callable[[Event], None],
        vocabularies: Mapping[str, Vocabulary] | None = None,
    ) -> None:
        self.found: list[Alarm] = []
        self.onsets: list[tuple[int, int]] | None = None
        self._names = names
        self._vocabularies = vocabularies or {}
        self._spread = SPREAD + 2 * turn
        self._announce = announce
        self._open: list[_OpenAlarm] = []
        self._joined = 0  # The last row in which a sensor began.
        self._began = np.full(len(names), -1)  # Each cell's `began` in the last row,
        self._last_began = np.full(len(names), -1)  # and in its last alarm.
        self._worst = np.zeros((len(names), len(WHY)))  # Each cell's worst reading in that alarm.

    def add(self, first: int, began: Ints, why: Floats, time: TimeOf) -> None:
        """Take the `Log` of the rows from `first` on, in stretches in which no alarm changes."""
        has_changed = (began != np.vstack([self._began, began[:-1]])).any(axis=1)
        starts = sorted({0, *np.flatnonzero(has_changed).tolist()})
        for start, end in zip(starts, [*starts[1:], len(began)], strict=True):
            self._change(first + start, began[start], why[start], time)
            alarming = np.flatnonzero(self._began >= 0)
            # The detector keeps the worst reading only until its alarm pauses.
            is_worse = why[end - 1, :, SEVERITY] >= self._worst[:, SEVERITY]
            self._worst[is_worse] = why[end - 1, is_worse]
            for each in self._open:
                if not each.holds.isdisjoint(alarming.tolist()):
                    each.alarm.last_row = first + end - 1
                    each.end_time = None
                elif each.alarm.last_row == first + start - 1:
                    each.end_time = time(first + start)
            self._end_those_before(first + end - LULL)

    def finish(self, rows: int) -> None:
        """The input has ended after so many rows, so no alarm that has paused will go on."""
        self._end_those_before(rows - 1)
        for each in self._open:
            self._explain(each.alarm, each.holds)

    def to_save(self, rows: int) -> list[dict[str, Any]]:
        """The open alarms, with their rows counted back from this one."""
        saved = []
        for each in self._open:
            self._explain(each.alarm, each.holds)
            alarm = dataclasses.asdict(each.alarm)
            alarm["first_row"] -= rows
            alarm["last_row"] -= rows
            holds = {self._names[cell]: int(self._last_began[cell]) for cell in each.holds}
            joined = self._joined - rows
            worst = {self._names[cell]: self._worst[cell].tolist() for cell in each.holds}
            saved.append(
                {
                    "alarm": alarm,
                    "holds": holds,
                    "worst": worst,
                    "time": each.end_time,
                    "joined": joined,
                }
            )
        return saved

    def restore(self, saved: list[dict[str, Any]], row: int, began: Ints) -> None:
        """Go on from this row with what `to_save` gave. Those alarms have been announced.

        `began` is what the `Log` held for the row before.
        """
        places = {name: cell for cell, name in enumerate(self._names)}
        for each in saved:
            alarm = Alarm(**each["alarm"])
            alarm.first_row = max(alarm.first_row + row, 0)
            alarm.last_row += row
            holds = {places[name]: began for name, began in each["holds"].items() if name in places}
            self._last_began[list(holds)] = list(holds.values())
            self._began[list(holds)] = began[list(holds)]
            for cell in holds:
                self._worst[cell] = each["worst"].get(self._names[cell], 0)
            self._joined = each["joined"] + row
            self._open.append(_OpenAlarm(alarm, set(holds), each["time"]))
            self.found.append(alarm)

    def _change(self, row: int, began: Ints, why: Floats, time: TimeOf) -> None:
        """The sensors that begin or escalate in this row join the latest alarm, or open another."""
        held = [cell for each in self._open for cell in each.holds]
        is_new = began >= 0
        is_new[held] &= began[held] != self._last_began[held]
        new = np.flatnonzero(is_new)
        has_escalated = bool((self._began[new] >= 0).any())
        self._began = began.copy()
        self._last_began[new] = began[new]
        if not len(new):
            return

        cells = new[np.argsort(-why[new, STRENGTH], kind="stable")].tolist()
        for each in self._open:
            self._explain(each.alarm, each.holds.intersection(cells))
            each.holds -= set(cells)
        self._worst[cells] = why[cells]
        if not self._joins_latest(row, has_escalated):
            self.found.append(Alarm(row, row, time(row), []))
            self._open.append(_OpenAlarm(self.found[-1], set()))

        latest = self._open[-1]
        alarm = latest.alarm
        kind = "update" if alarm.cells else "begin"
        alarm.cells = list(dict.fromkeys(alarm.cells + [self._names[cell] for cell in cells]))
        latest.holds = latest.holds | set(cells)
        self._explain(alarm, latest.holds)
        self._joined = row
        if self.onsets is not None:
            self.onsets += [(row, cell) for cell in cells]
        self._announce(_event(kind, row, time(row), alarm.cells, alarm.reasons))

    def _joins_latest(self, row: int, has_escalated: bool) -> bool:
        """Whether sensors that begin in this row belong to the latest open alarm."""
        if not self._open or row - self._joined > self._spread:
            return False
        alarm = self._open[-1].alarm
        if has_escalated and row - alarm.first_row > ESCALATES_AFTER:
            return False
        return alarm.last_row >= row - 1

    def _explain(self, alarm: Alarm, cells: set[int]) -> None:
        """Bring the alarm's reasons for these cells up to date, in the order of its cells."""
        by_name = {each["cell"]: each for each in alarm.reasons}
        for cell in cells:
            if self._worst[cell, SEVERITY]:
                name = self._names[cell]
                by_name[name] = reason_of(name, self._worst[cell], self._vocabularies)
        alarm.reasons = [by_name[name] for name in alarm.cells if name in by_name]

    def _end_those_before(self, row: int) -> None:
        for each in sorted(self._open, key=lambda each: each.alarm.last_row):
            alarm = each.alarm
            if alarm.last_row < row:
                self._open.remove(each)
                self._explain(alarm, each.holds)
                end = _event("end", alarm.last_row + 1, each.end_time, alarm.cells, alarm.reasons)
                held = {self._names[cell] for other in self._open for cell in other.holds}
                end["ongoing"] = [name for name in alarm.cells if name in held]
                self._announce(end)
                if alarm.last_row < 0:  # It was over before this input began.
                    self.found.remove(alarm)


class Silences:
    """`found` has an entry for each silence of a sensor, and one with all sensors for each hole."""

    def __init__(self, names: list[str], announce: Callable[[Event], None]) -> None:
        self.found: list[Alarm] = []
        self._names = names
        self._announce = announce
        self._open: dict[int, Alarm] = {}
        self._is_stopped = False

    def add(self, first: int, silent: Bools, time: TimeOf) -> None:
        """Take the `Log` of the rows from `first` on."""
        before = np.isin(np.arange(len(self._names)), list(self._open))
        changed = silent != np.vstack([before, silent[:-1]])
        for place in np.flatnonzero(changed.any(axis=1)).tolist():
            row = first + place
            gone = np.flatnonzero(changed[place] & silent[place]).tolist()
            back = np.flatnonzero(changed[place] & ~silent[place]).tolist()
            for cell in gone:
                self._open[cell] = Alarm(row, row, time(row), [self._names[cell]])
                self.found.append(self._open[cell])
            for cell in back:
                self._open.pop(cell).last_row = max(row - 1, 0)
            for kind, cells in (("silent", gone), ("back", back)):
                if cells:
                    names = [self._names[cell] for cell in cells]
                    self._announce(_event(kind, row, time(row), names))
        for each in self._open.values():
            each.last_row = first + len(silent) - 1

    def stop(self, row: int, last_time: str | None) -> None:
        """The feed has stopped: that row is overdue, by the clock on the wall or by its time."""
        if not self._is_stopped:
            self._is_stopped = True
            self.found.append(Alarm(row, row, last_time, list(self._names)))
            self._announce(_event("silent", row, last_time, self._names))

    def resume(self, row: int, time: TimeOf) -> None:
        """That row has come, so a feed that had stopped is back."""
        if self._is_stopped:
            self._is_stopped = False
            self._announce(_event("back", row, time(row), self._names))

    def to_save(self) -> dict[str, Any]:
        """The open silences."""
        cells = {self._names[cell]: each.time for cell, each in self._open.items()}
        return {"cells": cells, "is_stopped": self._is_stopped}

    def restore(self, saved: dict[str, Any], row: int) -> None:
        """Go on from this row with what `to_save` gave. Those silences have been announced."""
        if saved.get("is_stopped"):
            self._is_stopped = True
        for cell, name in enumerate(self._names):
            if name in saved.get("cells", ()):
                self._open[cell] = Alarm(row, row, saved["cells"][name], [name])
                self.found.append(self._open[cell])


def reason_of(name: str, why: Floats, vocabularies: Mapping[str, Vocabulary]) -> dict[str, Any]:
    """A sensor's `WHY`, as users see it."""
    value, expected = np.nan_to_num(why[[VALUE, EXPECTED]]).tolist()
    rounded = float(f"{value:.12g}")
    explained = {
        "cell": name,
        "reason": REASONS[int(why[REASON])],
        "value": rounded if abs(value - rounded) <= math.ulp(value) else value,  # As for >5000.
        "expected": float(f"{expected:.12g}"),
        "score": round(float(why[STRENGTH]), 3),
    }
    if name in vocabularies and value >= NEW_WORD:
        words = vocabularies[name]
        explained |= {"reason": "changed", "value": words.word(value), "expected": words.usual}
    return explained


def _event(kind: str, row: int, time: str | None, cells: list[str], reasons: Any = ()) -> Event:
    return {"event": kind, "row": row, "time": time, "cells": list(cells), "reasons": list(reasons)}
