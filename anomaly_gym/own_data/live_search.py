"""A search of real cells: the agent says where to measure, and the user measures.

`Search` runs in the user's own loop. `search_through` feeds one from the rows of a table.
"""

import functools
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anomaly_gym.agent import Agent, with_deadline_of
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import DECLARE, PROBE
from anomaly_gym.distributions.base import is_possible
from anomaly_gym.evaluation.blocks import ask
from anomaly_gym.own_data.diagnostics import ADVICE, doubts_about
from anomaly_gym.search.agents import check_agent, plain_engine_class
from anomaly_gym.search.beliefs.posterior import posterior
from anomaly_gym.search.problem import (
    WIDER_KEYWORDS,
    Problem,
    count_range,
    kinds_of,
)
from anomaly_gym.search.sensors import VALUE, scored
from anomaly_gym.support.arrays import Floats, Indices, Ints
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.formats import reading_json, write_json
from anomaly_gym.support.names import by_cell
from anomaly_gym.support.progress import show_progress

if TYPE_CHECKING:  # It loads pandas, which a search in a user's loop does not need.
    from anomaly_gym.tables.readings import Readings

FORMAT, FORMAT_VERSION = "anomaly-gym search", 1
MAX_BYTES = 200_000_000

_ONLY_ROW = np.zeros(1, np.int64)  # The engine plays a batch of one episode.


class DoubtWarning(UserWarning):
    """A search has answered, but its assumptions do not seem to hold."""


