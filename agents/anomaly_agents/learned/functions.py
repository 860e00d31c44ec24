"""An agent from a bare function or torch module."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from anomaly_agents.learned.network import best_options
from anomaly_agents.learned.unranked import Unranked
from anomaly_agents.search.policy import checked_observations
from anomaly_gym import Agent, Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import FLAGGING_ID, RANKED_ID, RAW_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.search.engine import Engine, FlaggingEngine
from anomaly_gym.search.problem import count_range
from anomaly_gym.search.views.engines import RankedEngine, ScoredEngine
from anomaly_gym.search.views.raw import RawEngine
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, shown, unknown_name

_ENGINES = {
    SEARCH_ID: Engine,
    RANKED_ID: RankedEngine,
    SCORED_ID: ScoredEngine,
    RAW_ID: RawEngine,
    FLAGGING_ID: FlaggingEngine,
}


def as_agent(
    policy: Callable[[Any], Any], problem: Problem | str, env_id: str = SEARCH_ID
) -> Agent:
    """An agent for `compare`, `evaluate` and `Search`, from a policy for the environment `env_id`.

    Args:
        policy: It maps a batch of observations to a batch of actions, as integers, or of scores
            such as logits or Q-values, as floats, of which the best is taken. With several entries
            in an action, their scores stand side by side, and the scored environment takes scores
            alone. Of a tuple, the first part counts.
            A torch module gets a tensor, in evaluation mode; anything else gets a NumPy array.
    """
    problem = resolved(problem)
    count_range(problem)
    env_id = str(env_id).removeprefix("anomaly_gym:")
    if env_id not in _ENGINES:
        raise unknown_name("environment", env_id, _ENGINES)
    if isinstance(policy, type) or not callable(policy):
        raise InputError(f"as_agent needs a function or a torch module, got {shown(policy)}")
    agent = _Function(policy, env_id, *_ENGINES[env_id](problem, 1).spaces())
    return Unranked(agent, problem) if env_id in (RANKED_ID, SCORED_ID) else agent


class _Function:
    def __init__(
        self, policy: Callable[[Any], Any], env_id: str, sees: Space[Any], does: Any
    ) -> None:
        self._policy, self.env_id = policy, env_id
        self.observation_space, self.action_space = sees, does
        self._width, self._shape = int(np.prod(sees.shape or ())), does.shape
        self._options = np.ravel(getattr(does, "n", getattr(does, "nvec", []))).tolist()

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        observations, batched = checked_observations(self, self._width, observation)
        answer, rows = _call(self._policy, observations), len(observations)
        if self.env_id == SCORED_ID:  # Its view checks them.
            return answer, state
        shape, scores = (rows, *self._shape), (rows, sum(self._options))
        if answer.dtype.kind == "f" and answer.shape == scores and not np.isnan(answer).any():
            answer = best_options(answer, self._options)
        if answer.dtype.kind not in "iu" or answer.shape not in (shape, (rows, len(self._options))):
            raise InputError(
                f"for {rows:,} observations of {self.env_id}, the policy must return integers of "
                f"shape {shape}, or scores of shape {scores} without NaN. It returned "
                f"{answer.dtype} of shape {answer.shape}: {shown(answer)}"
            )
        actions = answer.reshape(shape)
        return actions if batched else actions[0], state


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
