"""A batch of episodes: the state that the rules work on."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.arrays import Floats, Ints, Observations
from anomaly_gym.checks import InputError, shown, whole_number
from anomaly_gym.compiled import as_count
from anomaly_gym.engine import rules
from anomaly_gym.engine.sensors import sensor_for
from anomaly_gym.engine.targets import coin_chances
from anomaly_gym.problem import Problem, known_count

MAX_BATCH_CELLS = 10_000_000
"""The most cells, over all its episodes, that one batch holds."""


def action_size(problem: Problem) -> int:
    """The length of an action: its kind, then max(K, L) cells."""
    return 1 + max(problem.num_probes, known_count(problem, "an action"))


class Engine:
    """Episodes side by side, one in each lane. A lane whose episode has ended waits for `start`.

    Every array has a row per lane, and is overwritten as the episodes go on.

    Attributes:
        lanes, cells: The state, as records of `rules.LANE` and `rules.CELL`.
        targets: The target cells, in no particular order.
        rewards, probed: The last action's reward, and whether it was a probe. An episode that
            ended on a probe was truncated; one that ended with a reward of 0 was a success.
    """

    def __init__(self, problem: Problem, lanes: int) -> None:
        count = known_count(problem, "the search")
        cells, probes = problem.num_cells, problem.num_probes
        most = MAX_BATCH_CELLS // cells
        lanes = whole_number("num_envs", lanes, 1, most, f"{MAX_BATCH_CELLS:,} cells in all")
        self.problem = problem
        self.lanes = np.zeros(lanes, rules.LANE)
        self.cells = np.zeros((lanes, cells), rules.CELL)
        self.targets = np.zeros((lanes, count), np.int64)
        self.rewards = np.zeros(lanes)
        self.probed = np.zeros(lanes, np.bool_)

        self._observations = np.zeros((lanes, cells), np.float32)
        self._ended = np.zeros(lanes, np.int64)
        self._probe_shape = (lanes, probes)
        self._action_shape = (lanes, action_size(problem))
        self._num_probes, self._num_targets = as_count(probes), as_count(count)
        self._max_steps = int(problem.max_steps)
        self._chances = coin_chances(problem, count)
        self._sensor = sensor_for(problem.f, problem.g)
        # An entry for each probe of each lane.
        self._positions = np.zeros(lanes * probes, np.uint64)
        self._uniforms = np.zeros(lanes * probes)
        self._at_target = np.zeros(lanes * probes, np.bool_)
        self._values = np.zeros(lanes * probes)
        self._llrs = np.zeros(lanes * probes)

    def seed(self, lanes: Ints, seeds: ArrayLike, episodes: ArrayLike = 0) -> None:
        """Choose the seed and the number of the episode that these lanes start next."""
        self.lanes["seed"][lanes], self.lanes["episode"][lanes] = seeds, episodes

    def start(self, lanes: Ints, targets: Ints | None = None) -> None:
        """Begin the next episode in these lanes, with `targets` (a row for each) if given."""
        rules.start(
            lanes,
            self._num_targets,
            self._chances,
            self.lanes,
            self.cells,
            self._observations,
            self.targets,
        )
        if targets is not None:
            self.targets[lanes] = targets
            self.cells["is_target"][lanes] = False
            self.cells["is_target"][lanes[:, None], targets] = True

    def step(self, actions: Ints) -> Ints:
        """Carry out `checked_actions`, and return the lanes that ended, valid until the next step.

        Lanes that are not running ignore their action. If a running lane's action is outside the
        action space, this raises and no lane changes.
        """
        illegal = rules.draw(
            actions,
            self._num_probes,
            self._num_targets,
            self.lanes,
            self.cells,
            self._positions,
            self._uniforms,
            self._at_target,
        )
        if illegal >= 0:
            raise self._action_error(f"{shown(actions[illegal])} is outside the action space")
        self._sensor.measure(self._uniforms, self._at_target, self._values, self._llrs)
        endings = rules.act(
            actions,
            self._num_probes,
            self._num_targets,
            self.problem.cost,
            self._max_steps,
            self._positions,
            self._values,
            self._llrs,
            self.lanes,
            self.cells,
            self._observations,
            self.targets,
            self.rewards,
            self.probed,
            self._ended,
        )
        return self._ended[:endings]

    def observe(self) -> Observations:
        """A new array of every lane's observation."""
        return self._observations.copy()

    def measurements(self) -> Floats:
        """A new array of the K values that each lane just measured; zeros if it did not probe."""
        return self._values.reshape(self._probe_shape).copy()

    def checked_actions(self, given: Any, *, batched: bool = True) -> Ints:
        """A user's actions as `step` takes them; a lone action if not `batched`."""
        shape = self._action_shape if batched else self._action_shape[1:]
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
        return np.ascontiguousarray(actions if batched else actions[None], np.int64)

    def _action_error(self, fault: str) -> InputError:
        listed = self._action_shape[1] - 1
        return InputError(
            f"{fault}. An action is PROBE (0) or DECLARE (1), followed by {listed:,} "
            f"{'cell' if listed == 1 else 'cells'} from 0 to {self.problem.num_cells - 1:,}"
        )
