"""The built-in agents for unknown distributions, and which of them are compared by default."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from anomaly_agents.tasks import Lineup

if TYPE_CHECKING:
    from anomaly_gym import Report

_OF_BOTH = {
    "round-robin": "anomaly_agents.unknown.policies:RoundRobin",
    "thompson": "anomaly_agents.unknown.policies:Thompson",
    "random": "anomaly_agents.unknown.policies:Random",
    "ppo": "anomaly_agents:Learned",
}


class _UnknownLineup(Lineup[Any]):
    learning = "anomaly_agents.unknown.learning:LEARNING"
    ppo_keywords = "anomaly_agents.unknown.ppo:ppo_keywords"

    def usual_agents(self) -> list[str]:
        return [self.baseline_name, "round-robin", "thompson"]

    def leaderboard_agents(self) -> list[str]:
        return [*self.usual_agents(), "ppo"]

    def least_tuning_cost(self, error: float) -> float:
        """A stop then errs a hundred times less, so the rest is due to `max_steps`."""
        return float(error / 100 / self.task.max_steps)

    def risk_notes(self, versus: str, reports: Mapping[str, "Report"]) -> list[str]:
        return [
            "risk / c = mean delay + P(error) / c; lower is better. Intervals are 95%.",
            f"{versus}: the difference in risk / c on the same means and measurements.",
        ]


class UnknownSearchLineup(_UnknownLineup):
    agents: ClassVar[Mapping[str, str]] = {
        "dgf": "anomaly_agents.unknown.policies:ShareToLeader",
        **_OF_BOTH,
    }
    most_tuning_steps = 2e7

    @property
    def baseline_title(self) -> str:
        return "DGF"


class BestArmLineup(_UnknownLineup):
    """`track-and-stop` minimises no risk, and so plays only when it is asked for."""

    agents: ClassVar[Mapping[str, str]] = {
        "top-two": "anomaly_agents.unknown.policies:TopTwo",
        "track-and-stop": "anomaly_agents.unknown.track_and_stop:TrackAndStop",
        **_OF_BOTH,
    }
    purpose = "looks for the arm with the highest mean"
    most_tuning_steps = 4e6
    agents_with_error = ("track-and-stop",)
