"""The built-in agents that choose which sensors to read."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, cast

from anomaly_agents.tasks import Lineup
from anomaly_gym.agent import Agent
from anomaly_gym.constants import MONITORING_ID
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.lazy import load

if TYPE_CHECKING:
    from anomaly_gym.monitoring.problem import MonitoringProblem  # noqa: F401

_CHOOSER = "anomaly_gym.monitoring.agents:Chooser"  # The monitor's code is slow to import.


class MonitoringLineup(Lineup["MonitoringProblem"]):
    """One class serves for all of its agents, and takes their name and the number of probes."""

    agents: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ["monitor", "round-robin", "random"], _CHOOSER
    )

    ppo_keywords = "anomaly_agents.learned.monitoring:ppo_keywords"

    def make(self, name: str, **options: Any) -> Agent:
        if name not in self.agents:
            raise InputError(
                f"the agent {name} does not play {MONITORING_ID}. "
                f"Choose from: {', '.join(self.agents)}"
            )
        return cast(Agent, load(_CHOOSER)(name, self.task.num_probes, **options))

    def load(self, path: str) -> Agent:
        return cast(Agent, load(_CHOOSER).load(path, self.task.num_probes))

    @classmethod
    def refusal_abroad(cls, name: str, other: Lineup[Any]) -> str:
        return (
            f"the agent {name} chooses among the sensors of {MONITORING_ID}, and plays nothing "
            f"else. Choose from: {', '.join(other.agents)}"
        )
