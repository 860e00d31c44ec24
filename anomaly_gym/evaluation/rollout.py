"""One agent playing one block of numbered episodes."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from anomaly_gym.arrays import Bools, Floats, Ints, Tallies
from anomaly_gym.checks import InputError, shown
from anomaly_gym.compiled import Count, as_count, kernel
from anomaly_gym.engine.batch import Engine
from anomaly_gym.posterior import answer_error, error_workspace
from anomaly_gym.problem import Problem, log_prior


class Agent(Protocol):
    """Anything with the `predict` method of Stable-Baselines3."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The action for one observation, or a row of actions for a batch, and the next state."""


@dataclass(frozen=True)
class Block:
    """The episodes numbered `first` to `first + size - 1` of a seed, `lanes` at a time."""

    problem: Problem
    seed: int
    first: int
    size: int
    lanes: int


class Outcomes(NamedTuple):
    """An entry for each episode of a block, in the order of their numbers."""

    delay: Ints
    wrong: Bools
    truncated: Bools
    posterior_error: Floats
    risk: Floats


def play(
    agent: Agent,
    block: Block,
    deterministic: bool,
    count_done: Callable[[int], None],
    cancelled: threading.Event,
) -> Outcomes:
    """Play every episode of the block to its end.

    A lane that ends takes the next number. Once none is left it idles, with its actions ignored,
    so that the batch keeps its shape for agents that hold a state.
    """
    problem = block.problem
    engine = Engine(problem, block.lanes)
    all_lanes = np.arange(block.lanes)
    engine.seed(all_lanes, np.uint64(block.seed), block.first + all_lanes)
    engine.start(all_lanes)
    llr_sums, num_targets = engine.cells["llr_sum"], as_count(engine.targets.shape[1])

    delay, posterior_error = np.empty(block.size, np.int64), np.empty(block.size)
    wrong, truncated = np.empty(block.size, np.bool_), np.empty(block.size, np.bool_)
    log_weights, workspace = log_prior(problem), error_workspace(problem)
    state, episode_start = None, np.ones(block.lanes, np.bool_)
    started, finished = block.lanes, 0
    while finished < block.size:
        if cancelled.is_set():
            raise CancelledError
        answer = agent.predict(
            engine.observe(), state=state, episode_start=episode_start, deterministic=deterministic
        )
        try:
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise InputError(f"it must return (actions, state), got {shown(answer)}")
            actions, state = engine.checked_actions(answer[0]), answer[1]
            ended = engine.step(actions)
        except InputError as error:
            name = type(agent).__name__
            raise InputError(
                f"{name}.predict, given a batch of {block.lanes:,} observations: {error}"
            ) from None

        episode_start = np.zeros(block.lanes, np.bool_)
        if len(ended):
            _record(
                ended,
                block.first,
                actions,
                num_targets,
                engine.episodes,
                engine.steps,
                engine.rewards,
                engine.probed,
                llr_sums,
                log_weights,
                workspace,
                delay,
                wrong,
                truncated,
                posterior_error,
            )
            finished += len(ended)
            count_done(len(ended))

            refilled = ended[: block.size - started]
            _number(refilled, block.first + started, engine.episodes, episode_start)
            engine.start(refilled)
            started += len(refilled)
    return Outcomes(
        delay, wrong, truncated, posterior_error, posterior_error + problem.cost * delay
    )


@kernel
def _record(
    ended: Ints,
    first_episode: int,
    actions: Ints,
    num_targets: Count,
    episodes: Ints,
    steps: Tallies,
    rewards: Floats,
    probed: Bools,
    llr_sums: Floats,
    log_weights: Floats,
    workspace: Floats,
    delay: Ints,
    wrong: Bools,
    truncated: Bools,
    posterior_error: Floats,
) -> None:
    for index in range(len(ended)):
        row = np.uint64(ended[index])
        place = np.uint64(episodes[row] - 1 - first_episode)
        delay[place] = steps[row]
        wrong[place] = rewards[row] != 0
        truncated[place] = probed[row]
        if probed[row]:
            posterior_error[place] = 1.0
        else:
            answer = actions[row, 1 : 1 + len(num_targets)]
            posterior_error[place] = answer_error(llr_sums[row], log_weights, answer, workspace)


@kernel
def _number(refilled: Ints, next_episode: int, episodes: Ints, episode_start: Bools) -> None:
    for index in range(len(refilled)):
        episodes[refilled[index]] = next_episode + index
        episode_start[refilled[index]] = True
