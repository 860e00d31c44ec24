"""The rules of AnomalyMonitoring-v0, for a batch of episodes.

Each episode plays the recording from a random start, with a detector of its own. At a random onset,
one sensor gets a fault. A `row` is an episode's place in the batch, and a `moment` is a row of the
recording.
"""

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
from anomaly_gym.monitoring.pictures import SensorScores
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
    """The record of one episode."""

    key: np.uint64
    start: int  # Its first moment.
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
    """The arrays that compiled code needs for a step."""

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

    def __init__(self, problem: MonitoringProblem, size: int) -> None:
        size = whole_number("num_envs", size, 1, MAX_BATCH // problem.num_cells)
        super().__init__(problem, size, problem.num_probes)
        self.episodes = records(Episode, size)
        self._states = np.zeros((size, problem.num_cells), problem.states.dtype)
        self._nows = np.zeros(size, problem.nows.dtype)
        self._scratch = np.zeros(problem.num_cells), np.zeros(problem.num_probes, np.uint32)
        self._everyone = np.arange(size)

    def spaces(self) -> tuple[spaces.Box, spaces.MultiDiscrete]:
        return spaces_for(self.problem.num_cells, self.problem.num_probes)

    def begin(self, rows: Rows, **forced: Ints) -> None:
        problem, keys = self.problem, self.keys[rows]
        place, target, wait, fault, size, sign = uniform_at(place_in(keys, 0, _DRAWS[:, None]))
        places = (place * len(problem.starts)).astype(np.int64)
        targets = problem.targets[(target * len(problem.targets)).astype(np.int64)]
        sizes = faults.SMALLEST * (faults.LARGEST / faults.SMALLEST) ** size

        fresh = records(Episode, len(rows))
        fresh["key"] = keys
        fresh["start"] = problem.starts[places]
        fresh["target"] = forced.get("targets", targets)
        fresh["onset"] = forced.get("onset", np.log(wait) / math.log1p(-problem.onset_rate))
        fresh["fault"] = fault * len(faults.FAULTS)
        fresh["strength"] = np.copysign(sizes, sign - 0.5)
        fresh["stuck"] = problem.states["value"][places, fresh["target"]]
        self.episodes[rows] = fresh
        self._nows[rows] = problem.nows[places]
        # Bytes are copied faster than records.
        self._states.view(np.uint8)[rows] = problem.states.view(np.uint8)[places]

    def advance(self, actions: Ints) -> Ints:
        problem = self.problem
        actions = np.array(actions, order="C")
        self.probed = self.running & (actions[:, 0] == PROBE)
        self.measurements.fill(0.0)
        play = _Play(
            problem.baseline,
            problem.values,
            problem.times,
            problem.gauges,
            self.episodes,
            self._states,
            self._nows,
            self.measurements,
            *self._scratch,
        )
        _probe.again(play, actions, self.probed)

        self.timed_out |= self.probed & (self.episodes["steps"] >= problem.max_steps)
        ended: Ints = (self.running & (self.timed_out | ~self.probed)).nonzero()[0]
        self.rewards = np.zeros(self.size)
        if len(ended):
            self._score(ended, actions[ended, 1])
        return ended

    def _score(self, ended: Ints, declared: Ints) -> None:
        """Declaring before the onset, or another cell, is an error. So is running out of steps."""
        episodes = self.episodes
        late = episodes["steps"][ended] - episodes["onset"][ended]
        wrong = self.timed_out[ended] | (late < 0) | (declared != episodes["target"][ended])
        delay = np.maximum(late, 0)
        episodes["wrong"][ended] = wrong
        episodes["delay"][ended] = delay
        episodes["declared"][ended] = declared
        self.rewards[ended] = 0.0 - self.problem.cost * delay - wrong

    def observe(self, rows: Ints | None = None) -> Observations:
        problem = self.problem
        if rows is None:
            rows = self._everyone
        seen = np.empty((len(rows), problem.num_cells, len(FEATURES)), np.float32)
        turn = problem.num_cells / problem.num_probes
        _observe.again(problem.baseline.sensors, self._states, self._nows, turn, rows, seen)
        return seen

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
        is_onset = name == "onset"
        entries = np.array(value, object)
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

    def scene(self, row: int) -> SensorScores:
        steps = int(self.episodes["steps"][row])
        [seen] = self.observe(np.array([row]))
        has_ended = self.timed_out[row] or self.num_actions[row] > steps
        return SensorScores(
            names=self.problem.cells,
            step=steps,
            scores=seen[:, SCORE],
            just_read=(seen[:, UNREAD] == 0) & (steps > 0),
            alarming=seen[:, ALARMING] > 0,
            verdict=self._verdict(row) if has_ended else "",
        )

    def _verdict(self, row: int) -> str:
        episode, names = self.episodes[row], self.problem.cells
        if self.timed_out[row]:
            outcome = "Out of steps"
        elif episode["wrong"]:
            outcome = f"Wrong: declared {names[episode['declared']]}"
        else:
            outcome = "Right"
        if episode["steps"] < episode["onset"]:
            return f"{outcome}; no fault had begun"
        fault, target = faults.FAULTS[episode["fault"]], names[episode["target"]]
        return f"{outcome}; a {fault} of {target} began after step {episode['onset']}"


@kernel
def _probe(play: _Play, actions: Ints, probed: Bools) -> None:
    """Give each probing episode's detector its next moment. A cell listed twice is read once."""
    for row in range(len(actions)):
        if not probed[row]:
            continue
        episode = play.episodes[row]
        moment = episode.start + episode.steps
        count = 0
        for slot in range(1, actions.shape[1]):
            cell = actions[row, slot]
            play.readings[cell] = value = _reading(play, row, cell)
            play.measurements[row, slot - 1] = _for_the_info(play, moment, cell, value)
            is_repeat = False
            for earlier in range(count):
                is_repeat |= play.chosen[earlier] == cell
            if not is_repeat:
                play.chosen[count] = cell
                count += 1
        states, now, chosen = play.states[row], play.nows[row], play.chosen[:count]
        take_row(play.baseline, states, now, chosen, play.readings, play.times[moment])
        if episode.steps < episode.onset and math.isfinite(play.values[moment, episode.target]):
            episode.stuck = play.values[moment, episode.target]
        episode.steps += 1


@rule
def _reading(play: _Play, row: int, cell: int) -> float:
    """The recorded value, with the episode's fault if that has begun in this cell."""
    episode = play.episodes[row]
    value = play.values[episode.start + episode.steps, cell]
    age = episode.steps - episode.onset + 1
    if cell != episode.target or age < 1:
        return float(value)
    if episode.fault == FREEZE:
        return float(episode.stuck)
    sensor, state = play.baseline.sensors[cell], play.states[row, cell]
    return faulty(sensor, state, episode.fault, episode.strength, value, age, episode.key)


@rule
def _for_the_info(play: _Play, moment: int, cell: int, value: float) -> float:
    """Neither a reading's digits nor a filled gap may show that it was tampered with."""
    healthy = play.values[moment, cell]
    if value == healthy or math.isnan(healthy):
        return float(healthy)
    return as_shown(play.gauges, cell, value)


@kernel
def _observe(
    sensors: Records, states: Records, nows: Records, turn: float, rows: Ints, seen: Observations
) -> None:
    for place, row in enumerate(rows):
        for cell in range(len(sensors)):
            describe(sensors[cell], states[row, cell], turn, nows[row].row, seen[place, cell])
