"""What counts as an agent, whether it fits an environment's spaces, and how it is asked to act."""

import warnings
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from gymnasium import Space, spaces

from anomaly_gym.support.checks import InputError, listed, shown

_MOST_PARTS_SHOWN = 10


class Agent(Protocol):
    """The interface of an agent, which is any object with a `predict` method.

    The method is the same as that of a Stable-Baselines3 model, so a trained model is an agent.
    Your class does not have to inherit from `Agent`. To turn a function or a torch module into an
    agent, use `anomaly_agents.as_agent`.

    `evaluate` and `compare` also look for these optional members:

    - `env_id` names the environment that the agent plays when it is scored on a `Problem`, such as
      `"AnomalySearchRanked-v0"`.
    - `observation_space` and `action_space` are checked against the spaces of the environment. If
      there is no `env_id`, they also decide which environment the agent plays.
    - `problem` is the problem that the agent was made for. Scoring the agent on a problem of
      another shape, such as one with more cells, raises `ValueError`. The distributions, the cost
      and the prior may differ.
    - `for_episodes(seed, first_episode)` returns an independent copy of the agent for a block of
      episodes. An agent with this method can be scored on several threads at once.

    Example:
        An observation of `AnomalySearch-v0` holds the evidence that each cell is the target. This
        agent measures the cell with the most evidence, and declares it once the evidence reaches 7.

        >>> import numpy as np
        >>> from anomaly_gym import DECLARE, PROBE, Problem, evaluate
        >>> class FollowTheLeader:
        ...     def predict(self, observation, state=None, episode_start=None, deterministic=False):
        ...         leader = observation.argmax(axis=-1)
        ...         kind = np.where(observation.max(axis=-1) >= 7, DECLARE, PROBE)
        ...         return np.stack([kind, leader], axis=-1), state
        >>> report = evaluate(FollowTheLeader(), Problem(), episodes=200, seed=0)
        >>> print(f"mean delay: {report.delay:.1f} steps")
        mean delay: 6.4 steps
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Choose the action for one observation, or an action for each observation of a batch.

        `evaluate`, `compare` and `record` always pass a batch, with one row for each of several
        episodes that run side by side. When an episode ends, the next episode starts in the same
        row. A row may also be idle for a while, and its action is then ignored.

        Args:
            observation: One observation of the environment, or a batch of observations stacked
                along the first axis.
            state: The state that the previous call returned, or None on the first call. An agent
                with a memory, such as a recurrent network, keeps its memory here.
            episode_start: One boolean for each observation, which is true if the observation is
                the first of an episode. An agent with a memory should clear the memory of those
                rows. None means that the caller does not mark the starts of episodes.
            deterministic: Whether to take the best action instead of sampling one. An agent may
                ignore this argument. For example, `anomaly_agents.Chernoff` is always random.

        Returns:
            The tuple `(action, state)`. The action has one row for each observation if a batch
            was given, and is a single action otherwise. The state is for the caller to pass to the
            next call, and may be None if the agent has no memory.
        """


# Asking an agent.


def answer_of(
    agent: Agent, observations: Any, state: Any, episode_start: Any, deterministic: bool
) -> tuple[Any, Any]:
    """What `predict` gives for a batch: the actions, unchecked, and the next state."""
    answer = agent.predict(
        as_trained(agent, observations),
        state=state,
        episode_start=episode_start,
        deterministic=deterministic,
    )
    if not isinstance(answer, tuple) or len(answer) != 2:
        fault = f"it must return (actions, state), got {shown(answer)}"
        raise blamed(agent, len(episode_start), fault)
    return answer


def blamed(agent: Agent, batch: int, fault: object) -> InputError:
    name = type(agent).__name__
    return InputError(
        f"{name}.predict gave an invalid result for a batch of {batch:,} observations: {fault}"
    )


def as_trained(agent: Any, observations: Any) -> Any:
    """The observations as an SB3 model saw them in training: through its `VecNormalize`, if any."""
    if not _is_sb3(agent):
        return observations
    if (statistics := agent.get_vec_normalize_env()) is not None:
        return statistics.normalize_obs(observations)
    # An on-policy model keeps this observation, in its file too, only under VecNormalize.
    if hasattr(agent, "rollout_buffer") and getattr(agent, "_last_original_obs", None) is not None:
        warnings.warn(
            f"this {type(agent).__name__} was trained under VecNormalize, and now lacks the "
            "statistics that normalised its observations. Its scores will be wrong, unless only "
            "the rewards were normalised. Load the model with env=VecNormalize.load(file, envs)",
            stacklevel=1,
        )
    return observations


def _is_sb3(agent: object) -> bool:
    return hasattr(agent, "get_vec_normalize_env")


def sb3_model_in(agent: Any) -> Any:
    """The agent if it is an SB3 model, or the one that it wraps as its `model`, or else None."""
    model = agent if _is_sb3(agent) else getattr(agent, "model", None)
    return model if _is_sb3(model) else None


def with_deadline_of(agent: Agent, task: Any) -> Agent:
    """A learned agent declares on the last action of the task that it is about to play."""
    if hasattr(agent, "_with_deadline_of") and hasattr(task, "has_deadline"):
        agent = agent._with_deadline_of(task)
    return agent


