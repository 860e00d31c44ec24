"""`evaluate` and `compare`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np

from anomaly_gym.agent import Agent, with_deadline_of
from anomaly_gym.catalogue import is_registered, is_task_name, named_tasks, read_task
from anomaly_gym.evaluation.advice import advice_on_training, advice_on_truncation, give
from anomaly_gym.evaluation.blocks import (
    MOST_UNCOMPILED_EPISODES,
    Blocks,
    ThreadPool,
    checked_episodes,
)
from anomaly_gym.evaluation.environments import Environment, Source, unknown_environment
from anomaly_gym.evaluation.report import Comparison, Report
from anomaly_gym.evaluation.scoring import Scoring, scoring_of
from anomaly_gym.evaluation.seeds import combined
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.compiled import compile_from_now_on
from anomaly_gym.support.progress import show_progress
from anomaly_gym.task import Task

Entrants = Mapping[str, Agent | Sequence[Agent]]
"""Under each label an agent, or a list of them from several training seeds."""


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

    The same seed gives the same figures for any number of workers. It warns, and says what to do,
    if many episodes are truncated, or if an SB3 model was trained with `gamma` below 1 or on the
    seed that it is scored on.

    Args:
        agent: Anything with Stable-Baselines3's `predict`; it is given batches. An agent that
            also has `for_episodes(seed, first_episode)`, returning an independent copy, runs on
            all workers, as the built-in ones do. Any other is called from this thread alone,
            since it may not be safe to share or to copy. On a problem it plays the environment
            that its `env_id` or its spaces tell, and AnomalyFlagging-v0 if the count is unknown.
        problem: A task such as a `Problem`, or its name, such as "A-1e-3", or its file. Or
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
    return _compare_and_advise(
        {"the agent": agent},
        scoring_of(as_task(problem), replay=replay, onset=onset),
        episodes,
        seed,
        workers=workers,
        deterministic=deterministic,
        progress=progress,
    )["the agent"].report


def compare(
    agents: Entrants,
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
    is the first agent unless named. A list of agents under one label, such as those of several
    training seeds, gives one result: their mean, with an interval across them.
    """
    return _compare_and_advise(
        agents,
        scoring_of(as_task(problem), replay=replay, onset=onset),
        episodes,
        seed,
        baseline=baseline,
        workers=workers,
        deterministic=deterministic,
        progress=progress,
    )


def _compare_and_advise(
    agents: Entrants, scoring: Scoring, episodes: float | None, seed: int, **options: Any
) -> dict[str, Comparison]:
    results = compare_quietly(agents, scoring, episodes, seed, **options)
    give(advice_on_training(runs_by_label(agents), scoring, seed), stacklevel=2)
    reports = {label: result.report for label, result in results.items()}
    give(advice_on_truncation(reports, scoring), stacklevel=2)
    return results


def evaluate_quietly(
    agent: Agent,
    task: Task,
    episodes: float,
    seed: int = 0,
    *,
    workers: int | None = None,
    **conditions: Any,
) -> Report:
    """`evaluate` without advice or progress, for our own pilots, tuning and validation."""
    scoring = scoring_of(task, **conditions)
    return compare_quietly({"": agent}, scoring, episodes, seed, workers=workers)[""].report


def compare_quietly(
    agents: Entrants,
    scoring: Scoring,
    episodes: float | None,
    seed: int,
    *,
    baseline: str | None = None,
    **options: Any,
) -> dict[str, Comparison]:
    """`compare` without its advice. The `options` are those of `compare_by`."""
    runs = runs_by_label(agents)
    baseline = next(iter(runs)) if baseline is None else baseline
    if baseline not in runs:
        raise unknown_name("baseline", baseline, runs)
    players: dict[Any, Agent] = {}
    for label in runs:
        for place, agent in enumerate(runs[label]):
            scoring.task.check_agent(agent)
            players[label, place] = with_deadline_of(agent, scoring.played_problem)
    played = compare_by(scoring, players, episodes, seed, baseline=(baseline, 0), **options)
    results = {label: [played[label, each] for each in range(len(runs[label]))] for label in runs}
    return {label: combined(results[label], results[baseline]) for label in runs}


def runs_by_label(agents: Entrants) -> dict[str, list[Agent]]:
    """A list under every label, even of one agent."""
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(f"agents must map at least one name to an agent, got {shown(agents)}")
    runs: dict[str, list[Any]] = {}
    for label, entrant in agents.items():
        is_list = isinstance(entrant, list | tuple) and not hasattr(entrant, "predict")
        runs[label] = list(cast(Any, entrant)) if is_list else [entrant]
        if not runs[label]:
            raise InputError(f"the list of agents under {shown(label)} is empty")
    return runs


def compare_by(
    scoring: Scoring,
    agents: Mapping[Any, Agent],
    episodes: float | None,
    seed: int,
    *,
    baseline: Any = None,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = False,
) -> dict[Any, Comparison]:
    """`compare`, for single agents that are known to fit."""
    baseline = next(iter(agents)) if baseline is None else baseline
    episodes = checked_episodes(episodes, scoring.task)
    blocks = Blocks(scoring, episodes, seed)
    if episodes * len(agents) > MOST_UNCOMPILED_EPISODES:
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
            "function that makes a new one, as in lambda: MyWrapper(gym.make(ID)). For one of "
            "ours without wrappers of your own, give its problem, env.unwrapped.problem"
        )
    if _names_a_problem(given):
        return read_task(given, {})
    is_task_class = isinstance(given, type) and issubclass(given, Task)
    if isinstance(given, str) or (callable(given) and not is_task_class):
        return Environment(given)
    raise InputError(
        "problem must be a Problem or another task, the name of one, a Gymnasium id, or a "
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