class Search:
    """A search of real cells, in which an agent chooses where to measure and you do the measuring.

    Until `done` is true, call `next_cells`, measure those cells, and pass the values to
    `observe`. Then read the answer from `declared`. Cells are numbered from 0.

    The agent receives the same observations as in its Gymnasium environment, so it makes the
    same decisions. Like an episode, the search ends without an answer when it reaches the
    problem's `max_steps`. The exception is a learned agent, which declares on its last step.

    A search assumes that the problem's f and g are right, and that an anomaly is present. If
    the measurements suggest otherwise, the search issues a warning with its `doubts` when it
    answers. If your sensors may all be healthy, use a `Monitor` instead.

    Args:
        problem: The search problem, or the name or file of one.
        agent: An agent that was built for the problem, such as `DGF(problem)`. An agent that
            acts on ranks must first be wrapped in `Unranked`.

    Attributes:
        problem (Problem): The `Problem` that is being searched.
        agent (Agent): The agent that chooses the cells and gives the answer.

    Raises:
        ValueError: If the agent was built for other numbers of cells, probes or targets.

    Example:
        >>> import numpy as np
        >>> from anomaly_agents import DGF
        >>> from anomaly_gym import Problem, Search
        >>> rng = np.random.default_rng(0)
        >>> true_means = [0, 0, 2, 0]  # Cell 2 is anomalous.
        >>> problem = Problem(num_cells=4, f="normal(0, 1)", g="normal(2, 1)")
        >>> search = Search(problem, DGF(problem))
        >>> while not search.done:
        ...     search.observe([rng.normal(true_means[cell]) for cell in search.next_cells()])
        >>> print(f"declared {search.declared} after {search.steps} steps")
        declared [2] after 6 steps
    """

    def __init__(self, problem: Problem | str, agent: Agent) -> None:
        problem = resolved(problem)
        count_range(problem)
        agent_problem = getattr(agent, "problem", problem)
        if isinstance(agent_problem, Problem) and _shape(agent_problem) != _shape(problem):
            raise InputError(
                f"the agent was built for M, K, L = {_shape(agent_problem)}, but the problem has "
                f"{_shape(problem)}. These are the numbers of cells, probes and targets. Build "
                "the agent for this problem"
            )
        check_agent(agent, problem)
        agent = with_deadline_of(agent, problem)
        self.problem = problem
        self.agent = agent
        self._kinds = kinds_of(problem)
        self._reported = np.zeros((problem.num_probes, 1 + self._kinds.num_modes))
        sensor = functools.partial(_report, self._reported)
        self._engine = plain_engine_class(agent, problem)(problem, 1, sensor=sensor)
        self._engine.start(_ONLY_ROW)
        self._state: Any = None
        self._stream: tuple[int, int] | None = None
        self._pending: Ints | None = None  # A probe that waits for its measurements.
        self._history: list[tuple[list[int], list[float | None]]] = []

    def next_cells(self) -> list[int]:
        """Ask the agent which cells to measure now.

        Calling this again gives the same cells until you call `observe`.

        Returns:
            The numbers of up to K different cells, where K is the problem's `num_probes`. The
            list is empty once the search is `done`.
        """
        return list(dict.fromkeys(self._listed_cells()))

    def observe(self, values: Any, *, allow_missing: bool = False) -> None:
        """Give the search a measurement of each cell in `next_cells`, which takes one time step.

        Args:
            values: The measurements, either as a sequence in the order of `next_cells`, or as a
                dict from cell numbers to values. For a single cell, the value alone is enough.
                Values are numbers, or names if the model is one of categories.
            allow_missing: Whether to accept None and NaN as missing measurements. A missing
                measurement gives no evidence, but the time step still passes.

        Raises:
            ValueError: If the search is over, or if a value is missing, is not a valid
                measurement, or is impossible under both f and g. The search is left unchanged,
                so you can call `observe` again.
        """
        cells = self._listed_cells()
        if self._pending is None:
            raise InputError(
                "the search is over, so it takes no more measurements. Check done before you "
                "call observe"
            )
        numbers = {
            cell: self._checked(cell, value, allow_missing)
            for cell, value in by_cell(values, cells).items()
        }
        self._take(self._pending, [numbers[cell] for cell in cells])

    @property
    def done(self) -> bool:
        """Whether the search has ended, either with an answer or by reaching `max_steps`."""
        return not self._listed_cells()

    @property
    def truncated(self) -> bool:
        """Whether the search reached the problem's `max_steps` and ended without an answer."""
        return self.done and self._history[-1][0][0] != DECLARE

    @property
    def declared(self) -> list[int] | None:
        """The cells that the agent declared anomalous, in ascending order.

        It is None while the search is running, and also if the search was `truncated`.
        """
        if not self.done or self.truncated:
            return None
        if self._engine.flagging:
            return self.flagged
        return sorted(set(self._history[-1][0][1:][: self._engine.targets.shape[1]]))

    @property
    def flagged(self) -> list[int]:
        """The cells that a flagging agent has marked as anomalous so far, in ascending order.

        A flagging agent names its targets one at a time. A flag takes no time step, so it happens
        between two measurements. For any other agent the list is always empty.
        """
        self._listed_cells()
        if not self._engine.flagging:
            return []
        return list(np.flatnonzero(self._engine.cells["flagged"][0]).tolist())

    @property
    def steps(self) -> int:
        """The number of time steps so far, which is the number of successful calls to `observe`."""
        return int(self._engine.episodes["steps"][0])

    @property
    def llr_sums(self) -> Floats:
        """The evidence about each cell so far, in nats.

        A cell's entry is the sum of the log-likelihood ratios ln(g(y) / f(y)) of its measurements
        y. A positive sum suggests that the cell is anomalous.

        If the problem has an `onset_rate`, the entry is instead the log odds that the anomaly has
        begun in that cell, against its not having begun anywhere.
        """
        return np.array(self._engine.cells["llr_sum"][0])

    @property
    def posterior(self) -> Floats:
        """Each cell's probability of being anomalous, assuming that f and g are right.

        If the problem has an `onset_rate`, the anomaly may not have begun yet. The entries then
        add up to the probability that it has begun.
        """
        return posterior(self.problem, self.llr_sums)

    @property
    def doubts(self) -> list[str]:
        """Reasons not to trust the answer, each as a message. The list is empty if there are none.

        The search checks whether a declared cell's evidence looks like that of a normal cell,
        whether measurements fit neither f nor g, and whether they are strongly correlated in time.
        """
        probes = [(action[1:], numbers) for action, numbers in self._history if numbers]
        taken = [
            (step, cell, value)
            for step, (cells, numbers) in enumerate(probes)
            for cell, value in dict(zip(cells, numbers, strict=False)).items()
            if value is not None
        ]
        rows = np.array(taken, np.float64).reshape(-1, 3)
        return doubts_about(self.problem, self.declared or [], self.llr_sums, rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the search to a JSON file, so that `Search.load` can continue it.

        You can save at any time. The file holds the problem and every action and measurement so
        far, but not the agent itself.

        Args:
            path: The file to write. An existing file is replaced only once the new one is complete.
        """
        self._listed_cells()
        contents = {
            "problem": self.problem.to_dict(),
            "agent": _identity(self.agent),
            "stream": self._stream,
            "pending": None if self._pending is None else self._pending[0].tolist(),
            "history": self._history,
        }
        write_json(Path(path), FORMAT, FORMAT_VERSION, contents)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], agent: Agent | Callable[[Problem], Agent]
    ) -> "Search":
        """Continue a search that `Search.save` wrote.

        The saved steps are replayed to the agent, which restores any memory that the agent keeps.

        Args:
            path: The JSON file, of up to 200 MB.
            agent: An agent of the same class and with the same cost as the one that began the
                search. You can also pass a class or a function that builds such an agent from
                the saved problem, such as `DGF`.

        Returns:
            The search, in the state in which it was saved.

        Raises:
            ValueError: If the file cannot be read or is damaged, or if the agent does not match.
        """
        is_built = hasattr(agent, "predict") and not isinstance(agent, type)
        agent_problem = getattr(agent, "problem", None)
        if not isinstance(agent_problem, Problem):
            agent_problem = None
        with reading_json(Path(path), FORMAT, FORMAT_VERSION, MAX_BYTES) as stored:
            settings = {name: getattr(Problem, name) for name in WIDER_KEYWORDS} | stored["problem"]
            keywords = {field.name: settings[field.name] for field in fields(Problem)}
            problem = Problem.from_dict(keywords, agent_problem)
            built: Any = agent if is_built or not callable(agent) else agent(problem)
            search = cls(problem, built)
            search._restore(stored)
        return search

    def _restore(self, stored: Mapping[str, Any]) -> None:
        if stored["agent"] != _identity(self.agent):
            raise InputError(
                f"its agent was {stored['agent']}, but the agent given is "
                f"{_identity(self.agent)}. Load it with an agent of the same class and cost"
            )
        if stored["stream"] is not None and hasattr(self.agent, "for_episodes"):
            self.agent = self.agent.for_episodes(*map(int, stored["stream"]))
        for action, numbers in stored["history"]:
            self._ask()
            actions = self._stored_actions(action)
            expected = self.problem.num_probes if action[0] == PROBE else 0
            if len(numbers) != expected:
                raise ValueError(
                    f"the action {shown(action)} has {len(numbers)} measurements, but should have "
                    f"{expected}"
                )
            self._take(actions, [None if each is None else float(each) for each in numbers])
        if stored["pending"] is not None:
            self._ask()
            self._pending = self._stored_actions(stored["pending"])

    def _stored_actions(self, action: list[int]) -> Ints:
        if not self._engine.episodes["running"][0]:
            raise ValueError("the saved search has more actions after its end")
        actions: Ints = self._engine.checked_actions([action])
        self._engine.check_legal(actions)
        return actions

    def _listed_cells(self) -> list[int]:
        """Let the agent act until it probes or stops, and give the K cells of its probe."""
        while self._pending is None and self._engine.episodes["running"][0]:
            actions = self._ask()
            if actions[0, 0] == PROBE:
                self._pending = actions
            else:
                self._take(actions, [])
                if actions[0, 0] == DECLARE and (doubts := self.doubts):
                    warnings.warn(f"{'; and '.join(doubts)}. {ADVICE}", DoubtWarning, stacklevel=3)
        if self._pending is None:
            return []
        return list(self._pending[0, 1 : 1 + self.problem.num_probes].tolist())

    def _ask(self) -> Ints:
        if not self._history and hasattr(self.agent, "upcoming_episode"):
            self._stream = self.agent.upcoming_episode()
        engine = self._engine
        starts = np.array([not self._history])
        actions, state = ask(self.agent, engine, engine.observe(), self._state, starts)
        engine.check_legal(actions)
        self._state = state
        return actions.copy()

    def _take(self, actions: Ints, numbers: list[float | None]) -> None:
        """Step the engine with this action and its measurements, and record both."""
        if numbers:
            values = np.array(numbers, np.float64)
            kinds = self._kinds
            probed_kinds = kinds.of_cell[actions[0, 1 : 1 + len(values)]]
            self._reported[:, 0] = values
            self._reported[:, 1:] = 0.0
            for kind in set(probed_kinds.tolist()):
                slots = (probed_kinds == kind) & ~np.isnan(values)
                self._reported[slots] = scored(kinds.distributions[kind], values[slots])
        self._engine.step(actions)
        self._history.append((actions[0].tolist(), numbers))
        self._pending = None

    def _checked(self, cell: int, value: Any, allow_missing: bool) -> float | None:
        """A user's value as a number, or None if it is missing and may be."""
        kind = self._kinds.of_cell[cell]
        f, g = self._kinds.pairs[kind]
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        is_nan = isinstance(value, float | np.floating) and math.isnan(value)
        if allow_missing and (value is None or is_nan):
            return None
        number = float(f._encode(value))
        if not math.isfinite(number):
            raise InputError(
                f"the value {shown(value)} for cell {cell} is not a valid measurement for f = "
                f"{f._brief()}. If the measurement is missing, pass None with allow_missing=True"
            )
        if not is_possible(self._kinds.distributions[kind], number):
            raise InputError(
                f"the value {shown(value)} for cell {cell} is impossible under both f = "
                f"{f._brief()} and g = {g._brief()}"
            )
        return number


@dataclass
class TableUse:
    """What a search took from the table.

    Attributes:
        time: The time columns of the last row used.
        empty, impossible: By cell name, the fields that were probed but gave no evidence.
    """

    measurements: int = 0
    time: str | None = None
    empty: Counter[str] = field(default_factory=Counter)
    impossible: Counter[str] = field(default_factory=Counter)


def search_through(readings: "Readings", search: Search, progress: bool | None = None) -> TableUse:
    """Feed the search a row for each time step, until it is done or the rows run out."""
    kinds = kinds_of(search.problem)
    use = TableUse()

    def measurement(cell: int, row: int) -> str | float | None:
        value = float(readings.values[row, cell])
        name = readings.names[cell]
        if math.isnan(value):
            use.empty[name] += 1
            return None
        if math.isinf(value):
            raise readings.fault(cell)
        use.measurements += 1
        if readings.categories is not None:
            return readings.categories[int(value)]
        if not is_possible(kinds.distributions[kinds.of_cell[cell]], value):
            use.impossible[name] += 1
            return None
        return value

    with show_progress("rows", readings.num_rows, lambda: search.steps, progress):
        while not search.done and (row := search.steps) < readings.num_rows:
            values = [measurement(cell, row) for cell in search.next_cells()]
            search.observe(values, allow_missing=True)
    use.time = readings.time(search.steps - 1) if search.steps else None
    return use


def _report(reported: Floats, distributions: Indices, readings: Floats, count: int) -> None:
    """A sensor that draws nothing, and reports the user's values with their ratios."""
    readings[VALUE:] = reported.T


def _shape(problem: Problem) -> tuple[object, ...]:
    return problem.num_cells, problem.num_probes, problem.num_targets


def _identity(agent: Agent) -> dict[str, Any]:
    """Enough to notice a search that is restored with another agent, or another threshold."""
    problem = getattr(agent, "problem", None)
    cost = problem.cost if isinstance(problem, Problem) else None
    return {"class": type(agent).__name__, "cost": cost}
