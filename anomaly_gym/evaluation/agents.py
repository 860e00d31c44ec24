"""What counts as an agent, which environment it plays, and whether it fits."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any, Protocol

import numpy as np
from gymnasium import Space, spaces

from anomaly_gym.catalogue import AnyProblem
from anomaly_gym.constants import FLAG, FLAGGING_ID, RANKED_ID, RAW_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.search.engine import Engine, FlaggingEngine
from anomaly_gym.search.problem import Problem, count_range, kinds_of, known_count
from anomaly_gym.search.spaces import is_raw, observation_space, raw_observation_space
from anomaly_gym.search.views.raw import RawEngine
from anomaly_gym.support.checks import InputError, listed, shown, unknown_name

_ENGINES = {SEARCH_ID: Engine, FLAGGING_ID: FlaggingEngine, RAW_ID: RawEngine}
_MOST_PARTS_SHOWN = 10

OF_ACTIONS = ("num_cells", "num_probes", "num_targets", "num_experiments")
OF_OBSERVATIONS = ("the number of modes", "switch_cost", "onset_rate", "num_hypotheses")
"""The parts of a problem's shape that decide what an action means, and what an observation does."""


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


def environment_of(agent: Any, otherwise: str) -> str:
    """An agent can name it as `env_id`. Or its spaces tell, as those of an SB3 model do."""
    space, env_id = getattr(agent, "action_space", None), otherwise
    if isinstance(space, spaces.Discrete):
        env_id = RANKED_ID
    elif isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
        env_id = SCORED_ID
    elif isinstance(space, spaces.MultiDiscrete):
        env_id = FLAGGING_ID if space.nvec.flat[0] == FLAG + 1 else SEARCH_ID
    if is_raw(getattr(agent, "observation_space", None)):
        env_id = RAW_ID
    return getattr(agent, "env_id", env_id)


def engine_class(agent: Agent, problem: Problem) -> type[Engine]:
    """The engine of the environment that the agent plays. Only flagging has an unknown count."""
    (fewest, most), name = count_range(problem), type(agent).__name__
    env_id = environment_of(agent, FLAGGING_ID if fewest < most else SEARCH_ID)
    if env_id in (RANKED_ID, SCORED_ID):
        raise InputError(
            f"this {name} acts on ranks: wrap it in anomaly_agents.Unranked. If it is for an "
            "environment of your own, give that environment in the problem's place"
        )
    if env_id not in _ENGINES:
        raise unknown_name(f"env_id of {name}", env_id, _ENGINES)
    if env_id != FLAGGING_ID:
        known_count(problem, f"this {name}, which plays {env_id},")
    check_made_for(agent, problem, env_id == FLAGGING_ID)
    _check_observations(agent, problem, env_id)
    return _ENGINES[env_id]


def check_agent(agent: Agent, problem: Problem) -> None:
    check_predicts(agent)
    engine_class(agent, problem)


def check_predicts(agent: Agent) -> None:
    if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
        raise InputError(
            f"an agent must be an object with a predict method, such as DGF(problem), "
            f"got {shown(agent)}. anomaly_agents.as_agent makes one of a function or a torch module"
        )


def takes(agent: Agent, fed: Space[Any], entries: slice = slice(None)) -> bool:
    """Whether the agent's `observation_space`, if it has one, admits these entries of `fed`.

    An SB3 model's is that of its training, so it must be the same. Any other may be wider.
    """
    own = getattr(agent, "observation_space", None)
    return not isinstance(own, Space) or _admits(own, fed, entries, _is_sb3(agent))


