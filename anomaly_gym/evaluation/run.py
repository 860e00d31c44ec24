"""`evaluate` and `compare`."""

import os
from collections.abc import Mapping

import gymnasium as gym
import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.catalogue import is_registered, named_tasks, read_task
from anomaly_gym.evaluation.agents import told_the_limit
from anomaly_gym.evaluation.blocks import Blocks, checked_episodes
from anomaly_gym.evaluation.environments import Environment, Source, unknown_environment
from anomaly_gym.evaluation.players import Players
from anomaly_gym.evaluation.report import Comparison, Report
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.evaluation.world import World
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.hypotheses.scoring import HypothesisWorld
from anomaly_gym.search.problem import Problem
from anomaly_gym.search.replay import Replay, replay_sensor
from anomaly_gym.search.sensors import Sensor
from anomaly_gym.search.targets import checked_onset
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.progress import show_progress


def evaluate(
    agent: Agent,
    problem: Problem | HypothesisTest | Source | World,
    episodes: float | None = None,
    seed: int = 0,
    *,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
    replay: Replay | None = None,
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
            else a Gymnasium id, or a function that returns a new environment. Up to 64 copies of
            an environment run in this thread. Episode i is reset with a seed that depends on
            `seed` and i alone. One that is still going after 100,000 steps is refused, unless the
            environment has a larger limit of its own.
        episodes: From 1 to 1e12, and 1e6 by default. Otherwise than on a `Problem`, up to 1e9,
            and 1e4.
        seed: Decides the targets, the measurements and the choices of built-in agents.
        workers: Threads, from 1 to 256. By default, one for each core.
        deterministic: Passed on to `predict`.
        progress: Whether long runs show progress on standard error. By default they do in a
            terminal or a notebook.
        replay: Recorded values to draw the measurements from, in place of f and g.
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
    problem: Problem | HypothesisTest | Source | World,
    episodes: float | None = None,
    seed: int = 0,
    *,
    baseline: str | None = None,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
    replay: Replay | None = None,
    onset: int | str | None = None,
) -> dict[str, Comparison]:
    """`evaluate` several named agents on the same targets and measurements.

    Each result holds the agent's report and its paired difference in risk from `baseline`, which
    is the first agent unless named.
    """
    world, sensor, forced = as_world(problem), None, -1
    if isinstance(world, Problem):
        sensor = replay_sensor(replay, world)
        forced = -1 if onset is None else checked_onset(world, onset)
    elif replay is not None or onset is not None:
        raise InputError(
            "replay and onset go with a search Problem. An environment has its keywords"
        )
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(f"agents must map at least one name to an agent, got {shown(agents)}")
    for agent in agents.values():
        check_fit(agent, world)
    played = getattr(world, "problem", world)
    return compare_with_sensor(
        {name: told_the_limit(agent, played) for name, agent in agents.items()},
        world,
        episodes,
        seed,
        sensor,
        onset=forced,
        baseline=baseline,
        workers=workers,
        deterministic=deterministic,
        progress=progress,
    )


def compare_with_sensor(
    agents: Mapping[str, Agent],
    problem: Problem | World,
    episodes: float | None,
    seed: int,
    sensor: Sensor | None,
    *,
    onset: int = -1,
    baseline: str | None = None,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = False,
) -> dict[str, Comparison]:
    baseline = next(iter(agents)) if baseline is None else baseline
    if baseline not in agents:
        raise unknown_name("baseline", baseline, agents)
    episodes = checked_episodes(episodes, problem)
    blocks = Blocks(problem, episodes, seed, sensor, onset)

    tallies = {name: Tally() for name in agents}
    with (
        Players(workers, deterministic) as players,
        show_progress("episodes", episodes * len(agents), lambda: players.done, progress),
    ):
        for outcomes in players.play_in_order(agents, blocks):
            for name, tally in tallies.items():
                own, reference = outcomes[name], outcomes[baseline]
                # An environment's outcomes may agree by chance. A search's say how it was played.
                could_be_twin = agents[name] is agents[baseline] or isinstance(problem, Problem)
                if own is not reference and could_be_twin and np.array_equal(own, reference):
                    own = reference  # The baseline's twin differs from it by exactly 0.
                tally.merge(Tally.of(own, reference))
    has_onset = isinstance(problem, Problem) and problem.onset_rate is not None
    return {name: tally.comparison(has_onset) for name, tally in tallies.items()}


def as_world(given: object) -> Problem | World:
    if isinstance(given, gym.Env | gym.vector.VectorEnv):
        raise InputError(
            "episodes run side by side, so one environment is not enough. Give its id, or a "
            "function that makes a new one, as in lambda: MyWrapper(gym.make(ID))"
        )
    if _names_a_problem(given):
        given = read_task(given, {})
    if isinstance(given, World):
        return given
    if isinstance(given, HypothesisTest):
        return HypothesisWorld(given)
    if isinstance(given, str) or (callable(given) and given not in (Problem, HypothesisTest)):
        return Environment(given)
    if not isinstance(given, Problem):
        raise InputError(
            "problem must be a Problem, a HypothesisTest, the name of either, a Gymnasium id, or a "
            f"function that returns a new environment, got {shown(given)}"
        )
    return given


def _names_a_problem(given: object) -> bool:
    """Whether it is a problem's name or file. A registered environment id keeps its meaning."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    if is_registered(given.strip()):
        return False
    if given.strip().lower() in map(str.lower, named_tasks()) or os.path.isfile(
        os.path.expanduser(given)
    ):
        return True
    if ":" in given:  # A module's environment or function.
        return False
    raise unknown_environment(given, named_tasks())


def check_fit(agent: Agent, world: Problem | World) -> None:
    world.check(agent) if isinstance(world, World) else world.check_agent(agent)
