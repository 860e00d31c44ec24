"""What a score cannot say for itself: why it is so poor, or why it flatters the agent."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from anomaly_gym.agent import Agent, sb3_model_in
from anomaly_gym.evaluation.report import Report
from anomaly_gym.evaluation.scoring import Scoring
from anomaly_gym.task import Task

MANY_TRUNCATED = 0.01
"""From this share of the episodes on, truncations are pointed out."""

SEEDS_PLAYED = "anomaly_gym_seeds"
"""Under this name, the observation space of our `VecEnv` lists the ranges of seeds that it was
given. SB3 saves that space with a model, so a loaded model still tells what it was trained on."""

_MANUAL = 'the guide "Train PPO to beat DGF" in docs/guides/training.md'


def advice_on_training(
    runs: Mapping[str, Sequence[Agent]], scoring: Scoring, seed: int
) -> Iterator[str]:
    """On SB3 models. Someone else's environment may be meant to be discounted, so it gets none."""
    if not isinstance(scoring.played_problem, Task):
        return
    models = [(label, sb3_model_in(agent)) for label in runs for agent in runs[label]]
    trained = [(label, model) for label, model in models if model and model.num_timesteps]
    if discounting := [label for label, model in trained if model.gamma < 1]:
        yield (
            f"{_subject(discounting)} trained with gamma below 1, which rewards an agent for "
            "delaying its answer. The risk is not discounted, so train with gamma=1. That change "
            "alone is seldom enough, because Stable-Baselines3's MlpPolicy learns little on "
            "AnomalySearch-v0. anomaly_agents.ppo_settings(env) returns a suitable policy and all "
            "the settings that PPO needs"
        )
    # Episodes of an environment in a problem's place have seeds that are hashed from this one.
    plays_the_seed = scoring.task is scoring.played_problem
    familiar = [label for label, model in trained if _was_trained_on(model, seed)]
    if familiar and plays_the_seed:
        yield (
            f"{_subject(familiar)} trained on seed {seed}, and scored on it too, so the risk may "
            "look lower than it is. Score on a seed that training did not use, or train on "
            "anomaly_gym.sb3.make_vec_env(..., training=True), whose episodes are never used "
            "for scoring"
        )


def advice_on_truncation(reports: Mapping[str, Report], scoring: Scoring) -> Iterator[str]:
    """Someone else's environment may be meant to run out of time, so it gets none."""
    task = scoring.played_problem
    if not isinstance(task, Task) or task.is_often_truncated or not scoring.expects_answers:
        return
    if cut_short := [name for name, report in reports.items() if is_often_cut_short(report)]:
        yield (
            f"{_subject(cut_short)} truncated in {MANY_TRUNCATED:.0%} of the episodes or more. "
            "Truncated episodes count as errors, and report.truncated gives their number. "
            + remedy_for_truncation(task)
        )


def is_often_cut_short(report: Report) -> bool:
    return report.truncated >= MANY_TRUNCATED * report.episodes


def remedy_for_truncation(task: Task) -> str:
    if task.has_deadline:
        return f"Raise max_steps, which is {task.max_steps:,}, or make the agent answer sooner"
    return (
        "If the agent is a trained model, it has not learned when to stop. Train it for longer, "
        f"with the settings from anomaly_agents.ppo_settings(env). See {_MANUAL}"
    )


def give(advice: Iterator[str], stacklevel: int) -> None:
    """Warn, at the line of the user's program that is `stacklevel` calls above the caller's."""
    for message in advice:
        warnings.warn(message, stacklevel=stacklevel + 2)


def _subject(labels: list[str]) -> str:
    names = [str(label) for label in dict.fromkeys(labels)]
    return f"{names[0]} was" if len(names) == 1 else f"{', '.join(names)} were"


def _was_trained_on(model: Any, seed: int) -> bool:
    envs = getattr(model.get_env(), "unwrapped", None)
    for holder in (envs, model):
        ranges = getattr(getattr(holder, "observation_space", None), SEEDS_PLAYED, None)
        if ranges is not None:
            return any(seed in each for each in ranges)
    # SB3's own `DummyVecEnv` has separate environments, which remember their seeds.
    if separate := getattr(envs, "envs", None):
        return any(env.unwrapped.np_random_seed == seed for env in separate)
    return model.seed is not None and seed in range(model.seed, model.seed + model.n_envs)