# Whether it fits.


def check_predicts(agent: Agent) -> None:
    if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
        raise InputError(
            f"an agent must be an object with a predict method, such as DGF(problem), "
            f"got {shown(agent)}. To turn a function or a torch module into an agent, use "
            "anomaly_agents.as_agent"
        )


def check_spaces(agent: Agent, gives: Space[Any], accepts: Space[Any], env: str) -> None:
    """Refuse an agent that cannot take what `env` gives, or do what it accepts."""
    check_predicts(agent)
    name, task = type(agent).__name__, getattr(agent, "problem", None)
    sees = does = None
    if task is not None and hasattr(task, "implied_spaces"):
        sees, does = task.implied_spaces(getattr(agent, "env_id", None), gives)
    if hasattr(agent, "observation_space"):
        sees, fits = agent.observation_space, takes(agent, gives)
    else:
        fits = sees is None or sees is gives
    does = getattr(agent, "action_space", does)
    if not fits:
        raise InputError(
            f"this {name} takes observations in {shown_space(sees)}, but {env} gives "
            f"{shown_space(gives)}. Score the agent on the environment that it plays, or pass a "
            "problem in place of the environment"
        )
    if does is not None and not _acts_alike(does, accepts):
        raise InputError(
            f"this {name} acts in {shown_space(does)}, but {env} takes actions in "
            f"{shown_space(accepts)}"
        )


def _acts_alike(declared: Any, given: Space[Any]) -> bool:
    if isinstance(declared, spaces.Box) and isinstance(given, spaces.Box):
        return declared.shape == given.shape
    return not isinstance(declared, Space) or declared == given


def takes(agent: Agent, fed: Space[Any], entries: slice = slice(None)) -> bool:
    """Whether the agent's `observation_space`, if it has one, admits these entries of `fed`.

    An SB3 model's is that of its training, so it must be the same. Any other may be wider.
    """
    declared = getattr(agent, "observation_space", None)
    return not isinstance(declared, Space) or _admits(declared, fed, entries, _is_sb3(agent))


def _admits(declared: Space[Any], fed: Space[Any], entries: slice, exactly: bool) -> bool:
    if isinstance(declared, spaces.Dict) and isinstance(fed, spaces.Dict):
        return declared.keys() == fed.keys() and all(
            _admits(declared[key], fed[key], entries, exactly)
            for key in fed.keys()  # noqa: SIM118
        )
    if not (isinstance(declared, spaces.Box) and isinstance(fed, spaces.Box)):
        return declared == fed
    if declared.shape != fed.shape:  # SB3 puts an image's channels first.
        return fed.dtype == np.uint8 and declared.shape == (*fed.shape[-1:], *fed.shape[:-1])
    if _within_bounds(declared, fed, entries, exactly):
        return True
    return any(_within_bounds(box, fed, entries, True) for box in _as_stacked_frames(declared))


def _within_bounds(declared: Any, fed: Any, entries: slice, exactly: bool) -> bool:
    declared_ends, fed_ends = (
        np.array([-1.0 * box.low.ravel()[entries], box.high.ravel()[entries]])
        for box in (declared, fed)
    )
    is_same = np.isclose(declared_ends, fed_ends)
    return bool(np.all(is_same if exactly else is_same | (declared_ends > fed_ends)))


def _as_stacked_frames(box: "spaces.Box[Any]") -> Iterator["spaces.Box[Any]"]:
    """The true bounds, for each number of frames that SB3's `VecFrameStack` may have put in it.

    It joins the frames along the last axis, one after another. But it gives the bounds entry by
    entry, repeating each for every frame.
    """
    width = box.shape[-1] if box.shape else 0
    for frames in range(2, width):
        if width % frames:
            continue
        ends = np.array([box.low, box.high])
        of_one_frame = ends[..., ::frames]
        if np.array_equal(ends, np.repeat(of_one_frame, frames, axis=-1)):
            low, high = np.tile(of_one_frame, frames)
            yield spaces.Box(low, high, dtype=box.dtype.type)


def shown_space(space: Any) -> str:
    """A space for a message. A long text is cut, but never the shapes."""
    if shown(space) == repr(space):
        return repr(space)
    if isinstance(space, spaces.Dict):
        parts = [f"{key!r}: {shown_space(part)}" for key, part in space.items()]
        return f"Dict({listed(parts, _MOST_PARTS_SHOWN)})"
    if isinstance(space, spaces.Tuple):
        return f"Tuple({listed([*map(shown_space, space.spaces)], _MOST_PARTS_SHOWN)})"
    if isinstance(space, spaces.Box):
        low, high = (_shown_bounds(ends) for ends in (space.low, space.high))
        return f"Box({low}, {high}, {space.shape}, {space.dtype})"
    if getattr(space, "shape", None):
        return f"{shown(space)} of shape {space.shape}"
    return shown(space)


def _shown_bounds(ends: Any) -> str:
    lowest, highest = ends.min(), ends.max()
    return f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}"
