"""The rules of AnomalyMonitoring-v0, for a batch of episodes."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import PROBE
from anomaly_gym.episodes import NEVER, ArrayEpisodes, Rows, is_never
from anomaly_gym.monitoring import faults
from anomaly_gym.monitoring.agents import spaces_for
from anomaly_gym.monitoring.detector import take_row
from anomaly_gym.monitoring.faults import FREEZE, Gauges, as_shown, faulty
from anomaly_gym.monitoring.features import ALARMING, FEATURES, SCORE, UNREAD, describe
from anomaly_gym.monitoring.pictures.scene import SensorScores
from anomaly_gym.monitoring.problem import MonitoringProblem
from anomaly_gym.monitoring.state import Baseline
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations, Records, records
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.randomness import place_in, uniform_at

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


class MonitoringEpisodes(ArrayEpisodes):
    """An action is PROBE or DECLARE, and K cells."""

    task_class = MonitoringProblem
    reset_options = ("targets", "onset")

    problem: MonitoringProblem

    def __init__(self, stage: MonitoringProblem, size: int) -> None:
        size = whole_number("num_envs", size, 1, MAX_BATCH // stage.num_cells)
        super().__init__(stage, size, stage.num_probes)
        self.episodes = records(Episode, size)
        self._states = np.zeros((size, stage.num_cells), stage.states.dtype)
        self._nows = np.zeros(size, stage.nows.dtype)
        self._scratch = np.zeros(stage.num_cells), np.zeros(stage.num_probes, np.uint32)
        self._everyone = np.arange(size)

    def spaces(self) -> tuple[spaces.Box, spaces.MultiDiscrete]:
        return spaces_for(self.problem.num_cells, self.problem.num_probes)

    def begin(self, lanes: Rows, **forced: Ints) -> None:
        targets, onsets = forced.get("targets"), forced.get("onset")
        stage, fresh = self.problem, records(Episode, len(lanes))
        fresh["key"] = keys = self.keys[lanes]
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

    def advance(self, actions: Ints) -> Ints:
        stage, episodes, running = self.problem, self.episodes, self.running
        actions = np.array(actions, order="C")
        self.probed = running & (actions[:, 0] == PROBE)
        self.measurements.fill(0.0)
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
        self.rewards = np.zeros(self.size)
        if len(ended):
            late, declared = episodes["steps"][ended] - episodes["onset"][ended], actions[ended, 1]
            wrong = self.timed_out[ended] | (late < 0) | (declared != episodes["target"][ended])
            episodes["wrong"][ended], episodes["delay"][ended] = wrong, np.maximum(late, 0)
            episodes["declared"][ended] = declared
            self.rewards[ended] = 0.0 - stage.cost * np.maximum(late, 0) - wrong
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
        return rows

    def facts(self, rows: Rows) -> dict[str, Any]:
        episodes = self.episodes[rows]
        return {
            "is_success": ~episodes["wrong"],
            "targets": episodes["target"][:, None],
            "delay": episodes["delay"],
            "duration": episodes["steps"],
            "onset": np.where(episodes["onset"] == NEVER, -1, episodes["onset"]),
        }

    def reseed(self, rows: Rows, seeds: Any) -> None:
        super().reseed(rows, seeds)
        self.episodes["key"][rows] = seeds

    def describe_actions(self) -> str:
        return (
            f"PROBE (0) or DECLARE (1), followed by {self.problem.num_probes:,} of the cells "
            f"from 0 to {self.problem.num_cells - 1:,}"
        )

    def checked_option(self, name: str, value: Any) -> Ints:
        is_onset, entries = name == "onset", np.array(value, object)
        if entries.size != 1 and entries.shape != ((self.size,) if is_onset else (self.size, 1)):
            raise InputError(
                f"{name} must be one number, or one for each environment, got {shown(value)}"
            )
        highest = NEVER if is_onset else self.problem.num_cells - 1
        numbers = [
            NEVER if is_onset and is_never(each) else whole_number(name, each, 0, highest)
            for each in entries.flat
        ]
        return np.broadcast_to(numbers, self.size)

    def scene(self, lane: int) -> SensorScores:
        episode, steps = self.episodes[lane], int(self.episodes["steps"][lane])
        seen, verdict = self.observe(np.array([lane])).reshape(-1, len(FEATURES)), ""
        if self.timed_out[lane] or self.num_actions[lane] > steps:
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
