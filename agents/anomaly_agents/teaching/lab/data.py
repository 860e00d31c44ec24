"""All that the lab's page is told about a problem. Round n is the episode of `reset(seed=n)`."""

import base64
import hashlib
import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_agents.bounds.lower_bound import known_bound
from anomaly_agents.registry import make
from anomaly_agents.search.dgf import DGF
from anomaly_agents.studies.fixed_error import error_of
from anomaly_agents.teaching.explain import probing_rates, reason_to_probe
from anomaly_gym import DECLARE, PROBE, Agent, Problem, evaluate
from anomaly_gym.constants import LLR_LIMIT, SEARCH_ID
from anomaly_gym.distributions.base import Distribution, log_likelihood_ratio
from anomaly_gym.pictures.animation import episode_scenes
from anomaly_gym.search.beliefs.ranking import FLOAT32_ROUNDING
from anomaly_gym.search.problem import as_problem, kinds_of, log_prior, refuse_wider
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, whole_number

MAX_CELLS, MAX_MEAN_STEPS, MAX_ROUNDS = 20, 150, 50
AGENTS = {"DGF": "dgf", "Chernoff": "chernoff", "Trained": "ppo"}
COSTS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5)

_EPISODES, _CURVE_EPISODES, _PILOT_EPISODES = 20_000, 4000, 50
_SPARE = 40  # Measurements of each cell beyond those that any agent takes.
_POINTS, _TAIL = 120, 0.004

Json = dict[str, Any]


def check_playable(problem: Problem) -> None:
    whole_number("num_cells, in the lab,", problem.num_cells, 2, MAX_CELLS)
    if problem.num_targets != 1:
        raise InputError(f"the lab has one target, got num_targets = {problem.num_targets}")
    refuse_wider(problem, "the lab", "modes", "an onset_rate")
    short = as_problem(problem, {"max_steps": 10 * MAX_MEAN_STEPS})
    if evaluate(DGF(short), short, _PILOT_EPISODES, progress=False).delay > MAX_MEAN_STEPS:
        raise InputError(
            f"DGF takes over {MAX_MEAN_STEPS} steps on this problem, which is too many to click. "
            "Raise the cost, or move f and g apart"
        )


def dealt(name: str, problem: Problem, room: int, done: Callable[[], None]) -> Json:
    """With as many rounds as fit into `room` bytes. It calls `done` after each agent."""
    agents, kinds = (
        {label: make(spec, problem) for label, spec in AGENTS.items()},
        kinds_of(problem),
    )
    rounds: list[Json] = []
    while len(rounds) < MAX_ROUNDS:
        room -= len(str(own := _round(problem, agents, len(rounds) + 1)))
        if room < 0:
            break
        rounds.append(own)
    if not rounds:
        raise InputError("one round of this problem is too long for the lab. Lower max_steps")
    records = []
    for label, agent in agents.items():
        report = evaluate(agent, problem, _EPISODES, progress=False)
        curve = (
            None
            if AGENTS[label] == "ppo"
            else [_point(AGENTS[label], problem, cost) for cost in COSTS]
        )
        records.append({"name": label, "risk": report.risk, "curve": curve})
        done()
    bound, cells = known_bound(problem, progress=False), range(problem.num_cells)
    return {
        "name": name,
        "key": hashlib.sha256(repr(problem.to_dict()).encode()).hexdigest()[:16],
        "about": problem.describe(),
        "cells": problem.num_cells,
        "probes": problem.num_probes,
        "cost": problem.cost,
        "switchCost": problem.switch_cost,
        "maxSteps": problem.max_steps,
        "threshold": problem.threshold,
        "rounding": FLOAT32_ROUNDING,
        "limit": LLR_LIMIT,
        "logPrior": log_prior(problem).tolist(),
        "firstRanks": DGF(problem).first_ranks.tolist(),
        "reasons": [reason_to_probe(problem, cell) for cell in cells],
        "rates": [np.minimum(probing_rates(problem, cell), LLR_LIMIT).tolist() for cell in cells],
        "kinds": kinds.of_cell.tolist(),
        "curves": [_curves(f, g) for f, g in kinds.laws],
        "agents": records,
        "bound": bound and bound.risk,
        "rounds": rounds,
    }


def _round(problem: Problem, agents: dict[str, Agent], number: int) -> Json:
    """A cell's n-th measurement is the same whoever asks, so a search of all cells finds them."""
    plays, depth = [], 0
    for agent in agents.values():
        scenes = episode_scenes(agent, problem, number)
        moves = [scene.probed for scene in scenes[1 : scenes[-1].step + 1]]
        plays.append({"moves": moves, "declared": next(iter(scenes[-1].declared), None)})
        depth = max(depth, int(scenes[-1].visits.max()) + _SPARE)
    cells, kinds = range(problem.num_cells), kinds_of(problem)
    env = gym.make(
        SEARCH_ID,
        problem=problem,
        num_probes=len(cells),
        max_steps=depth + 2,
        disable_env_checker=True,
    )
    env.reset(seed=number)
    values = np.array([env.step([PROBE, *cells])[4]["measurements"] for _ in range(depth)]).T
    laws = [kinds.laws[kind] for kind in kinds.of_cell]
    llrs = np.array([_llrs(f, g, own) for (f, g), own in zip(laws, values, strict=True)])
    return {
        "target": int(env.step([DECLARE, *cells])[4]["targets"][0]),
        "values": _packed(np.clip(values, -1e38, 1e38).astype("<f4")),
        "llrs": _packed(llrs.astype("<f8")),
        "plays": plays,
    }


def _point(name: str, problem: Problem, cost: float) -> Json:
    own = as_problem(problem, {"cost": cost})
    report = evaluate(make(name, own), own, _CURVE_EPISODES, progress=False)
    return {
        "cost": cost,
        "threshold": own.threshold,
        "delay": report.delay,
        "error": error_of(report)[0],
    }


def _curves(f: Distribution, g: Distribution) -> Json:
    """Each law has points of its own, so that a narrow one is drawn beside a wide one."""
    ends = [law.quantile(np.array([_TAIL, 1 - _TAIL])) for law in (f, g)]
    places = np.concatenate([np.linspace(low, high, _POINTS) for low, high in ends])
    places = np.unique(places.round() if f.discrete else places)
    heights = [np.exp(np.minimum(law.log_density(places), math.log(1e100))) for law in (f, g)]
    columns = zip(("f", "g", "llr"), (*heights, _llrs(f, g, places)), strict=True)
    rounded = {name: [float(f"{each:.4g}") for each in column] for name, column in columns}
    return {"discrete": f.discrete, "y": [float(f"{each:.8g}") for each in places], **rounded}


def _llrs(f: Distribution, g: Distribution, values: Floats) -> Floats:
    """Twice the limit takes any sum to the limit, as an infinity would."""
    return np.clip(log_likelihood_ratio(f, g, values), -2 * LLR_LIMIT, 2 * LLR_LIMIT)


def _packed(array: Any) -> str:
    return base64.b64encode(array.tobytes()).decode()
