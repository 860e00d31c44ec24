"""The detector. For each row it updates the charts, raises alarms and chooses the next sensors.

`Monitor`, calibration and AnomalyMonitoring-v0 all run it, so they see the same alarms.
"""

import math
from typing import NamedTuple

import numpy as np

from anomaly_gym.monitoring.alarms import FORGETTING, STILL_ON, judge
from anomaly_gym.monitoring.backstops import is_beyond_limit, widen_backstops
from anomaly_gym.monitoring.charts import update
from anomaly_gym.monitoring.features import (
    FEATURES,
    MONITOR,
    NO_NETWORK,
    USER,
    describe,
    urgency_from,
    urgency_of,
)
from anomaly_gym.monitoring.kinds import expected_reading
from anomaly_gym.monitoring.state import (
    CHARTS,
    CONSTANT,
    COUNTER,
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
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations, Records
from anomaly_gym.support.checks import check_shape
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.randomness import uniform
from anomaly_gym.support.tournament import new_trees, rank_values

_PAUSE, _LONGEST_PAUSE = 2.5, 1e9  # In usual steps.
_CLOCK_CHANGE = 3500.0  # A leap of so many seconds may be summer time, or a wrong date.

_MEAN_DEVIATION = 0.8  # Of a normal distribution, in standard deviations.
_NOISIER = 1.5  # A smaller rise of the spread may be chance.
_SCALES = ("deviation", "local_deviation", "usual_jump", "extreme", "extreme_jump", "drift_limit")
_CLEARED_ON_ACCEPTING = (
    *("residual", "earlier", "earliest", "local_level", "recent_level", "surprise", "statistics"),
    *("score", "alarming", "tolerated", "time_in_alarm"),
)


class Detector(NamedTuple):
    """All that compiled code needs to watch the sensors. Watching changes its arrays in place."""

    baseline: Baseline
    states: Records
    now: Records
    chosen: Indices  # The cells to read next.
    strategy: int  # For choosing them, as `features.py` numbers it.
    network: Floats
    features: Observations  # These four are scratch space.
    urgencies: Observations
    tree: Floats
    winners: Floats

    @classmethod
    def of(
        cls, baseline: Baseline, probes: int, now: Records, states: Records | None = None
    ) -> "Detector":
        """A detector that reads the first cells next, and then follows the monitor's strategy."""
        cells = len(baseline.sensors)
        return cls(
            baseline=baseline,
            states=new_states(baseline.sensors) if states is None else states,
            now=now,
            chosen=np.arange(probes, dtype=np.uint32),
            strategy=MONITOR,
            network=NO_NETWORK,
            features=np.zeros(len(FEATURES), np.float32),
            urgencies=np.zeros(cells, np.float32),
            tree=new_trees(cells),
            winners=np.empty(probes),
        )

    def observation(self) -> Observations:
        """[cell, feature]: what an agent sees before the next row."""
        rows = np.empty((len(self.states), len(FEATURES)), np.float32)
        _describe.again(self, rows)
        return rows


class Log(NamedTuple):
    """What `watch_rows` notes about each row. An array without rows is not filled."""

    silent: Bools  # [row, cell]
    began: Ints  # [row, cell]: the row when an alarming cell's alarm was announced, or -1.
    why: Floats  # [row, cell, WHY]
    band: Floats  # [row, cell, 3]: what was expected, between its limits. NaN if it was not read.
    peaks: Floats  # [block, cell, chart]: the highest statistics.
    block: int  # The rows in a block.

    @classmethod
    def of(
        cls, rows: int, cells: int, *, alarms: bool = False, band: bool = False, block: int = 0
    ) -> "Log":
        """An empty log, with room only for what is asked for."""
        shape = (rows if alarms else 0, cells)
        blocks = math.ceil(rows / block) if block else 0
        return cls(
            silent=np.zeros(shape, np.bool_),
            began=np.full(shape, -1, np.int64),
            why=np.zeros((*shape, len(WHY))),
            band=np.full((rows if band else 0, cells, 3), np.nan),
            peaks=np.full((blocks, cells, CHARTS), -np.inf),
            block=block,
        )


def watch_rows(detector: Detector, rows: Floats, times: Floats, log: Log, first: int = 0) -> None:
    """Run the detector over these rows. They go into the log from its row `first` on."""
    check_shape("the readings", rows, len(rows), len(detector.states))
    check_shape("the times", times, len(rows), IGNORED + 1)
    rows = np.require(rows, np.float64, ["C", "W"])
    times = np.require(times, np.float64, ["C", "W"])
    _watch_rows.again(detector, rows, times, log, first)


@kernel
def _watch_rows(detector: Detector, rows: Floats, times: Floats, log: Log, first: int) -> None:
    baseline, states, chosen = detector.baseline, detector.states, detector.chosen
    for place in range(len(rows)):
        take_row(baseline, states, detector.now[0], chosen, rows[place], times[place])
        row = first + place
        if row < len(log.began):
            for cell in range(len(states)):
                state = states[cell]
                log.silent[row, cell] = state.misses >= baseline.sensors[cell].patience
                if state.alarming:
                    log.began[row, cell] = state.announced
                    for part in range(len(state.why)):
                        log.why[row, cell, part] = state.why[part]
        for cell in chosen:
            if states[cell].read_at != detector.now[0].clock:
                continue
            if row < len(log.band):
                _note_band(baseline.sensors[cell], states[cell], log.band[row, cell])
            if row < len(log.peaks) * log.block:
                peaks = log.peaks[row // log.block, cell]
                for chart in range(CHARTS):
                    peaks[chart] = max(peaks[chart], states[cell].statistics[chart])
        _choose(detector)


@rule
def take_row(
    baseline: Baseline, states: Records, now: Now, chosen: Indices, readings: Floats, times: Floats
) -> None:
    """Read the chosen cells of one row, judge them, and let a row pass for every sensor."""
    taken_back = tick(now, times, baseline.step)
    if taken_back > 0:
        _take_back(baseline.sensors, states, now, taken_back)
    if not times[IGNORED]:
        update(baseline, states, now, chosen, readings)
        for cell in chosen:
            if not states[cell].misses:
                judge(baseline.sensors[cell], states[cell], now.row, baseline.has_safeguards)
            elif states[cell].misses >= baseline.sensors[cell].patience:
                states[cell].alarming = False
    now.row += 1
    for cell in range(len(states)):
        state = states[cell]
        state.waited += 1
        state.raised *= 1 - FORGETTING
        state.time_in_alarm = state.time_in_alarm * (1 - FORGETTING) + state.alarming
        if times[IGNORED]:
            state.alarming = False
            state.waited = 0


@rule
def tick(now: Now, times: Floats, step: float) -> float:
    """Move the clock on by one row, or after a pause by the rows that it has skipped.

    If the times come back from a leap, that was a wrong date and no pause. It returns the rows by
    which it has then put the clock back.
    """
    seconds = now.seconds + step if math.isnan(times[SECONDS]) else times[SECONDS]
    steps = min(max((seconds - now.seconds) / step, -_LONGEST_PAUSE), _LONGEST_PAUSE)
    taken_back = 0.0
    if now.row == 0 and -now.clock <= steps < -_PAUSE:  # The readings begin inside the history.
        taken_back = 1 - steps
        steps = 1.0
        now.leap = 0.0
    elif abs(steps - 1) > _PAUSE - 1:
        if now.leap != 0 and abs(steps - 1 + now.leap) < _PAUSE:
            taken_back = max(now.leap, 0.0)
            steps = 1.0
        now.leap = steps - 1
    now.clock += (steps if steps > _PAUSE else 1.0) - taken_back
    now.elapsed += (steps if steps > 0 else 1.0) - taken_back
    if taken_back or (steps > _PAUSE and (steps - 1) * step > _CLOCK_CHANGE):
        now.doubted_at = now.clock
    now.seconds = seconds
    if not math.isnan(times[OFFSET]):
        now.offset = times[OFFSET]
    return taken_back


@rule
def _take_back(sensors: Records, states: Records, now: Now, rows: float) -> None:
    """The clock has been put back by these rows, so do the same for what was read meanwhile."""
    for cell in range(len(states)):
        state = states[cell]
        if state.read_at > now.clock - 1:
            state.read_at = min(state.read_at - rows, now.clock - 1)
            state.drift -= state.slope * rows
        present = now.elapsed if sensors[cell].kind == COUNTER else now.clock
        if state.anchored_at > present - 1:
            state.anchored_at = min(state.anchored_at - rows, present - 1)


@kernel
def choose_next(detector: Detector) -> None:
    """Set the detector's `chosen` to the most urgent cells."""
    _choose(detector)


@rule
def _choose(detector: Detector) -> None:
    sensors, states, chosen = detector.baseline.sensors, detector.states, detector.chosen
    if len(chosen) == len(states) or detector.strategy == USER:
        return
    turn = len(states) / len(chosen)
    row = detector.now[0].row
    for cell in range(len(states)):
        if detector.strategy == MONITOR:
            urgency = urgency_of(sensors[cell], states[cell], turn)
        else:
            describe(sensors[cell], states[cell], turn, row, detector.features)
            luck = uniform(np.uint64(0), row, cell)
            urgency = urgency_from(detector.strategy, detector.network, detector.features, luck)
        detector.urgencies[cell] = urgency
    rank_values(detector.urgencies, detector.tree, detector.winners, chosen)


@rule
def _note_band(sensor: Sensor, state: State, band: Floats) -> None:
    """Note the expected reading, between those at which the Shewhart charts would signal."""
    widening = 1 + state.tolerated
    band[0] = expected_reading(sensor, state, state.expected, widening * sensor.limits[LOW], 1.0)
    band[1] = state.expected
    band[2] = expected_reading(sensor, state, state.expected, -widening * sensor.limits[HIGH], 1.0)


@kernel
def _describe(detector: Detector, rows: Observations) -> None:
    sensors = detector.baseline.sensors
    turn = len(rows) / len(detector.chosen)
    for cell in range(len(rows)):
        describe(sensors[cell], detector.states[cell], turn, detector.now[0].row, rows[cell])


def accept(detector: Detector, cell: int) -> bool:
    """Take a sensor's present behaviour as its new normal, and end its alarm.

    It returns False, and nothing changes, if the reading is beyond a hard limit.
    """
    sensors, states = detector.baseline.sensors, detector.states
    sensor, state = sensors[cell], states[cell]
    if state["read_at"] != LONG_AGO and is_beyond_limit(sensor, state["value"]):
        return False
    widen_backstops(sensor, state)
    is_out = state["statistics"] > STILL_ON * sensor["limits"]
    if sensor["kind"] == CONSTANT:
        if state["read_at"] != LONG_AGO:
            state["anchor"] = state["value"]
    elif sensor["kind"] == STATES:
        if is_out[SWITCHING]:
            sensor["usual_switching"] += state["statistics"][SWITCHING]
        elif state["alarming"]:  # One of its states has moved.
            value, expected = state["why"][[VALUE, EXPECTED]]
            distances = np.where(sensor["spreads"] > 0, abs(sensor["centres"] - expected), np.inf)
            sensor["centres"][distances.argmin()] += value - expected
    else:
        sensor["level"] += state["recent_level"]
        factor = state["recent_spread"] / _MEAN_DEVIATION / sensor["deviation"]
        if factor > _NOISIER:
            sensor["limits"][:INCONSISTENT] *= factor
            for name in _SCALES:
                sensor[name] *= factor
            is_out[INCONSISTENT] = True

    if is_out[FROZEN]:
        sensor["limits"][FROZEN] = np.inf
    if is_out[INCONSISTENT]:  # Forget every regression that it is part of.
        is_related = ((sensors["partners"] == cell) & (sensors["coefficients"] != 0)).any(axis=1)
        is_related[cell] = True
        sensors["coefficients"][is_related] = 0
        states["statistics"][is_related, INCONSISTENT] = 0
    for name in _CLEARED_ON_ACCEPTING:
        state[name] = 0
    state["renewed"] = LONG_AGO
    return True
