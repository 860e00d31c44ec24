"""The table of tasks: for each kind of problem, its built-in agents, baseline and bound.

The table names each lineup in text, and a lineup names its agents in text. So nothing is imported
until it is asked for.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast

import gymnasium as gym

from anomaly_gym.agent import Agent
from anomaly_gym.catalogue import resolved
from anomaly_gym.support.checks import InputError, unknown_name
from anomaly_gym.support.lazy import load
from anomaly_gym.task import MIN_COST, Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from anomaly_gym.evaluation.report import Report

TaskT = TypeVar("TaskT", bound=Task)

_AGENT_FOR_ENV = "anomaly_agents.any_space:agent_for_env"

_places: dict[str, str] = {}


def register(noun: str, place: str) -> None:
    """Add the `Lineup` at `place`, which is "module:Class", for the tasks with this `noun`."""
    _places[noun] = place


register("search", "anomaly_agents.search.lineup:SearchLineup")
register("hypothesis test", "anomaly_agents.hypotheses.lineup:HypothesisLineup")
register("monitoring problem", "anomaly_agents.monitoring.lineup:MonitoringLineup")
register("search with unknown distributions", "anomaly_agents.unknown.lineup:UnknownSearchLineup")
register("best-arm problem", "anomaly_agents.unknown.lineup:BestArmLineup")
register("environment", "anomaly_agents.any_space:EnvironmentLineup")


class Lineup(Generic[TaskT]):
    """What this package has for one task. The subclass for a new task need only list `agents`."""

    agents: ClassVar[Mapping[str, str]] = {}
    """For each name, the "module:name" of what makes that agent from the task and any options."""

    purpose: ClassVar[str] = "is made for another kind of problem"
    """What each of its agents does, as a message says it."""

    proofs: ClassVar[str | None] = None
    """The "module:Class" of the `Proofs` that bound its least risk, if it has any."""

    solver: ClassVar[str | None] = None
    """The "module:name" of what gives the agent `optimal` and its exact bound, if it has one."""

    tuned_agents: ClassVar[tuple[str, ...]] = ()
    """Agents that take seconds to tune. `solve` tries them too, if its budget allows."""

    learning: ClassVar[str | None] = None
    """The "module:name" of its `Learning`, which says how `train` and `Learned` serve the task."""

    ppo_keywords: ClassVar[str | None] = None
    """The "module:name" of what chooses `ppo_settings`, from the task and its environment."""

    agents_with_error: ClassVar[tuple[str, ...]] = ()
    """Agents that ignore the cost, and stay below their option `error`, which `at_error` sets."""

    most_tuning_steps: ClassVar[float] = math.inf
    """How many steps `at_error` may play to measure the error rate at one cost."""

    def __init__(self, task: TaskT) -> None:
        self.task = task

    # Making agents.

    def make(self, name: str, **options: Any) -> Agent:
        """The built-in agent of this name, which is spelt as `standard_name` spells it."""
        if name not in self.agents:
            raise InputError(self.refusal(name))
        return cast(Agent, load(self.agents[name])(self.task, **options))

    def make_for(
        self, name: str, sees: gym.Space[Any], does: gym.Space[Any], **options: Any
    ) -> Agent:
        """The same, for whichever of the task's environments has these spaces."""
        return self.make(name, **options)

    def load(self, path: str) -> Agent:
        """The trained agent in a file."""
        return cast(Agent, load("anomaly_agents:Learned")(self.task, os.path.expanduser(path)))

    def argument(self) -> Any:
        """What a user's function is given, from which to make an agent."""
        return self.task

    def refusal(self, name: str) -> str:
        """Why another task's agent cannot play this task."""
        home = next((lineup for lineup in _lineups() if name in lineup.agents), Lineup)
        return home.refusal_abroad(name, self)

    @classmethod
    def refusal_abroad(cls, name: str, other: "Lineup[Any]") -> str:
        """Why one of its own agents cannot play the task of the `other` lineup."""
        return (
            f"{name} {cls.purpose}, and does not play a {other.task.noun}. "
            f"Choose from: {', '.join(other.agents)}"
        )

    # Comparing agents.

    @property
    def baseline_name(self) -> str:
        """The name of the agent that others are measured against."""
        return next(iter(self.agents))

    @property
    def baseline_title(self) -> str:
        """What headings and sentences call the baseline."""
        return self.baseline_name

    def baseline_agent(self) -> Agent:
        return self.make(self.baseline_name)

    def baseline_against(self, agent: Agent) -> str:
        """The name of the baseline in the environment that this agent plays."""
        return self.baseline_name

    def baseline_among(self, specs: Iterable[str]) -> str:
        """The spec of the baseline when these agents are compared. It need not be one of them."""
        return self.baseline_name

    def usual_agents(self) -> list[str]:
        """The names of the baseline and its usual rivals, which play unless the user lists any."""
        return list(self.agents)

    def best_agents(self) -> list[str]:
        """The names of the hand-made agents that `solve` tries for the upper end of its bracket."""
        return self.usual_agents()

    def least_tuning_cost(self, error: float) -> float:
        """If an agent errs too often even at this cost, `at_error` tries no lower one."""
        return MIN_COST

    def rivals_of_trained(self) -> list[str]:
        """The names of the agents that `train` shows between the baseline and the trained one."""
        return [name for name in self.usual_agents() if name != self.baseline_name]

    def leaderboard_agents(self) -> list[str]:
        """The names of the agents that the leaderboard always shows for a named problem."""
        return list(self.agents)

    # Sweeping. The first two are part of a study's identity, so their answers must never change.

    def study_agents(self, values: Mapping[str, list[Any]]) -> list[str]:
        """The agents of a study that lists none, starts with this task, and has these values."""
        return self.usual_agents()

    def study_training_env(self) -> str | None:
        """The `env` that such a study trains on. With None, `train` chooses for each point."""
        return None

    # Reporting a comparison. Its `reports` go by the agents' labels.

    def baseline_heading(self, label: str) -> str:
        """What a table calls the baseline, whose row has this label."""
        return self.baseline_title

    def task_fields(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The fields of a row of JSON that hold the task's `settings`."""
        return {"problem": settings}

    def baseline_fields(self, label: str) -> dict[str, Any]:
        """The fields of a row of JSON that name the baseline."""
        return {"baseline": self.baseline_name}

    def asymptotic_bound(self) -> float | None:
        """The least risk as c goes to 0, where theory gives it."""
        return None

    def shows_times(self, is_flagging: bool) -> bool:
        """Whether a second table gives the times and switches. An agent that flags stops later."""
        return False

    def risk_in_words(self) -> str:
        """What a sweep's legend calls the risk."""
        return self.task.risk_name

    def risk_notes(self, versus: str, reports: Mapping[str, "Report"]) -> list[str]:
        """The lines that explain the column of the risk, and that whose head is `versus`."""
        name = self.task.risk_name
        return [
            f"{name}: lower is better. Intervals are 95%.",
            f"{versus}: the difference in {name} on the same episodes.",
        ]

    def truncation_note(self, episodes: int, max_steps_applied: bool) -> str:
        """What is said after an agent's label if so many of its episodes were cut short.

        `max_steps_applied` is false if they had another limit than the task's.
        """
        return f"was truncated in {episodes:,} episodes."

    def bounds_hold_for(self, agent: Agent) -> bool:
        """Whether the task's lower bounds are bounds on this agent's risk."""
        return True

    def trade_offs(self, agents: Mapping[str, Agent], seed: int) -> Any:
        """Any curves of what delay buys, for `risk_figure` to draw below the risks."""
        return None

    def risk_figure(
        self, reports: Mapping[str, "Report"], bound: float | None, trade_offs: Any
    ) -> "Figure":
        """A chart of the risks. The arguments are those of `comparison_figure`."""
        from anomaly_gym.pictures.comparison import comparison_figure

        return comparison_figure(self.task, reports, bound, trade_offs)


def lineup_of(task: Any) -> Lineup[Any]:
    """The lineup for a task.

    What is no task at all gets the search's lineup, whose agents then say what is wrong with it.
    """
    noun = task.noun if isinstance(task, Task) else "search"
    if noun not in _places:
        raise InputError(f"there are no built-in agents for a {noun}")
    return cast(Lineup[Any], load(_places[noun])(task))


def make(name: str, problem: Task | str | gym.Env[Any, Any], **options: Any) -> Agent:
    """The built-in agent of this name for the problem. `options` go to its class.

    The problem may be given by its name, such as "A-1e-3". Given an environment, it is the agent
    for that environment's problem, and acts in its terms: in the ranked, scored and raw ones too.
    An agent whose moves the environment cannot express is refused, with the reason.
    Where our agents cannot play the environment, `random` samples its action space.
    """
    name = standard_name(name)
    if hasattr(problem, "unwrapped"):  # One environment, or a vector of them.
        return cast(Agent, load(_AGENT_FOR_ENV)(name, problem, **options))
    return lineup_of(resolved(problem)).make(name, **options)


def names() -> list[str]:
    """The names that `make` knows for a search. For AnomalyMonitoring-v0 it also has `monitor`."""
    return list(load(_places["search"]).agents)


def is_agent_name(text: str) -> bool:
    """Whether any task has a built-in agent of exactly this name."""
    return any(text in lineup.agents for lineup in _lineups())


def standard_name(name: str) -> str:
    """The name as its lineup spells it. Letter case and `_` for `-` do not matter."""
    standard = str(name).strip().lower().replace("_", "-")
    if not is_agent_name(standard):
        known = dict.fromkeys(each for lineup in _lineups() for each in lineup.agents)
        raise unknown_name("agent", name, known)
    return standard


def _lineups() -> Iterator[type[Lineup[Any]]]:
    """Each is imported only when its turn comes."""
    return map(load, _places.values())
