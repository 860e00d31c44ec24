"""The pauses between a history's rows, which tell a feed that rests from one that has stopped."""

from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.habits import Schedule, Window, in_any
from anomaly_gym.monitoring.inputs import Recording
from anomaly_gym.monitoring.state import SECONDS, WEEK

HOLE_STEPS, HOLE_PAUSES = 5, 1.5
"""A hole is longer than so many usual steps, and so many of the history's longest pauses."""

_PAUSES_IGNORED = 2  # The history's longest pauses may have been outages.
_MINUTES = np.arange(30.0, WEEK, 60.0)


class Pauses(NamedTuple):
    longest: float  # The longest usual one in seconds, without its part in the routine.
    routine: list[Window]  # When there are usually no rows, such as at night.

    @classmethod
    def of(cls, recording: Recording) -> "Pauses":
        routine = []
        if recording.is_dated:
            routine = Schedule(recording.local_times, recording.step).routine_pauses()
        starts, pauses = recording.local_times, np.diff(recording.times[:, SECONDS])
        if routine:
            for row in np.flatnonzero(pauses > HOLE_STEPS * recording.step):
                pauses[row] = cls(0, routine).unusual(starts[row], pauses[row])
        return cls(float(np.sort(pauses)[-1 - _PAUSES_IGNORED]), routine)

    def hole(self, step: float) -> float:
        """The `unusual` seconds without a row after which a feed counts as stopped."""
        return max(HOLE_STEPS * step, HOLE_PAUSES * self.longest)

    def unusual(self, start: float, seconds: float) -> float:
        """The seconds of a pause that lie outside the routine. `start` is by the local clock."""
        minutes = start + _MINUTES[seconds > _MINUTES]
        return seconds - 60.0 * np.count_nonzero(in_any(self.routine, minutes))
