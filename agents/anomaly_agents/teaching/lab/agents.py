"""What the lab's page knows of the agents: their plays in each round, their scores and habits.

Round n is the episode of `reset(seed=n)`. It comes with all its measurements, so free play needs
no simulator, and works with any distribution.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_agents.bounds.lower_bound import known_bound
from anomaly_agents.studies.fixed_error import error_of
from anomaly_agents.tasks import make
from anomaly_agents.teaching.lab.problems import Json, packed
from anomaly_gym import DECLARE, PROBE, Agent, Comparison, Problem, Report
from anomaly_gym.constants import SEARCH_ID
from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.evaluation.run import compare_quietly, evaluate_quietly
from anomaly_gym.evaluation.scoring import scoring_of
from anomaly_gym.pictures.animation import MAX_ACTIONS, episode_scenes
from anomaly_gym.search.habits import Habits
from anomaly_gym.search.problem import as_problem, kinds_of
from anomaly_gym.support.checks import InputError

AGENTS = ("dgf", "chernoff", "ppo")
MAX_ROUNDS = 50

_CURVE_AGENTS = ("dgf", "chernoff")  # The trained agent was trained for one cost.
_CURVE_COSTS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5)
_EPISODES, _CURVE_EPISODES, _HABIT_EPISODES = 20_000, 4000, 2000
_SPARE = 40  # Measurements of each cell beyond those that any agent takes.
_LARGEST_FLOAT32 = 1e38


def agents_for(problem: Problem) -> dict[str, Agent]:
    return {name: make(name, problem) for name in AGENTS}


def rounds_data(problem: Problem, agents: dict[str, Agent], room: int) -> list[Json]:
    """As many rounds as fit into `room` bytes."""
    rounds: list[Json] = []
    # A cell's n-th measurement is the same whoever asks, so a search of all cells finds them all.
    dealer = gym.make(
        SEARCH_ID,
        problem=problem,
        num_probes=problem.num_cells,
        max_steps=MAX_ACTIONS + _SPARE + 2,
        disable_env_checker=True,
    )
    while len(rounds) < MAX_ROUNDS:
        next_round = _round_data(problem, agents, dealer, len(rounds) + 1)
        room -= len(str(next_round))
        if room < 0:
            break
        rounds.append(next_round)
    if not rounds:
        raise InputError(
            "one round of this problem is too long to fit in the lab's page. Lower max_steps, "
            f"which is {problem.max_steps:,}"
        )
    return rounds


def _round_data(
    problem: Problem, agents: dict[str, Agent], dealer: gym.Env[Any, Any], number: int
) -> Json:
    plays = []
    depth = 0
    for agent in agents.values():
        scenes = episode_scenes(agent, problem, number)
        moves = [scene.probed for scene in scenes[1 : scenes[-1].step + 1]]
        plays.append({"moves": moves, "declared": next(iter(scenes[-1].declared), None)})
        depth = max(depth, int(scenes[-1].visits.max()) + _SPARE)

    cells = range(problem.num_cells)
    dealer.reset(seed=number)
    values = np.array([dealer.step([PROBE, *cells])[4]["measurements"] for _ in range(depth)]).T
    kinds = kinds_of(problem)
    pairs = [kinds.distributions[kind] for kind in kinds.of_cell]
    llrs = [log_likelihood_ratio(f, g, row) for (f, g), row in zip(pairs, values, strict=True)]
    return {
        "target": int(dealer.step([DECLARE, *cells])[4]["targets"][0]),
        "values": packed(np.clip(values, -_LARGEST_FLOAT32, _LARGEST_FLOAT32), "<f4"),
        "llrs": packed(llrs),
        "plays": plays,
    }


def scores_data(problem: Problem, agents: dict[str, Agent]) -> Json:
    """The agents in the long run, all on the same episodes, and the bound on every policy."""
    comparisons = compare_quietly(agents, scoring_of(problem), _EPISODES, seed=0)
    scores = {name: _score(comparison) for name, comparison in comparisons.items()}
    costs = sorted({*_CURVE_COSTS, problem.cost}, reverse=True)
    for name in _CURVE_AGENTS:
        scores[name]["curve"] = [
            _curve_point(name, problem, cost, comparisons[name].report) for cost in costs
        ]
    bound = known_bound(problem, progress=False)
    return {"agents": scores, "episodes": _EPISODES, "bound": None if bound is None else bound.risk}


def _score(comparison: Comparison) -> Json:
    report = comparison.report
    return {
        "delay": report.delay,
        "error": error_of(report)[0],
        "risk": report.risk,
        "riskSe": report.risk_se,
        "overDgf": comparison.risk_difference,
        "overDgfSe": comparison.risk_difference_se,
    }


def _curve_point(name: str, problem: Problem, cost: float, at_own_cost: Report) -> Json:
    """The problem's own point is not measured again, so that the page gives one figure for it."""
    at_cost = as_problem(problem, {"cost": cost})
    report = at_own_cost
    if cost != problem.cost:
        report = evaluate_quietly(make(name, at_cost), at_cost, _CURVE_EPISODES)
    return {
        "cost": cost,
        "threshold": at_cost.threshold,
        "delay": report.delay,
        "error": error_of(report)[0],
    }


def habits_data(problem: Problem, agents: dict[str, Agent]) -> Json:
    """For DGF and the trained agent, the share of the probes that each rank gets."""
    shares = {}
    for name in ("dgf", "ppo"):
        habits = Habits(problem)
        habits.watch(agents[name], scoring_of(problem), _HABIT_EPISODES, seed=0, progress=False)
        shares[name] = habits.shares
    return shares
