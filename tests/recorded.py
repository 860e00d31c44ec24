"""Seeded outputs of the whole product, which guard against change. It uses public names only.

`files/outputs.json` is what this prints. After a change that is meant to move an output, run
`.venv/bin/python tests/recorded.py > tests/files/outputs.json`, and check that no other line moved.
Arguments choose some of the cases by name.
"""

import contextlib
import functools
import io
import json
import os
import sys
import tempfile
import warnings
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd

import anomaly_agents
import anomaly_gym
from anomaly_cli.main import main
from anomaly_gym import (
    CHALLENGES,
    HYPOTHESIS_TESTS,
    UNKNOWN,
    BestArm,
    HypothesisTest,
    Problem,
    evaluate,
)
from support import FLAGGING, MONITORING, RANKED, SCORED, SEARCH, TEST, WIDER, random_actions

RAW = "AnomalySearchRaw-v0"
REFUSED = ["refused"]
NORMAL = {"f": "normal(0, 1)", "g": "normal(1.5, 1)"}
COINS = {"f": "bernoulli(0.2)", "g": "bernoulli(0.7)"}

PROBLEMS = {
    "default": Problem(),
    "several": Problem(8, 4, 2, prior=range(1, 9), **NORMAL),
    "range": Problem(6, 2, (1, 3), 0.01, **NORMAL),
    "large": Problem(40, 7, 3, 0.1),
    "discrete": Problem(4, max_steps=12, **COINS),
    "unequal": CHALLENGES["unequal-3"],
    "modes": WIDER["search"],
    "onset": WIDER["onset"],
    "a prior": Problem(3, 2, 1, 0.02, prior=[3, 2, 1], **NORMAL),
    "three-way": HYPOTHESIS_TESTS["three-way"],
    "priced": HYPOTHESIS_TESTS["priced"],
    "a recording": {"num_probes": 3, "onset_rate": 0.2},  # The keywords of the environment.
}
"""Every built-in agent is tried on each."""

ALL_PROBLEMS = PROBLEMS | UNKNOWN | {"three arms": BestArm(num_probes=2, means=[0.2, 0.4, 0.8])}

ENVIRONMENTS = {
    "default": [SEARCH, RANKED, SCORED, RAW],
    "several": [SEARCH],
    "range": [FLAGGING],
    "discrete": [SEARCH],
    "modes": [SEARCH, FLAGGING],
    "onset": [SEARCH, SCORED],
    "three-way": [TEST],
    "a recording": [MONITORING],
}

BOUNDED = {
    "a few cells": Problem(3, cost=0.02, **NORMAL),
    "many cells": Problem(30, cost=2e-3),
    "several probes": Problem(20, 3, cost=2e-3),
    "weak measurements": Problem(20, cost=1e-8, f="normal(0, 1)", g="normal(0.01, 1)"),
    "a prior and switches": Problem(3, cost=0.05, prior=[2, 1, 1], switch_cost=0.02),
    "unequal cells": Problem(2, cost=0.05, g=["exponential(5)", "exponential(10)"]),
    "an unknown strength": Problem(4, cost=0.05, g="one_of(exponential(5), exponential(10))"),
    "an intermittent target": Problem(cost=0.01, g="intermittent(exponential(10), 0.1, 0.1)"),
    "an onset": Problem(cost=0.01, onset_rate=0.05, **NORMAL),
    "a test": HypothesisTest.subsets(2, [(), (0,), (1,)], g="normal(3, 1)", cost=0.05),
}


def keywords_of(name):
    given = ALL_PROBLEMS[name]
    return given if isinstance(given, dict) else {"problem": given}


def scores(report):
    return [report.delay, report.duration, report.switches, report.error_rate, report.risk]


def checksum(values):
    """A sum with weights that tell the entries apart."""
    values = np.ravel(values)
    return float(values @ np.random.default_rng(0).random(values.size))


def evaluated(agent_name, name):
    problem = made_for = ALL_PROBLEMS[name]
    if isinstance(problem, dict):
        problem = functools.partial(gym.make, MONITORING, **problem)
        made_for = problem()
    try:
        agent = anomaly_agents.make(agent_name, made_for)
    except ValueError:
        return REFUSED
    return scores(evaluate(agent, problem, 12, seed=5, workers=1))


def stepped(env_id, name):
    """A checksum over all steps for each thing that the vector environment returns."""
    envs = gym.make_vec(env_id, 3, **keywords_of(name), fixed_info="finite")
    envs.reset(seed=7)
    rng = np.random.default_rng(0)
    steps = [envs.step(random_actions(envs, rng)) for _ in range(20)]
    parts = zip(*([*arrays, *map(info.get, sorted(info))] for *arrays, info in steps), strict=True)
    return [checksum(part) for part in parts]


def stepped_alone(env_id, name):
    """The same for a single environment. Later episodes follow from the first one's seed."""
    env = gym.make(env_id, **keywords_of(name), fixed_info="finite")
    like_it, rng = gym.make_vec(env_id, 1, **keywords_of(name)), np.random.default_rng(0)
    observation, _ = env.reset(seed=7)
    steps = []
    for _ in range(60):
        *arrays, info = env.step(random_actions(like_it, rng)[0])
        steps.append([observation, *arrays, *map(info.get, sorted(info))])
        observation, _, terminated, truncated = arrays
        if terminated or truncated:
            observation, _ = env.reset()
    return [checksum(part) for part in zip(*steps, strict=True)]


