"""The control limits that give the in-control average run length that was asked for."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.baselines import Group, joined
from anomaly_gym.monitoring.constants import (
    ALONE_SHARE,
    BLOCK,
    BUDGET_FLOOR,
    BURST_COUNTS,
    BURST_POOLED,
    BURST_RESIDUAL,
    CONSTANT_PRIORITY,
    MOST_PRIORITY,
    OWN_SHARE,
    POOLED_SHARE,
)
from anomaly_gym.monitoring.detector import Detector, Log
from anomaly_gym.monitoring.inputs import Recording
from anomaly_gym.monitoring.seasons import quantile
from anomaly_gym.monitoring.state import CONSTANT, FROZEN, HIGH, LOW, POOLED, Baseline, new_states
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.threads import on_threads

Watch = Callable[[Detector, Floats, Floats, Log], None]

PARTS = 5
ALARMS_TO_VOUCH = 3
"""Rows without an alarm vouch, at 95%, for a mean time of their number over this."""

_TAIL, _CENSORED = 10, 3  # The peaks that give the tail's slope, and those whose size is ignored.
_UNRULY = 1.3  # Beyond this many times the median sensor's held-out peaks, limits are widened.
_WIDEST = 5.0  # Beyond this many times them, only its own highest peak can widen them.
_LOWEST = 0.2
_MOST_PASSES = 5


class Peaks(NamedTuple):
    """Each is [block, cell], over the held-out rows."""

    own: Floats  # Of a sensor's own charts, as a share of their uncalibrated limits.
    pooled: Floats
    residual: Floats


def fitted_apart(group: Group, count: int) -> list[Baseline]:
    """Without each part of the history in turn, and last with all of it."""
    rows = np.arange(count)
    left_out = [*np.array_split(rows, PARTS), rows[:0]]
    return on_threads(lambda part: group.baseline(np.delete(rows, part)), left_out)


def calibrated(
    groups: Sequence[list[Baseline]],
    recording: Recording,
    probes: int,
    every: float,
    watch: Watch,
    done: list[float],
) -> Baseline:
    """Each part of the history is watched in order and on the budget, as fitted to the others."""
    rows = np.arange(len(recording.values))
    parts, block = np.array_split(rows, PARTS), int(max(min(BLOCK, every / 10, len(rows) / 20), 1))
    *others, whole = map(joined, zip(*groups, strict=True))
    sensors = whole.sensors
    is_calibrated = sensors["kind"] != CONSTANT

    def held_out(probes: int, watch: Watch, limits: Floats, passes: int = 1) -> Peaks:
        found = []
        for number, (part, baseline) in product(range(passes), zip(parts, others, strict=True)):
            own, trial = slice(part[0], part[-1] + 1), joined([baseline])
            trial.sensors["priority"] = sensors["priority"]
            trial.sensors["limits"][:, :FROZEN] *= limits[:, :1]
            trial.sensors["limits"][:, POOLED] = limits[:, 1]
            states, log = new_states(trial.sensors), Log.of(len(part), len(sensors), block=block)
            states["anchor"] = np.where(is_calibrated, 0, np.nan_to_num(recording.values[part[0]]))
            detector = Detector.of(trial, probes, recording.now_before(part[0]), states)
            if number:
                _begin_at(detector, number * len(sensors) // passes)
            watch(detector, recording.values[own], recording.times[own], log)
            done.append(1 / passes)
            peaks = np.maximum(log.peaks, 0) * is_calibrated[:, None]
            charts = (peaks[..., :FROZEN] / baseline.sensors["limits"][:, :FROZEN]).max(axis=2)
            found.append([charts, peaks[..., POOLED], peaks[..., [HIGH, LOW]].max(axis=2)])
        return Peaks(*np.concatenate(found, axis=1))

    # Whom an agent reads depends on the limits, so those for all sensors serve as a first guess.
    peaks = held_out(len(sensors), watch, np.tile([1.5, np.inf], (len(sensors), 1)))
    expected, is_burst = len(rows) / every, _bursts(peaks)
    limits = _limits(peaks, is_burst, expected, is_calibrated)
    if probes < len(sensors):
        sensors["priority"] = _priorities(peaks.pooled, expected)
        sensors["priority"][~is_calibrated] = CONSTANT_PRIORITY
        floor = np.where(is_calibrated, BUDGET_FLOOR * limits[:, 0], 1)
        # One pass leaves most readings unread, so a short history is worth watching again.
        passes = min(math.ceil(_TAIL / expected), len(sensors) // probes, _MOST_PASSES)
        peaks = held_out(probes, watch, limits, passes)
        limits = _limits(peaks, np.tile(is_burst, passes), passes * expected, is_calibrated)
        limits[:, 0] = np.maximum(limits[:, 0], floor)
    sensors["limits"][:, :FROZEN] *= limits[:, :1]
    sensors["limits"][:, POOLED] = limits[:, 1]
    return whole


def _begin_at(detector: Detector, first: int) -> None:
    """As if the sensors had been read in turn, and it were now this one's."""
    cells, probes = len(detector.states), len(detector.chosen)
    queue = np.roll(np.arange(cells), -first)
    detector.chosen[:] = queue[:probes]
    detector.states["waited"][queue] = np.arange(cells)[::-1] // probes
    detector.now["row"] = first  # Random choices depend on it.


