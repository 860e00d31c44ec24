"""Habits: bursts and gaps that the history shows again and again, and that are therefore normal.

A routine comes at the same time of the day or the week, as a backup or a sleeping inverter does.
Other bursts come at any time, and are normal up to about the size and the length that they had.
The charts never see a reading that a habit excuses. The backstops still do.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from anomaly_gym.monitoring.seasons import Levels, quantile, thinned
from anomaly_gym.monitoring.state import (
    CONSTANT,
    DAY,
    GAP,
    HIGH,
    LOW,
    WEEK,
    Habit,
    Now,
    Sensor,
    State,
    new_habits,
)
from anomaly_gym.support.arrays import Bools, Floats, Ints, Records
from anomaly_gym.support.compiled import rule

RECURS_IN = 2 / 3
"""A routine comes in at least this share of the history's days or weeks, and at least twice."""
FAR_OUT, QUIET = 8.0, 4.0
"""In median distances from the baseline: a burst reaches the first, and lasts down to the second.
"""
STANDS_OUT = 3.0
"""A routine's burst is this many times the sensor's usual peaks at other times. The charts' limits
allow for a smaller one."""
ROUTINE_HEADROOM, BURST_HEADROOM = 1.5, 3.0
"""A routine's burst may be so many times the history's. Other bursts vary more in size."""
ROUTINE_VARIES = 0.25
"""A burst that a seasonal profile holds may be larger or smaller by this share."""
LONGER, READINGS_MORE = 3.0, 6
"""A burst that comes at any time may last this many times the longest, and so many readings more.
"""
TOO_OFTEN = 2.0
"""Such bursts are a habit if there were two or more, and this many times the false alarms allowed.
Fewer are taken for incidents, so that their like raises an alarm."""
SHORTEST_GAP = 5
"""In rows. Shorter gaps are never reported, and need no excuse."""

_SLOTS = (300.0, 3600.0)  # In seconds. A routine that keeps time loosely shows in the coarser.
_SLOTS_OF_JITTER = 6
_BURSTS_APART = 20  # Rows.
_NEARLY_ALL = 0.95
_NARROW = 0.1  # A profile's peaks are bursts if they fill less than this share of its period.
_NO_BURSTS = np.empty(0, np.int64), np.empty(0)
_SAMPLE = 4000
_RARE = 0.001  # The share of the rows above those usual peaks.
_MANY_PERIODS = 8  # Among so many, the largest burst may have been an incident.


class Window(NamedTuple):
    """A stretch of each day or week, in seconds by the local clock."""

    period: float
    start: float
    length: float

    def covers(self, local: Floats) -> Bools:
        return np.asarray((local - self.start) % self.period < self.length)

    def in_words(self) -> str:
        """The window as a user reads it, such as "Sundays from 01:45 to 03:15"."""
        start, end = (
            pd.Timestamp(each, unit="s") for each in (self.start, self.start + self.length)
        )
        if self.period == DAY:
            return f"daily from {start:%H:%M} to {end:%H:%M}"
        last_day = "" if start.date() == end.date() else f"{end.day_name()} "
        return f"{start.day_name()}s from {start:%H:%M} to {last_day}{end:%H:%M}"

    def peaks(self, local: Floats, sizes: Floats) -> Floats:
        """The largest of these sizes within the window in each period, in rising order."""
        is_due = self.covers(local)
        periods = (local[is_due] - self.start) // self.period
        return np.sort(pd.Series(sizes[is_due]).groupby(periods).max().to_numpy())


def in_any(windows: list[Window], local: Floats) -> Bools:
    """Which of these times lie in one of the windows."""
    is_covered = np.zeros(len(local), np.bool_)
    for window in windows:
        is_covered |= window.covers(local)
    return is_covered


class _Evidence(NamedTuple):
    """What it takes to believe in a routine."""

    chance: float  # The highest chance that so regular a pattern is a coincidence.
    share: float  # The largest share of the time that its windows cover.
    slack: int  # The slots by which it may be early or late in the history,
    padding: float  # and the seconds by which it may be earlier or later still.