def _admits(own: Space[Any], fed: Space[Any], entries: slice, exactly: bool) -> bool:
    if isinstance(own, spaces.Dict) and isinstance(fed, spaces.Dict):
        return own.keys() == fed.keys() and all(
            _admits(own[key], fed[key], entries, exactly)
            for key in fed.keys()  # noqa: SIM118
        )
    if not (isinstance(own, spaces.Box) and isinstance(fed, spaces.Box)):
        return own == fed
    if own.shape != fed.shape:  # SB3 puts an image's channels first.
        return fed.dtype == np.uint8 and own.shape == (*fed.shape[-1:], *fed.shape[:-1])
    if _within_bounds(own, fed, entries, exactly):
        return True
    return any(_within_bounds(box, fed, entries, True) for box in _as_stacked_frames(own))


def _within_bounds(own: Any, fed: Any, entries: slice, exactly: bool) -> bool:
    own_ends, fed_ends = (
        np.array([-1.0 * box.low.ravel()[entries], box.high.ravel()[entries]]) for box in (own, fed)
    )
    is_same = np.isclose(own_ends, fed_ends)
    return bool(np.all(is_same if exactly else is_same | (own_ends > fed_ends)))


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


def _check_observations(agent: Any, problem: Problem, env_id: str) -> None:
    """The bounds past the first M entries follow `max_steps`, which may differ."""
    if not hasattr(agent, "observation_space"):
        return
    plain = observation_space(problem, flagging=env_id == FLAGGING_ID)
    fed = raw_observation_space(problem) if env_id == RAW_ID else plain
    if not takes(agent, fed, slice(problem.num_cells)):
        raise InputError(
            f"this {type(agent).__name__} takes observations in "
            f"{shown_space(agent.observation_space)}, but for this problem {env_id} gives "
            f"{shown_space(fed)}. To score it in its own environment, give that environment's id, "
            "or a function that makes it, in the problem's place"
        )


def told_the_limit(agent: Agent, problem: object) -> Agent:
    """A learned agent declares on the last action of the problem that it is about to play."""
    if hasattr(agent, "_with_deadline_of") and isinstance(problem, AnyProblem):
        agent = agent._with_deadline_of(problem)
    return agent


def check_made_for(
    agent: Agent, problem: AnyProblem, flagging: bool = False, adapted: Collection[str] = ()
) -> None:
    """An agent's own `problem` may have other laws, costs and priors, but not another shape.

    One that flags may also be wrong about the count, on which its actions do not depend. And the
    parts of the shape that a wrapper has `adapted` may differ.
    """
    own = getattr(agent, "problem", None)
    if not isinstance(own, AnyProblem):
        return
    made_for, given = _shape_of(own), _shape_of(problem)
    free = {*adapted, "num_targets"} if flagging else adapted
    differences = [
        f"{name} is {made_for[name]} for the agent and {given[name]} here"
        for name in given
        if name in made_for and name not in free and made_for[name] != given[name]
    ]
    if made_for.keys() != given.keys() and not adapted:
        differences = [f"that is a {type(own).__name__}, and this a {type(problem).__name__}"]
    if differences:
        raise InputError(
            f"this {type(agent).__name__} was made for another problem: {'; '.join(differences)}"
        )


def _shape_of(problem: AnyProblem) -> dict[str, object]:
    """What the meaning of an observation and of an action depends on."""
    if isinstance(problem, HypothesisTest):
        return {
            "num_hypotheses": problem.num_hypotheses,
            "num_experiments": problem.num_experiments,
        }
    return {
        "num_cells": problem.num_cells,
        "num_probes": problem.num_probes,
        "num_targets": problem.num_targets,
        "the number of modes": kinds_of(problem).num_modes,
        "switch_cost": "above 0" if problem.switch_cost else 0,
        "onset_rate": "set" if problem.onset_rate else None,
    }


def _is_sb3(agent: Agent) -> bool:
    return hasattr(agent, "get_vec_normalize_env")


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
    return InputError(f"{name}.predict, given a batch of {batch:,} observations: {fault}")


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
            "statistics. Unless only rewards were normalised, its figures are wrong: load it with "
            "env=VecNormalize.load(file, envs)",
            stacklevel=1,
        )
    return observations
