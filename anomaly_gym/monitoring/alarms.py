"""From the cells that alarm in each row to a list of incidents."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

_SPREAD = 50  # The rows within which sensors that begin to alarm are one incident.


@dataclass
class Alarm:
    first_row: int
    last_row: int
    time: str | None
    cells: list[str]


@dataclass
class Alarms:
    """A sensor that begins to alarm long after all others of an open alarm begins another.

    Attributes:
        tell: It is called when an alarm has "begun", "spread", "ended" or "resumed".
        lull: An alarm whose sensor is back within so many rows goes on.
    """

    turn: float  # The rows that it takes to read every sensor.
    tell: Callable[[str, Alarm], None] = lambda change, alarm: None
    lull: int = 25
    found: list[Alarm] = field(default_factory=list)
    _open: list[Alarm] = field(default_factory=list)
    _joined: int = 0

    def add(self, row: int, cells: Sequence[str], time: Callable[[], str | None]) -> None:
        """Rows come in order. Those that are left out are calm."""
        for alarm in self._open:
            if alarm.last_row == row - 1 and not set(cells).isdisjoint(alarm.cells):
                alarm.last_row = row
        for alarm in self.found[-1:]:
            is_back = 1 < row - alarm.last_row <= self.lull and not set(cells).isdisjoint(
                alarm.cells
            )
            if is_back and not any(each.last_row == row for each in self._open):
                alarm.last_row = row
                self._open += [alarm] * (alarm not in self._open)
                self.tell("resumed", alarm)
        latest = self._open[-1] if self._open and self._open[-1].last_row >= row - 1 else None
        known = {cell for alarm in self._open if alarm.last_row == row for cell in alarm.cells}
        if new := [cell for cell in cells if cell not in known]:
            if latest and row - self._joined <= _SPREAD + 2 * self.turn:
                latest.cells, latest.last_row = latest.cells + new, row
                self.tell("spread", latest)
            else:
                self._open.append(Alarm(row, row, time(), new))
                self.found.append(self._open[-1])
                self.tell("begun", self._open[-1])
            self._joined = row
        for alarm in [alarm for alarm in self._open if alarm.last_row < row]:
            self._open.remove(alarm)
            self.tell("ended", alarm)