def _bursts(peaks: Peaks) -> Bools:
    """The blocks in which several sensors were far out at once."""
    is_far_out = peaks.pooled > BURST_POOLED * np.median(peaks.pooled.max(axis=1))
    is_far_out &= peaks.residual > BURST_RESIDUAL * np.median(peaks.residual, axis=0)
    return np.asarray(is_far_out.sum(axis=1) > 1)


def _limits(peaks: Peaks, is_burst: Bools, expected: float, is_calibrated: Bools) -> Floats:
    """For each sensor, a factor on its own limits, and the pooled chart's limit."""
    own, pooled = peaks.own, peaks.pooled.max(axis=1)
    usual = quantile(own, 1 - min(max(expected, _CENSORED), len(own) / 4) / len(own))
    typical = np.median(usual[is_calibrated]) if is_calibrated.any() else 1
    widening = np.maximum(usual / max(_UNRULY * typical, _LOWEST), 1)
    own = (own / widening).max(axis=1)
    own_share = max(OWN_SHARE, ALONE_SHARE / max(is_calibrated.sum(), 1))
    pooled_share = POOLED_SHARE + OWN_SHARE - own_share
    # The false alarms that the highest 0, 1, 2, ... peaks count for.
    counted = np.cumsum([0, *np.where(is_burst, BURST_COUNTS, 1)[np.argsort(-pooled)]])
    passing = float(np.interp(pooled_share * expected, counted, range(len(counted))))
    pooled_limit = _passed_by(pooled, passing, is_predictive=True)
    own_limit = _passed_by(np.where(pooled > pooled_limit, 0, own), own_share * expected)
    widest = np.maximum(_WIDEST * max(typical, _LOWEST), peaks.own.max(axis=0))
    factors = np.minimum(own_limit * widening, widest)
    return np.column_stack([np.where(is_calibrated, factors, 1), np.full(len(usual), pooled_limit)])


def _passed_by(peaks: Floats, count: float, is_predictive: bool = False) -> float:
    """The level that about so many of the peaks pass.

    Beyond the tenth highest, the tail of their logarithms is taken as exponential. Its slope
    ignores the size of the top three, so a few short incidents do not blind the monitor.
    A predictive limit allows for the error in that slope, which on average would add false alarms.
    """
    logs = np.log(np.maximum(np.sort(peaks)[::-1], _LOWEST))
    if count >= _TAIL:
        return math.exp(np.interp(count - 1, range(len(logs)), logs)) * (1 + 1e-9)
    excesses = np.minimum(logs[: _TAIL - 1], logs[_CENSORED]) - logs[_TAIL - 1]
    freedom, rarity = _TAIL - 1 - _CENSORED, math.log(_TAIL / count)
    slope = float(excesses.sum()) / freedom
    reach = freedom * math.expm1(rarity / freedom) if is_predictive else rarity
    return math.exp(min(logs[_TAIL - 1] + slope * reach, 50)) * (1 + 1e-9)


def _priorities(pooled: Floats, expected: float) -> Floats:
    """Brief spikes are seen only by reading often, so the spiky sensors are read more."""
    highest = pooled.max(axis=1)
    peaks = pooled[np.argsort(-highest)[: math.ceil(3 * expected) + _TAIL]]
    spikes = np.mean(peaks > max(np.median(highest), _LOWEST) * 1.5, axis=0)
    return np.asarray(1 + (MOST_PRIORITY - 1) * spikes / max(spikes.max(), 0.3))
