"""A batch of episodes, as Python sees it."""

import inspect
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from anomaly_gym.search import spaces
from anomaly_gym.search import step as loops
from anomaly_gym.search.beliefs.modes import Chains
from anomaly_gym.search.problem import Problem, count_range, kinds_of, known_count, refuse_wider
from anomaly_gym.search.sensors import FIRST_LLR, Sensor, sensor_for
from anomaly_gym.search.spaces import Layout
from anomaly_gym.search.state import NEVER, Cell, CellWithModes, Episode, Rules
from anomaly_gym.search.targets import coin_chances
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations, Records, records
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.compiled import Kernel

MAX_BATCH_CELLS = 10_000_000
"""The most cells, over all its episodes, that one batch holds."""


class Calls(NamedTuple):
    """The kernels of `loops.py`, with an engine's arrays as their first arguments."""

    start: partial[None]
    sense: partial[tuple[int, int, int]]
    widen: partial[None] | None
    finish: partial[int]


class Engine:
    """Episodes side by side, one in each lane. A lane whose episode has ended waits for `start`.

    Every array has a row per lane, and is overwritten as the episodes go on. A lone lane
    that is not `batched` takes actions and gives observations without that axis.
    Measurements come from f and g, unless another `sensor` is given. An `onset` is forced on every
    episode.

    Attributes:
        episodes, cells: The records of `engine/state.py`.
        targets: The target cells in no particular order, then -1 for each that the count lacks.
        actions, rewards, probed: Those of the last step, and whether it was a probe.
        probing, num_probing, readings: The lanes that it probed in, and what the sensor read.
        spots: Each probe's cell, counted through all the lanes.
        recent: With a switch cost, the K cells of the last probe, and of the one before.
    """

    flagging = False

    def __init__(
        self,
        problem: Problem,
        lanes: int,
        *,
        batched: bool = True,
        sensor: Sensor | None = None,
        onset: int = -1,
    ) -> None:
        (fewest, most), cells, probes = count_range(problem), problem.num_cells, problem.num_probes
        kinds, self.chains = kinds_of(problem), _chains_of(problem)
        self.settings = _rules_of(problem, self.flagging, self.chains, onset)
        limit = f"{MAX_BATCH_CELLS:,} cells in all"
        lanes = whole_number("num_envs", lanes, 1, MAX_BATCH_CELLS // cells, limit)
        self.problem, self.num_lanes, self.episodes = problem, lanes, records(Episode, lanes)
        if self.chains is None:
            self.cells = records(Cell, lanes, cells, align=False)  # More fit in the cache.
        else:
            self.cells = records(CellWithModes, lanes, cells, shares=(float, (kinds.num_modes,)))
            self.cells["kind"] = kinds.of_cell
        self.cells["first_law"] = kinds.of_cell * np.uint32(1 + kinds.num_modes)
        self.targets = np.zeros((lanes, most), np.int64)
        self.observations = np.zeros((lanes, self.settings[0].width), np.float32)
        self.actions = np.zeros((lanes, self.settings[0].action_width), np.int64)
        self.rewards, self.probed = np.zeros(lanes), np.zeros(lanes, np.bool_)
        self.recent = np.zeros((lanes, 2 * probes * bool(problem.switch_cost)), np.uint32)
        self.ended, self.probing = np.zeros(lanes, np.uint32), np.zeros(lanes, np.uint32)
        self.readings = np.zeros((FIRST_LLR + kinds.num_modes, lanes * probes))
        self.spots = np.zeros(lanes * probes, np.uint32)
        self._sensor = sensor or sensor_for(kinds.laws)
        self.chances = np.array([coin_chances(problem, n) for n in range(fewest, most + 1)])
        self.num_probing = 0
        self._batched, self._action_shape = batched, self.actions.shape[0 if batched else 1 :]

    @cached_property
    def calls(self) -> Calls:
        lanes, size = self.num_lanes, self.readings.shape[1]
        options = spaces.action_options(self.problem, self.flagging)
        arrays = vars(self) | {
            "all_cells": self.cells.ravel(),
            "all_seen": self.observations.ravel(),
            "entries": self.actions.ravel(),
            "options": np.tile(np.array(options, np.uint32), lanes),  # For each of the entries.
            "table": self._sensor.table,
            "answering": np.zeros(lanes, np.uint32),  # The lanes that flag or declare.
            # For each probe: its place in the stream, and its law.
            "places": np.zeros(size, np.uint64),
            "laws": np.zeros(size, np.uint32),
        }

        def bound(function: Callable[..., Any], *then: Any) -> partial[Any]:
            names = list(inspect.signature(function).parameters)
            first = [arrays[name] for name in names[: len(names) - len(then)]]
            if isinstance(function, Kernel):
                return function.bind(*first, then=then)
            return partial(function, *first)

        is_wider = self.observations.shape[1] > self.problem.num_cells
        return Calls(
            start=bound(loops.start, self.ended),
            sense=bound(loops.sensing(self._sensor.measure, self._sensor.is_compiled)),
            widen=bound(loops.widen, 0) if is_wider else None,
            finish=bound(loops.finish, 0, 0),
        )

    @property
    def running(self) -> Bools:
        return self.episodes["running"]  # type: ignore[no-any-return]

    @property
    def timed_out(self) -> Bools:
        return self.episodes["timed_out"]  # type: ignore[no-any-return]

    @property
    def taken(self) -> Ints:
        """The actions of each lane's episode so far."""
        return self.episodes["actions"]  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        """A copy binds its own calls."""
        return {
            name: each for name, each in vars(self).items() if not isinstance(each, Calls | partial)
        }

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One lane's observation space and action space."""
        problem, flagging = self.problem, self.flagging
        return spaces.observation_space(problem, flagging), spaces.action_space(problem, flagging)

    def seed(self, lanes: Ints | Indices, seeds: ArrayLike, episodes: ArrayLike = 0) -> None:
        """Choose the seed and the number of the episode that these lanes start next."""
        self.episodes["seed"][lanes], self.episodes["next_number"][lanes] = seeds, episodes

    def reseed(self, lanes: Ints | Indices, seeds: ArrayLike) -> None:
        """`seed`, and give the episodes under way other measurements from now on."""
        self.seed(lanes, seeds)
        self.episodes["key"][lanes] = seeds

    def start(
        self, lanes: Ints | Indices, targets: Ints | None = None, onsets: Ints | None = None
    ) -> None:
        """Begin the next episode in these lanes, with their `targets` and `onsets` if given."""
        self.calls.start(lanes.astype(np.uint32, copy=False))
        if targets is not None:
            rows, slots = np.nonzero(targets >= 0)
            self.targets[lanes], self.episodes["unfound"][lanes] = targets, (targets >= 0).sum(1)
            self.cells["is_target"][lanes] = False
            self.cells["is_target"][lanes[rows], targets[rows, slots]] = True
        if onsets is not None:
            self.episodes["onset"][lanes] = onsets
            self.targets[lanes[onsets == NEVER]] = -1

    def step(self, actions: Ints) -> Indices:
        """Carry out `checked_actions`, and return the lanes that ended, until the next step.

        Lanes that are not running ignore their action. If a running lane's action is outside the
        action space, this raises and no episode changes.
        """
        _, sense, widen, finish = self.calls
        self.actions[...] = actions
        num_probing, num_answering, num_ended = sense()
        if num_probing == loops.ILLEGAL:
            self.check_legal(actions)
            self.actions[~self.episodes["running"]] = 0
            num_probing, num_answering, num_ended = sense()
        self.num_probing = num_probing
        if widen is not None:
            widen(num_probing)
        if num_ended or num_answering:
            num_ended = finish(num_ended, num_answering)
        return self.ended[:num_ended]

    def check_legal(self, actions: Ints) -> None:
        """Raise if a running lane's action is outside the action space."""
        rows = actions.reshape(self.num_lanes, -1)[self.episodes["running"]]
        outside = (rows < 0) | (rows >= spaces.action_options(self.problem, self.flagging))
        if outside.any():
            culprit = rows[outside.any(axis=1)][0]
            raise self._action_error(f"{shown(culprit)} is outside the action space")

    def observe(self) -> Observations:
        """A new array of every lane's observation."""
        return (self.observations if self._batched else self.observations[0]).copy()

    def payoffs(self) -> Floats:
        """The last step's rewards as the environment pays them, until the next step."""
        return self.rewards

    def target_list(self, lane: int) -> list[int]:
        """One lane's targets in rising order."""
        return sorted(cell for cell in self.targets[lane].tolist() if cell >= 0)

    def checked_actions(self, given: Any) -> Ints:
        """A user's actions as `step` takes them."""
        shape = self._action_shape
        try:
            actions = np.asarray(given)
        except (TypeError, ValueError):
            raise self._action_error(f"{shown(given)} is not an array of shape {shape}") from None
        if actions.shape != shape:
            raise self._action_error(
                f"expected actions of shape {shape}, got shape {actions.shape}: {shown(given)}"
            )
        if actions.dtype.kind not in "iu":
            raise self._action_error(f"expected integers, got {actions.dtype}: {shown(given)}")
        return actions.astype(np.int64, copy=False)

    def _action_error(self, fault: str) -> InputError:
        kinds = (
            "PROBE (0), DECLARE (1) or FLAG (2)" if self.flagging else "PROBE (0) or DECLARE (1)"
        )
        listed = self._action_shape[-1] - 1
        return InputError(
            f"{fault}. An action is {kinds}, followed by {listed:,} "
            f"{'cell' if listed == 1 else 'cells'} from 0 to {self.problem.num_cells - 1:,}"
        )


class FlaggingEngine(Engine):
    """Targets are flagged one at a time, and their count may be unknown."""

    flagging = True


def first_observation(problem: Problem, flagging: bool = False) -> Observations:
    """What every episode begins with."""
    if _chains_of(problem) is None:
        return np.zeros(Layout.of(problem, flagging).width, np.float32)
    engine = (FlaggingEngine if flagging else Engine)(problem, 1, batched=False)
    engine.start(np.zeros(1, np.int64))
    return engine.observe()


def _chains_of(problem: Problem) -> Chains | None:
    is_hidden = kinds_of(problem).num_modes > 1 or problem.onset_rate is not None
    return Chains.of(problem) if is_hidden else None


def _rules_of(problem: Problem, flagging: bool, chains: Chains | None, onset: int) -> Records:
    if flagging:
        advice = ": its one declaration is the alarm, and ends the episode. Use AnomalySearch-v0"
        refuse_wider(problem, "flagging", "an onset_rate", advice=advice)
    array = records(Rules, 1)
    rules = array[0]
    rules.num_named = 0 if flagging else known_count(problem, "this environment")
    rules.num_cells, rules.num_probes = problem.num_cells, problem.num_probes
    rules.fewest, rules.max_steps = count_range(problem)[0], problem.max_steps
    rules.action_width = len(spaces.action_options(problem, flagging))
    rules.cost, rules.switch_cost = problem.cost, problem.switch_cost
    rules.late, rules.forced_onset = problem.onset_rate is not None, onset
    rules.moving = chains is not None and chains.can_move()
    rules.pays_later = flagging or rules.late
    rules.shows_all = rules.late or rules.moving
    rules.flagging, layout = flagging, Layout.of(problem, flagging)
    rules.cusums_at, rules.ages_at, rules.modes_at, rules.probed_at, rules.width = layout
    rules.tracks_probes = problem.num_probes > 1 or layout.width > problem.num_cells
    return array