_OF_BURSTS = _Evidence(chance=0.02, share=0.25, slack=1, padding=600)
_OF_GAPS = _Evidence(chance=0.6, share=0.95, slack=0, padding=1800)  # An error here costs less.


@rule
def is_usual_burst(
    habits: Records, sensor: Sensor, state: State, now: Now, residual: float
) -> bool:
    """Whether a habit excuses this residual. It counts how long the burst has lasted."""
    side = HIGH if residual > 0 else LOW
    is_burst = is_usual = False
    for place in range(sensor.first_habit, sensor.end_habit):
        habit = habits[place]
        if habit.excuses == side and abs(residual) > habit.least and _is_due(habit, now):
            is_burst = True
            is_usual |= abs(residual) < habit.most and state.bursting < habit.longest
    state.bursting = state.bursting + 1 if is_burst else 0
    return is_usual


@rule
def is_usual_gap(habits: Records, sensor: Sensor, now: Now) -> bool:
    """Whether a habit excuses a missing reading."""
    for place in range(sensor.first_habit, sensor.end_habit):
        if habits[place].excuses == GAP and _is_due(habits[place], now):
            return True
    return False


@rule
def _is_due(habit: Habit, now: Now) -> bool:
    return (now.seconds + now.offset - habit.start) % habit.period < habit.length


def as_habits(rows: Sequence[tuple[float, ...]]) -> Records:
    """`Habit` records from tuples of their fields."""
    habits = new_habits(len(rows))
    habits[:] = list(rows)
    return habits


def link_habits(sensors: Records, habits: Records) -> Records:
    """Put the habits in the order of their cells, and point each sensor to its own."""
    habits = as_habits(sorted(habits.tolist()))
    sensors["first_habit"] = np.searchsorted(habits["cell"], range(len(sensors)))
    sensors["end_habit"] = np.searchsorted(habits["cell"], range(len(sensors)), "right")
    return habits


