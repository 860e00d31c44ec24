"""The threshold that keeps the promise about false alarms."""

import math
from collections.abc import Callable

import numpy as np

from anomaly_gym.live.monitoring import rules
from anomaly_gym.live.monitoring.baselines import BLOCK
from anomaly_gym.live.monitoring.rhythms import History
from anomaly_gym.live.monitoring.state import new_log, new_watch
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.threads import on_threads

PARTS = 5
ALARMS_TO_VOUCH = 3
"""Rows without an alarm vouch, at 95%, for a mean time of their number over this."""

_PEAKS, _CENSORED = 10, 3
_LOWEST = 0.2


def held_out_scores(
    history: History, fit: Callable[[Ints], rules.Baseline], probes: int
) -> tuple[Floats, rules.Baseline]:
    """Each part of the history is watched in order and on the budget, as fitted to the others.

    The baseline of all rows is fitted beside them.
    """
    rows = np.arange(len(history.values))

    def scores(part: Ints) -> tuple[Floats, rules.Baseline]:
        baseline, log = fit(np.delete(rows, part)), new_log(len(part), 0)
        if len(part):
            own = slice(part[0], part[-1] + 1)
            watch = new_watch(baseline, probes, math.inf, history.seconds[part[0]] - history.step)
            rules.watch_rows(watch, history.values[own], history.seconds[own], log)
        return log.scores, baseline

    found = on_threads(scores, [*np.array_split(rows, PARTS), rows[:0]])
    return np.concatenate([each for each, _ in found]), found[-1][1]


def threshold_for(scores: Floats, every: float) -> float:
    """The level that few enough blocks of rows pass, less a margin for chance in that count.

    Beyond the tenth highest peak, the tail of their logarithms is taken as exponential. Its slope
    ignores the size of the top three, so a few short incidents do not blind the monitor.
    """
    block = int(max(min(BLOCK, every / 10, len(scores) / 20), 1))
    peaks = np.maximum.reduceat(scores, np.arange(0, len(scores), block))
    logs = np.log(np.maximum(np.sort(peaks)[::-1], _LOWEST))
    expected = len(scores) / every
    allowed = max(0.95 * expected - 0.8 * math.sqrt(expected), 0.6 * expected)
    if allowed >= _PEAKS:
        return math.exp(logs[int(allowed) - 1]) * (1 + 1e-9)
    excesses = np.minimum(logs[: _PEAKS - 1], logs[_CENSORED]) - logs[_PEAKS - 1]
    slope = float(excesses.sum()) / (_PEAKS - 1 - _CENSORED)
    return math.exp(min(logs[_PEAKS - 1] + slope * math.log(_PEAKS / allowed), 6)) * (1 + 1e-9)
