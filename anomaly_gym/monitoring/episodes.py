"""The rules of AnomalyMonitoring-v0, for episodes side by side. Each has a lane of every array."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import DECLARE, PROBE
from anomaly_gym.monitoring import faults
from anomaly_gym.monitoring.agents import spaces_for
from anomaly_gym.monitoring.detector import take_row
from anomaly_gym.monitoring.faults import FREEZE, Gauges, as_shown, faulty
from anomaly_gym.monitoring.features import ALARMING, FEATURES, SCORE, UNREAD, describe
from anomaly_gym.monitoring.pictures.scene import SensorScores
from anomaly_gym.monitoring.problem import Stage
from anomaly_gym.monitoring.state import Baseline
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations, Records, records
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.randomness import WORLD, place_in, stream_key, uniform_at

MAX_BATCH = 2_000_000
"""The most sensors, over all its episodes, that one batch holds."""

_DRAWS = np.arange(6)  # The start, the target, the onset, the fault, its size and its sign.


class Episode:
    key: np.uint64
    start: int  # Its first row.
    target: int
    onset: int  # The probes that come before the fault.
    fault: int
    strength: float  # The fault's size, with its sign.
    steps: int
    delay: int
    wrong: bool
    declared: int
    stuck: float  # The target's last healthy value.


class _Play(NamedTuple):
    baseline: Baseline
    values: Floats
    times: Floats
    gauges: Gauges
    episodes: Records
    states: Records
    nows: Records
    measurements: Floats
    readings: Floats  # These two are scratch.
    chosen: Indices


class MonitoringEpisodes:
    """An action is PROBE or DECLARE, and K cells. A lane that has ended waits for `start`."""

    def __init__(self, stage: Stage, lanes: int, batched: bool = True) -> None:
        lanes = whole_number("num_envs", lanes, 1, MAX_BATCH // stage.num_cells)
        self.problem, self.num_lanes, self._is_batched = stage, lanes, batched
        self.episodes, self.measurements = (
            records(Episode, lanes),
            np.zeros((lanes, stage.num_probes)),
        )
        self._states, self._nows = (
            np.zeros((lanes, stage.num_cells), stage.states.dtype),
            np.zeros(lanes, stage.nows.dtype),
        )
        self._scratch = np.zeros(stage.num_cells), np.zeros(stage.num_probes, np.uint32)
        self._seeds, self._numbers, self.taken = (
            np.zeros(lanes, np.uint64),
            *np.zeros((2, lanes), int),
        )
        self.running, self.probed, self.timed_out = (np.zeros(lanes, np.bool_) for _ in range(3))
        self._rewards, self._everyone = np.zeros(lanes), np.arange(lanes)

    def spaces(self) -> tuple[spaces.Box, spaces.MultiDiscrete]:
        return spaces_for(self.problem.num_cells, self.problem.num_probes)

    def start(self, lanes: Any, targets: Ints | None = None, onsets: Ints | None = None) -> None:
        if not len(lanes):
            return
        stage, fresh = self.problem, records(Episode, len(lanes))
        fresh["key"] = keys = stream_key(self._seeds[lanes], self._numbers[lanes], WORLD)
        place, target, wait, fault, size, sign = uniform_at(place_in(keys, 0, _DRAWS[:, None]))
        places = (place * len(stage.starts)).astype(np.int64)
        fresh["start"], fresh["fault"] = stage.starts[places], fault * len(faults.FAULTS)
        fresh["target"] = (
            stage.targets[(target * len(stage.targets)).astype(np.int64)]
            if targets is None
            else targets
        )
        fresh["onset"] = np.log(wait) / math.log1p(-stage.onset_rate) if onsets is None else onsets
        fresh["strength"] = np.copysign(
            faults.SMALLEST * (faults.LARGEST / faults.SMALLEST) ** size, sign - 0.5
        )
        fresh["stuck"] = stage.states["value"][places, fresh["target"]]
        for own, new in ((self.episodes, fresh), (self._nows, stage.nows[places])):
            own[lanes] = new
        self._states.view(np.uint8)[lanes] = stage.states.view(np.uint8)[places]
        self._numbers[lanes] += 1
        self.running[lanes], self.timed_out[lanes], self.taken[lanes] = True, False, 0

    def step(self, actions: Ints) -> Ints:
        """Carry out `checked_actions`, and return the lanes that ended."""
        stage, episodes, running = self.problem, self.episodes, self.running
        self.probed, self.taken = running & (actions[:, 0] == PROBE), self.taken + running
        play = _Play(
            stage.baseline,
            stage.values,
            stage.times,
            stage.gauges,
            episodes,
            self._states,
            self._nows,
            self.measurements,
            *self._scratch,
        )
        _probe.again(play, actions, self.probed)

        # Declaring before the onset, or another cell, is an error. So is running out of steps.
        self.timed_out |= self.probed & (episodes["steps"] >= stage.max_steps)
        ended: Ints = (running & (self.timed_out | ~self.probed)).nonzero()[0]
        self._rewards = np.zeros(self.num_lanes)
        if len(ended):
            late, declared = episodes["steps"][ended] - episodes["onset"][ended], actions[ended, 1]
            wrong = self.timed_out[ended] | (late < 0) | (declared != episodes["target"][ended])
            episodes["wrong"][ended], episodes["delay"][ended] = wrong, np.maximum(late, 0)
            episodes["declared"][ended], running[ended] = declared, False
            self._rewards[ended] = 0.0 - stage.cost * np.maximum(late, 0) - wrong
        return ended

    def observe(self, lanes: Ints | None = None) -> Observations:
        stage, lanes = self.problem, self._everyone if lanes is None else lanes
        rows = np.empty((len(lanes), stage.num_cells, len(FEATURES)), np.float32)
        _observe.again(
            stage.baseline.sensors,
            self._states,
            self._nows,
            stage.num_cells / stage.num_probes,
            lanes,
            rows,
        )
        return rows if self._is_batched else rows[0]

    def payoffs(self) -> Floats:
        return self._rewards

    def seed(self, lanes: Any, seeds: Any, episodes: Any = 0) -> None:
        """Choose the seed and the number of the episode that these lanes start next."""
        self._seeds[lanes], self._numbers[lanes] = seeds, episodes

    def reseed(self, lanes: Any, seeds: Any) -> None:
        """`seed`, and give the episodes under way other injected noise from now on."""
        self.seed(lanes, seeds)
        self.episodes["key"][lanes] = seeds

    def checked_actions(self, given: Any) -> Ints:
        cells, width = self.problem.num_cells, 1 + self.problem.num_probes
        shape = (self.num_lanes, width) if self._is_batched else (width,)
        try:
            actions = np.asarray(given)
        except (TypeError, ValueError):
            actions = np.empty(0)
        if fits := actions.shape == shape and actions.dtype.kind in "iu":
            actions = np.array(actions.reshape(-1, width), np.int64, order="C")
            fits = _are_valid.again(actions, self.running, cells)
        if not fits:
            raise InputError(
                f"expected integers of shape {shape}, got {shown(given)}. An action is PROBE (0) "
                f"or DECLARE (1), followed by {width - 1:,} of the cells from 0 to {cells - 1:,}"
            )
        return actions

    def scene(self, lane: int) -> SensorScores:
        episode, steps = self.episodes[lane], int(self.episodes["steps"][lane])
        seen, verdict = self.observe(np.array([lane])).reshape(-1, len(FEATURES)), ""
        if self.timed_out[lane] or self.taken[lane] > steps:
            names, fault = self.problem.cells, faults.FAULTS[episode["fault"]]
            truth = f"a {fault} of {names[episode['target']]} began after step {episode['onset']}"
            truth = "no fault had begun" if steps < episode["onset"] else truth
            declared = (
                f"Wrong: declared {names[episode['declared']]}" if episode["wrong"] else "Right"
            )
            verdict = f"{'Out of steps' if self.timed_out[lane] else declared}; {truth}"
        just_read = (seen[:, UNREAD] == 0) & (steps > 0)
        return SensorScores(
            self.problem.cells, steps, seen[:, SCORE], just_read, seen[:, ALARMING] > 0, verdict
        )


@rule
def reading(play: _Play, lane: int, cell: int) -> float:
    episode = play.episodes[lane]
    value, age = play.values[episode.start + episode.steps, cell], episode.steps - episode.onset + 1
    if cell != episode.target or age < 1:
        return float(value)
    if episode.fault == FREEZE:
        return float(episode.stuck)
    sensor, state = play.baseline.sensors[cell], play.states[lane, cell]
    return faulty(sensor, state, episode.fault, episode.strength, value, age, episode.key)


@rule
def _for_the_info(play: _Play, row: int, cell: int, value: float) -> float:
    """Neither a reading's digits nor a filled gap may show that it was tampered with."""
    healthy = play.values[row, cell]
    if value == healthy or math.isnan(healthy):
        return float(healthy)
    return as_shown(play.gauges, cell, value)