class Bursts:
    """Where a group of sensors was far from its baseline in the history.

    Args:
        residuals: [row, cell], with NaN for a gap.
        resolution: The least step between each sensor's values.
    """

    def __init__(self, sensors: Records, residuals: Floats, resolution: Floats) -> None:
        sample = residuals[thinned(np.arange(len(residuals)), _SAMPLE)]
        usual = np.fmax(quantile(np.abs(sample), 0.5), resolution / FAR_OUT / 2)
        self._quiet = QUIET * usual
        self._far_out = FAR_OUT * usual
        # For each cell and side: the rows that were not quiet, and the sizes of their residuals.
        self._found: dict[tuple[int, int], tuple[Ints, Floats]] = {}
        for side, sign, farthest in ((HIGH, 1, np.fmax), (LOW, -1, np.fmin)):
            has_burst = sign * farthest.reduce(residuals) > self._far_out
            for cell in np.flatnonzero(has_burst & (sensors["kind"] != CONSTANT)).tolist():
                sizes = sign * residuals[:, cell]
                rows = np.flatnonzero(sizes > self._quiet[cell])
                self._found[cell, side] = rows, sizes[rows]

    def take_routines(
        self, schedule: "Schedule", levels: Levels
    ) -> Iterator[tuple[int, tuple[float, ...], Ints]]:
        """Each routine's cell, its fields, and the rows that it excuses, which it takes out.

        A seasonal profile may hold part of a routine. A burst that comes late is then far below
        that profile at first, so each window serves both sides.
        """
        for cell, window, leeway in self._candidates(schedule, levels):
            for side in (HIGH, LOW):
                rows, sizes = self._found.get((cell, side), _NO_BURSTS)
                peaks = window.peaks(schedule.local[rows], sizes)
                usual = peaks[-2] if len(peaks) >= _MANY_PERIODS else peaks.max(initial=0)
                if usual > self._far_out[cell] or leeway:
                    most = max(ROUTINE_HEADROOM * usual, leeway)
                    is_excused = window.covers(schedule.local[rows]) & (sizes < most)
                    if (cell, side) in self._found:
                        self._found[cell, side] = rows[~is_excused], sizes[~is_excused]
                    habit = cell, side, *window, self._quiet[cell], most, math.inf
                    yield cell, habit, rows[is_excused]

    def _candidates(
        self, schedule: "Schedule", levels: Levels
    ) -> Iterator[tuple[int, Window, float]]:
        """Each routine's cell, its window, and the least by which its size may vary.

        A profile that was fitted to a few periods holds their bursts exactly, so that their
        residuals do not show how much the next will differ.
        """
        for table, period in ((levels.day, DAY), (levels.week, WEEK)):
            if not len(table) or np.ptp(schedule.local) >= _MANY_PERIODS * period:
                continue
            heights = np.abs(table - np.median(table, axis=0))
            is_peak = heights > FAR_OUT * np.fmax(np.median(heights, axis=0), self._quiet / 2)
            shares = is_peak.mean(axis=0)
            origin = schedule.local[0] - period / len(table) / 2
            for cell in np.flatnonzero((shares > 0) & (shares < _NARROW)).tolist():
                for window in _as_windows(is_peak[:, cell], period, _OF_BURSTS.padding):
                    is_within = window.covers(np.arange(len(table)) * period / len(table))
                    leeway = ROUTINE_VARIES * heights[is_within, cell].max()
                    window = window._replace(start=(origin + window.start) % period)
                    # A profile also holds part of a burst that came only once.
                    rows, sizes = self._found.get((cell, HIGH), _NO_BURSTS)
                    if np.sum(window.peaks(schedule.local[rows], sizes) > 2 * leeway) != 1:
                        yield cell, window, leeway
        for cell, side in self._found:
            for window in self._routine_windows(cell, side, schedule):
                yield cell, window, 0.0

    def _routine_windows(self, cell: int, side: int, schedule: "Schedule") -> list[Window]:
        """The windows in which bursts recur that stand out from the sensor's others."""
        rows, sizes = self._found[cell, side]
        local = schedule.local[rows]
        windows = schedule.windows(local[sizes > self._far_out[cell]], _OF_BURSTS)
        if not windows:
            return []
        elsewhere = np.sort(sizes[~in_any(windows, local)])
        rank = math.ceil(_RARE * len(schedule.local)) + _BURSTS_APART
        least = STANDS_OUT * (elsewhere[-rank] if len(elsewhere) >= rank else 0.0)
        return [each for each in windows if np.median(each.peaks(local, sizes)) > least]

    def habits(self, limits: Floats, allowed: float) -> Records:
        """Habits for the bursts that would pass these [cell, side] limits too often.

        Calibration takes a sensor's few highest peaks for incidents. In a short history those may
        be all the bursts that it has, and every later one would be a false alarm.
        """
        found = []
        for (cell, side), (rows, sizes) in self._found.items():
            passing = rows[sizes > max(limits[cell, side], self._far_out[cell])]
            count = np.count_nonzero(np.diff(passing, prepend=-np.inf) > _BURSTS_APART)
            if count >= max(2, TOO_OFTEN * allowed):
                firsts = np.flatnonzero(np.diff(rows, prepend=-2, append=-2) != 1)
                longest = LONGER * np.diff(firsts).max() + READINGS_MORE
                most = BURST_HEADROOM * sizes.max()
                found.append((cell, side, *Window(DAY, 0, DAY), self._quiet[cell], most, longest))
        return as_habits(found)


