"""One row through the detector: update the statistics, raise alarms, choose the next sensors."""

import math
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.monitoring.charts import judge, update
from anomaly_gym.monitoring.constants import FORGETTING, STILL_ON
from anomaly_gym.monitoring.features import (
    FEATURES,
    MONITOR,
    OUTPUT,
    USER,
    describe,
    urgency_from,
    urgency_of,
)
from anomaly_gym.monitoring.kinds import expected_reading
from anomaly_gym.monitoring.state import (
    CHARTS,
    CONSTANT,
    EXPECTED,
    FROZEN,
    HIGH,
    IGNORED,
    INCONSISTENT,
    LONG_AGO,
    LOW,
    OFFSET,
    SECONDS,
    STATES,
    SWITCHING,
    VALUE,
    WHY,
    Baseline,
    Now,
    Sensor,
    State,
    new_states,
)
from anomaly_gym.support.arrays import Bools, Floats, Indices, Observations, Records
from anomaly_gym.support.checks import check_shape
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.randomness import uniform
from anomaly_gym.support.tournament import new_trees, rank_values

NO_NETWORK = np.zeros((0, OUTPUT + 1))

_PAUSE, _LONGEST_PAUSE = 2.5, 1e9  # In usual steps.


class Detector(NamedTuple):
    baseline: Baseline
    states: Records
    now: Records
    chosen: Indices  # The cells to read next.
    way: int  # Of choosing them, as `choosing.py` numbers it.
    network: Floats
    features: Observations  # These four are scratch.
    urgencies: Observations
    tree: Floats
    winners: Floats

    @classmethod
    def of(
        cls, baseline: Baseline, probes: int, now: Records, states: Records | None = None
    ) -> "Detector":
        """It chooses by the monitor's own rule."""
        cells, chosen = len(baseline.sensors), np.arange(probes, dtype=np.uint32)
        states = new_states(baseline.sensors) if states is None else states
        features, urgencies = np.zeros(len(FEATURES), np.float32), np.zeros(cells, np.float32)
        scratch = features, urgencies, new_trees(cells), np.empty(probes)
        return cls(baseline, states, now, chosen, MONITOR, NO_NETWORK, *scratch)

    def observation(self) -> Observations:
        rows = np.empty((len(self.states), len(FEATURES)), np.float32)
        _describe.again(self, rows)
        return rows


