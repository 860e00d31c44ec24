"""`evaluate` and `compare`."""

from collections.abc import Mapping

from anomaly_gym.engine.replay import Replay, replay_sensor
from anomaly_gym.engine.sensors import Sensor
from anomaly_gym.engine.targets import checked_onset
from anomaly_gym.evaluation.blocks import Blocks, checked_episodes
from anomaly_gym.evaluation.players import Players
from anomaly_gym.evaluation.report import Comparison, Report
from anomaly_gym.evaluation.rollout import Agent, check_agent
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.problem import Problem, count_range
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.progress import show_progress


def evaluate(
    agent: Agent,
    problem: Problem,
    episodes: float = 1_000_000,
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
            since it may not be safe to share or to copy. It plays AnomalyFlagging-v0 if that is its
            `env_id`, or its action space is that one's, or the count is unknown.
        episodes: From 1 to 1e12.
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
    problem: Problem,
    episodes: float = 1_000_000,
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
    count_range(problem)
    forced = -1 if onset is None else checked_onset(problem, onset)
    _check_agents(agents, problem)
    return compare_with_sensor(
        agents,
        problem,
        episodes,
        seed,
        replay_sensor(replay, problem),
        onset=forced,
        baseline=baseline,
        workers=workers,
        deterministic=deterministic,
        progress=progress,
    )


def compare_with_sensor(
    agents: Mapping[str, Agent],
    problem: Problem,
    episodes: float,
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
    episodes = checked_episodes(episodes)
    blocks = Blocks(problem, episodes, seed, sensor, onset)

    tallies = {name: Tally() for name in agents}
    with (
        Players(workers, deterministic) as players,
        show_progress("episodes", episodes * len(agents), lambda: players.done, progress),
    ):
        for outcomes in players.play_in_order(agents, blocks):
            for name, tally in tallies.items():
                tally.merge(Tally.of(outcomes[name], outcomes[baseline]))
    known = problem.onset_rate is not None, blocks[0].has_posterior
    return {name: tally.comparison(*known) for name, tally in tallies.items()}


def _check_agents(agents: Mapping[str, Agent], problem: Problem) -> None:
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(f"agents must map at least one name to an agent, got {shown(agents)}")
    for agent in agents.values():
        check_agent(agent, problem)
