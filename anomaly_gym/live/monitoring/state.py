"""The arrays that the monitor's rules work on."""

import numpy as np

from anomaly_gym.beliefs.tournament import new_trees
from anomaly_gym.live.monitoring.rules import SIGNS, Baseline, Log, Now, Sensor, Trail, Watch
from anomaly_gym.support.arrays import Records
from anomaly_gym.support.compiled import records

_SIGNS = np.float64, (len(SIGNS),)


def new_sensors(cells: int) -> Records:
    return records(Sensor, cells, scales=_SIGNS)


def new_watch(baseline: Baseline, probes: int, threshold: float, seconds: float) -> Watch:
    """Nothing has been read yet, and the last row was at this time."""
    cells = len(baseline.sensors)
    trails, now = records(Trail, cells, signs=_SIGNS), records(Now, 1)
    trails["read_at"], now["seconds"] = -1e6, seconds
    scratch = np.zeros(cells, np.float32), new_trees(cells), np.empty(probes)
    chosen = np.arange(probes, dtype=np.uint32)
    return Watch(baseline, float(threshold), trails, now, chosen, *scratch)


def new_log(rows: int, cells: int, *, by_cell: bool = False, block: int = 0) -> Log:
    """With a `block`, it has each sign's peak in every so many rows."""
    shape, blocks = (rows * by_cell, cells), -(-rows // block) if block else 0
    masks = np.zeros(shape, np.bool_), np.zeros(shape, np.bool_)
    peaks = np.full((blocks, cells, len(SIGNS)), -np.inf)
    return Log(np.zeros(rows), *masks, np.zeros(shape, np.float32), peaks, block)
