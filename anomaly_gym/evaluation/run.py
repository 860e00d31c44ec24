"""`evaluate` and `compare`."""

import os
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_gym.agent import Agent, with_deadline_of
from anomaly_gym.catalogue import is_registered, is_task_name, named_tasks, read_task
from anomaly_gym.evaluation.blocks import Blocks, ThreadPool, checked_episodes
from anomaly_gym.evaluation.environments import Environment, Source, unknown_environment
from anomaly_gym.evaluation.report import Comparison, Report
from anomaly_gym.evaluation.scoring import Scoring, scoring_of
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.compiled import compile_from_now_on
from anomaly_gym.support.progress import show_progress
from anomaly_gym.task import Task

_MOST_UNCOMPILED_EPISODES = 500  # About a second's worth of the default search.


def evaluate(
    agent: Agent,
    problem: Task | Source,
    episodes: float | None = None,
    seed: int = 0,
    *,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
    replay: Any = None,
    onset: int | str | None = None,
) -> Report:
    """Run exactly `episodes` episodes, each to its end, and report how the agent did.

    The same seed gives the same figures for any number of workers.

    Args:
        agent: Anything with Stable-Baselines3's `predict`; it is given batches. An agent that
            also has `for_episodes(seed, first_episode)`, returning an independent copy, runs on
            all workers, as the built-in ones do. Any other is called from this thread alone,
            since it may not be safe to share or to copy. On a problem it plays
            AnomalyFlagging-v0 or AnomalySearchRaw-v0 if its `env_id` or its spaces say so, and the
            first also if the count is unknown.
        problem: A `Problem` or a `HypothesisTest`, or its name, such as "A-1e-3", or its file. Or
            else a Gymnasium id, or a function that returns a new environment. An environment runs
            in this thread, in up to 64 copies unless it is one of ours. Episode i is reset with a
            seed that depends on `seed` and i alone. One that is still going after 100,000 steps is
            refused, unless the environment has a larger limit of its own. The id of a problem's
            environment therefore meets other episodes than the problem does.
        episodes: From 1 to 1e12, and 1e6 by default. Otherwise than on a `Problem`, up to 1e9,
            and 1e4.
        seed: Decides the targets, the measurements and the choices of built-in agents.
        workers: Threads, from 1 to 256. By default, one for each core.
        deterministic: Passed on to `predict`.
        progress: Whether long runs show progress on standard error. By default they do in a
            terminal or a notebook.
        replay: A `Replay` of recorded values to draw the measurements from, in place of f and g.
        onset: For a problem with an `onset_rate`: force the anomaly to begin after this many
            probes, or "never". The posterior figures are then None.
    """
    return compare(
        {"agent": agent},
        problem,
        episodes,
        seed,
        workers=workers,
        deterministic=deterministic,
        progress=progress,
        replay=replay,
        onset=onset,
    )["agent"].report


def compare(
    agents: Mapping[str, Agent],
    problem: Task | Source,
    episodes: float | None = None,
    seed: int = 0,
    *,
    baseline: str | None = None,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
    replay: Any = None,
    onset: int | str | None = None,
) -> dict[str, Comparison]:
    """`evaluate` several named agents on the same targets and measurements.

    Each result holds the agent's report and its paired difference in risk from `baseline`, which
    is the first agent unless named.
    """
    task = as_task(problem)
    scoring = scoring_of(task, replay=replay, onset=onset)
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(f"agents must map at least one name to an agent, got {shown(agents)}")
    for agent in agents.values():
        task.check_agent(agent)
    return compare_by(
        scoring,
        {name: with_deadline_of(agent, scoring.played_problem) for name, agent in agents.items()},
        episodes,
        seed,
        baseline=baseline,
        workers=workers,
        deterministic=deterministic,
        progress=progress,
    )


def compare_by(
    scoring: Scoring,
    agents: Mapping[str, Agent],
    episodes: float | None,
    seed: int,
    *,
    baseline: str | None = None,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = False,
) -> dict[str, Comparison]:
    """`compare`, for agents that are known to fit."""
    baseline = next(iter(agents)) if baseline is None else baseline
    if baseline not in agents:
        raise unknown_name("baseline", baseline, agents)
    episodes = checked_episodes(episodes, scoring.task)
    blocks = Blocks(scoring, episodes, seed)
    if episodes * len(agents) > _MOST_UNCOMPILED_EPISODES:
        compile_from_now_on()

    tallies = {name: Tally() for name in agents}
    with (
        ThreadPool(workers, deterministic) as pool,
        show_progress("episodes", episodes * len(agents), lambda: pool.done, progress),
    ):
        for outcomes_by_agent in pool.play_in_order(agents, blocks):
            reference = outcomes_by_agent[baseline]
            for name, outcomes in outcomes_by_agent.items():
                could_be_twin = agents[name] is agents[baseline] or scoring.outcomes_show_play
                if name != baseline and could_be_twin and np.array_equal(outcomes, reference):
                    outcomes = reference  # The baseline's twin differs from it by exactly 0.
                tallies[name].merge(Tally.of(outcomes, reference))
    return {name: tally.comparison(scoring.task.has_onset) for name, tally in tallies.items()}


def as_task(given: Any) -> Task:
    """The task that `evaluate` takes its `problem` to be."""
    if isinstance(given, Task):
        return given
    if isinstance(given, gym.Env | gym.vector.VectorEnv):
        raise InputError(
            "episodes run side by side, so one environment is not enough. Give its id, or a "
            "function that makes a new one, as in lambda: MyWrapper(gym.make(ID))"
        )
    if _names_a_problem(given):
        return read_task(given, {})
    is_task_class = isinstance(given, type) and issubclass(given, Task)
    if isinstance(given, str) or (callable(given) and not is_task_class):
        return Environment(given)
    raise InputError(
        "problem must be a Problem, a HypothesisTest, the name of either, a Gymnasium id, or a "
        f"function that returns a new environment, got {shown(given)}"
    )


def _names_a_problem(given: object) -> bool:
    """Whether it is a problem's name or file. A registered environment id keeps its meaning."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    if is_registered(given.strip()):
        return False
    if is_task_name(given) or os.path.isfile(os.path.expanduser(given)):
        return True
    if ":" in given:  # A module's environment or function.
        return False
    raise unknown_environment(given, named_tasks())
