"""Steps per second, on the paper's first setting unless M is named.

Only real steps count, probes and declarations: not the step after an ending, though its time does.
Our environments get DGF's actions, so that episodes have their true lengths, and CartPole gets
random ones. Choosing them is off the clock except in `evaluate`.
"""

import importlib.util
import multiprocessing
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

import anomaly_agents
from anomaly_agents.studies.folder import Folder
from anomaly_agents.studies.scheduler import Scheduler
from anomaly_agents.studies.study import read_study
from anomaly_gym import CHALLENGES, SUITE, Problem, evaluate
from benchmarks.measuring import Race, Result, Trial
from benchmarks.plain import plain_trial

SEARCH, CARTPOLE = "AnomalySearch-v0", "CartPole-v1"
NUM_ENVS = 4096

Choose = Callable[[Any], Any]

# Each row's agent, episodes, workers and problem, and the most time that its step may take.
_STEPS: dict[str, tuple[str, int, int, Problem, float | None]] = {
    "dgf, default problem": ("dgf", 1_000_000, 1, Problem(), None),
    "M = 100": ("dgf", 100_000, 1, Problem(100), None),
    "M = 10,000": ("dgf", 500, 1, Problem(10_000), 5),
    "M = 100,000": ("dgf", 32, 1, Problem(100_000), None),
    "two workers": ("dgf", 4_000_000, 2, Problem(), 0.59),
    "normal laws": ("dgf", 300_000, 1, Problem(f="normal(0, 1)", g="normal(1, 1)"), 1.25),
    "scipy.gamma": ("dgf", 300_000, 1, Problem(f="scipy.gamma(2)", g="scipy.gamma(4)"), 5),
    "ppo deciding": ("ppo", 200_000, 1, Problem(), 12),
    "general deciding": ("general", 200_000, 1, Problem(), None),
}
_WIDER = {
    "per-cell distributions": (CHALLENGES["unequal"], 1.5),
    "a switch cost": (CHALLENGES["switching"], 1.5),
    "three modes": (replace(CHALLENGES["unknown-strength"], num_probes=1), 4),
    "intermittent": (replace(CHALLENGES["intermittent"], num_probes=1), None),
}


def trial_makers() -> dict[str, partial[Trial]]:
    """The rows that are also timed at the released commit."""
    makers = {name: partial(_evaluation, *row[:4]) for name, row in _STEPS.items()}
    for name, (problem, _) in _WIDER.items():
        makers[f"evaluate, {name}"] = partial(_evaluating, problem)
        makers[f"make_vec, {name}"] = partial(_stepping, problem)
    for agent, name in (
        ("chernoff", "A-1e-3"),
        ("dgf-flag", "A-1e-3"),
        ("dgf", "F-1e-3"),
        ("greedy", "switching-3"),
        ("cusum", "onset"),
    ):
        episodes, problem = 300_000 if name == "A-1e-3" else 20_000, {**SUITE, **CHALLENGES}[name]
        makers[f"{agent} on {name}"] = partial(_evaluation, agent, episodes, 1, problem)
    return makers | {
        "make_vec": partial(_stepping, Problem()),
        "make_vec, an onset": partial(_stepping, CHALLENGES["onset"]),
        "make": partial(single, gym.make(SEARCH), _dgf(Problem())),
        "make, with DGF's predict": partial(_own_loop, Problem()),
    }


def against_cartpole() -> Iterator[Result]:
    dgf = _dgf(Problem())
    rng = np.random.default_rng(0)
    baseline = "CartPole-v1, make_vec"

    def push(_: object) -> Any:
        return rng.integers(2, size=NUM_ENVS)

    trials = {
        baseline: _vector(gym.make_vec(CARTPOLE, NUM_ENVS), push),
        "make_vec": _vector(gym.make_vec(SEARCH, NUM_ENVS), dgf),
        "evaluate, dgf": _evaluation("dgf", 1_000_000),
        "evaluate, chernoff": _evaluation("chernoff", 1_000_000),
        "DGF in plain Python": plain_trial,
    }
    if importlib.util.find_spec("envpool"):
        import envpool

        with warnings.catch_warnings(action="ignore"):  # About the precision of its spaces.
            pool = envpool.make_gymnasium(CARTPOLE, num_envs=NUM_ENVS, num_threads=1, seed=0)
            trials["CartPole-v1, EnvPool"] = _vector(pool, push, 30, seeded=False)
    else:
        yield Result("CartPole-v1, EnvPool", "not installed")
    race, targets = Race(trials), {"make_vec": 3, "evaluate, dgf": 2, "evaluate, chernoff": 2}
    for name in trials:
        yield race.result(name, baseline, targets.get(name))

    baseline = "CartPole-v1, make"
    race = Race(
        {
            baseline: single(gym.make(CARTPOLE), lambda _: int(rng.integers(2))),
            "make": single(gym.make(SEARCH), dgf),
        }
    )
    yield race.result(baseline, baseline)
    yield race.result("make", baseline, at_least=1)


def steps() -> Iterator[Result]:
    """The time of an evaluated step, in units of DGF's on the default problem and one thread."""
    unit = "dgf, default problem"
    race = Race({name: _evaluation(*row[:4]) for name, row in _STEPS.items()})
    for name, (*_, most) in _STEPS.items():
        ratio = None if name == unit else race.ratio(unit, name)
        yield Result(name, f"{1e9 / race.rate(name):.0f} ns", ratio, at_most=most)
    yield Result("general over ppo", "", race.ratio("ppo deciding", "general deciding"), at_most=2)


