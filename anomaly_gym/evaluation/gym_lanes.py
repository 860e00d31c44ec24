"""Copies of a Gymnasium environment as lanes, and what their infos say of an episode."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from anomaly_gym.agent import shown_space
from anomaly_gym.evaluation.outcomes import Outcomes, blank_outcomes
from anomaly_gym.evaluation.world import Lanes
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError, shown

Env = gym.Env[Any, Any]

_SEEDS = 2**31  # Some environments take no larger seed.
_FILLER = -1  # What our own `fixed_info` writes for a number that it does not know.


class GymLanes(Lanes):
    """Gymnasium's own vector environments cannot give each episode its seed, or let a copy wait."""

    def __init__(
        self, make: Callable[[], Env], name: str, step_limit: int, count: int, seed: int
    ) -> None:
        self._make, self._name, self._step_limit = make, name, step_limit
        self._first_seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        self._envs = [make()]
        self._sees, self._does = self._envs[0].observation_space, self._envs[0].action_space
        self._batch_does = batch_space(self._does, count)
        self._observations: list[Any] = [None] * count
        self._seeds, self._steps, self._returns = [0] * count, [0] * count, [0.0] * count
        self._idle_observation: Any = None

    def start(self, lanes: Ints, episodes: Ints) -> None:
        for lane, episode in zip(lanes.tolist(), episodes.tolist(), strict=True):
            if lane == len(self._envs):
                self._envs.append(self._make())
            self._seeds[lane] = (self._first_seed + episode) % _SEEDS
            self._steps[lane], self._returns[lane] = 0, 0.0
            first = self._envs[lane].reset(seed=self._seeds[lane])
            self._observations[lane], _ = self._parts("reset", first, "observation, info")
        if self._idle_observation is None:
            self._idle_observation = copy.deepcopy(self._observations[0])

    def observe(self) -> Any:
        each = [self._idle_observation if own is None else own for own in self._observations]
        batch: Any = create_empty_array(self._sees, len(each))
        try:
            return concatenate(self._sees, each, batch)
        except (TypeError, ValueError, KeyError, IndexError):
            stray = next((own for own in each if own not in self._sees), each[0])
            raise InputError(
                f"{self._name} gave the observation {shown(stray)}, which does not fit its "
                f"observation_space, {shown_space(self._sees)}"
            ) from None

    def checked_actions(self, given: Any) -> list[Any]:
        """A box's bounds are left to the environment, which commonly clips."""
        space, count = self._batch_does, len(self._observations)
        try:
            if space.shape is None:
                actions = list(iterate(space, given))
                fits = len(actions) == count and all(map(self._does.contains, actions))
            else:
                actions = list(given := np.array(given))
                fits = given.shape == space.shape and _holds(space, given)
        except (TypeError, ValueError, KeyError, IndexError):
            fits = False
        if not fits:
            raise InputError(
                f"{self._name} needs {count:,} actions, each in {shown_space(self._does)}, "
                f"got {shown(given)}"
            )
        return actions

    def step(self, actions: list[Any], lanes: Ints) -> tuple[Ints, Outcomes]:
        endings = []
        for lane in lanes.tolist():
            observation, reward, terminated, truncated, info = self._parts(
                "step",
                self._envs[lane].step(actions[lane]),
                "observation, reward, terminated, truncated, info",
            )
            self._steps[lane] += 1
            self._returns[lane] += self._number(lane, "reward", reward)
            self._observations[lane] = observation
            if terminated or truncated:
                endings.append((lane, reward, not terminated, info))
                self._observations[lane] = None
            elif self._steps[lane] >= self._step_limit:
                raise InputError(
                    f"the episode of {self._name} from reset(seed={self._seeds[lane]}) has not "
                    f"ended after {self._step_limit:,} steps, which is the limit. Let the agent "
                    "stop, or give the environment a max_episode_steps, which may be larger"
                )
        outcomes = blank_outcomes(len(endings))
        for outcome, ending in zip(outcomes, endings, strict=True):
            self._record(outcome, *ending)
        return np.array([lane for lane, *_ in endings], np.int64), outcomes

    def close(self) -> None:
        for env in self._envs:
            env.close()

    def _record(self, outcome: Any, lane: int, reward: Any, truncated: bool, info: Any) -> None:
        """Fill in the `WorldOutcome` of an episode, from its last reward and info."""
        if not isinstance(info, Mapping):
            raise InputError(
                f"the info of {self._name} must be a dict, got {shown(info)} at step "
                f"{self._steps[lane]:,} after reset(seed={self._seeds[lane]})"
            )
        unwrapped, steps = self._envs[lane].unwrapped, self._steps[lane] - 1
        told = {
            key: self._number(lane, key, info[key])
            for key in ("is_success", "delay", "duration", "posterior_error", "switches")
            if info.get(key) is not None
        }
        has_fillers = told.get("delay") == _FILLER and _was_cut_short(unwrapped, info)
        for key in ("delay", "duration"):
            if has_fillers and told.get(key) == _FILLER:
                del told[key]
        for key in ("posterior_error", "switches"):  # Neither can be negative.
            if told.get(key, 0) < 0:
                del told[key]

        outcome["risk"] = 0.0 - self._returns[lane]
        outcome["unwrapped_risk"] = -getattr(unwrapped, "_return_before_wrappers", 0.0)
        outcome["truncated"] = truncated
        outcome["wrong"] = told.get("is_success", 0) <= 0
        outcome["lacks_verdict"] = "is_success" not in told
        outcome["unanswered"] = "is_success" not in told or has_fillers
        for key in ("delay", "duration"):
            outcome[key] = told.get(key, steps)
            outcome[f"lacks_{key}"] = key not in told
            outcome[f"has_own_{key}"] = told.get(key, steps) != steps
        outcome["switches"] = told.get("switches", 0)
        outcome["lacks_switches"] = "switches" not in told

        pays_posterior_error = getattr(unwrapped, "_pays_posterior_error", False)
        if "posterior_error" in told:
            outcome["posterior_error"] = error = told["posterior_error"]
            last_cost = -self._number(lane, "reward", reward)
            pays_posterior_error |= error > 0 and math.isclose(last_cost, error, rel_tol=1e-6)
        outcome["lacks_posterior"] = "posterior_error" not in told
        outcome["counts_error"] = not pays_posterior_error

    def _number(self, lane: int, what: str, value: Any) -> float:
        try:
            number = float(value.item() if isinstance(value, np.ndarray) else value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"the {what} of {self._name} must be a finite number, got {shown(value)} at step "
                f"{self._steps[lane]:,} after reset(seed={self._seeds[lane]})"
            )
        return number

    def _parts(self, method: str, result: Any, form: str) -> Any:
        if not isinstance(result, tuple) or len(result) != 1 + form.count(","):
            raise InputError(f"{method} of {self._name} must return ({form}), got {shown(result)}")
        return result


def _was_cut_short(unwrapped: Env, info: Mapping[str, Any]) -> bool:
    """Whether this is a fixed info of ours, from before the episode's own end."""
    if hasattr(unwrapped, "fixed_info") and getattr(unwrapped, "_is_running", False):
        return True
    targets = info.get("targets")  # Another environment may hold ours, and pass its infos on.
    return isinstance(targets, np.ndarray) and targets.size > 0 and bool(np.all(targets == _FILLER))


def _holds(space: gym.Space[Any], actions: Any) -> bool:
    if isinstance(space, spaces.Box) and actions.dtype.kind == "f":
        return np.issubdtype(space.dtype, np.floating) and not np.isnan(actions).any()
    if isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
        return actions.dtype.kind in "biu"
    return actions.dtype.kind in "biu" and space.contains(actions.astype(space.dtype))
