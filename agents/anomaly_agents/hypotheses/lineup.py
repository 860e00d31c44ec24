"""The built-in agents for hypothesis tests, and which of them are compared by default."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from anomaly_agents.tasks import Lineup

if TYPE_CHECKING:
    from anomaly_gym import HypothesisTest, Report  # noqa: F401


class HypothesisLineup(Lineup["HypothesisTest"]):
    agents: ClassVar[Mapping[str, str]] = {
        "chernoff": "anomaly_agents.hypotheses.experimenters:ChernoffTest",
        "random": "anomaly_agents.hypotheses.experimenters:RandomExperiments",
        "information": "anomaly_agents.hypotheses.experimenters:MostInformation",
        "ejs": "anomaly_agents.hypotheses.experimenters:MostDivergence",
        "ppo": "anomaly_agents:Learned",
    }
    proofs = "anomaly_agents.bounds.hypotheses:HypothesisProofs"
    learning = "anomaly_agents.learned.hypotheses:LEARNING"
    ppo_keywords = "anomaly_agents.learned.weigher_policy:ppo_keywords"

    @property
    def baseline_title(self) -> str:
        return "Chernoff"

    def best_agents(self) -> list[str]:
        return ["information", "ejs"]

    def usual_agents(self) -> list[str]:
        return ["chernoff", "information", "ejs"]

    def leaderboard_agents(self) -> list[str]:
        return ["chernoff", "information", "ejs", "random", "ppo"]

    def risk_notes(self, versus: str, reports: Mapping[str, "Report"]) -> list[str]:
        return [
            "risk / c = the prices paid + P(error) / c; lower is better. Intervals are 95%.",
            f"{versus}: the difference in risk / c on the same true hypotheses.",
        ]
