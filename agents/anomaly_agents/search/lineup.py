"""The search's built-in agents, which of them are compared by default, and how that is reported."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, cast

from gymnasium import Space

from anomaly_agents.tasks import Lineup
from anomaly_gym import Agent, Problem
from anomaly_gym.constants import FLAGGING_ID, RANKED_ID, RAW_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.search.problem import has_one_pair, wider_parts
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.lazy import load

if TYPE_CHECKING:
    from anomaly_gym import Report

_EXPERT_IN = "anomaly_agents.learned.experts:expert_in"


class SearchLineup(Lineup[Problem]):
    agents: ClassVar[Mapping[str, str]] = {
        "dgf": "anomaly_agents.search.dgf:DGF",
        "chernoff": "anomaly_agents.search.chernoff:Chernoff",
        "round-robin": "anomaly_agents.search.open_loop:RoundRobin",
        "random": "anomaly_agents.search.open_loop:Random",
        "dgf-flag": "anomaly_agents.search.flagging_dgf:FlaggingDGF",
        "dgf-posterior": "anomaly_agents.search.posterior:PosteriorDGF",
        "optimal": "anomaly_agents:Optimal",
        "ppo": "anomaly_agents:Learned",
        "greedy": "anomaly_agents.search.greedy:Greedy",
        "cusum": "anomaly_agents.search.cusum:CUSUM",
        "general": "anomaly_agents:General",
        "thompson": "anomaly_agents.search.posterior:Thompson",
        "information": "anomaly_agents.search.information:Information",
        "ejs": "anomaly_agents.search.information:EJS",
    }
    purpose = "searches among cells whose f and g are known"
    proofs = "anomaly_agents.bounds.search.proofs:SearchProofs"
    solver = "anomaly_agents.bounds.search.solver:optimal_with_bound"
    tuned_agents = ("greedy",)
    learning = "anomaly_agents.learned.search:LEARNING"
    ppo_keywords = "anomaly_agents.learned.search_ppo:ppo_keywords"

    def make_for(self, name: str, sees: Space[Any], does: Space[Any], **options: Any) -> Agent:
        """`random` needs no expert: it samples whatever actions the environment has."""
        from anomaly_gym.search.agents import environment_with

        agent, env_id = self.make(name, **options), environment_with(self.task, sees, does)
        if env_id not in (RANKED_ID, SCORED_ID, RAW_ID) or name == "random":
            return agent
        return cast(Agent, load(_EXPERT_IN)(env_id, name, agent, self.task))

    @property
    def baseline_name(self) -> str:
        """The form of DGF that fits the problem, or CUSUM if it has an onset."""
        if self.task.onset_rate:
            return "cusum"
        return "dgf" if isinstance(self.task.num_targets, int) else "dgf-flag"

    @property
    def baseline_title(self) -> str:
        return "CUSUM" if self.task.onset_rate else "DGF"

    def baseline_agent(self) -> Agent:
        """It plays AnomalySearch-v0, so the number of targets must be known."""
        return self.make("cusum" if self.task.onset_rate else "dgf")

    def baseline_against(self, agent: Agent) -> str:
        return self.baseline_name if self.bounds_hold_for(agent) else "dgf-flag"

    def best_agents(self) -> list[str]:
        return ["cusum"] if self.task.onset_rate else ["dgf", "dgf-posterior"]

    def usual_agents(self) -> list[str]:
        problem = self.task
        if wider_parts(problem) and isinstance(problem.num_targets, int):
            return [self.baseline_name, "greedy"]
        if has_one_pair(problem):
            return [self.baseline_name, "chernoff"]
        return [self.baseline_name]

    def rivals_of_trained(self) -> list[str]:
        return ["greedy"] if wider_parts(self.task) else []

    def leaderboard_agents(self) -> list[str]:
        if self.task.onset_rate:
            return ["greedy", "cusum", "ppo", "general"]
        names = ["greedy", "dgf-posterior", "dgf"]
        if self.task.num_targets == 1:
            names.append("thompson")
            if "modes" not in wider_parts(self.task):
                names += ["information", "ejs"]
        return [*names, "ppo", "general"]

    def study_agents(self, values: Mapping[str, list[Any]]) -> list[str]:
        """If any point has a range of targets, DGF must flag."""
        if wider_parts(self.task):
            return self.usual_agents()
        has_range = any(isinstance(count, list) for count in values.get("num_targets", []))
        return ["dgf-flag" if has_range else "dgf", "chernoff"]

    def study_training_env(self) -> str | None:
        return None if wider_parts(self.task) else "ranked"

    def bounds_hold_for(self, agent: Agent) -> bool:
        """An agent that flags pays nothing after its last flag."""
        from anomaly_gym.search.agents import environment_of

        return environment_of(agent, SEARCH_ID) != FLAGGING_ID

    def trade_offs(self, agents: Mapping[str, Agent], seed: int) -> Any:
        from anomaly_agents.search.trade_off import trade_offs

        return trade_offs(agents, self.task, seed, True) if self.task.onset_rate else None

    def baseline_fields(self, label: str) -> dict[str, Any]:
        """Rows name the baseline only where it is not DGF."""
        return super().baseline_fields(label) if self.task.onset_rate else {}

    def asymptotic_bound(self) -> float | None:
        try:
            return self.task.asymptotic_bound()
        except InputError:  # The paper proves none for this problem.
            return None

    def shows_times(self, is_flagging: bool) -> bool:
        return bool(self.task.onset_rate or self.task.switch_cost or is_flagging)

    def risk_notes(self, versus: str, reports: Mapping[str, "Report"]) -> list[str]:
        switches = " + switches * s / c" if self.task.switch_cost else ""
        return [
            f"risk / c = delay + P(error) / c{switches}; lower is better. Intervals are 95%.",
            f"{versus}: the difference in risk / c on the same targets and measurements.",
        ]

    def truncation_note(self, episodes: int, max_steps_applied: bool) -> str:
        limit = f" = {self.task.max_steps:,}" if max_steps_applied else ""
        note = f"reached max_steps{limit} in {episodes:,} episodes, which count as errors."
        return f"{note} Its mean time is a lower bound." if self.task.onset_rate else note
