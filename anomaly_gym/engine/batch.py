"""A batch of episodes, as Python sees it."""

import functools
from functools import partial
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike, NDArray

from anomaly_gym.beliefs.modes import Chains
from anomaly_gym.engine import loops, spaces
from anomaly_gym.engine.loops import Batch, Hiding, Lanes, Step
from anomaly_gym.engine.sensors import Probes, Sensor, sensor_for
from anomaly_gym.engine.state import NEVER, Cell, CellWithModes, Episode, Rules
from anomaly_gym.engine.targets import coin_chances
from anomaly_gym.problem import Problem, count_range, kinds_of, known_count, refuse_wider
from anomaly_gym.problem.layout import Layout
from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations
from anomaly_gym.support.calls import Call, Calls
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.compiled import few, records

MAX_BATCH_CELLS = 10_000_000
"""The most cells, over all its episodes, that one batch holds."""


class Engine:
    """Episodes side by side, one in each lane. A lane whose episode has ended waits for `start`.

    Every array has a row per lane, and is overwritten as the episodes go on. A lone lane
    that is not `batched` takes actions and gives observations and measurements without that axis.
    Measurements come from f and g, unless another `sensor` is given. An `onset` is forced on every
    episode.

    Attributes:
        episodes, cells: The records of `engine/state.py`.
        targets: The target cells in no particular order, then -1 for each that the count lacks.
        last: The last step.
        starting: The lanes that the `starting_call` begins.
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
        rules, kinds = _rules_of(problem, self.flagging), kinds_of(problem)
        (fewest, most), cells, probes = count_range(problem), problem.num_cells, problem.num_probes
        limit = f"{MAX_BATCH_CELLS:,} cells in all"
        lanes = whole_number("num_envs", lanes, 1, MAX_BATCH_CELLS // cells, limit)
        self.problem, self.num_lanes, self.episodes = problem, lanes, records(Episode, lanes)
        fields = Cell if rules.chains is None else CellWithModes
        self.cells = records(fields, lanes, cells, shares=(np.float64, (kinds.num_modes,)))
        self.cells["kind"] = kinds.of_cell
        self.targets = np.zeros((lanes, most), np.int64)
        self.observations = np.zeros((lanes, rules.layout.width), np.float32)
        self.starting, ended = Lanes.of(lanes), Lanes.of(lanes)
        actions = np.zeros((lanes, 1 + max(probes, rules.num_named)), np.int64)
        self.last = Step(
            actions, np.zeros(lanes), np.zeros(lanes, np.bool_), np.zeros((lanes, probes)), ended
        )
        self.batch = Batch(
            rules,
            self.episodes,
            self.cells,
            self.observations,
            self.last,
            Probes.of(lanes * probes, kinds.num_modes),
            np.zeros((lanes, 2 * probes * bool(problem.switch_cost)), np.uint32),
        )
        self._sensor = sensor or sensor_for(kinds.laws)
        chances = np.array([coin_chances(problem, n) for n in range(fewest, most + 1)])
        self._hiding = Hiding(few(fewest), chances, self.targets, onset)
        self._batched, self._action_shape = batched, actions.shape[0 if batched else 1 :]

    def starting_call(self) -> Call:
        return partial(loops.start, self.batch, self.starting, self._hiding)

    def measuring_call(self) -> Call:
        return self._sensor.measuring(self.batch.probes)

    @functools.cached_property
    def _start(self) -> Calls:
        return Calls([self.starting_call()])

    @functools.cached_property
    def _step(self) -> Calls:
        batch, probing, answering = self.batch, Lanes.of(self.num_lanes), Lanes.of(self.num_lanes)
        return Calls(
            [
                partial(loops.sort_out, batch, probing, answering),
                partial(loops.draw, batch, probing),
                self.measuring_call(),
                partial(loops.act, batch, probing, answering),
            ]
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy binds its own calls."""
        return {name: each for name, each in vars(self).items() if not isinstance(each, Calls)}

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One lane's observation space and action space."""
        problem, flagging = self.problem, self.flagging
        return spaces.observation_space(problem, flagging), spaces.action_space(problem, flagging)

    def seed(self, lanes: Ints, seeds: ArrayLike, episodes: ArrayLike = 0) -> None:
        """Choose the seed and the number of the episode that these lanes start next."""
        self.episodes["seed"][lanes], self.episodes["next_number"][lanes] = seeds, episodes

    def reseed(self, lanes: Ints, seeds: ArrayLike) -> None:
        """`seed`, and give the episodes under way other measurements from now on."""
        self.seed(lanes, seeds)
        self.episodes["key"][lanes] = seeds

    def start(
        self, lanes: Ints | Indices, targets: Ints | None = None, onsets: Ints | None = None
    ) -> None:
        """Begin the next episode in these lanes, with their `targets` and `onsets` if given."""
        self.starting.numbers[: len(lanes)], self.starting.length[0] = lanes, len(lanes)
        self._start.run()
        if targets is not None:
            rows, slots = np.nonzero(targets >= 0)
            self.targets[lanes], self.episodes["targets"][lanes] = targets, (targets >= 0).sum(1)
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
        self.last.actions[:] = actions
        if self._step.run():
            self.check_legal(actions)
        return self.last.ended.numbers[: self.last.ended.length.item()]

    def check_legal(self, actions: Ints) -> None:
        """Raise if a running lane's action is outside the action space."""
        rows = actions.reshape(self.num_lanes, -1)[self.episodes["running"]]
        outside = (rows < 0) | (rows >= spaces.action_options(self.problem, self.flagging))
        if outside.any():
            culprit = rows[outside.any(axis=1)][0]
            raise self._action_error(f"{shown(culprit)} is outside the action space")

    def observe(self) -> Observations:
        """A new array of every lane's observation."""
        return self._shaped(self.observations)

    def payoffs(self) -> Floats:
        """A new array of the last step's rewards, as the environment pays them."""
        return self.last.rewards.copy()

    def measurements(self) -> Floats:
        """A new array of the K values that each lane just measured, or zeros."""
        return self._shaped(self.last.measurements)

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

    def _shaped(self, rows: NDArray[Any]) -> NDArray[Any]:
        return (rows if self._batched else rows[0]).copy()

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
    if _rules_of(problem, flagging).chains is None:
        return np.zeros(Layout.of(problem, flagging).width, np.float32)
    engine = (FlaggingEngine if flagging else Engine)(problem, 1, batched=False)
    engine.start(np.zeros(1, np.int64))
    return engine.observe()


def _rules_of(problem: Problem, flagging: bool) -> Rules:
    named = 0 if flagging else known_count(problem, "this environment")
    if flagging:
        advice = ": its one declaration is the alarm, and ends the episode. Use AnomalySearch-v0"
        refuse_wider(problem, "flagging", "an onset_rate", advice=advice)
    modes, late = kinds_of(problem).num_modes, problem.onset_rate is not None
    chains = Chains.of(problem) if modes > 1 or late else None
    return Rules(
        num_cells=problem.num_cells,
        num_probes=few(problem.num_probes),
        num_named=few(named),
        cost=problem.cost,
        switch_cost=problem.switch_cost,
        max_steps=int(problem.max_steps),
        flagging=few(flagging),
        late=few(late),
        num_modes=few(modes),
        moving=few(chains is not None and chains.can_move()),
        chains=chains,
        layout=Layout._make(few(start, 0) for start in Layout.of(problem, flagging)),
    )