class Log(NamedTuple):
    """What `watch_rows` notes. An array without rows is not filled."""

    silent: Bools  # These are [row, cell], as is the next.
    began: Any  # The row when an alarming cell's alarm began, or else -1.
    why: Floats  # [row, cell, WHY]
    band: Floats  # [row, cell, 3]: what was expected, between its limits. NaN if it was not read.
    peaks: Floats  # [block, cell, chart]
    block: int

    @classmethod
    def of(
        cls, rows: int, cells: int, *, alarms: bool = False, band: bool = False, block: int = 0
    ) -> "Log":
        shape, blocks = (rows * alarms, cells), -(-rows // block) if block else 0
        return cls(
            np.zeros(shape, np.bool_),
            np.full(shape, -1, np.int64),
            np.zeros((*shape, len(WHY))),
            np.full((rows * band, cells, 3), np.nan),
            np.full((blocks, cells, CHARTS), -np.inf),
            block,
        )


@rule
def tick(now: Now, times: Floats, step: float) -> None:
    seconds = now.seconds + step if math.isnan(times[SECONDS]) else times[SECONDS]
    steps = (seconds - now.seconds) / step
    now.clock += min(steps, _LONGEST_PAUSE) if steps > _PAUSE else 1.0
    now.seconds, now.offset = seconds, now.offset if math.isnan(times[OFFSET]) else times[OFFSET]


@rule
def take_row(
    baseline: Baseline, states: Records, now: Now, chosen: Indices, readings: Floats, times: Floats
) -> None:
    tick(now, times, baseline.step)
    if not times[IGNORED]:
        update(baseline, states, now, chosen, readings)
        for cell in chosen:
            if not states[cell].misses:
                judge(baseline.sensors[cell], states[cell], now.row)
            elif states[cell].misses >= baseline.sensors[cell].patience:
                states[cell].alarming = False
    now.row += 1
    for cell in range(len(states)):
        state = states[cell]
        state.waited += 1
        state.raised *= 1 - FORGETTING
        state.time_in_alarm = state.time_in_alarm * (1 - FORGETTING) + state.alarming
        if times[IGNORED]:
            state.alarming, state.waited = False, 0


@rule
def choose(detector: Detector) -> None:
    sensors, states, chosen = detector.baseline.sensors, detector.states, detector.chosen
    turn, row = len(states) / len(chosen), detector.now[0].row
    if len(chosen) == len(states) or detector.way == USER:
        return
    for cell in range(len(states)):
        if detector.way == MONITOR:  # It needs few of the features.
            urgency = urgency_of(sensors[cell], states[cell], turn)
        else:
            describe(sensors[cell], states[cell], turn, row, detector.features)
            luck = uniform(np.uint64(0), row, cell)
            urgency = urgency_from(detector.way, detector.network, detector.features, luck)
        detector.urgencies[cell] = urgency
    rank_values(detector.urgencies, detector.tree, detector.winners, chosen)


@rule
def note_band(sensor: Sensor, state: State, band: Floats) -> None:
    """The readings at which its Shewhart charts would have signalled."""
    widening = 1 + state.tolerated
    band[0] = expected_reading(sensor, state, state.expected, widening * sensor.limits[LOW], 1.0)
    band[1] = state.expected
    band[2] = expected_reading(sensor, state, state.expected, -widening * sensor.limits[HIGH], 1.0)


def watch_rows(detector: Detector, rows: Floats, times: Floats, log: Log, first: int = 0) -> None:
    """The rows go into the log from `first` on."""
    check_shape("the readings", rows, len(rows), len(detector.states))
    check_shape("the times", times, len(rows), IGNORED + 1)
    rows, times = (np.require(each, np.float64, ["C", "W"]) for each in (rows, times))
    _watch_rows.again(detector, rows, times, log, first)


@kernel
def _watch_rows(detector: Detector, rows: Floats, times: Floats, log: Log, first: int) -> None:
    baseline, states, chosen = detector.baseline, detector.states, detector.chosen
    for place in range(len(rows)):
        take_row(baseline, states, detector.now[0], chosen, rows[place], times[place])
        row = first + place
        for cell in range(len(states) if row < len(log.began) else 0):
            state = states[cell]
            log.silent[row, cell] = state.misses >= baseline.sensors[cell].patience
            if state.alarming:
                log.began[row, cell] = state.began
                for part in range(len(state.why)):
                    log.why[row, cell, part] = state.why[part]
        for cell in chosen:
            if states[cell].read_at != detector.now[0].clock:
                continue
            if row < len(log.band):
                note_band(baseline.sensors[cell], states[cell], log.band[row, cell])
            if row < len(log.peaks) * log.block:
                peaks = log.peaks[row // log.block, cell]
                for chart in range(CHARTS):
                    peaks[chart] = max(peaks[chart], states[cell].statistics[chart])
        choose(detector)


@kernel
def choose_next(detector: Detector) -> None:
    choose(detector)


@kernel
def _describe(detector: Detector, rows: Observations) -> None:
    sensors, turn = detector.baseline.sensors, len(rows) / len(detector.chosen)
    for cell in range(len(rows)):
        describe(sensors[cell], detector.states[cell], turn, detector.now[0].row, rows[cell])


# Taking a sensor's present behaviour as its new normal.

_MEAN_DEVIATION = 0.8  # Of a normal distribution, in standard deviations.
_NOISIER = 1.5  # A smaller rise of the spread may be chance.
_SCALES = ("deviation", "local_deviation", "usual_jump", "extreme", "extreme_jump", "drift_limit")
_FORGOTTEN = (
    *("residual", "earlier", "earliest", "local_level", "recent_level", "surprise", "statistics"),
    *("score", "alarming", "tolerated", "time_in_alarm"),
)


def accept(sensors: Records, states: Records, cell: int) -> None:
    sensor, state = sensors[cell], states[cell]
    is_out = state["statistics"] > STILL_ON * sensor["limits"]
    if sensor["kind"] == CONSTANT and state["read_at"] != LONG_AGO:
        state["anchor"] = state["value"]
    elif sensor["kind"] == STATES:
        sensor["usual_switching"] += state["statistics"][SWITCHING] * is_out[SWITCHING]
        if state["alarming"] and not is_out[SWITCHING]:
            value, expected = state["why"][[VALUE, EXPECTED]]
            distances = np.where(sensor["spreads"] > 0, abs(sensor["centres"] - expected), np.inf)
            sensor["centres"][distances.argmin()] += value - expected
    elif sensor["kind"] != CONSTANT:
        sensor["level"] += state["recent_level"]
        if (factor := state["recent_spread"] / _MEAN_DEVIATION / sensor["deviation"]) > _NOISIER:
            sensor["limits"][:INCONSISTENT] *= factor
            for name in _SCALES:
                sensor[name] *= factor
            is_out[INCONSISTENT] = True
    if is_out[FROZEN]:
        sensor["limits"][FROZEN] = np.inf
    if is_out[INCONSISTENT]:
        is_related = ((sensors["partners"] == cell) & (sensors["coefficients"] != 0)).any(axis=1)
        is_related[cell] = True
        sensors["coefficients"][is_related] = states["statistics"][is_related, INCONSISTENT] = 0
    for name in _FORGOTTEN:
        state[name] = 0
    state["renewed"] = LONG_AGO