class Schedule:
    """The times of a dated history's rows by the local clock, in which it finds routines."""

    def __init__(self, local: Floats, step: float) -> None:
        self.local = local
        self._step = step
        self._ends = local.min(), local.max()
        self._grids = []  # Each period, and which of its slots have rows, as [period, slot].
        sizes = sorted({max(size, step) for size in _SLOTS})
        for size, period in ((size, period) for size in sizes for period in (DAY, WEEK)):
            slots = round(period / size)
            if slots >= 4 and np.ptp(local) > period:
                self._grids.append((period, self._marked(local, period, slots)))

    def is_routine(self, rows: Ints) -> bool:
        """Whether nearly all of these rows come in bursts at the same time of the day or week."""
        times = self.local[rows]
        windows = self.windows(times, _OF_BURSTS)
        return bool(in_any(windows, times).mean() > _NEARLY_ALL)

    def routine_gaps(self, is_missing: Bools) -> list[Window]:
        """The windows in which a sensor usually misses several rows on end."""
        ends = np.flatnonzero(np.diff(is_missing, prepend=False, append=False)).reshape(-1, 2)
        gaps = [self.local[first:end] for first, end in ends[np.diff(ends)[:, 0] >= SHORTEST_GAP]]
        return self.windows(np.concatenate([[], *gaps]), _OF_GAPS)

    def routine_pauses(self) -> list[Window]:
        """The windows in which the table usually has no rows at all."""
        size = max(_SLOTS[0], self._step)
        ordered = np.sort(self.local)
        before = np.flatnonzero(np.diff(ordered) > SHORTEST_GAP * self._step)
        absent = [np.arange(ordered[row] + self._step, ordered[row + 1], size) for row in before]
        if len(absent) < 2:
            return []
        times = np.concatenate(absent)
        return Schedule(np.append(ordered, times), self._step).windows(times, _OF_GAPS)

    def windows(self, times: Floats, evidence: _Evidence) -> list[Window]:
        """The windows of the day or the week in which these times recur."""
        found: list[Window] = []
        for period, has_rows in self._grids:
            if len(times) < 2:
                break
            slots = has_rows.shape[1]
            is_due = _recurring(self._marked(times, period, slots), has_rows, evidence)
            if not is_due.any():
                continue
            for window in _as_windows(is_due, period, evidence.padding):
                if (is_covered := window.covers(times)).any():
                    found.append(window)
                    times = times[~is_covered]
        return found

    def _marked(self, times: Floats, period: float, slots: int) -> Bools:
        """[period, slot]: where in the history these times fall."""
        first, last = self._ends[0] // period, self._ends[1] // period
        marked = np.zeros(int(last - first + 1) * slots, np.bool_)
        marked[((times - first * period) * slots / period).astype(np.int64)] = True
        return marked.reshape(-1, slots)


def _recurring(is_hit: Bools, has_rows: Bools, evidence: _Evidence) -> Bools:
    """The slots that are hit in most periods, if that is too regular to be chance."""
    from scipy.special import bdtrc

    is_near = _widened(is_hit.ravel(), evidence.slack).reshape(is_hit.shape) & has_rows
    hits, periods = is_near.sum(axis=0), has_rows.sum(axis=0)
    is_due = hits >= np.maximum(RECURS_IN * periods, 2)
    if not is_due.any():
        return np.asarray(is_due)
    in_order = is_near[has_rows]
    runs = in_order[0] + np.count_nonzero(in_order[1:] > in_order[:-1])
    is_due &= hits < 2 * runs  # One long run covers each slot often, but does not recur.

    # A run of slots is one event, so a period offers as many chances as it has room for runs.
    chances = max(len(hits) * runs / hits.sum(), 1)
    share = hits.sum() / periods.sum()
    most = np.flatnonzero(is_due & (hits > share * periods))
    is_due[:] = False
    is_due[most] = chances * bdtrc(hits[most] - 1, periods[most], share) < evidence.chance
    if is_due.any():
        for _ in range(_SLOTS_OF_JITTER * evidence.slack):  # When it came early or late.
            is_due |= _widened(is_due, 1) & (hits > 0)
    return np.asarray(is_due & (is_due.mean() <= evidence.share))


def _widened(is_marked: Bools, slots: int) -> Bools:
    """The marks, and those so many slots before and after each."""
    wrapped = np.concatenate([is_marked[len(is_marked) - slots :], is_marked, is_marked[:slots]])
    return np.asarray(is_marked | wrapped[: len(is_marked)] | wrapped[2 * slots :])


def _as_windows(is_due: Bools, period: float, padding: float) -> Iterator[Window]:
    """A window for each run of slots. A run may go on past the period's end."""
    size = period / len(is_due)
    shift = int(is_due.argmin())
    edges = np.flatnonzero(np.diff(np.roll(is_due, -shift), prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        yield Window(period, (first + shift) * size - padding, (end - first) * size + 2 * padding)
