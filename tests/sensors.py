"""Made-up sensors whose truth is known, for the tests of the monitor."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from anomaly_gym import Monitor
from anomaly_gym.monitoring.watching import watch_table
from anomaly_gym.tables.readings import Readings

PAST = 6000


def sensors(rows, cells=8, memory=0.0, seed=0, step="5min"):
    """Standard normal, with this lag-one correlation."""
    shocks = np.random.default_rng(seed).normal(size=(rows + 100, cells)) * np.sqrt(1 - memory**2)
    times = pd.date_range("2025-01-06", periods=rows, freq=step, name="time")
    values = lfilter([1], [1, -memory], shocks, axis=0)[100:]
    return pd.DataFrame(values, times, [f"s{cell}" for cell in range(cells)])


def watched(frame, probes=2, past=PAST, every=1000, **fitting):
    monitor = Monitor.fit(frame[:past], probes, every, **fitting)
    readings = Readings(frame[past:], as_written=True, settled=monitor._state.settled)
    return watch_table(monitor, readings, keep=True)


def drive(monitor, frame, timed=True):
    seen = []
    for time, row in zip(frame.index, frame[monitor.cells].to_numpy(), strict=True):
        cells = monitor.next_cells()
        monitor.observe(row[cells], time=time if timed else None)
        seen.append((cells, monitor.alarm, monitor.silent))
    return seen


def naming(alarms, cell, first, last):
    return [
        a for a in alarms.found if cell in a.cells and a.first_row <= last and a.last_row >= first
    ]


def reason_for(alarm, cell):
    return next(each for each in alarm.reasons if each["cell"] == cell)
