"""`evaluate` and `compare`."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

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

if TYPE_CHECKING:
    from anomaly_gym.search.replay import Replay

Entrants = Mapping[str, Agent | Sequence[Agent]]
"""A mapping from labels to agents. A label may have a list of agents, one per training seed."""


def evaluate(
    agent: Agent,
    problem: Task | Source,
    episodes: float | None = None,
    seed: int = 0,
    *,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
    replay: "Replay | None" = None,
    onset: int | str | None = None,
) -> Report:
    """Score an agent by playing many episodes, and report its risk, delay and error rate.

    Every episode is played to its end, and memory use does not grow with the number of episodes.
    The same seed gives the same results for any number of workers.

    A `Problem` has several environments. The agent plays the one that its `env_id` attribute names,
    or else the one that matches its spaces. An agent with neither plays `AnomalySearch-v0`, or
    `AnomalyFlagging-v0` if the number of targets is a range.

    You can also score an agent on any Gymnasium environment. Up to 64 copies of the environment
    then run in the calling thread, or more for an id of this package. Episode i is reset with a
    seed that depends only on `seed` and i. For that reason, scoring on an environment's id plays
    different episodes from scoring on its problem.

    Args:
        agent: Any object with a `predict` method, as `Agent` describes. It is given batches of
            observations.
        problem: What to score the agent on. Give a `Task` such as a `Problem`, the name of one such
            as `"A-1e-3"`, or a JSON or TOML file of its keywords. For a Gymnasium environment, give
            its id or a function that returns a new copy (see `Source`).
        episodes: The number of episodes. On a `Problem`, None means 1,000,000 and the limit is
            1e12. On any other task or environment, None means 10,000 and the limit is 1e9.
        seed: A whole number, 0 or more. It determines the targets, the measurements and the random
            choices of the built-in agents.
        workers: The number of threads, from 1 to 256. None uses one for each core. Only an agent
            with a `for_episodes` method runs on several threads, as the built-in agents do. Any
            other agent runs in the calling thread, because it may not be safe to share or to copy.
        deterministic: The value to pass to the agent's `predict`.
        progress: Whether a long run shows its progress on standard error. None shows it only in a
            terminal or a notebook.
        replay: For a `Problem`, recorded values to draw the measurements from. None draws them from
            the problem's f and g. With a replay, `Report.posterior_error` is None.
        onset: For a `Problem` with an `onset_rate`, the number of time steps after which the
            anomaly begins, or `"never"`. None draws the onset at random. With a forced onset,
            `Report.posterior_error` is None.

    Returns:
        A `Report` of the means over the episodes, with their standard errors.

    Raises:
        ValueError: If an argument is invalid, or if the agent does not fit the problem or returns
            an invalid action. It is also raised if an episode of a Gymnasium environment has not
            ended after 100,000 steps, unless the environment sets a longer limit.

    Warns:
        UserWarning: If 1% or more of the episodes are truncated, or if a Stable-Baselines3 model
            was trained with `gamma` below 1 or on the seed that it is scored on. These warnings
            apply only to this package's problems and environments.

    Example:
        >>> from anomaly_agents import DGF
        >>> from anomaly_gym import Problem, evaluate
        >>> problem = Problem(num_cells=5, cost=0.001)
        >>> report = evaluate(DGF(problem), problem, episodes=200, seed=0)
        >>> print(f"risk: {report.risk:.4f}, mean delay: {report.delay:.1f} steps")
        risk: 0.0073, mean delay: 7.1 steps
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
    replay: "Replay | None" = None,
    onset: int | str | None = None,
) -> dict[str, Comparison]:
    """Score several agents on the same episodes, and compare each with a baseline.

    All the agents meet the same targets and the same measurements. Much of the luck of the episodes
    therefore cancels, and a difference between two agents is usually more precise than it would be
    from independent runs. Each agent is scored as in `evaluate`, with the same errors and warnings.
    To lay the results out as a table, pass them to `anomaly_agents.table`.

    Args:
        agents: A mapping from labels to agents. A label may have a list of agents, such as the same
            model trained with several seeds. Its result is then their mean, with standard errors
            that include the spread between them.
        problem: A `Task` such as a `Problem`, the name or file of one, or a Gymnasium environment's
            id or a function that makes the environment (see `Source`).
        episodes: The number of episodes for each agent. On a `Problem`, None means 1,000,000 and
            the limit is 1e12. On anything else, None means 10,000 and the limit is 1e9.
        seed: A whole number, 0 or more. It determines the targets, the measurements and the random
            choices of the built-in agents.
        baseline: The label of the agent that the others are compared with. None takes the first.
        workers: The number of threads, from 1 to 256. None uses one for each core.
        deterministic: The value to pass to each agent's `predict`.
        progress: Whether a long run shows its progress on standard error. None shows it only in a
            terminal or a notebook.
        replay: For a `Problem`, recorded values to draw the measurements from. None draws them from
            the problem's f and g.
        onset: For a `Problem` with an `onset_rate`, the number of time steps after which the
            anomaly begins, or `"never"`. None draws the onset at random.

    Returns:
        A dict from each label to its `Comparison`, in the order of `agents`.

    Raises:
        ValueError: If `agents` or one of its lists is empty, if `baseline` is not one of the
            labels, or for any of the reasons that `evaluate` gives.

    Example:
        >>> from anomaly_agents import DGF, Chernoff
        >>> from anomaly_gym import Problem, compare
        >>> problem = Problem()
        >>> agents = {"dgf": DGF(problem), "chernoff": Chernoff(problem)}
        >>> result = compare(agents, problem, episodes=200, seed=0)["chernoff"]
        >>> print(f"extra risk: {result.risk_difference:.4f} ± {result.risk_difference_se:.4f}")
        extra risk: 0.0076 ± 0.0004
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
            "episodes run side by side, so one environment object is not enough. Pass its id, or a "
            "function that makes a new one, as in lambda: MyWrapper(gym.make(ID)). For an "
            "anomaly-gym environment that you have not wrapped, you can pass env.unwrapped.problem"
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
