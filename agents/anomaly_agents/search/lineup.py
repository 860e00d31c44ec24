"""The search's built-in agents, and which of them are compared by default."""

from collections.abc import Mapping
from typing import Any, ClassVar

from anomaly_agents.tasks import Lineup
from anomaly_gym import Agent, Problem
from anomaly_gym.search.problem import has_one_pair, wider_parts


class SearchLineup(Lineup[Problem]):
    agents: ClassVar[Mapping[str, str]] = {
        "dgf": "anomaly_agents.search.dgf:DGF",
        "chernoff": "anomaly_agents.search.chernoff:Chernoff",
        "round-robin": "anomaly_agents.search.open_loop:RoundRobin",
        "random": "anomaly_agents.search.open_loop:Random",
        "dgf-flag": "anomaly_agents.search.flagging_dgf:FlaggingDGF",
        "dgf-posterior": "anomaly_agents.search.posterior_dgf:PosteriorDGF",
        "optimal": "anomaly_agents:Optimal",
        "ppo": "anomaly_agents:Learned",
        "greedy": "anomaly_agents.search.greedy:Greedy",
        "cusum": "anomaly_agents.search.cusum:CUSUM",
        "general": "anomaly_agents:General",
        "thompson": "anomaly_agents.search.thompson:Thompson",
        "information": "anomaly_agents.search.information:Information",
        "ejs": "anomaly_agents.search.information:EJS",
    }
    purpose = "searches among cells"
    proofs = "anomaly_agents.bounds.search.proofs:SearchProofs"
    tuned_agents = ("greedy",)
    learning = "anomaly_agents.learned.search:LEARNING"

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

    def best_agents(self) -> list[str]:
        return ["cusum"] if self.task.onset_rate else ["dgf", "dgf-posterior"]

    def usual_agents(self) -> list[str]:
        problem = self.task
        if wider_parts(problem) and isinstance(problem.num_targets, int):
            return [self.baseline_name, "greedy"]
        if has_one_pair(problem):
            return [self.baseline_name, "chernoff"]
        return [self.baseline_name]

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

    def solved_agent(self) -> tuple[Agent, float]:
        from anomaly_agents.bounds.search.solver import TablePolicy, solve_afresh

        solution = solve_afresh(self.task)
        assert solution._table is not None
        return TablePolicy(self.task, solution._table), solution.lower_bound
