"""Agents for the search, made from what a user has trained.

`Unranked` takes a model of the ranked or the scored environment, and `as_agent` takes a bare
function or a torch module.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from anomaly_agents.agent import BatchAgent, ForOneProblem
from anomaly_agents.learned.agent import DeclaresInTime
from anomaly_agents.learned.network import best_options
from anomaly_gym import Agent, Problem
from anomaly_gym.agent import as_trained
from anomaly_gym.catalogue import is_catalogued, resolved
from anomaly_gym.constants import RANKED_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.search.agents import ENGINES, environment_of
from anomaly_gym.search.problem import count_range
from anomaly_gym.search.spaces import Layout
from anomaly_gym.search.views.engines import View
from anomaly_gym.search.views.ranked import RankedView
from anomaly_gym.search.views.scored import ScoredView
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.task import Task


class _ClockedState(NamedTuple):
    clock: Ints
    of_model: Any


class Unranked(DeclaresInTime, ForOneProblem, BatchAgent):
    """Show the model its view's features, and turn its choice back into cells.

    If the problem sets `max_steps`, it declares the leaders on the last action that is allowed. It
    counts actions as `Learned` does, and its state is then a pair of the count and the model's.

    Args:
        model: Anything with Stable-Baselines3's `predict` for `AnomalySearchRanked-v0`; or for
            `AnomalySearchScored-v0`, if its `action_space` or `env_id` says so. It is always given
            a batch, and its state passes through. A model that was trained under `VecNormalize`
            gets the features normalised by its statistics.
    """

    env_id = SEARCH_ID

    def __init__(self, model: Agent, problem: Problem | str) -> None:
        problem = resolved(problem)
        env_id = SCORED_ID if environment_of(model, RANKED_ID) == SCORED_ID else RANKED_ID
        self._view: View = ScoredView(problem) if env_id == SCORED_ID else RankedView(problem)
        if isinstance(model, type) or not hasattr(model, "predict"):
            raise InputError(f"Unranked needs a model with a predict method, got {shown(model)}")
        shape = self._view.observation_space().shape
        choices = self._view.action_space()
        model_shape = getattr(getattr(model, "observation_space", None), "shape", shape)
        model_choices = getattr(model, "action_space", choices)
        if (model_shape, model_choices) != (shape, choices):
            raise InputError(
                f"the model takes observations of shape {model_shape} and acts in {model_choices}, "
                f"but {env_id} has {shape} and {choices} for this problem"
            )
        self.model = model
        self.problem = problem
        self._width = Layout.of(problem).width
        self._set_deadline(problem)

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, Any]:
        clock = None
        if isinstance(state, _ClockedState):
            clock, state = state
        ranked = self._view.rank(observations)
        answer = self.model.predict(
            as_trained(self.model, ranked.features),
            state=state,
            episode_start=None if episode_start is None else np.ravel(episode_start),
            deterministic=deterministic,
        )
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"the model must return (actions, state), got {shown(answer)}")
        choices, state = answer
        actions = self._view.plain_actions(ranked.cells, choices)
        clock = self._keep_deadline(observations, actions, clock, episode_start)
        return actions, (state if clock is None else _ClockedState(clock, state))


def as_agent(policy: Callable[[Any], Any], problem: Task | str, env_id: str | None = None) -> Agent:
    """An agent for `compare`, `evaluate` and `Search`, from a policy for the environment `env_id`.

    Args:
        policy: It maps a batch of observations to a batch of actions, as integers, or of scores
            such as logits or Q-values, as floats, of which the best is taken. With several entries
            in an action, their scores stand side by side, and the scored environment takes scores
            alone. Of a tuple, the first part counts.
            A torch module gets a tensor, in evaluation mode; anything else gets a NumPy array.
        env_id: By default the problem's plain environment, such as AnomalySearch-v0.
    """
    task: Any = resolved(problem)
    engines: Mapping[str, Any] = ENGINES
    if is_catalogued(task) and not isinstance(task, Problem):
        engines = {task.env_id: type(task).episodes}
    else:
        count_range(task)
    env_id = str(env_id or task.env_id).removeprefix("anomaly_gym:")
    if env_id not in engines:
        raise unknown_name("environment", env_id, engines)
    if isinstance(policy, type) or not callable(policy):
        raise InputError(f"as_agent needs a function or a torch module, got {shown(policy)}")
    agent = _Function(policy, env_id, *engines[env_id](task, 1).spaces())
    return Unranked(agent, task) if env_id in (RANKED_ID, SCORED_ID) else agent


class _Function(BatchAgent):
    def __init__(
        self,
        policy: Callable[[Any], Any],
        env_id: str,
        observation_space: Space[Any],
        action_space: Any,
    ) -> None:
        self.env_id = env_id
        self.observation_space = observation_space
        self.action_space = action_space
        self._policy = policy
        self._width = int(np.prod(observation_space.shape or ()))
        counts = getattr(action_space, "n", getattr(action_space, "nvec", []))
        self._options = np.ravel(counts).tolist()  # For each entry of an action.

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, Any]:
        answer = _call(self._policy, observations)
        if self.env_id == SCORED_ID:  # Its view checks them.
            return answer, state
        rows = len(observations)
        shape = (rows, *self.action_space.shape)
        scores = (rows, sum(self._options))
        if answer.dtype.kind == "f" and answer.shape == scores and not np.isnan(answer).any():
            answer = best_options(answer, self._options)
        if answer.dtype.kind not in "iu" or answer.shape not in (shape, (rows, len(self._options))):
            raise InputError(
                f"for {rows:,} observations of {self.env_id}, the policy must return integers of "
                f"shape {shape}, or scores of shape {scores} without NaN. It returned "
                f"{answer.dtype} of shape {answer.shape}: {shown(answer)}"
            )
        return answer.reshape(shape), state


def _call(policy: Any, observations: Observations) -> Any:
    torch = sys.modules.get("torch")  # Whoever has a module has loaded it.
    if torch is not None and isinstance(policy, torch.nn.Module):
        modes = {part: part.training for part in policy.modules()}
        inputs = torch.tensor(observations).to(next(policy.parameters(), torch.zeros(0)))
        try:
            with torch.no_grad():
                answer = policy.eval()(inputs)
        finally:
            for part, training in modes.items():
                part.training = training
    else:
        answer = policy(observations)
    answer = answer[0] if isinstance(answer, tuple) else answer
    if torch is not None and isinstance(answer, torch.Tensor):
        answer = (answer.double() if answer.is_floating_point() else answer).numpy(force=True)
    return np.asarray(answer)
