"""Outputs for a spread of problems, agents and environments. It uses public names only.

`files/outputs-a13a388.json` is what this prints with the packages of the released commit.
"""

import json
import sys
import warnings

import gymnasium as gym
import numpy as np

import anomaly_agents
from anomaly_gym import CHALLENGES, Problem, evaluate
from support import FLAGGING, RANKED, SCORED, SEARCH, WIDER, random_actions

NORMAL = {"f": "normal(0, 1)", "g": "normal(1.5, 1)"}
PROBLEMS = {
    "default": Problem(),
    "several": Problem(8, 4, 2, prior=range(1, 9), **NORMAL),
    "range": Problem(6, 2, (1, 3), 0.01, **NORMAL),
    "large": Problem(40, 7, 3, 0.1),
    "discrete": Problem(4, f="bernoulli(0.2)", g="bernoulli(0.7)", max_steps=12),
    "unequal": CHALLENGES["unequal-3"],
    "modes": WIDER["search"],
    "onset": WIDER["onset"],
}
AGENTS = {
    "default": ["dgf", "chernoff", "random", "round-robin", "dgf-flag", "ppo", "general"],
    "several": ["dgf", "chernoff", "dgf-posterior", "dgf-flag"],
    "range": ["chernoff", "dgf-flag"],
    "large": ["dgf", "chernoff"],
    "discrete": ["dgf"],
    "unequal": ["chernoff"],
    "modes": ["dgf"],
    "onset": ["random"],
}
ENVIRONMENTS = {
    "default": [SEARCH, RANKED, SCORED],
    "range": [FLAGGING],
    "discrete": [SEARCH],
    "modes": [SEARCH, FLAGGING],
    "onset": [SEARCH, SCORED],
}
TUNED = ["greedy on modes", "greedy on onset", "cusum on onset"]  # Too slow for plain Python.
CASES = [
    *(f"{agent} on {name}" for name, agents in AGENTS.items() for agent in agents),
    *(f"{env_id} on {name}" for name, ids in ENVIRONMENTS.items() for env_id in ids),
]


def outputs(case):
    subject, name = case.split(" on ")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # About guarantees.
        return (stepped if subject in gym.registry else evaluated)(subject, PROBLEMS[name])


def evaluated(name, problem):
    report = evaluate(anomaly_agents.make(name, problem), problem, 12, seed=5, workers=1)
    return [report.delay, report.duration, report.switches, report.error_rate, report.risk]


def stepped(env_id, problem):
    """A sum over all steps for each thing returned, with weights that tell its entries apart."""
    envs, rng = gym.make_vec(env_id, 3, problem=problem, fixed_info="finite"), generator()
    envs.reset(seed=7)
    steps = [envs.step(random_actions(envs, rng)) for _ in range(20)]
    parts = zip(*([*arrays, *map(info.get, sorted(info))] for *arrays, info in steps), strict=True)
    return [float(np.ravel(part) @ generator().random(np.size(part))) for part in parts]


def generator():
    return np.random.default_rng(0)


if __name__ == "__main__":
    cases = CASES if "--untuned" in sys.argv else CASES + TUNED
    lines = (f" {json.dumps(case)}: {json.dumps(outputs(case))}" for case in cases)
    print("{", ",\n".join(lines), "}", sep="\n")
