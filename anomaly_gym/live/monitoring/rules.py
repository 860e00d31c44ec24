"""What the monitor does with each row: which sensors it reads, how it judges them, and its alarm.

A reading's residual is what is left after the sensor's level, rhythm and slow drift. Six signs are
taken from it, each in units of what that sensor reaches about once in 2,500 healthy rows. The
largest is the sensor's distance.
"""

import math
from typing import Any, NamedTuple

from anomaly_gym.beliefs.tournament import rank_values
from anomaly_gym.support.arrays import Bools, Floats, Indices, Observations, Records
from anomaly_gym.support.checks import check_shape
from anomaly_gym.support.compiled import kernel, rule

RISE, FALL, JUMP, HIGH, LOW, SWING = SIGNS = range(6)
DAY, WEEK = 86_400.0, 604_800.0

_WEIGHTS = (1.0, 1.0, 0.7, 0.55, 0.55, 0.45)  # Real sensors drift more than they spike.
_MEAN_RATE, _SWING_RATE, _DRIFT_RATE = 0.2, 0.1, 0.005
_COMPANY = 0.3
_SUSPECT, _MOST_SUSPECT, _OVERDUE = 0.3, 0.7, 0.25
_STILL_ON, _SHORTEST_HOLD, _LONGEST_HOLD = 0.8, 6, 20
_WARY, _MOST_WARY, _FORGETTING = 0.3, 0.6, 0.001
_FARTHEST = 1000.0


class Sensor:
    """What is normal for a sensor."""

    level: float
    memory: float  # The correlation of its residuals from row to row.
    usual_jump: float
    scales: Any  # One for each sign.
    patience: int  # The readings in a row that it may miss.


class Trail:
    """What has been seen of it."""

    drift: float
    residual: float  # The last one, and the `clock` when it was read.
    read_at: float
    ewma: float
    swing: float
    signs: Any
    wariness: float  # Its last alarms, as a share by which the next must be stronger.
    distance: float
    score: float
    waited: int  # The rows since it was asked.
    misses: int
    alarming: bool
    began: int  # The row when its alarm began, and the last that kept it on.
    renewed: int


class Now:
    row: int
    clock: float  # In rows, counting those that a pause in the times has skipped.
    seconds: float


class Baseline(NamedTuple):
    sensors: Records
    day: Floats  # [slot, cell]: the rhythms, from `origin` on.
    week: Floats
    origin: float
    step: float  # The usual seconds between rows.


class Watch(NamedTuple):
    baseline: Baseline
    threshold: float
    trails: Records
    now: Records
    chosen: Indices  # The cells to read next.
    urgencies: Observations  # These three are scratch.
    tree: Floats
    winners: Floats


class Log(NamedTuple):
    """What `watch_rows` notes. An array without rows is not filled."""

    scores: Floats  # Each row's highest.
    read: Bools  # These three are [row, cell].
    silent: Bools
    alarming: Observations  # An alarming cell's score, or 0.
    peaks: Floats  # [block, cell, sign]
    block: int


@rule
def rhythm(table: Floats, period: float, seconds: float, cell: int) -> float:
    place = seconds / period % 1 * len(table)
    slot, part = int(place) % len(table), place % 1
    return float(table[slot, cell] * (1 - part) + table[(slot + 1) % len(table), cell] * part)


@rule
def absorb(sensor: Sensor, trail: Trail, residual: float, clock: float, turn: float) -> None:
    """Update the signs. No reading moves a mean by more than a scale, so an alarm can end."""
    gap, scales, signs = clock - trail.read_at, sensor.scales, trail.signs
    kept = sensor.memory if gap == 1 else sensor.memory**gap
    jump = abs(residual - kept * trail.residual) * math.sqrt((1 - sensor.memory**2) / (1 - kept**2))
    limited = min(max(residual, -scales[FALL]), scales[RISE])
    trail.ewma = trail.ewma * (1 - _MEAN_RATE) ** int(min(gap, 3)) + _MEAN_RATE * limited
    trail.swing += _SWING_RATE * (min(jump, scales[JUMP]) - sensor.usual_jump - trail.swing)
    signs[RISE], signs[FALL], signs[JUMP] = residual, -residual, jump
    signs[HIGH], signs[LOW], signs[SWING] = trail.ewma, -trail.ewma, trail.swing
    trail.residual, trail.read_at, trail.distance = residual, clock, 0.0
    for sign in range(len(signs)):
        trail.distance = max(trail.distance, _WEIGHTS[sign] * signs[sign] / scales[sign])
    trail.distance = min(trail.distance, _FARTHEST)

    # The level follows slowly, hardly at all in an incident, and never by more than a scale.
    rate = min(_DRIFT_RATE * min(gap, turn), 0.2) * (1.0 if trail.distance < 1 else 0.1)
    moved = trail.drift + rate * min(max(residual, -scales[FALL] / 2), scales[RISE] / 2)
    trail.drift = min(max(moved, -scales[FALL]), scales[RISE])


