"""An environment's keywords: reading them, refusing to change them, and recording them as JSON."""

import dataclasses
import enum
import itertools
import json
import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from anomaly_gym.distributions import Distribution, from_scipy
from anomaly_gym.distributions.modes import Modes, as_target_distribution
from anomaly_gym.hypotheses.problem import KEYWORDS as TEST_KEYWORDS
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.hypotheses.table import LawTable
from anomaly_gym.search.problem import KEYWORDS, Problem, as_problem
from anomaly_gym.search.replay import Replay, replay_sensor
from anomaly_gym.search.sensors import Sensor
from anomaly_gym.support.checks import FixedSettingError, InputError, unknown_name

MAX_LISTED_REPLAY = 100_000
"""A spec lists the values of a replay up to this many."""

OF_RECORDINGS = (
    *("history", "num_probes", "part", "cost", "max_steps", "onset_rate"),
    *("false_alarm_every", "kinds", "zone", "ignore"),
)
"""The keywords of AnomalyMonitoring-v0, besides the reader's hints."""


class UnknownKeywordError(InputError, TypeError):
    """TorchRL finds out which keywords an environment takes by catching Python's own error."""


class _StandIn(str):
    """Text for what JSON cannot hold. Until it is written out, it still has the thing itself."""

    original: Any


def problem_and_sensor(
    problem: Any, replay: Any, keywords: Mapping[str, Any]
) -> tuple[Problem, Sensor | None]:
    """From the keywords of `gym.make`, as a user gives them or as a spec has recorded them."""
    check_known(keywords, KEYWORDS)
    problem, replay = as_problem(restored(problem), restored(keywords)), restored(replay)
    if isinstance(replay, Mapping) and replay.keys() == {"normal", "target"}:
        replay = Replay(**replay)
    return problem, replay_sensor(replay, problem)


def test_from(problem: Any, keywords: Mapping[str, Any]) -> HypothesisTest:
    """The same for HypothesisTest-v0."""
    check_known(keywords, TEST_KEYWORDS)
    return HypothesisTest.from_keywords(restored(problem), restored(keywords))


def check_known(keywords: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for name in keywords:
        if name not in known:
            refusal = unknown_name("problem keyword", name, known)
            raise UnknownKeywordError(f"got an unexpected keyword argument {name!r}: {refusal}")


class FixedSettings:
    """The settings can be read as attributes, so that Gymnasium's `set_wrapper_attr` finds them."""

    _settings: dict[str, Any]
    _spec: EnvSpec | None = None

    @property
    def problem(self) -> Any:
        return self._settings["problem"]

    @problem.setter
    def problem(self, _: object) -> None:
        raise _refusal("problem")

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_recorded(spec.kwargs))


def _fixed(name: str) -> property:
    def read(env: FixedSettings) -> Any:
        kinds = (names for kind, names in _OF_PROBLEMS.items() if isinstance(env.problem, kind))
        own = next(kinds, (*OF_RECORDINGS, "num_cells", *_OF_ALL[1:]))
        if name not in own:
            raise AttributeError(f"{type(env).__name__} has no attribute {name!r}")
        return getattr(env.problem, name, env._settings.get(name))

    def refuse(env: FixedSettings, value: object) -> None:
        raise _refusal(name)

    return property(read, refuse)


_OF_ALL = ("threshold", "fixed_info", "max_episode_steps")
_OF_PROBLEMS = {
    Problem: (*KEYWORDS, "replay", *_OF_ALL),
    HypothesisTest: (*TEST_KEYWORDS, "expected_rewards", *_OF_ALL),
}
for _name in itertools.chain(OF_RECORDINGS, *_OF_PROBLEMS.values()):
    setattr(FixedSettings, _name, _fixed(_name))


def _refusal(name: str) -> FixedSettingError:
    return FixedSettingError(
        f"{name} is fixed once the environment is made. To change it during training, make another "
        "environment with the new value and go on there: in Stable-Baselines3, model.set_env(envs) "
        "and then model.learn(steps, reset_num_timesteps=False)"
    )


def _recorded(value: Any) -> Any:
    """The value in a form that `EnvSpec.to_json` can write, and that makes the same environment."""
    if isinstance(value, Mapping):
        return {key: _recorded(each) for key, each in value.items()}
    if hasattr(value, "columns"):  # A DataFrame.
        return _stand_in(value)
    if isinstance(value, np.generic | np.ndarray):
        return _recorded(value.item() if isinstance(value, np.generic) else value.tolist())
    if isinstance(value, HypothesisTest):
        return value.to_dict() | {"laws": _recorded(value.laws)}
    if isinstance(value, LawTable):
        return np.array([*map(_stand_in, value.laws)], object)[value.numbers.T].tolist()
    if _is_writable(value):
        return value
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Problem):
        return value.to_dict() | {"f": _recorded(value.f), "g": _recorded(value.g)}
    if isinstance(value, Replay) and len(value.normal) + len(value.target) <= MAX_LISTED_REPLAY:
        return {"normal": _recorded(value.normal), "target": _recorded(value.target)}
    if np.iterable(value):
        return [_recorded(each) for each in value]
    return _stand_in(value)


def _stand_in(value: Any) -> _StandIn:
    is_law = isinstance(value, Distribution | Modes) or from_scipy.is_scipy(value)
    stand_in = _StandIn(as_target_distribution(value) if is_law else value)
    stand_in.original = value
    return stand_in


def _is_writable(value: Any) -> bool:
    try:
        json.dumps(value, default=dataclasses.asdict)
    except (TypeError, ValueError):
        return False
    return True


def restored(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: restored(each) for key, each in value.items()}
    if isinstance(value, list):
        return [*map(restored, value)]
    return value.original if isinstance(value, _StandIn) else value
