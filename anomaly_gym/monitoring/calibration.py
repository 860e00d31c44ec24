"""Calibration: the control limits that give the in-control average run length that was asked for.

The history is cut into parts. Each is watched in order and on the budget, with a baseline that was
fitted to the others. The limits are those that the charts pass as seldom as was asked.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.baselines import Group, joined
from anomaly_gym.monitoring.detector import Detector, Log
from anomaly_gym.monitoring.inputs import Recording
from anomaly_gym.monitoring.seasons import BLOCK, quantile
from anomaly_gym.monitoring.state import CONSTANT, FROZEN, HIGH, LOW, POOLED, Baseline, new_states
from anomaly_gym.support.arrays import Bools, Floats, Records
from anomaly_gym.support.threads import on_threads

Watch = Callable[[Detector, Floats, Floats, Log], None]

PARTS = 5
ALARMS_TO_VOUCH = 3
"""Rows without an alarm vouch, at 95%, for a mean time of their number over this."""
POOLED_SHARE, SINGLE_SHARE = 1.0, 0.15
"""Of the false alarms allowed, those of the pooled chart, and of the single sensors' charts. They
add up to over 1 because held-out rows are judged by a poorer fit, and by no adaptive threshold."""
ALONE_SHARE = 0.5
"""Pooling gains little among few sensors, so their charts get at least this over their number."""
BURST_POOLED, BURST_RESIDUAL = 2.0, 2.5
"""A burst is a block of the history in which two sensors or more reach the first times the median
peak of the pooled chart, and the second times that of their own residuals."""
BURST_COUNTS = 1 / 3
"""A burst counts as this much of a false alarm. A history is only mostly healthy, and where
recordings have labels, most bursts are incidents. Steady sensors have next to none."""
BUDGET_FLOOR = 0.9
"""On a budget, a sensor's limits stay above this share of those for reading it in every row."""
CONSTANT_PRIORITY = 0.5
MOST_PRIORITY = 5.0
"""A sensor that led many of the history's pooled peaks is read up to this many times as often."""

_TAIL, _CENSORED = 10, 3  # The peaks that give the tail's slope, and those whose size is ignored.
_UNRULY = 1.3  # Beyond this many times the median sensor's held-out peaks, limits are widened.
_WIDEST = 5.0  # Beyond this many times them, only its own highest peak can widen them.
_LOWEST = 0.2  # Lower peaks count as this high.
_MOST_PASSES = 5


class _Peaks(NamedTuple):
    """The highest statistics in the held-out rows. Each is [block, cell]."""

    single: Floats  # Of a single sensor's charts, as a share of their uncalibrated limits.
    pooled: Floats
    residual: Floats


class _Limits(NamedTuple):
    factors: Floats  # For each sensor, on the uncalibrated limits of its charts.
    pooled: float

    def apply(self, sensors: Records) -> None:
        sensors["limits"][:, :FROZEN] *= self.factors[:, None]
        sensors["limits"][:, POOLED] = self.pooled