@rule
def judge(trail: Trail, company: float, threshold: float, row: int) -> None:
    """An alarm begins above the threshold, and ends after a spell well below it.

    `company` is the mean distance of the sensors just read, since an incident often moves many.
    A sensor that has alarmed needs more the next time, for a while, so one that drifts is no flood.
    """
    trail.score = (1 - _COMPANY) * trail.distance + _COMPANY * min(company, trail.distance)
    is_recent = trail.wariness > 0 and row - trail.renewed < 2 * _LONGEST_HOLD
    if not trail.alarming and trail.score > threshold * (1 if is_recent else 1 + trail.wariness):
        trail.alarming, trail.began = True, trail.began if is_recent else row
        trail.wariness = min(trail.wariness + _WARY * (not is_recent), _MOST_WARY)
    if trail.alarming and trail.score > _STILL_ON * threshold:
        trail.renewed = row
    hold = min(_SHORTEST_HOLD + (trail.renewed - trail.began) // 2, _LONGEST_HOLD)
    trail.alarming = trail.alarming and row - trail.renewed < hold


@rule
def urgency(sensor: Sensor, trail: Trail, turn: float) -> float:
    """Suspicion counts only so much that every sensor is read within about three turns."""
    if trail.misses >= sensor.patience:
        return _OVERDUE * trail.waited / turn / 2
    distance = _MOST_SUSPECT if trail.alarming else trail.distance * (trail.misses == 0)
    return min(max(distance, _SUSPECT), _MOST_SUSPECT) - _SUSPECT + _OVERDUE * trail.waited / turn


@rule
def take_row(watch: Watch, readings: Floats, seconds: float) -> float:
    """Use the chosen readings and no other, choose the next, and return the highest score."""
    baseline, now, trails = watch.baseline, watch.now[0], watch.trails
    seconds = now.seconds + baseline.step if math.isnan(seconds) else seconds
    steps = abs(seconds - now.seconds) / baseline.step
    now.clock, now.seconds = now.clock + (min(steps, 1e6) if steps > 2.5 else 1.0), seconds
    turn, age, total, answers = len(trails) / len(watch.chosen), seconds - baseline.origin, 0.0, 0
    for cell in watch.chosen:
        sensor, trail = baseline.sensors[cell], trails[cell]
        trail.waited, trail.misses = -1, 0 if math.isfinite(readings[cell]) else trail.misses + 1
        if not trail.misses:
            usual = rhythm(baseline.day, DAY, age, cell) if len(baseline.day) else 0.0
            usual += rhythm(baseline.week, WEEK, age, cell) if len(baseline.week) else 0.0
            residual = min(max(readings[cell] - sensor.level - usual - trail.drift, -1e150), 1e150)
            absorb(sensor, trail, residual, now.clock, turn)
            total, answers = total + min(trail.distance, 1.5), answers + 1
    highest = 0.0
    for cell in watch.chosen:
        if not trails[cell].misses:
            judge(trails[cell], total / answers, watch.threshold, now.row)
            highest = max(highest, trails[cell].score)
        elif trails[cell].misses >= baseline.sensors[cell].patience:
            trails[cell].alarming = False

    now.row += 1
    for cell in range(len(trails)):
        trails[cell].waited += 1
        trails[cell].wariness *= 1 - _FORGETTING
        watch.urgencies[cell] = urgency(baseline.sensors[cell], trails[cell], turn)
    if len(watch.chosen) < len(trails):
        rank_values(watch.urgencies, watch.tree, watch.winners, watch.chosen)
    return highest


def watch_rows(watch: Watch, rows: Floats, seconds: Floats, log: Log) -> None:
    check_shape("the readings", rows, len(log.scores), len(watch.trails))
    check_shape("the times", seconds, len(rows))
    _watch_rows(watch, rows, seconds, log)


@kernel
def _watch_rows(watch: Watch, rows: Floats, seconds: Floats, log: Log) -> None:
    for row in range(len(rows)):
        for cell in watch.chosen[: len(watch.chosen) if len(log.read) else 0]:
            log.read[row, cell] = True
        log.scores[row] = take_row(watch, rows[row], seconds[row])
        for cell in range(len(watch.trails) if len(log.read) else 0):
            trail = watch.trails[cell]
            log.silent[row, cell] = trail.misses >= watch.baseline.sensors[cell].patience
            log.alarming[row, cell] = max(trail.score, 1e-30) if trail.alarming else 0.0
        for cell in range(len(watch.trails) if len(log.peaks) else 0):
            peaks, trail = log.peaks[row // log.block, cell], watch.trails[cell]
            for sign in range(0 if trail.misses else len(peaks)):
                peaks[sign] = max(peaks[sign], trail.signs[sign])
