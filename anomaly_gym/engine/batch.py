"""A batch of episodes: the state that the rules work on."""

from typing import Any

import numpy as np

from anomaly_gym.arrays import Floats, Ints, Observations
from anomaly_gym.checks import InputError, shown, whole_number
from anomaly_gym.engine import rules
from anomaly_gym.engine.sensors import sensor_for
from anomaly_gym.engine.targets import coin_chances
from anomaly_gym.problem import Problem, known_count

MAX_BATCH_CELLS = 20_000_000
"""The most cells, over all its episodes, that one batch holds."""


def action_size(problem: Problem) -> int:
    """The length of an action: its kind, then max(K, L) cells."""
    return 1 + max(problem.num_probes, known_count(problem, "an action"))


class Engine:
    """Episodes side by side, one in each lane. A lane whose episode has ended waits for `start`.

    Every array has a row per lane, and is overwritten as the episodes go on.

    Attributes:
        seeds, episodes: The seed and the number of the episode that `start` begins next.
        running: Whether an episode is under way.
        steps: Its time steps so far, which is its delay once it has ended.
        llr_sums, visits: Each cell's sum of log-likelihood ratios, and its measurements so far.
        targets: The target cells, in no particular order.
        rewards, probed: The last action's reward, and whether it was a probe. An episode that
            ended on a probe was truncated.
    """

    def __init__(self, problem: Problem, lanes: int) -> None:
        count = known_count(problem, "the search")
        cells, probes = problem.num_cells, problem.num_probes
        most = MAX_BATCH_CELLS // cells
        lanes = whole_number("num_envs", lanes, 1, most, f"{MAX_BATCH_CELLS:,} cells in all")
        self.problem = problem
        self.seeds = np.zeros(lanes, np.uint64)
        self.episodes = np.zeros(lanes, np.int64)
        self.running = np.zeros(lanes, np.bool_)
        self.steps = np.zeros(lanes, np.int64)
        self.llr_sums = np.zeros((lanes, cells))
        self.visits = np.zeros((lanes, cells), np.int64)
        self.targets = np.zeros((lanes, count), np.int64)
        self.rewards = np.zeros(lanes)
        self.probed = np.zeros(lanes, np.bool_)

        self._action_shape = (lanes, action_size(problem))
        self._max_steps = int(problem.max_steps)
        self._sensor = sensor_for(problem.f, problem.g)
        self._chances = coin_chances(problem, count)
        self._keys = np.zeros(lanes, np.uint64)
        self._is_target = np.zeros((lanes, cells), np.bool_)
        self._ended = np.zeros(lanes, np.int64)
        self._drawn_visits = np.zeros((lanes, probes), np.int64)
        self._uniforms = np.full(lanes * probes, 0.5)
        self._at_target = np.zeros(lanes * probes, np.bool_)
        self._values = np.zeros(lanes * probes)
        self._llrs = np.zeros(lanes * probes)

    def start(self, lanes: Ints, targets: Ints | None = None) -> None:
        """Begin the next episode in these lanes, with `targets` (a row for each) if given."""
        rules.start(
            lanes,
            self.seeds,
            self.episodes,
            self._chances,
            self._keys,
            self.running,
            self.steps,
            self.llr_sums,
            self.visits,
            self._is_target,
            self.targets,
        )
        if targets is not None:
            self.targets[lanes] = targets
            self._is_target[lanes] = False
            self._is_target[lanes[:, None], targets] = True

    def step(self, actions: Ints) -> Ints:
        """Carry out `checked_actions`, and return the lanes that ended, valid until the next step.

        Lanes that are not running ignore their action. If a running lane's action is outside the
        action space, this raises and no lane changes.
        """
        illegal = rules.draw(
            actions,
            self._keys,
            self.running,
            self.visits,
            self._is_target,
            self._drawn_visits,
            self._uniforms,
            self._at_target,
        )
        if illegal >= 0:
            raise self._action_error(f"{shown(actions[illegal])} is outside the action space")
        self._sensor.measure(self._uniforms, self._at_target, self._values, self._llrs)
        endings = rules.act(
            actions,
            self.problem.cost,
            self._max_steps,
            self._drawn_visits,
            self._llrs,
            self.running,
            self.steps,
            self.llr_sums,
            self.visits,
            self._is_target,
            self.targets,
            self.rewards,
            self.probed,
            self._ended,
        )
        return self._ended[:endings]

    def observe(self) -> Observations:
        """A new array of every lane's observation."""
        return self.llr_sums.astype(np.float32)

    @property
    def measurements(self) -> Floats:
        """The K values that the last step measured. Only rows that `probed` have a meaning."""
        return self._values.reshape(self._drawn_visits.shape)

    def succeeded(self, ended: Ints | int) -> Any:
        """Whether the episodes that the last step ended had the right answer."""
        return self.rewards[ended] == 0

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
