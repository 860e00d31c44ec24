"""The lab's page: the files in `web`, joined with all the data that they need about each problem.

The page simulates nothing itself. Each round comes with its measurements and with the agents'
moves, and round n is the episode of `reset(seed=n)`.
"""

import base64
import hashlib
import importlib.resources
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from string import Template
from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_agents.bounds.lower_bound import known_bound
from anomaly_agents.search.dgf import DGF
from anomaly_agents.studies.fixed_error import error_of
from anomaly_agents.tasks import make
from anomaly_agents.teaching.explain import probing_rates, reason_to_probe
from anomaly_gym import DECLARE, PROBE, Agent, Problem
from anomaly_gym.constants import LLR_LIMIT, SEARCH_ID
from anomaly_gym.distributions.base import Distribution, log_likelihood_ratio
from anomaly_gym.evaluation.run import evaluate_quietly
from anomaly_gym.pictures.animation import episode_scenes
from anomaly_gym.search.beliefs.ranking import FLOAT32_ROUNDING
from anomaly_gym.search.problem import as_problem, kinds_of, log_prior, refuse_wider
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.support.files import check_writable, write_atomically
from anomaly_gym.support.progress import show_progress

PROBLEMS = {
    "Confirm the leader": Problem(4, cost=0.01, f="normal(0, 1)", g="normal(1.5, 1)"),
    "Clear the rivals (the paper's setting)": Problem(),
    "Two probes at a time": Problem(6, 2, cost=0.01, f="poisson(2)", g="poisson(5)"),
    "Unequal cells, and a price on switching": Problem(
        4,
        cost=0.01,
        f="normal(0, 1)",
        g=["normal(1, 1)", "normal(1.5, 1)", "normal(2, 1)", "normal(3, 1)"],
        prior=[4, 3, 2, 1],
        switch_cost=0.01,
    ),
}

MAX_CELLS, MAX_MEAN_STEPS, MAX_ROUNDS = 20, 150, 50
AGENTS = {"DGF": "dgf", "Chernoff": "chernoff", "Trained": "ppo"}
COSTS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5)

_ROOM_FOR_ROUNDS = 1_600_000  # Bytes. With the curves and the code, a page stays under 2 MB.
_SCRIPTS = ("rules", "charts", "play", "compare", "understand", "main")
_EPISODES, _CURVE_EPISODES, _PILOT_EPISODES = 20_000, 4000, 50
_SPARE = 40  # Measurements of each cell beyond those that any agent takes.
_POINTS, _TAIL = 120, 0.004

Json = dict[str, Any]


def write_lab(problems: Mapping[str, Problem], path: Path, progress: bool | None = None) -> None:
    """Write one HTML file, in which these problems can be played under their names."""
    check_writable(path)
    for problem in problems.values():
        _check_playable(problem)
    room = _ROOM_FOR_ROUNDS // len(problems)
    scored: list[str] = []
    with show_progress("agents", len(problems) * len(AGENTS), lambda: len(scored), progress):
        data = [_problem_data(name, each, room, scored.append) for name, each in problems.items()]
    page = Template(_web_file("lab.html")).substitute(
        style=_web_file("lab.css"),
        script="\n".join(_web_file(f"{name}.js") for name in _SCRIPTS),
        # With no < in it, no name can end the element that holds the data.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )
    with write_atomically(path) as file:
        file.write(page.encode())


def _web_file(name: str) -> str:
    return importlib.resources.files(__package__).joinpath("web", name).read_text("utf-8")


def _check_playable(problem: Problem) -> None:
    whole_number("num_cells, in the lab,", problem.num_cells, 2, MAX_CELLS)
    if problem.num_targets != 1:
        raise InputError(f"the lab has one target, got num_targets = {problem.num_targets}")
    refuse_wider(problem, "the lab", "modes", "an onset_rate")
    short = as_problem(problem, {"max_steps": 10 * MAX_MEAN_STEPS})
    if evaluate_quietly(DGF(short), short, _PILOT_EPISODES).delay > MAX_MEAN_STEPS:
        raise InputError(
            f"DGF takes over {MAX_MEAN_STEPS} steps on this problem, which is too many to click. "
            "Raise the cost, or move f and g apart"
        )


def _problem_data(name: str, problem: Problem, room: int, on_scored: Callable[[str], None]) -> Json:
    """All that the page knows of a problem, with as many rounds as fit into `room` bytes.

    It calls `on_scored` with each agent's label, once that agent has been scored.
    """
    agents = {label: make(spec, problem) for label, spec in AGENTS.items()}
    rounds: list[Json] = []
    while len(rounds) < MAX_ROUNDS:
        next_round = _round_data(problem, agents, len(rounds) + 1)
        room -= len(str(next_round))
        if room < 0:
            break
        rounds.append(next_round)
    if not rounds:
        raise InputError("one round of this problem is too long for the lab. Lower max_steps")
    records = []
    for label, agent in agents.items():
        report = evaluate_quietly(agent, problem, _EPISODES)
        curve = None
        if AGENTS[label] != "ppo":  # It was trained for one cost.
            curve = [_curve_point(AGENTS[label], problem, cost) for cost in COSTS]
        records.append({"name": label, "risk": report.risk, "curve": curve})
        on_scored(label)
    bound = known_bound(problem, progress=False)
    cells = range(problem.num_cells)
    kinds = kinds_of(problem)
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
        "curves": [_densities(f, g) for f, g in kinds.distributions],
        "agents": records,
        "bound": None if bound is None else bound.risk,
        "rounds": rounds,
    }


