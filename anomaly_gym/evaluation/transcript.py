"""`record`: every step of the episodes that `evaluate` plays."""

from dataclasses import dataclass
from typing import Any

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

MAX_EPISODES = 1_000_000
MAX_BYTES = 500_000_000
"""The most that the steps may take. Putting them in order needs as much again."""

_BYTES_PER_OBJECT = 100  # A guess, for observations that are not arrays of numbers.
_PIECES_AT_ONCE = 256


@dataclass(frozen=True, eq=False, repr=False)
class Transcript:
    """What an agent saw and did. The steps are in order: by episode, and then by time.

    Attributes:
        episodes: A row for each episode. It has `episode`, `delay`, `is_success`, `return`,
            `truncated`, the `risk` as `evaluate` counts it, and every other number or list in the
            last info, such as `targets`. On an environment, `reset_seed` begins the episode again.
        steps: A row for each step, with `episode`, `step` (from 0), `reward`, `terminated` and
            `truncated`. The action is in `action`, or in `action_0`, `action_1` and so on if it has
            several entries. On a problem or an id of ours, `measurement` is named likewise, and
            is NaN where nothing was measured.
        observations: What the agent saw before each step. Of a `Dict` or a `Tuple` space, it is a
            dict or a tuple of such arrays.
        actions: What it then did, in the same form.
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
    replay: Any = None,
    onset: int | str | None = None,
) -> Transcript:
    """Play the episodes that `evaluate` plays with these arguments, and keep every step.

    On a problem, `env.reset(seed=seed, options={"episode": i})` begins episode i again.

    Raises:
        ValueError: For more than a million episodes, or once the steps take more than 500 MB.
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
                f"reached that with {self._finished:,} episodes finished. Record fewer "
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
