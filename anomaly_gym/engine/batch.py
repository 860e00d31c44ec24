"""A batch of episodes: the state that the rules work on."""

from typing import Any, Self

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike, NDArray

from anomaly_gym.beliefs.posterior import answer_errors
from anomaly_gym.engine import rules
from anomaly_gym.engine.sensors import Sensor, sensor_for
from anomaly_gym.engine.spaces import action_space, observation_space
from anomaly_gym.engine.targets import coin_chances
from anomaly_gym.problem import Problem, known_count, log_prior
from anomaly_gym.problem.constants import DECLARE
from anomaly_gym.support.arrays import Bools, Bytes, Floats, Ints, Observations, Tallies
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.compiled import as_count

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
        llr_sums, visits, is_target: An entry for each cell.
        rewards, probed, ends: The last action's reward, whether it was a probe, and whether it
            ended the episode. One that ended with a reward of 0 was a success.
    """

    _KINDS = "PROBE (0) or DECLARE (1)"
    _LAST_KIND = DECLARE
    _KEPT: tuple[str, ...] = (
        *("episodes", "running", "steps", "targets", "llr_sums", "visits", "is_target"),
        *("_seeds", "_keys"),
    )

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
        self.ends = np.zeros(lanes, np.bool_)

        self._batched = batched
        self._action_shape = (lanes, 1 + max(probes, named))[0 if batched else 1 :]
        self._num_probes, self._num_targets = as_count(probes), as_count(count)
        self._num_named = as_count(named)
        self._max_steps = int(problem.max_steps)
        self._chances = coin_chances(problem, count)
        self._sensor = sensor or sensor_for(problem.f, problem.g)
        self._seeds, self._keys = np.zeros(lanes, np.uint64), np.zeros(lanes, np.uint64)
        self._log_prior = log_prior(problem)
        self._probing = np.zeros(lanes, np.bool_)
        self._ended = np.zeros(lanes, np.int64)
        self._llr_sums = np.zeros(lanes * cells)
        self._visits = np.zeros(lanes * cells, np.uint32)
        # Numba tests each boolean that it copies. Bytes are three times as quick.
        self._is_target = np.zeros(lanes * cells, np.uint8)
        # An entry for each probe of each lane.
        self._places = np.zeros(lanes * probes, np.uint32)
        self._probe_counts = np.zeros(lanes * probes, np.uint32)
        self._at_target = np.zeros(lanes * probes, np.uint8)
        self._uniforms = np.zeros(lanes * probes)
        self._values = np.zeros(lanes * probes)
        self._llrs = np.zeros(lanes * probes)

    @property
    def llr_sums(self) -> Floats:
        return self._llr_sums.reshape(self.num_lanes, -1)

    @property
    def visits(self) -> Tallies:
        return self._visits.reshape(self.num_lanes, -1)

    @property
    def is_target(self) -> Bytes:
        return self._is_target.reshape(self.num_lanes, -1)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One lane's observation space and action space."""
        return observation_space(self.problem), action_space(self.problem)

    def seed(self, lanes: Ints, seeds: ArrayLike, episodes: ArrayLike = 0) -> None:
        """Choose the seed and the number of the episode that these lanes start next."""
        self._seeds[lanes], self.episodes[lanes] = seeds, episodes

    def reseed(self, lanes: Ints, seeds: ArrayLike) -> None:
        """`seed`, and give the episodes under way other measurements from now on."""
        self.seed(lanes, seeds)
        self._keys[lanes] = seeds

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
            self._llr_sums,
            self._visits,
            self._is_target,
            self.targets,
        )
        if targets is not None:
            self.targets[lanes] = targets
            self.is_target[lanes] = False
            rows, slots = np.nonzero(targets >= 0)
            self.is_target[lanes[rows], targets[rows, slots]] = True

    def narrowed(self, lanes: Ints) -> Self:
        """An engine of just these lanes, whose episodes go on as they would have here."""
        narrow = type(self)(self.problem, len(lanes), sensor=self._sensor)
        for name in self._KEPT:
            getattr(narrow, name)[:] = getattr(self, name).take(lanes, axis=0)
        return narrow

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
            self._visits,
            self._is_target,
            self._probing,
            self._places,
            self._probe_counts,
            self._at_target,
            self._uniforms,
        )
        if not legal:
            self.check_legal(actions)
        # New arrays can be handed out, which is quicker than copying them.
        values, self.rewards = np.empty(len(self._llrs)), np.empty(self.num_lanes)
        self._sensor.measure(self._uniforms, self._at_target.view(np.bool_), values, self._llrs)
        self._values, self.probed, self._probing = values, self._probing, self.probed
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
            self.probed,
            self._places,
            self._probe_counts,
            self._values,
            self._llrs,
            self.steps,
            self.running,
            self._llr_sums,
            self._visits,
            self._is_target,
            self.targets,
            self.rewards,
            self.ends,
            self._ended,
        )

    def observe(self) -> Observations:
        """A new array of every lane's observation."""
        observations = np.empty(len(self._llr_sums), np.float32)
        rules.observe(self._llr_sums, observations)
        return self._shaped(observations)

    def payoffs(self) -> Floats:
        """The last step's rewards as the environment pays them. Each step makes a new array."""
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
        count = len(self._num_named)
        return answer_errors(ended, self.llr_sums, self._log_prior, actions, 1, count)

    def measurements(self) -> Floats:
        """The K values that each lane just measured, or zeros. Each step makes a new array."""
        return self._shaped(self._values)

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
