"""From a model of the ranked or the scored environment to an agent for the plain problem."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.learned.deadline import DeclaresInTime
from anomaly_agents.search.policy import ForOneProblem, checked_observations
from anomaly_gym import Agent, Problem
from anomaly_gym.agent import as_trained
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import RANKED_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.evaluation.agents import environment_of
from anomaly_gym.search.spaces import Layout
from anomaly_gym.search.views.engines import View
from anomaly_gym.search.views.ranked import RankedView
from anomaly_gym.search.views.scored import ScoredView
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError, shown


class _ClockedState(NamedTuple):
    clock: Ints
    of_model: Any


class Unranked(DeclaresInTime, ForOneProblem):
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
        shape, choices = self._view.observation_space().shape, self._view.action_space()
        own_shape = getattr(getattr(model, "observation_space", None), "shape", shape)
        own_choices = getattr(model, "action_space", choices)
        if (own_shape, own_choices) != (shape, choices):
            raise InputError(
                f"the model takes observations of shape {own_shape} and acts in {own_choices}, "
                f"but {env_id} has {shape} and {choices} for this problem"
            )
        self.model, self.problem, self._width = model, problem, Layout.of(problem).width
        self._set_deadline(problem)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        """The action for one plain observation, or a row of actions for a batch, and the state."""
        observations, batched = checked_observations(self, self._width, observation)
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
        if self._deadline is not None:
            clock = self._deadline.next_clock(observations, episode_start, clock, self._clock)
            self._deadline.enforce(clock, observations, actions)
            self._clock, state = clock, _ClockedState(clock, state)
        return actions if batched else actions[0], state
