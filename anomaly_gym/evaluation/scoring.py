"""How a task's episodes are played for a score, and what is recorded of each.

The usual way serves any task: an episode's risk is minus its return, and its other figures come
from its last info. A task offers a subclass to do better, as the search does with a compiled loop.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.episodes import Episodes, Rows
from anomaly_gym.support.arrays import Count, Floats, Ints, Records, records
from anomaly_gym.support.checks import InputError
from anomaly_gym.task import Task

Outcomes = Records
"""An `Outcome` for each episode of a block, in the order of their numbers."""

STARTED, FINISHED, CANCELLED = range(3)
"""The entries of a block's progress. Other threads read it, and may cancel."""

FACTS = ("is_success", "delay", "duration", "posterior_error", "switches")
"""The keys of a last info that a report uses."""


class Outcome:
    """How one episode came out."""

    risk: float
    posterior_error: float
    switches: int
    delay: Count
    duration: Count
    wrong: bool
    truncated: bool
    false_alarm: bool
    counts_error: bool  # The risk holds the luck of a right or wrong answer, and not its chance.
    # What the episode did not tell. Then it counts as wrong, and as having made no switch.
    lacks_verdict: bool
    lacks_posterior: bool
    lacks_switches: bool


class InfoOutcome(Outcome):
    """An episode that is judged by its return and its last info, which may leave more untold."""

    unwrapped_risk: float  # Before any wrapper changed the rewards. It is 0 if that is not known.
    unanswered: bool  # It counts as wrong, but the environment did not judge it so.
    # The number of steps stands in for a time that the episode did not tell.
    lacks_delay: bool
    lacks_duration: bool
    # It told a time that is not its number of steps.
    has_own_delay: bool
    has_own_duration: bool


class Block(NamedTuple):
    """The episodes numbered `first` to `first + size - 1` of a seed, `rows` at a time."""

    scoring: "Scoring"
    seed: int
    first: int
    size: int
    rows: int


FastPath = Callable[[Block, Ints], Outcomes]
"""It plays a whole block without the GIL, and keeps the block's progress up to date."""


class Scoring:
    """The usual way to score a task.

    The sizes decide seeded results, and where a sweep's folder is taken up again. So once a task
    has been released, they stay as they are.
    """

    most_episodes = 10**9
    most_rows = 1024
    episodes_per_row = 16

    is_thread_safe = True

    plays_first_alone = True
    """Then an agent that never stops shows in the time of one episode."""

    outcomes_show_play = False
    """Whether two agents with equal outcomes must have played alike, and not agreed by chance."""

    expects_answers = True
    """False under a condition in which the right thing to do is to run out of time."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @property
    def played_problem(self) -> Any:
        """The problem whose `max_steps` the episodes have, if there is one."""
        return self.task

    def count_blocks(self, episodes: int) -> int:
        return -(-episodes // (self.most_rows * self.episodes_per_row))

    def fast_path(self, agent: Agent) -> FastPath | None:
        """A quicker way than the loop in Python, if there is one for this agent."""
        return None

    def keeps_no_state(self, agent: Agent) -> bool:
        """Whether the agent may be asked about the running rows alone."""
        return False

    def ignores_batching(self, agent: Agent) -> bool:
        """Whether the agent plays each episode the same, however many rows a batch has."""
        return False

    def rows_for(self, agent: Agent, block: Block) -> int:
        return block.rows

    def episodes_for(self, agent: Agent, size: int) -> Episodes:
        return self.task.episodes(size)

    def start(self, episodes: Episodes, rows: Rows, seed: int, numbers: Ints) -> None:
        """Begin the seed's episodes of these numbers."""
        episodes.seed(rows, np.uint64(seed), numbers)
        episodes.start(rows)

    def blank_outcomes(self, count: int) -> Outcomes:
        """The times in an info need not be whole."""
        return records(InfoOutcome, count, delay=float, duration=float, switches=float)

    def record(
        self, episodes: Any, rows: Rows, returns: Floats, outcomes: Outcomes, places: Ints
    ) -> None:
        """Fill in `outcomes[places]` from the episodes that have ended in these rows."""
        _, _, truncated, info = episodes.endings(rows)
        unknown = np.full(len(rows), math.nan)
        facts = {key: info[key][rows] if key in info else unknown for key in FACTS}
        lacks = {key: np.isnan(values) for key, values in facts.items()}

        fields = {
            "risk": 0.0 - returns,
            "unwrapped_risk": -returns,
            "truncated": truncated[rows],
            "counts_error": not episodes.pays_posterior_error,
            "wrong": ~(facts["is_success"] > 0),
            "lacks_verdict": lacks["is_success"],
            "unanswered": lacks["is_success"],
            "switches": np.where(lacks["switches"], 0, facts["switches"]),
            "lacks_switches": lacks["switches"],
            "posterior_error": np.where(lacks["posterior_error"], 0, facts["posterior_error"]),
            "lacks_posterior": lacks["posterior_error"],
        }
        steps = episodes.num_actions[rows] - 1  # Those before the last.
        for time in ("delay", "duration"):
            fields[time] = np.where(lacks[time], steps, facts[time])
            fields[f"lacks_{time}"] = lacks[time]
            fields[f"has_own_{time}"] = fields[time] != steps
        for name, values in fields.items():
            outcomes[name][places] = values


def is_built_in(agent: Any, with_method: str) -> bool:
    """Whether the agent has the method, and a `predict` of ours, so that we may go round it."""
    return hasattr(agent, with_method) and getattr(agent, "_stands_for_predict", False)


def scoring_of(task: Task, **conditions: Any) -> Scoring:
    """How the task is scored under these further keywords of `evaluate`, which may be None."""
    conditions = {name: value for name, value in conditions.items() if value is not None}
    if not conditions.keys() <= set(task.conditions):
        raise InputError(
            f"replay and onset apply only to a search Problem, and not to this {task.noun}. "
            "If an environment takes them, pass them to gym.make"
        )
    return task.own_scoring(**conditions) or Scoring(task)