def fitted_apart(group: Group, num_rows: int) -> list[Baseline]:
    """A group's baselines without each part of the history in turn, and last with all of it."""
    rows = np.arange(num_rows)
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
    """The baseline of all the sensors, with limits that give a false alarm in so many rows.

    Args:
        groups: What `fitted_apart` gave for each group of sensors.
        recording: The history.
        probes: The sensors that are read in each row.
        every: The mean number of rows between false alarms.
        watch: The `watch` of the agent that chooses the sensors.
        done: A progress bar's count. Each part that has been watched appends its share.
    """
    rows = np.arange(len(recording.values))
    parts = np.array_split(rows, PARTS)
    block = int(max(min(BLOCK, every / 10, len(rows) / 20), 1))
    *others, whole = map(joined, zip(*groups, strict=True))
    sensors = whole.sensors
    cells = len(sensors)
    is_calibrated = sensors["kind"] != CONSTANT

    def held_out_peaks(probes: int, limits: _Limits, passes: int = 1) -> _Peaks:
        found = []
        for number, (part, baseline) in product(range(passes), zip(parts, others, strict=True)):
            trial = joined([baseline])  # A copy.
            trial.sensors["priority"] = sensors["priority"]
            limits.apply(trial.sensors)
            states = new_states(trial.sensors)
            states["anchor"] = np.where(is_calibrated, 0, np.nan_to_num(recording.values[part[0]]))
            detector = Detector.of(trial, probes, recording.now_before(part[0]), states)
            if number:
                _begin_at(detector, number * cells // passes)
            span = slice(part[0], part[-1] + 1)
            log = Log.of(len(part), cells, block=block)
            watch(detector, recording.values[span], recording.times[span], log)
            done.append(1 / passes)
            peaks = np.maximum(log.peaks, 0) * is_calibrated[:, None]
            single = (peaks[..., :FROZEN] / baseline.sensors["limits"][:, :FROZEN]).max(axis=2)
            found.append([single, peaks[..., POOLED], peaks[..., [HIGH, LOW]].max(axis=2)])
        return _Peaks(*np.concatenate(found, axis=1))

    # Whom an agent reads depends on the limits, so those for all sensors serve as a first guess.
    peaks = held_out_peaks(cells, _Limits(np.full(cells, 1.5), np.inf))
    allowed = len(rows) / every
    is_burst = _bursts(peaks)
    limits = _limits(peaks, is_burst, allowed, is_calibrated)
    if probes < cells:
        sensors["priority"] = _priorities(peaks.pooled, allowed)
        sensors["priority"][~is_calibrated] = CONSTANT_PRIORITY
        floor = np.where(is_calibrated, BUDGET_FLOOR * limits.factors, 1)
        # One pass leaves most readings unread, so a short history is worth watching again.
        passes = min(math.ceil(_TAIL / allowed), cells // probes, _MOST_PASSES)
        peaks = held_out_peaks(probes, limits, passes)
        limits = _limits(peaks, np.tile(is_burst, passes), passes * allowed, is_calibrated)
        limits = limits._replace(factors=np.maximum(limits.factors, floor))
    limits.apply(sensors)
    return whole


def _begin_at(detector: Detector, first: int) -> None:
    """Make it as if the sensors had been read in turn, and it were now this one's."""
    cells, probes = len(detector.states), len(detector.chosen)
    queue = np.roll(np.arange(cells), -first)
    detector.chosen[:] = queue[:probes]
    detector.states["waited"][queue] = np.arange(cells)[::-1] // probes
    detector.now["row"] = first  # Random choices depend on it.


def _bursts(peaks: _Peaks) -> Bools:
    """The blocks in which several sensors were far out at once."""
    is_far_out = peaks.pooled > BURST_POOLED * np.median(peaks.pooled.max(axis=1))
    is_far_out &= peaks.residual > BURST_RESIDUAL * np.median(peaks.residual, axis=0)
    return np.asarray(is_far_out.sum(axis=1) > 1)


def _limits(peaks: _Peaks, is_burst: Bools, allowed: float, is_calibrated: Bools) -> _Limits:
    """The limits at which these peaks raise about the `allowed` number of false alarms."""
    single_share = max(SINGLE_SHARE, ALONE_SHARE / max(is_calibrated.sum(), 1))
    pooled_share = POOLED_SHARE + SINGLE_SHARE - single_share

    pooled = peaks.pooled.max(axis=1)
    # The false alarms that the highest 0, 1, 2, ... peaks count for.
    counted = np.cumsum([0, *np.where(is_burst, BURST_COUNTS, 1)[np.argsort(-pooled)]])
    passing = float(np.interp(pooled_share * allowed, counted, range(len(counted))))
    pooled_limit = _passed_by(pooled, passing, is_predictive=True)

    # An unruly sensor gets wider limits than the rest, so that it does not set theirs.
    blocks = len(peaks.single)
    usual = quantile(peaks.single, 1 - min(max(allowed, _CENSORED), blocks / 4) / blocks)
    typical = np.median(usual[is_calibrated]) if is_calibrated.any() else 1
    widening = np.maximum(usual / max(_UNRULY * typical, _LOWEST), 1)
    single = (peaks.single / widening).max(axis=1)
    single_limit = _passed_by(np.where(pooled > pooled_limit, 0, single), single_share * allowed)
    widest = np.maximum(_WIDEST * max(typical, _LOWEST), peaks.single.max(axis=0))
    factors = np.minimum(single_limit * widening, widest)
    return _Limits(np.where(is_calibrated, factors, 1), pooled_limit)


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
    freedom = _TAIL - 1 - _CENSORED
    slope = float(excesses.sum()) / freedom
    rarity = math.log(_TAIL / count)
    reach = freedom * math.expm1(rarity / freedom) if is_predictive else rarity
    return math.exp(min(logs[_TAIL - 1] + slope * reach, 50)) * (1 + 1e-9)


def _priorities(pooled: Floats, allowed: float) -> Floats:
    """Brief spikes are seen only by reading often, so the spiky sensors are read more."""
    highest = pooled.max(axis=1)
    peaks = pooled[np.argsort(-highest)[: math.ceil(3 * allowed) + _TAIL]]
    spikes = np.mean(peaks > max(np.median(highest), _LOWEST) * 1.5, axis=0)
    return np.asarray(1 + (MOST_PRIORITY - 1) * spikes / max(spikes.max(), 0.3))
