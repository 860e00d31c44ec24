"""What delay buys where the onset is late: a longer time to a false alarm."""

import math
from collections.abc import Mapping
from typing import Any

from anomaly_agents.search.cusum import CUSUM
from anomaly_agents.search.tuning import step_work
from anomaly_gym import Agent, Problem
from anomaly_gym.evaluation.report import Operating, TradeOff
from anomaly_gym.evaluation.run import evaluate_quietly
from anomaly_gym.search.problem import as_problem
from anomaly_gym.support.progress import show_progress

_LONGEST = 30
"""A curve goes on until the mean time is past this many times 1 / rho, or past `_MOST_STEPS`."""
_MOST_STEPS, _MOST_POINTS = 20_000, 14
_WORK_EACH, _FEWEST_EPISODES, _MOST_EPISODES = 4e8, 100, 20_000


def trade_offs(
    agents: Mapping[str, Agent], problem: Problem, seed: int, progress: bool | None = None
) -> dict[str, TradeOff]:
    """A curve for each agent with a threshold, and one for it with K = M. Others get a point."""
    assert problem.onset_rate is not None
    longest = min(max(_LONGEST / problem.onset_rate, 1000), _MOST_STEPS)
    problem = as_problem(problem, {"max_steps": 30 * math.ceil(longest)})
    everything = as_problem(problem, {"num_probes": problem.num_cells})
    found: dict[str, TradeOff] = {}
    with show_progress("curves", len(agents), lambda: len(found), progress):
        for name, agent in agents.items():
            if not hasattr(agent, "_with_threshold"):
                found[name] = TradeOff([_point(agent, problem, seed, math.inf)], [])
                continue
            kind: Any = type(agent)
            reading_all = []
            if problem.num_probes < problem.num_cells:
                reading_all = _curve(kind(everything), everything, seed, longest)
            found[name] = TradeOff(_curve(agent, problem, seed, longest), reading_all)
    return found


def _curve(agent: Any, problem: Problem, seed: int, longest: float) -> list[Operating]:
    """The others' thresholds are log odds, which lie about ln(1 / rho) below a CUSUM's."""
    assert problem.onset_rate is not None
    first = 2.0 if isinstance(agent, CUSUM) else 3 + math.log(problem.onset_rate)
    points: list[Operating] = []
    while len(points) < _MOST_POINTS and (not points or points[-1].time < longest):
        expected = 3 * points[-1].time if points else 50
        points.append(_point(agent._with_threshold(first + len(points)), problem, seed, expected))
    return points


def _point(agent: Agent, problem: Problem, seed: int, expected: float) -> Operating:
    def episodes(steps: float) -> int:
        affordable = _WORK_EACH / step_work(problem) / (steps + 1)
        return int(min(max(affordable, _FEWEST_EPISODES), _MOST_EPISODES))

    no_anomaly = evaluate_quietly(agent, problem, episodes(expected), seed, onset="never")
    pilot = evaluate_quietly(agent, problem, _FEWEST_EPISODES, seed, onset=0)
    from_start = evaluate_quietly(agent, problem, episodes(4 * pilot.delay), seed, onset=0)
    return Operating(
        no_anomaly.duration, from_start.delay, no_anomaly.truncated > no_anomaly.episodes / 100
    )
