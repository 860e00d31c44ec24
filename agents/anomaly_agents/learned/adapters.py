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
    """An adapter that lets a model of the ranked or scored environment play `AnomalySearch-v0`.

    The adapter turns each observation of `AnomalySearch-v0` into the features that the model was
    trained on, and turns the model's choice back into cell numbers. You need it only in a loop of
    your own, because `evaluate` and `compare` recognise such a model by its spaces.

    If you set the problem's `max_steps`, the adapter declares the likeliest cells on the last
    action that is allowed, as `Learned` does. The state that `predict` returns is then a pair of
    the action count and the model's state. Otherwise it is the model's state alone.

    Args:
        model: Any object with the `predict` method of Stable-Baselines3. It is taken to play
            `AnomalySearchRanked-v0`, unless its `action_space` or `env_id` is that of
            `AnomalySearchScored-v0`. The model always receives a batch. If it was trained under
            `VecNormalize`, its features are normalised with those statistics.
        problem: The search, or its name or file.

    Attributes:
        model (Agent): The model that the adapter calls.

    Raises:
        ValueError: If the model has no `predict` method, or if its spaces do not fit the problem.
    """

    env_id = SEARCH_ID
    """The id of the environment that the adapter plays, which is `AnomalySearch-v0`."""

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
                f"the model has observations of shape {model_shape} and the action space "
                f"{model_choices}, but {env_id} has {shape} and {choices} for this problem. Use "
                "the problem that the model was trained on"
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
            raise InputError(
                f"the model's predict method must return (actions, state), got {shown(answer)}"
            )
        choices, state = answer
        actions = self._view.plain_actions(ranked.cells, choices)
        clock = self._keep_deadline(observations, actions, clock, episode_start)
        return actions, (state if clock is None else _ClockedState(clock, state))


def as_agent(policy: Callable[[Any], Any], problem: Task | str, env_id: str | None = None) -> Agent:
    """Turn a function or a torch module into an agent.

    Use this function for a hand-written rule, or for a network that you trained with a library
    other than Stable-Baselines3. The result works with `evaluate`, `compare` and `Search`.

    The policy receives a batch with one observation in each row, and must answer for every row. It
    can answer in either of two ways:

    - Integers are taken as the actions themselves.
    - Floats are taken as scores, such as logits or Q-values, and the option with the highest score
      is chosen. For a `MultiDiscrete` action, put the scores of all its entries side by side in one
      row.

    An action of `AnomalySearchScored-v0` is itself a row of scores, so a policy for that
    environment always returns floats. If the policy returns a tuple, only the first item is used.

    Args:
        policy: The function or module. A torch module is called with a tensor, in evaluation mode
            and without gradients. Any other callable is called with a NumPy array.
        problem: The problem to play, or its name or file.
        env_id: The id of the environment whose observations and actions the policy uses, such as
            `"AnomalySearchRanked-v0"`. With None, it is the problem's standard environment, such as
            `AnomalySearch-v0` for a search.

    Returns:
        An agent with the `predict` method of Stable-Baselines3. A policy for the ranked or scored
        environment is wrapped in `Unranked`, so its agent takes the observations of
        `AnomalySearch-v0`.

    Raises:
        ValueError: If `policy` is a class or is not callable, or if `env_id` is not one of the
            problem's environments.

    Example:
        This policy probes the cell with the most evidence, and declares that cell once its sum of
        log-likelihood ratios reaches a threshold.

        >>> import numpy as np
        >>> from anomaly_agents import as_agent
        >>> from anomaly_gym import DECLARE, PROBE, Problem, evaluate
        >>> problem = Problem()
        >>> def confirm_leader(sums):
        ...     kinds = np.where(sums.max(axis=1) >= problem.threshold, DECLARE, PROBE)
        ...     return np.column_stack([kinds, sums.argmax(axis=1)])
        >>> agent = as_agent(confirm_leader, problem)
        >>> report = evaluate(agent, problem, episodes=2_000, seed=0)
        >>> print(f"mean delay: {report.delay:.1f} steps")
        mean delay: 6.4 steps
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
