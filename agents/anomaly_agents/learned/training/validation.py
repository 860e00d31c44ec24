"""Scoring the agent beside the baseline while it trains, and keeping the best one."""

import dataclasses
import math

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.baselines import baseline_agent
from anomaly_agents.hypotheses.experimenters import MostDivergence, MostInformation
from anomaly_agents.learned.agent import from_record
from anomaly_agents.learned.agent_file import AgentRecord
from anomaly_gym import Agent, HypothesisTest, Problem, evaluate

_PILOT_EPISODES, _PLAY_OFF = 500, 4


class Validation:
    """Every candidate plays the same episodes, of a seed that nothing else uses.

    Attributes:
        dgf_risk: The baseline's risk on those episodes.
        curve: The scores so far.
        best: The candidate with the least risk.
    """

    def __init__(self, problem: AnyProblem, seed: int, steps_each: int) -> None:
        self._seed, baseline = seed, baseline_agent(problem)
        pilot = evaluate(baseline, problem, _PILOT_EPISODES, seed, workers=1, progress=False)
        # An untrained agent may never stop. Cut it off where no sensible search is still going.
        if isinstance(problem, Problem):
            longer = 15 / problem.onset_rate if problem.onset_rate else 0
            length = pilot.duration
        else:  # Cheaper experiments than the baseline's take more steps.
            longer = pilot.risk / problem.cost / min(problem.prices)
            length = min(longer, 10 * pilot.duration)
        self._episodes = max(100, int(steps_each / (length + 1)))
        patience = math.ceil(3 * pilot.delay + 20 * pilot.delay_std + longer) + 10
        self._problem = dataclasses.replace(problem, max_steps=min(problem.max_steps, patience))
        self.dgf_risk = self._risk(baseline, self._episodes)
        self.curve: list[dict[str, float]] = []
        self.best: AgentRecord | None = None
        self.best_risk = math.inf

    def consider(self, record: AgentRecord) -> bool:
        """Score a candidate, and say whether it is the best so far."""
        agent = _candidate(record)
        risk = self._risk(agent, min(max(self._episodes // 16, 20), _PILOT_EPISODES))
        if risk < 2 * self.dgf_risk:  # A hopeless one needs no precise figure.
            risk = self._risk(agent, self._episodes)
        self.curve.append(
            {"steps": record.settings["steps"], "risk": risk, "dgf_risk": self.dgf_risk}
        )
        improved = risk <= self.best_risk
        if improved:
            self.best, self.best_risk = record, risk
        return improved

    def play_off(self, *others: AgentRecord) -> None:
        """The best of many may only have been lucky, so it meets these on new episodes."""
        if self.best is not None and len(finalists := dict.fromkeys([self.best, *others])) > 1:
            episodes = _PLAY_OFF * self._episodes
            self.best = min(finalists, key=lambda one: self._risk(_candidate(one), episodes, 1))

    def indices(self) -> list[str]:
        """For a hypothesis test: what to weigh, with the better hand-made rule first.

        EJS is slow to compute, so it is left out unless it is that one.
        """
        assert isinstance(self._problem, HypothesisTest)
        rules = MostInformation(self._problem), MostDivergence(self._problem)
        by_information, by_ejs = (self._risk(each, self._episodes, 2) for each in rules)
        return ["ejs"] * (by_ejs < by_information) + ["information", "confirmation", "separation"]

    def _risk(self, agent: Agent, episodes: int, round_: int = 0) -> float:
        seed = self._seed + round_
        return evaluate(agent, self._problem, episodes, seed, workers=1, progress=False).risk


def _candidate(record: AgentRecord) -> Agent:
    """Being cut off before its own problem's `max_steps` must count against it."""
    agent = from_record(record)
    agent._keeps_own_deadline = True
    return agent
