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
            f"the agent {name} {cls.purpose}, and does not play a {other.task.noun}. "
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
    """Build a built-in agent by name.

    The agents on offer depend on the kind of problem. The lists below give each agent's name, with
    the keywords that it takes in brackets.

    For a search, which is a `Problem`:

    - `dgf` builds `DGF`, the deterministic policy of Cohen and Zhao.
    - `chernoff` (`seed`) builds `Chernoff`, the randomised Chernoff test.
    - `round-robin` (`seed`) builds `RoundRobin`, which probes the cells in turn.
    - `random` (`seed`) builds `Random`, which probes cells at random.
    - `dgf-flag` builds `FlaggingDGF`, which flags each target as it finds it.
    - `dgf-posterior` (`max_error`, `progress`) builds `PosteriorDGF`, which probes as DGF does and
      stops on the posterior.
    - `optimal` (`tolerance`, `budget`, `progress`) builds `Optimal`, the solver's policy for one
      target among a few cells.
    - `ppo` (`path`) builds `Learned`, a trained network.
    - `greedy` builds `Greedy`, an index policy for any known number of targets.
    - `cusum` (`threshold`, `false_alarm_every`) builds `CUSUM`, for an anomaly that begins late.
    - `general` builds `General`, one trained network for every search with one target.
    - `thompson` (`seed`) draws the cells to probe from the posterior.
    - `information` probes the cells whose measurements have the most mutual information with the
      target's location.
    - `ejs` probes the cells with the largest extrinsic Jensen-Shannon divergence.

    The last three agents need exactly one target and no `onset_rate`. They stop once the posterior
    probability of error is at most the problem's `cost`. `information` and `ejs` do not accept a
    `OneOf` or an `Intermittent` target.

    For a `HypothesisTest`:

    - `chernoff` (`seed`) draws from the mixture of experiments that best tells the likeliest
      hypothesis from its closest rival.
    - `information` (`seed`) runs the experiment with the most mutual information for its price.
    - `ejs` (`seed`) runs the experiment with the largest extrinsic Jensen-Shannon divergence for
      its price.
    - `random` (`seed`) draws an experiment uniformly.
    - `ppo` (`path`) builds `Learned`.

    For an `UnknownSearch`:

    - `dgf` (`share`, `seed`) probes the likeliest cell while that cell has had less than `share` of
      all probes, and otherwise the least probed cell. `share` is from 0 to 1, and is 1/3 by
      default.
    - `round-robin`, `thompson` and `random` (each with `seed`) choose cells as they do in a search.
    - `ppo` (`path`) builds `Learned`.

    For a `BestArm`:

    - `top-two` (`seed`) probes the likeliest arm or its best challenger.
    - `track-and-stop` (`error`, `seed`) is the policy of Garivier and Kaufmann. It ignores the
      cost, and aims to keep its error rate below `error`, which is 0.1 by default.
    - `round-robin`, `thompson` and `random` (each with `seed`) choose arms as they choose cells in
      a search.
    - `ppo` (`path`) builds `Learned`.

    For an `AnomalyMonitoring-v0` environment:

    - `monitor` (`seed`) chooses the sensors to read by the rule of a `Monitor`.
    - `round-robin` and `random` (each with `seed`) read the sensors in turn and at random.

    For any other Gymnasium environment, `random` (`seed`) samples the action space. `random` also
    does so in any environment of ours that its usual form cannot play.

    Args:
        name: The agent's name. Letter case does not matter, and `_` may stand for `-`.
        problem: The problem, its name (such as `"A-1e-3"`) or its file. You can also pass an
            environment or a vector of environments. The agent is then made for the problem inside,
            and uses that environment's observations and actions. This lets an agent such as DGF
            serve as an expert in the ranked, scored and raw environments.
        **options: The agent's keywords, as listed above and described in its class. `seed` fixes
            the agent's random choices in your own loop, and has no effect on an agent that makes
            none. `evaluate` and `compare` use their own seed instead.

    Returns:
        The agent, which has the `predict` method of a Stable-Baselines3 model.

    Raises:
        ValueError: If the name is unknown, if the agent cannot play this problem, or if the
            environment has no actions for the agent's moves. The message gives the reason.
        TypeError: If the agent does not take one of the keywords.

    Example:
        >>> from anomaly_agents import make
        >>> from anomaly_gym import Problem, evaluate
        >>> problem = Problem(num_cells=5, num_probes=2)
        >>> agent = make("round-robin", problem)
        >>> report = evaluate(agent, problem, episodes=2_000, seed=0)
        >>> print(f"mean delay: {report.delay:.1f} steps")
        mean delay: 4.8 steps
    """
    name = standard_name(name)
    if hasattr(problem, "unwrapped"):  # One environment, or a vector of them.
        return cast(Agent, load(_AGENT_FOR_ENV)(name, problem, **options))
    return lineup_of(resolved(problem)).make(name, **options)


def names() -> list[str]:
    """List the names of the built-in agents for a search.

    The other kinds of problem have agents of their own, such as `top-two` and `monitor`. The
    description of `make` lists them all.

    Returns:
        The names that `make` accepts for a `Problem`. Some of these agents play only certain
        searches. For example, `cusum` needs an `onset_rate`.
    """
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