def wider() -> Iterator[Result]:
    """The time of a step, against that of the same problem without the keyword."""
    plain = Problem(10, f="normal(0, 1)", g="normal(1, 1)")
    for way, trial in (("evaluate", _evaluating), ("make_vec", _stepping)):
        race = Race({"plain": trial(plain)} | {n: trial(row[0]) for n, row in _WIDER.items()}, 7)
        for name, (_, most) in _WIDER.items():
            time = f"{1e9 / race.rate(name):.0f} ns"
            yield Result(f"{way}, {name}", time, race.ratio("plain", name), at_most=most)
    late = CHALLENGES["onset"]
    race = Race({"plain": _stepping(replace(late, onset_rate=None)), "onset": _stepping(late)})
    time = f"{1e9 / race.rate('onset'):.0f} ns"
    yield Result("make_vec, an onset at M = 5", time, race.ratio("plain", "onset"), at_most=3)


def flagging() -> Iterator[Result]:
    """Each rule of dgf-flag against DGF, with the same M and measurements."""
    gaussian = Problem(10, 1, 2, 0.01, "normal(0, 1)", "normal(1, 1)")
    cases = {
        "clearing, M = 5": (Problem(), Problem(), 300_000),
        "confirming, M = 10": (gaussian, gaussian, 60_000),
        "unknown count, M = 10": (gaussian, replace(gaussian, num_targets=(1, 3)), 60_000),
    }
    for case, (known, problem, episodes) in cases.items():
        name = f"dgf-flag, {case}"
        trials = {
            "dgf": _evaluation("dgf", episodes, problem=known),
            name: _evaluation("dgf-flag", episodes, problem=problem),
        }
        yield Race(trials, 5).result(name, "dgf", at_least=0.5)


def workers() -> Iterator[Result]:
    """Two workers that share one evaluation, against two processes with half of it each."""
    episodes, apart = 10_000_000, "two independent processes"
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def independent() -> float:
            return sum(pool.map(_rate_alone, [episodes // 2] * 2))

        def swept() -> float:
            study = read_study({"agents": ["dgf"], "episodes": episodes})
            with tempfile.TemporaryDirectory() as folder:  # Drawing the plots is left out.
                start, work = perf_counter(), Scheduler(Folder(Path(folder), study))
                work.run(pool, progress=False)
                steps = work.standings[0]["dgf"].tally.duration.total + episodes
                return steps / (perf_counter() - start)

        trials = {
            apart: independent,
            "evaluate, one worker": _evaluation("dgf", episodes // 4),
            "evaluate, two workers": _evaluation("dgf", episodes, 2),
            "sweep, two workers": swept,
        }
        race = Race(trials)
    for name in trials:
        yield race.result(name, apart, 0.9 if name.endswith("two workers") else None)


def _stepping(problem: Problem) -> Trial:
    agent = anomaly_agents.make("cusum" if problem.onset_rate else "dgf", problem)
    envs = gym.make_vec(SEARCH, NUM_ENVS, problem=problem)
    return _vector(envs, lambda observations: agent.predict(observations)[0], 100)


def _evaluating(problem: Problem) -> Trial:
    return _evaluation("dgf", 20_000, problem=problem)


def _own_loop(problem: Problem, steps: int = 5000) -> Trial:
    """The README's loop, with the agent on the clock."""
    env, choose = gym.make(SEARCH, problem=problem), _dgf(problem)

    def trial() -> float:
        start, (observation, _) = perf_counter(), env.reset(seed=0)
        for _step in range(steps):
            observation, _, terminated, truncated, _ = env.step(choose(observation))
            if terminated or truncated:
                observation, _ = env.reset()
        return steps / (perf_counter() - start)

    return trial


def _rate_alone(episodes: int) -> float:
    return _evaluation("dgf", episodes)()


def _vector(
    envs: gym.vector.VectorEnv[Any, Any, Any],
    choose: Choose,
    steps: int = 300,
    *,
    seeded: bool = True,
) -> Trial:
    """Each trial goes on from the last, so the episodes are in their steady mix of ages."""
    observations, _ = envs.reset(seed=0) if seeded else envs.reset()
    resetting = 0

    def trial() -> float:
        nonlocal observations, resetting
        real_steps, seconds = 0, 0.0
        for _ in range(steps):
            actions = choose(observations)
            start = perf_counter()
            observations, _, terminated, truncated, _ = envs.step(actions)
            seconds += perf_counter() - start
            real_steps += envs.num_envs - resetting
            resetting = int(np.count_nonzero(terminated | truncated))
        return real_steps / seconds

    return trial


def single(env: gym.Env[Any, Any], choose: Choose, steps: int = 20_000) -> Trial:
    """One step is too short to time, so this replays recorded actions, with the resets."""
    observation, _ = env.reset(seed=0)
    recorded = []
    for _ in range(steps):
        recorded.append(choose(observation))
        observation, _, terminated, truncated, _ = env.step(recorded[-1])
        if terminated or truncated:
            observation, _ = env.reset()

    def trial() -> float:
        env.reset(seed=0)
        start = perf_counter()
        for action in recorded:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (perf_counter() - start)

    return trial


def _evaluation(
    name: str, episodes: int, workers: int = 1, problem: Problem | None = None
) -> Trial:
    """Flags take no time and are not counted as steps."""
    problem = problem or Problem()
    agent = anomaly_agents.make(name, problem)

    def trial() -> float:
        start = perf_counter()
        report = evaluate(agent, problem, episodes, workers=workers, progress=False)
        return episodes * (report.duration + 1) / (perf_counter() - start)

    return trial


def _dgf(problem: Problem) -> Choose:
    agent = anomaly_agents.DGF(problem)
    return lambda observations: agent.predict(observations)[0]