@kernel
def _probe(play: _Play, actions: Ints, probed: Bools) -> None:
    """A cell that is listed twice is read once."""
    for lane in range(len(actions)):
        if not probed[lane]:
            continue
        episode, count = play.episodes[lane], 0
        row = episode.start + episode.steps
        for slot in range(1, actions.shape[1]):
            cell, is_repeat = actions[lane, slot], False
            play.readings[cell] = value = reading(play, lane, cell)
            play.measurements[lane, slot - 1] = _for_the_info(play, row, cell, value)
            for earlier in range(count):
                is_repeat |= play.chosen[earlier] == cell
            if not is_repeat:
                play.chosen[count], count = cell, count + 1
        take_row(
            play.baseline,
            play.states[lane],
            play.nows[lane],
            play.chosen[:count],
            play.readings,
            play.times[row],
        )
        if episode.steps < episode.onset and math.isfinite(play.values[row, episode.target]):
            episode.stuck = play.values[row, episode.target]
        episode.steps += 1


@kernel
def _observe(
    sensors: Records, states: Records, nows: Records, turn: float, lanes: Ints, rows: Observations
) -> None:
    for place, lane in enumerate(lanes):
        for cell in range(len(sensors)):
            describe(sensors[cell], states[lane, cell], turn, nows[lane].row, rows[place, cell])


@kernel
def _are_valid(actions: Ints, running: Bools, cells: int) -> bool:
    for lane in range(len(actions)):
        for slot in range(actions.shape[1] if running[lane] else 0):
            if not 0 <= actions[lane, slot] <= (cells - 1 if slot else DECLARE):
                return False
    return True
