"""`record`: every step of the episodes that `evaluate` plays."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from gymnasium import Space, spaces

from anomaly_gym.agent import Agent
from anomaly_gym.episodes import Episodes, Rows
from anomaly_gym.evaluation.blocks import Witness, play_before
from anomaly_gym.evaluation.environments import Environment, Source, reset_seeds
from anomaly_gym.evaluation.run import as_task
from anomaly_gym.evaluation.scoring import Outcomes, scoring_of
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.task import Task

if TYPE_CHECKING:
    from anomaly_gym.search.replay import Replay

MAX_EPISODES = 1_000_000
MAX_BYTES = 500_000_000
"""The most that the steps may take. Putting them in order needs as much again."""

_BYTES_PER_OBJECT = 100  # A guess, for observations that are not arrays of numbers.
_PIECES_AT_ONCE = 256


@dataclass(frozen=True, eq=False, repr=False)
class Transcript:
    """Everything that an agent saw and did in the episodes that `record` played.

    The steps are sorted by episode, and then by time. Row i of `steps`, `observations` and
    `actions` describes the same step.

    Attributes:
        episodes: A table with one row for each episode. Its columns are `episode`, `delay`,
            `is_success`, `return`, `truncated` and `risk`. The mean of `risk` is the risk that
            `evaluate` reports. Every other number or list in the last info, such as `targets`, has
            a column too. On a Gymnasium environment, the column `reset_seed` holds the seed with
            which `reset` starts that episode again.
        steps: A table with one row for each step. Its columns are `episode`, `step` (counted from
            0), `action`, `reward`, `terminated` and `truncated`. An action with several entries has
            the columns `action_0`, `action_1` and so on. On this package's problems and environment
            ids, there is also a `measurement` column, which is numbered in the same way if a step
            has several measurements. It is NaN where nothing was measured.
        observations: An array of the observation that the agent saw before each step. For a `Dict`
            or a `Tuple` space, it is a dict or a tuple of such arrays.
        actions: An array of the action that the agent took at each step. For a `Dict` or a `Tuple`
            space, it is a dict or a tuple of such arrays, and `steps` has no action columns.
    """

    episodes: pd.DataFrame
    steps: pd.DataFrame
    observations: Any
    actions: Any

    def __repr__(self) -> str:
        return f"Transcript of {len(self.episodes):,} episodes and {len(self.steps):,} steps"


def record(
    agent: Agent,
    problem: Task | Source,
    episodes: float = 1000,
    seed: int = 0,
    *,
    deterministic: bool = True,
    progress: bool | None = None,
    replay: "Replay | None" = None,
    onset: int | str | None = None,
) -> Transcript:
    """Play episodes and keep every step, so that you can study what an agent did.

    The episodes are the ones that `evaluate` plays with the same arguments. If you record on a
    problem, you can start episode i again in the problem's environment, with
    `env.reset(seed=seed, options={"episode": i})`.

    Args:
        agent: Any object with a `predict` method, as `Agent` describes.
        problem: A `Task` such as a `Problem`, the name or file of one, or a Gymnasium environment's
            id or a function that makes the environment (see `Source`).
        episodes: The number of episodes, from 1 to 1,000,000.
        seed: A whole number, 0 or more. It determines the targets, the measurements and the random
            choices of the built-in agents.
        deterministic: The value to pass to the agent's `predict`.
        progress: Whether a long run shows its progress on standard error. None shows it only in a
            terminal or a notebook.
        replay: For a `Problem`, recorded values to draw the measurements from. None draws them from
            the problem's f and g.
        onset: For a `Problem` with an `onset_rate`, the number of time steps after which the
            anomaly begins, or `"never"`. None draws the onset at random.

    Returns:
        A `Transcript`, which has a pandas table of the episodes and another of the steps.

    Raises:
        ValueError: If the recorded steps take more than 500 MB, or for any of the reasons that
            `evaluate` gives.

    Example:
        >>> from anomaly_agents import DGF
        >>> from anomaly_gym import Problem, record
        >>> problem = Problem()
        >>> transcript = record(DGF(problem), problem, episodes=3, seed=0)
        >>> transcript.episodes[["episode", "delay", "is_success", "targets"]]
           episode  delay  is_success targets
        0        0      7        True     [0]
        1        1      7        True     [3]
        2        2      6        True     [2]
    """
    task = as_task(problem)
    scoring = scoring_of(task, replay=replay, onset=onset)
    count = whole_number("episodes", episodes, 1, MAX_EPISODES)
    recorder = _Recorder()
    outcomes = play_before(recorder, agent, scoring, count, seed, deterministic, progress)

    steps, observations, actions = recorder.steps_in_order()
    columns = _episode_columns(steps, outcomes)
    if isinstance(task, Environment):
        columns["reset_seed"] = reset_seeds(seed, columns["episode"])
    for name, values in recorder.last_infos().items():
        if name in ("delay", "is_success"):  # The outcomes have these, even where an info does not.
            continue
        columns[f"info_{name}" if name in columns else name] = values.reindex(range(count))
    return Transcript(pd.DataFrame(columns), steps, observations, actions)


def _episode_columns(steps: pd.DataFrame, outcomes: Outcomes) -> dict[str, Any]:
    is_whole = bool(np.all(outcomes["delay"] % 1 == 0))
    return {
        "episode": np.arange(len(outcomes)),
        "delay": outcomes["delay"].astype(np.int64 if is_whole else np.float64),
        "is_success": None if outcomes["lacks_verdict"].all() else ~outcomes["wrong"],
        "return": np.bincount(steps["episode"], steps["reward"]),
        "truncated": outcomes["truncated"],
        "risk": outcomes["risk"],
    }


class _Recorder(Witness):
    """It keeps a piece of each column at every step, with an entry for each running row."""

    def __init__(self) -> None:
        self._pieces: dict[tuple[Any, ...], list[Any]] = {}
        self._joined = 0  # So many of each column's first pieces are already long ones.
        self._bytes = 0
        self._last_infos: dict[str, list[tuple[Ints, Any]]] = {}
        self._finished = 0

    def before_step(self, episodes: Episodes, numbers: Ints, observations: Any) -> None:
        if not self._pieces:
            self._spaces = episodes.spaces()
        self._rows = rows = episodes.running.nonzero()[0]
        self._numbers = numbers
        self._keep(("episode",), numbers[rows])
        self._keep(("step",), episodes.num_actions[rows].astype(np.int64))
        self._keep_batch(("observations",), self._spaces[0], observations)

    def after_step(self, episodes: Episodes, actions: Any, ended: Rows) -> None:
        rows = self._rows
        self._keep_batch(("actions",), self._spaces[1], actions)
        self._keep(("reward",), episodes.rewards[rows])
        is_last = ~episodes.running[rows]
        self._keep(("terminated",), is_last & ~episodes.timed_out[rows])
        self._keep(("truncated",), is_last & episodes.timed_out[rows])
        if hasattr(episodes, "measurements"):
            was_measured = episodes.probed[rows, None]
            self._keep(("measured",), np.where(was_measured, episodes.measurements[rows], np.nan))
        if len(ended):
            self._finished += len(ended)
            for name, values in episodes.last_infos(ended).items():
                self._last_infos.setdefault(name, []).append((self._numbers[ended], values))
        self._join_short_pieces()

    def steps_in_order(self) -> tuple[pd.DataFrame, Any, Any]:
        """The table of steps, the observations and the actions."""
        self._order = np.argsort(np.concatenate(self._pieces["episode",]), kind="stable")
        observations = self._whole_batch(("observations",), self._spaces[0])
        actions = self._whole_batch(("actions",), self._spaces[1])
        parts = [pd.DataFrame({name: self._whole((name,)) for name in ("episode", "step")})]
        if isinstance(actions, np.ndarray):
            parts.append(_as_columns("action", actions))
        if ("measured",) in self._pieces:
            parts.append(_as_columns("measurement", self._whole(("measured",))))
        ends = {name: self._whole((name,)) for name in ("reward", "terminated", "truncated")}
        return pd.concat([*parts, pd.DataFrame(ends)], axis=1), observations, actions

    def last_infos(self) -> dict[str, pd.Series]:
        """Each key's values, under the numbers of the episodes that had it."""
        columns = {}
        for name, pieces in self._last_infos.items():
            numbers, values = map(np.concatenate, zip(*pieces, strict=True))
            is_numbers = values.ndim == 1 and values.dtype != object
            columns[name] = pd.Series(values if is_numbers else values.tolist(), numbers)
        return columns

    def _keep_batch(self, column: tuple[Any, ...], space: Space[Any], batch: Any) -> None:
        if isinstance(space, spaces.Dict | spaces.Tuple):
            for key, part in _parts(space).items():
                self._keep_batch((*column, key), part, batch[key])
        elif space.shape is None:
            self._keep(column, np.fromiter(batch, object)[self._rows])
        else:
            self._keep(column, np.asarray(batch, space.dtype)[self._rows])

    def _keep(self, column: tuple[Any, ...], piece: Any) -> None:
        self._pieces.setdefault(column, []).append(piece)
        self._bytes += len(piece) * _BYTES_PER_OBJECT if piece.dtype == object else piece.nbytes
        if self._bytes > MAX_BYTES:
            raise InputError(
                f"a transcript holds up to {MAX_BYTES / 1e6:,.0f} MB of steps, and this one has "
                f"reached the limit with {self._finished:,} episodes finished. Record fewer "
                "episodes, or cut long ones short with max_steps"
            )

    def _join_short_pieces(self) -> None:
        """Where few rows are running, an array for each step would take more than its contents."""
        if len(self._pieces["episode",]) - self._joined == _PIECES_AT_ONCE:
            for pieces in self._pieces.values():
                pieces[self._joined :] = [np.concatenate(pieces[self._joined :])]
            self._joined += 1

    def _whole_batch(self, column: tuple[Any, ...], space: Space[Any]) -> Any:
        if not isinstance(space, spaces.Dict | spaces.Tuple):
            return self._whole(column)
        whole = {
            key: self._whole_batch((*column, key), each) for key, each in _parts(space).items()
        }
        return whole if isinstance(space, spaces.Dict) else tuple(whole.values())

    def _whole(self, column: tuple[Any, ...]) -> Any:
        return np.concatenate(self._pieces.pop(column))[self._order]


def _parts(space: Any) -> dict[Any, Space[Any]]:
    return dict(space.spaces if isinstance(space, spaces.Dict) else enumerate(space.spaces))


def _as_columns(name: str, values: Any) -> pd.DataFrame:
    entries = values.reshape(len(values), -1)
    count = entries.shape[1]
    names = [name] if count == 1 else [f"{name}_{place}" for place in range(count)]
    return pd.DataFrame(entries, columns=names)
