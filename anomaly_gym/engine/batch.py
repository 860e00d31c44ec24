"""A batch of episodes: the state that the rules work on."""

from typing import Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike, NDArray

from anomaly_gym.arrays import Bools, Floats, Ints, Observations, Records, Tallies
from anomaly_gym.checks import InputError, shown, whole_number
from anomaly_gym.compiled import as_count
from anomaly_gym.constants import DECLARE
from anomaly_gym.engine import rules
from anomaly_gym.engine.sensors import Sensor, sensor_for
from anomaly_gym.engine.spaces import action_space, observation_space
from anomaly_gym.engine.targets import coin_chances
from anomaly_gym.posterior import answer_errors, error_workspace
from anomaly_gym.problem import Problem, known_count, log_prior

MAX_BATCH_CELLS = 10_000_000
"""The most cells, over all its episodes, that one batch holds."""


class Engine:
    """Episodes side by side, one in each lane. A lane whose episode has ended waits for `start`.

    Every array has a row per lane, and is overwritten as the episodes go on. A lone lane
    that is not `batched` takes actions and gives observations and measurements without that axis.
    Measurements come from f and g, unless another `sensor` is given.

    Attributes:
        episodes: The number of the episode that `start` begins next.
        running: Whether an episode is under way.
        steps: Its time steps so far, which are its delay once it has ended.
        targets: The target cells, in no particular order.
        rewards, probed: The last action's reward, and whether it was a probe. An episode that
            ended with a reward of 0 was a success.
    """

    _KINDS = "PROBE (0) or DECLARE (1)"
    _LAST_KIND = DECLARE

    def __init__(
        self, problem: Problem, lanes: int, *, batched: bool = True, sensor: Sensor | None = None
    ) -> None:
        self.problem = problem
        count, named = self._counts()
        cells, probes = problem.num_cells, problem.num_probes
        most = MAX_BATCH_CELLS // cells
        lanes = whole_number("num_envs", lanes, 1, most, f"{MAX_BATCH_CELLS:,} cells in all")
        self.num_lanes = lanes
        self.episodes = np.zeros(lanes, np.int64)
        self.running = np.zeros(lanes, np.bool_)
        self.steps = np.zeros(lanes, np.uint32)
        self.targets = np.zeros((lanes, count), np.int64)
        self.rewards = np.zeros(lanes)
        self.probed = np.zeros(lanes, np.bool_)

        self._batched = batched
        self._action_shape = (lanes, 1 + max(probes, named))[0 if batched else 1 :]
        self._num_probes, self._num_targets = as_count(probes), as_count(count)
        self._num_named = as_count(named)
        self._max_steps = int(problem.max_steps)
        self._chances = coin_chances(problem, count)
        self._sensor = sensor or sensor_for(problem.f, problem.g)
        self._seeds, self._keys = np.zeros(lanes, np.uint64), np.zeros(lanes, np.uint64)
        self._for_errors: tuple[Floats, Floats] | None = None
        self._probing = np.zeros(lanes, np.bool_)
        self._ends = np.zeros(lanes, np.uint32)
        self._ended = np.zeros(lanes, np.int64)
        self._cells = np.zeros(lanes * cells, rules.CELL)
        self._observations = np.zeros(lanes * cells, np.float32)
        # An entry for each probe of each lane.
        self._places = np.zeros(lanes * probes, np.uint64)
        self._visits = np.zeros(lanes * probes, np.uint32)
        self._at_target = np.zeros(lanes * probes, np.bool_)
        self._uniforms = np.zeros(lanes * probes)
        self._values = np.zeros(lanes * probes)
        self._llrs = np.zeros(lanes * probes)

    @property
    def cells(self) -> Records:
        """The `rules.CELL` records: `llr_sum`, `visits` and `is_target`."""
        return self._cells.reshape(self.num_lanes, -1)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One lane's observation space and action space."""
        return observation_space(self.problem), action_space(self.problem)

    def seed(self, lanes: Ints, seeds: ArrayLike, episodes: ArrayLike = 0) -> None:
        """Choose the seed and the number of the episode that these lanes start next."""
        self._seeds[lanes], self.episodes[lanes] = seeds, episodes

    def start(self, lanes: Ints, targets: Ints | None = None) -> None:
        """Begin the next episode in these lanes, with `targets` (a row for each) if given."""
        rules.start(
            lanes,
            self.problem.num_cells,
            self._num_targets,
            self._chances,
            self._seeds,
            self.episodes,
            self._keys,
            self.steps,
            self.running,
            self._cells,
            self._observations,
            self.targets,
        )
        if targets is not None:
            self.targets[lanes] = targets
            self.cells["is_target"][lanes] = False
            rows, slots = np.nonzero(targets >= 0)
            self.cells["is_target"][lanes[rows], targets[rows, slots]] = True

    def step(self, actions: Ints) -> Ints:
        """Carry out `checked_actions`, and return the lanes that ended, valid until the next step.

        Lanes that are not running ignore their action. If a running lane's action is outside the
        action space, this raises and no lane changes.
        """
        problem, flat_actions = self.problem, actions.ravel()
        legal = rules.draw(
            flat_actions,
            problem.num_cells,
            self._num_probes,
            self._num_named,
            self._LAST_KIND,
            self._keys,
            self.running,
            self._cells,
            self._probing,
            self._places,
            self._visits,
            self._at_target,
            self._uniforms,
        )
        if not legal:
            self.check_legal(actions)
        self._sensor.measure(self._uniforms, self._at_target, self._values, self._llrs)
        return self._ended[: self._act(flat_actions)]

    def check_legal(self, actions: Ints) -> None:
        """Raise if a running lane's action is outside the action space."""
        rows = actions.reshape(self.num_lanes, -1)[self.running]
        outside = (rows < 0) | (rows >= self.problem.num_cells)
        outside[:, 0] = (rows[:, 0] < 0) | (rows[:, 0] > self._LAST_KIND)
        if outside.any():
            culprit = rows[outside.any(axis=1)][0]
            raise self._action_error(f"{shown(culprit)} is outside the action space")

    def _act(self, flat_actions: Ints) -> int:
        problem = self.problem
        return rules.act(
            flat_actions,
            problem.num_cells,
            self._num_probes,
            self._num_targets,
            problem.cost,
            self._max_steps,
            self._probing,
            self._places,
            self._visits,
            self._values,
            self._llrs,
            self.steps,
            self.running,
            self._cells,
            self._observations,
            self.targets,
            self.rewards,
            self.probed,
            self._ends,
            self._ended,
        )

    def observe(self) -> Observations:
        """A new array of every lane's observation."""
        return self._shaped(self._observations.copy())

    def payoffs(self) -> Floats:
        """The last step's rewards as the environment pays them, valid until the next step."""
        return self.rewards

    def target_list(self, lane: int) -> list[int]:
        """One lane's targets in rising order."""
        return sorted(cell for cell in self.targets[lane].tolist() if cell >= 0)

    def delays(self) -> Tallies:
        """The time of each ended episode's last declaration."""
        return self.steps

    def timed_out(self) -> Bools:
        """Whether each episode that the last step ended ran out of steps."""
        return self.probed

    def actions_taken(self) -> Tallies:
        """The actions so far of each lane that acted in the last step."""
        return self.steps + ~self.probed

    def answer_errors(self, ended: Ints, actions: Ints) -> Floats:
        """The posterior error of the answers that these lanes just gave, if they gave any."""
        if self._for_errors is None:
            self._for_errors = log_prior(self.problem), error_workspace(self.problem)
        log_weights, workspace = self._for_errors
        errors = np.empty(len(ended))
        sums = self.cells["llr_sum"]
        answer_errors(ended, sums, log_weights, actions, 1, self._num_named, workspace, errors)
        return errors

    def measurements(self) -> Floats:
        """A new array of the K values that each lane just measured; zeros if it did not probe."""
        return self._shaped(self._values.copy())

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
        return np.ascontiguousarray(actions, np.int64)

    def _counts(self) -> tuple[int, int]:
        """The most targets, and the cells that a declaration names."""
        count = known_count(self.problem, "this environment")
        return count, count

    def _shaped(self, flat: NDArray[Any]) -> NDArray[Any]:
        return flat.reshape(self.num_lanes, -1) if self._batched else flat

    def _action_error(self, fault: str) -> InputError:
        listed = self._action_shape[-1] - 1
        return InputError(
            f"{fault}. An action is {self._KINDS}, followed by {listed:,} "
            f"{'cell' if listed == 1 else 'cells'} from 0 to {self.problem.num_cells - 1:,}"
        )