def _round_data(problem: Problem, agents: dict[str, Agent], number: int) -> Json:
    """A cell's n-th measurement is the same whoever asks, so a search of all cells finds them."""
    plays = []
    depth = 0
    for agent in agents.values():
        scenes = episode_scenes(agent, problem, number)
        moves = [scene.probed for scene in scenes[1 : scenes[-1].step + 1]]
        plays.append({"moves": moves, "declared": next(iter(scenes[-1].declared), None)})
        depth = max(depth, int(scenes[-1].visits.max()) + _SPARE)
    cells = range(problem.num_cells)
    kinds = kinds_of(problem)
    env = gym.make(
        SEARCH_ID,
        problem=problem,
        num_probes=len(cells),
        max_steps=depth + 2,
        disable_env_checker=True,
    )
    env.reset(seed=number)
    values = np.array([env.step([PROBE, *cells])[4]["measurements"] for _ in range(depth)]).T
    pairs = [kinds.distributions[kind] for kind in kinds.of_cell]
    llrs = np.array([_llrs(f, g, row) for (f, g), row in zip(pairs, values, strict=True)])
    return {
        "target": int(env.step([DECLARE, *cells])[4]["targets"][0]),
        "values": _packed(np.clip(values, -1e38, 1e38).astype("<f4")),
        "llrs": _packed(llrs.astype("<f8")),
        "plays": plays,
    }


def _curve_point(name: str, problem: Problem, cost: float) -> Json:
    at_cost = as_problem(problem, {"cost": cost})
    report = evaluate_quietly(make(name, at_cost), at_cost, _CURVE_EPISODES)
    return {
        "cost": cost,
        "threshold": at_cost.threshold,
        "delay": report.delay,
        "error": error_of(report)[0],
    }


def _densities(f: Distribution, g: Distribution) -> Json:
    """Each distribution has its own points, so that a narrow one is drawn beside a wide one."""
    ends = [each.quantile(np.array([_TAIL, 1 - _TAIL])) for each in (f, g)]
    places = np.concatenate([np.linspace(low, high, _POINTS) for low, high in ends])
    places = np.unique(places.round() if f.discrete else places)
    heights = [np.exp(np.minimum(each.log_density(places), math.log(1e100))) for each in (f, g)]
    columns = zip(("f", "g", "llr"), (*heights, _llrs(f, g, places)), strict=True)
    rounded = {name: [float(f"{each:.4g}") for each in column] for name, column in columns}
    return {"discrete": f.discrete, "y": [float(f"{each:.8g}") for each in places], **rounded}


def _llrs(f: Distribution, g: Distribution, values: Floats) -> Floats:
    """Twice the limit takes any sum to the limit, as an infinity would."""
    return np.clip(log_likelihood_ratio(f, g, values), -2 * LLR_LIMIT, 2 * LLR_LIMIT)


def _packed(array: Any) -> str:
    return base64.b64encode(array.tobytes()).decode()
