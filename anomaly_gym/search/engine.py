"""The search's batch of episodes. It holds the arrays, and `step.py` applies the rules to them."""

import functools
import numbers
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from anomaly_gym.episodes import NEVER, Endings, Episodes, Rows
from anomaly_gym.search import spaces
from anomaly_gym.search.beliefs.modes import Chains
from anomaly_gym.search.beliefs.posterior import Weigh, Weights, weighing
from anomaly_gym.search.problem import Problem, count_range, kinds_of, known_count, refuse_wider
from anomaly_gym.search.rules import Cell, CellWithModes, Episode, Settings
from anomaly_gym.search.sensors import FIRST_LLR, AnySensor, Sensor, sensor_for
from anomaly_gym.search.step import ILLEGAL, State, draw_all, start_all, step_all
from anomaly_gym.search.targets import checked_onset, coin_chances
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations, Records, records
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.compiled import step_kernel

if TYPE_CHECKING:
    from anomaly_gym.search.pictures.scene import Scene

MAX_BATCH_CELLS = 10_000_000
"""The most cells, over all its episodes, that one batch holds."""

MAX_WATCHED_CELLS = 1000
DRAWN_ONSET = -1

_PROBES_IN_A_CHUNK, _FEWEST_ROWS_IN_A_CHUNK = 128, 16