def stepped_for_sb3(env_id, name):
    from anomaly_gym.sb3 import make_vec_env

    envs = make_vec_env(env_id, 3, seed=7, **keywords_of(name))
    like_it, rng = gym.make_vec(env_id, 3, **keywords_of(name)), np.random.default_rng(0)
    envs.reset()
    steps = [envs.step(random_actions(like_it, rng))[:3] for _ in range(20)]
    return [checksum(part) for part in zip(*steps, strict=True)]


def scored_on_an_id(agent_name, env_id):
    agent = anomaly_agents.make(agent_name, gym.make(env_id))
    report = evaluate(agent, env_id, 12, seed=5)
    return [*scores(report), report.risk_se]


def scored_with(name, **keywords):
    problem = PROBLEMS[name]
    agent = anomaly_agents.make("round-robin", problem)
    return scores(evaluate(agent, problem, 12, seed=5, **keywords))


def replayed():
    normal, target = np.linspace(0.1, 5, 50), np.linspace(0.01, 0.4, 40)
    return scored_with("default", replay=anomaly_gym.Replay(normal, target))


def tuned_to_an_error(agent_name, problem):
    agent = anomaly_agents.at_error(agent_name, problem, 0.1, seed=3)
    return scores(evaluate(agent, problem, 200, seed=5))


def bound(problem):
    return [anomaly_agents.lower_bound(problem)]


def monitored(agent_name):
    """Four wandering sensors, of which the second jumps and the last grows noisy."""
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.normal(size=(1700, 4))).ewm(alpha=0.5).mean().to_numpy(copy=True)
    rows[1550:1580, 1] += 4
    rows[1630:1670, 3] *= 5
    history = pd.DataFrame(rows[:1500], columns=list("abcd"))
    monitor = anomaly_gym.Monitor.fit(history, 2, 200, agent=agent_name)
    read, alarm_scores = [], []
    for row in rows[1500:]:
        read.append(monitor.next_cells())
        monitor.observe(row[read[-1]])
        alarm_scores.append(sum(reason["score"] for reason in monitor.reasons))
    return [checksum(read), int(np.count_nonzero(alarm_scores)), checksum(alarm_scores)]


def printed(command):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main([*command.split(), "--json"])
    return json.loads(out.getvalue())


def alarms_of_the_example():
    figures = []
    for alarm in printed("monitor")["alarms"]:
        figures += [alarm["first_row"], alarm["last_row"]]
        for reason in alarm["reasons"]:
            figures += [reason[key] for key in ("cell", "reason", "value", "expected", "score")]
    return figures


def backtest_of_the_example():
    figures = []
    for result in printed("backtest -K 2 --agents monitor,random --episodes 100")["results"]:
        figures += [result[key] for key in ("caught", "delay", "false_alarms", "risk")]
        figures += result["risk_interval"]
    return figures


def listed_cases():
    """Each case's name, and the call that gives its outputs."""
    for name in PROBLEMS:
        for agent_name in [*anomaly_agents.names(), "monitor"]:
            yield f"{agent_name} on {name}", evaluated, agent_name, name
    for name, env_ids in ENVIRONMENTS.items():
        for env_id in env_ids:
            yield f"{env_id} on {name}", stepped, env_id, name
            yield f"a single {env_id} on {name}", stepped_alone, env_id, name
            yield f"SB3's {env_id} on {name}", stepped_for_sb3, env_id, name
    for agent_name, env_id in (("dgf", SEARCH), ("chernoff", TEST), ("random", "CartPole-v1")):
        yield f"{agent_name} scored on {env_id}", scored_on_an_id, agent_name, env_id
    yield "a replay", replayed
    yield "a forced onset", functools.partial(scored_with, "onset", onset=2)
    for name, problem in BOUNDED.items():
        yield f"the bound for {name}", bound, problem
    yield "at_error for a search", tuned_to_an_error, "chernoff", PROBLEMS["default"]
    yield "at_error beside a jump", tuned_to_an_error, "dgf", Problem(4, **COINS)
    yield "at_error for a test", tuned_to_an_error, "chernoff", BOUNDED["a test"]
    for agent_name in ("monitor", "round-robin", "random"):
        yield f"a Monitor with {agent_name}", monitored, agent_name
    yield "the monitor command", alarms_of_the_example
    yield "the backtest command", backtest_of_the_example
    for name, problem in UNKNOWN.items():
        yield f"{problem.env_id} on {name}", stepped, problem.env_id, name
        of_task = ["dgf"] if name.startswith("unknown") else ["top-two"]
        for agent_name in [*of_task, "ppo"]:
            yield f"{agent_name} on {name}", evaluated, agent_name, name
    for agent_name in ("round-robin", "random", "thompson", "track-and-stop"):
        yield f"{agent_name} on three arms", evaluated, agent_name, "three arms"


CASES = {name: functools.partial(*call) for name, *call in listed_cases()}


def outputs(case):
    """With an empty cache, since `optimal` and the bounds use the best that is there."""
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, ANOMALY_GYM_CACHE=cache),
        warnings.catch_warnings(action="ignore", category=UserWarning),  # About guarantees.
    ):
        return CASES[case]()


if __name__ == "__main__":
    lines = (f" {json.dumps(case)}: {json.dumps(outputs(case))}" for case in sys.argv[1:] or CASES)
    print("{", ",\n".join(lines), "}", sep="\n")