class Engine(Episodes):
    """Episodes of AnomalySearch-v0, side by side.

    Args:
        replay: Recorded values to draw the measurements from, in place of f and g.
        sensor: Any other source of measurements.
        onset: One that is forced on every episode.

    Attributes:
        episodes, cells: The records of `rules.py`.
        targets: The target cells in no particular order, then -1 for each that the count lacks.
        actions: Those of the last step.
    """

    task_class = Problem
    options = {"replay": None}  # noqa: RUF012
    reset_options = ("targets", "onset")
    flagging = False

    def __init__(
        self,
        problem: Problem,
        size: int,
        *,
        replay: Any = None,
        sensor: AnySensor | None = None,
        onset: int = DRAWN_ONSET,
    ) -> None:
        fewest, most = count_range(problem)
        num_cells, num_probes, kinds = problem.num_cells, problem.num_probes, kinds_of(problem)
        if replay is not None:
            from anomaly_gym.search.replay import replay_sensor

            sensor = replay_sensor(replay, problem)
        self.problem, self.sensor = problem, sensor or sensor_for(kinds.distributions)
        self.chains = _chains_of(problem)
        self.settings = _settings_of(problem, self.flagging, self.chains, onset)
        self.action_options = np.array(spaces.action_options(problem, self.flagging), np.uint64)
        self.ragged_facts = ("targets",) if fewest < most else ()
        limit = f"{MAX_BATCH_CELLS:,} cells in all"
        self.size = size = whole_number("num_envs", size, 1, MAX_BATCH_CELLS // num_cells, limit)

        self.episodes = records(Episode, size)
        if self.chains is None:
            self.cells = records(Cell, size, num_cells, align=False)  # More fit in the cache.
        else:
            self.cells = records(CellWithModes, size, num_cells, shares=(float, (kinds.num_modes,)))
            self.cells["kind"] = kinds.of_cell
        self.cells["first_distribution"] = kinds.of_cell * np.uint32(1 + kinds.num_modes)
        self.targets = np.zeros((size, most), np.int64)
        self._chances = np.array([coin_chances(problem, n) for n in range(fewest, most + 1)])

        width = spaces.Layout.of(problem, self.flagging).width
        self.actions = np.zeros((size, len(self.action_options)), np.int64)
        self.observations = np.zeros((size, width), np.float32)
        self.rewards = np.zeros(size)
        self.probed = np.zeros(size, np.bool_)
        self.measurements = np.zeros((size, num_probes))
        # A sensor in Python measures for the whole batch at once.
        chunk = max(_PROBES_IN_A_CHUNK // num_probes, _FEWEST_ROWS_IN_A_CHUNK)
        chunk = min(chunk, size) if isinstance(self.sensor, Sensor) else size
        self.state = State(
            settings=self.settings,
            episodes=self.episodes,
            cells=self.cells,
            actions=self.actions,
            observations=self.observations,
            rewards=self.rewards,
            probed=self.probed,
            measurements=self.measurements,
            recent=np.zeros((size, 2 * num_probes if problem.switch_cost else 0), np.uint32),
            probing=np.zeros(chunk, np.uint32),
            answering=np.zeros(chunk, np.uint32),
            ended=np.zeros(size, np.uint32),
            spots=np.zeros(chunk * num_probes, np.uint32),
            places=np.zeros(chunk * num_probes, np.uint64),
            distributions=np.zeros(chunk * num_probes, np.uint32),
            readings=np.zeros((FIRST_LLR + kinds.num_modes, chunk * num_probes)),
        )

    def step(self, actions: Ints) -> Indices:
        self.actions[...] = actions
        num_ended = self.call_step()  # It applies the rules, through `step_all`.
        if num_ended == ILLEGAL:
            self.check_legal(self.actions)
            self.actions[~self.running] = 0  # Only rows that ignore their action were at fault.
            num_ended = self.call_step()
        return self.state.ended[:num_ended]

    @functools.cached_property
    def call_step(self) -> Callable[[], int]:
        """`step_all` with its arguments bound once, since checking their types takes a while."""
        if isinstance(self.sensor, Sensor):
            return step_all.bind(self.state, self.chains, self.sensor)

        # A sensor in Python fills in the readings first, and the step then takes them as they are.
        state, sensor = self.state, self.sensor
        draw, step = draw_all.bind(state, self.chains), step_all.bind(state, self.chains, Sensor())

        def measure_and_step() -> int:
            num_measurements = draw()
            if num_measurements == ILLEGAL:
                return ILLEGAL
            sensor(state.distributions, state.readings, num_measurements)
            return step()

        return measure_and_step

    def start(self, rows: Rows, **forced: Ints) -> None:
        if not len(rows):
            return
        self.call_start(np.ascontiguousarray(rows, np.uint32))
        if "targets" in forced:
            targets = forced["targets"]
            places, slots = np.nonzero(targets >= 0)
            self.targets[rows] = targets
            self.episodes["unfound"][rows] = (targets >= 0).sum(axis=1)
            self.cells["is_target"][rows] = False
            self.cells["is_target"][rows[places], targets[places, slots]] = True
        if "onset" in forced:
            self.episodes["onset"][rows] = forced["onset"]
            self.targets[rows[forced["onset"] == NEVER]] = -1

    @functools.cached_property
    def call_start(self) -> functools.partial[None]:
        return start_all.bind(
            self.settings,
            self.chains,
            self.episodes,
            self.cells,
            self._chances,
            self.targets,
            self.observations,
            then=(self.state.ended,),
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy binds calls of its own."""
        return {name: value for name, value in vars(self).items() if not name.startswith("call_")}

    def seed(self, rows: Rows, seeds: ArrayLike, numbers: ArrayLike = 0) -> None:
        self.episodes["seed"][rows], self.episodes["next_number"][rows] = seeds, numbers

    def reseed(self, rows: Rows, seeds: ArrayLike) -> None:
        self.seed(rows, seeds)
        self.episodes["key"][rows] = seeds

    # What the environments show.

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        problem, flagging = self.problem, self.flagging
        return spaces.observation_space(problem, flagging), spaces.action_space(problem, flagging)

    def observe(self) -> Observations:
        return self.observations.copy()

    @property
    def running(self) -> Bools:  # type: ignore[override]
        return self.episodes["running"]  # type: ignore[no-any-return]

    @property
    def timed_out(self) -> Bools:  # type: ignore[override]
        return self.episodes["timed_out"]  # type: ignore[no-any-return]

    @property
    def num_actions(self) -> Ints:  # type: ignore[override]
        return self.episodes["actions"]  # type: ignore[no-any-return]

    def endings(self, rows: Rows) -> Endings:
        flags = np.zeros((4, self.size), np.bool_)
        delay = np.zeros(self.size, np.int64)
        targets = np.zeros(self.targets.shape, np.int64)
        if len(rows):
            self.call_gather(np.ascontiguousarray(rows, np.uint32), flags, delay, targets)
        if targets.shape[1] > 1:
            targets[rows] = np.sort(targets[rows].view(np.uint64)).view(np.int64)  # -1 comes last.
        facts = {"is_success": flags[3], "targets": targets, "delay": delay}

        # Further times, where they can differ from the delay.
        if self.flagging or self.problem.onset_rate:
            facts["duration"] = np.zeros(self.size, np.int64)
            facts["duration"][rows] = self.episodes["steps"][rows]
        if self.problem.onset_rate:
            onsets = self.episodes["onset"][rows].astype(np.int64)
            facts["onset"] = np.zeros(self.size, np.int64)
            facts["onset"][rows] = np.where(onsets == NEVER, -1, onsets)
        return Endings(flags[0], flags[1], flags[2], facts)

    @functools.cached_property
    def call_gather(self) -> functools.partial[None]:
        examples = self.state.ended, np.zeros((4, 2), np.bool_), np.zeros(1, np.int64), self.targets
        return _gather_endings.bind(self.episodes, self.targets, then=examples)

    @functools.cached_property
    def weighing(self) -> tuple[Weigh, Weights, Floats]:
        """The rule for the posterior error of the answers, its settings, and room for them."""
        return *weighing(self.problem, self.size), np.empty(self.size)

    def target_list(self, row: int) -> list[int]:
        """One row's targets in rising order."""
        return sorted(cell for cell in self.targets[row].tolist() if cell >= 0)

    def scene(self, row: int) -> "Scene":
        from anomaly_gym.search.pictures.scene import Scene

        return Scene.of(self, row)

    def check_watchable(self) -> None:
        if (cells := self.problem.num_cells) > MAX_WATCHED_CELLS:
            raise InputError(
                f"the commands watch and play can show up to {MAX_WATCHED_CELLS:,} cells, "
                f"got {cells:,}"
            )

    # What users give.

    def describe_actions(self) -> str:
        kinds = (
            "PROBE (0), DECLARE (1) or FLAG (2)" if self.flagging else "PROBE (0) or DECLARE (1)"
        )
        count = len(self.action_options) - 1
        cells = "1 cell" if count == 1 else f"{count:,} cells"
        return f"{kinds}, followed by {cells} from 0 to {self.problem.num_cells - 1:,}"

    def checked_option(self, name: str, value: Any) -> Ints:
        """The value may be one for all the rows, or a list with one for each."""
        is_list = np.iterable(value) and not isinstance(value, str)
        entries = list(value) if is_list else [value]
        is_for_each = is_list and len(entries) == self.size
        if name == "onset":
            onsets = entries if is_for_each else [value]
            checked = [checked_onset(self.problem, onset) for onset in onsets]
            return np.broadcast_to(np.array(checked, np.int64), self.size)
        lists = entries if is_for_each and all(map(np.iterable, entries)) else [entries]
        targets = [_checked_targets(self.problem, cells) for cells in lists]
        return np.broadcast_to(np.array(targets, np.int64), self.targets.shape)


class FlaggingEngine(Engine):
    """Episodes of AnomalyFlagging-v0: targets are flagged one by one, and their count may vary."""

    flagging = True


def first_observation(problem: Problem, flagging: bool = False) -> Observations:
    """What every episode begins with. Unless there are modes or an onset, that needs no kernel."""
    if _chains_of(problem) is None:
        return np.zeros(spaces.Layout.of(problem, flagging).width, np.float32)
    return (FlaggingEngine if flagging else Engine)(problem, 1).first_observation()


def _chains_of(problem: Problem) -> Chains | None:
    is_hidden = kinds_of(problem).num_modes > 1 or problem.onset_rate is not None
    return Chains.of(problem) if is_hidden else None


def _settings_of(problem: Problem, flagging: bool, chains: Chains | None, onset: int) -> Records:
    if flagging:
        advice = ", because the first declaration ends such an episode. Use AnomalySearch-v0"
        refuse_wider(problem, "flagging", "an onset_rate", advice=advice)
    layout = spaces.Layout.of(problem, flagging)
    array = records(Settings, 1)
    settings = array[0]
    settings.num_cells = problem.num_cells
    settings.num_probes = problem.num_probes
    settings.num_named = 0 if flagging else known_count(problem, "this environment")
    settings.num_kinds = spaces.action_options(problem, flagging)[0]
    settings.fewest = count_range(problem)[0]
    settings.max_steps = problem.max_steps
    settings.cost = problem.cost
    settings.switch_cost = problem.switch_cost
    settings.forced_onset = onset
    settings.flagging = flagging
    settings.late = problem.has_onset
    settings.pays_later = flagging or problem.has_onset
    settings.is_wider = layout.width > problem.num_cells
    settings.moving = chains is not None and chains.can_move()
    settings.tracks_probes = problem.num_probes > 1 or settings.is_wider
    settings.shows_all = settings.late or settings.moving
    settings.cusums_at, settings.ages_at, settings.modes_at, settings.probed_at, _ = layout
    return array


def _checked_targets(problem: Problem, given: Iterable[Any]) -> list[int]:
    """A row of `Engine.targets`."""
    (fewest, most), cells = count_range(problem), list(given)
    if (
        all(isinstance(cell, numbers.Integral) and not isinstance(cell, bool) for cell in cells)
        and all(0 <= cell < problem.num_cells for cell in cells)
        and fewest <= len(set(cells)) == len(cells) <= most
    ):
        return cells + [-1] * (most - len(cells))
    count = f"{fewest} to {most}" if fewest < most else f"{most}"
    raise InputError(
        f"targets must list {count} different cell{'s' if most > 1 else ''} "
        f"from 0 to {problem.num_cells - 1}, got {shown(cells)}"
    )


@step_kernel
def _gather_endings(
    episodes: Records, hidden: Ints, rows: Indices, flags: Bools, delay: Ints, targets: Ints
) -> None:
    """The four `flags` say whether each episode is over, terminated, truncated, and right."""
    for index in range(len(rows)):
        row = rows[index]
        episode = episodes[row]
        flags[0, row] = True
        flags[1, row] = not episode.timed_out
        flags[2, row] = episode.timed_out
        flags[3, row] = not episode.wrong
        delay[row] = episode.delay
    for slot in range(targets.shape[1]):
        for index in range(len(rows)):
            targets[rows[index], slot] = hidden[rows[index], slot]
