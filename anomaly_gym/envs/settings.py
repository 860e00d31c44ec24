"""An environment's keywords: reading them, refusing to change them, and recording them as JSON."""

import dataclasses
import enum
import functools
import json
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.envs.registration import EnvSpec

from anomaly_gym.distributions import Distribution, from_scipy
from anomaly_gym.distributions.modes import Modes, as_target_distribution
from anomaly_gym.envs.infos import Infos
from anomaly_gym.episodes import Episodes, checked_episode
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import FixedSettingError, InputError, unknown_name

RENDER_MODES = ("ansi", "rgb_array", "human")
RENDER_FPS = 2

# Beside its task's keywords, these are fixed in every environment.
_ALWAYS_FIXED = ("problem", "threshold", "num_cells", "fixed_info", "max_episode_steps")


class UnknownKeywordError(InputError, TypeError):
    """TorchRL finds out which keywords an environment takes by catching Python's own error."""


class BaseEnv:
    """What the single and the vector environment share: their keywords, options and rendering.

    A task's environment is a subclass that names its `episodes_class`. The keywords can then be
    read as attributes, so that Gymnasium's `set_wrapper_attr` finds them, and is refused.
    """

    episodes_class: ClassVar[type[Episodes]]
    fixed_names: ClassVar[Collection[str]] = ()

    metadata: dict[str, Any]
    _spec: EnvSpec | None = None
    _render_mode: str | None = None
    _window: Any = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "episodes_class" not in vars(cls):
            return
        episodes = cls.episodes_class
        names = (*episodes.task_class.keyword_names(), *episodes.options, *_ALWAYS_FIXED)
        for name in names:
            if not hasattr(cls, name):
                setattr(cls, name, _fixed_attribute(name))
                cls.fixed_names = (*cls.fixed_names, name)

    def _set_up(
        self, size: int, problem: Any, keywords: Mapping[str, Any], fixed_info: bool | str
    ) -> None:
        """From the keywords of `gym.make`, as a user gives them or as a spec has recorded them."""
        task_class, defaults = self.episodes_class.task_class, self.episodes_class.options
        given = restored(keywords)
        self._options = {name: given.pop(name, default) for name, default in defaults.items()}
        check_known(given, task_class.keyword_names())
        task = task_class.from_keywords(restored(problem), given)
        self._settings = dict.fromkeys([*task_class.keyword_names(), "max_episode_steps"])
        self._settings |= given | self._options | {"problem": task, "fixed_info": fixed_info}
        self._episodes = self.new_episodes(size)
        self._infos = Infos(self._episodes, fixed_info)

    def new_episodes(self, size: int) -> Episodes:
        """Another batch with this environment's keywords."""
        make: Any = self.episodes_class
        episodes: Episodes = make(self._settings["problem"], size, **self._options)
        return episodes

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = dataclasses.replace(spec, kwargs=recorded(spec.kwargs))
        self._spec = spec

    def _forced(
        self, options: Mapping[str, Any] | None, others: Sequence[str] = ()
    ) -> dict[str, Any]:
        """What the options of a reset force, with an entry for each row. It skips the `others`."""
        known, forced = self._episodes.reset_options, {}
        others = ["episode", *others]
        for name, value in (options or {}).items():
            if name in known:
                if value is not None:
                    forced[name] = self._episodes.checked_option(name, value)
            elif name not in others and name != "minari_autoseed":  # Minari passes its own on.
                raise unknown_name("reset option", name, [*known, *others])
        return forced

    def _episode_numbers(self, options: Mapping[str, Any] | None) -> Ints | None:
        """Which of its seed's episodes each row is to begin, if the options of a reset say."""
        given, size = (options or {}).get("episode"), self._episodes.size
        if given is None:
            return None
        is_for_each = np.ndim(given) == 1 and len(given) == size
        numbers = [checked_episode(each) for each in (given if is_for_each else [given])]
        return np.broadcast_to(np.array(numbers, np.int64), size)

    @property
    def render_mode(self) -> str | None:
        """It may be assigned at any time."""
        return self._render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise unknown_name("render_mode", mode, RENDER_MODES)
        self._render_mode = mode

    def _render_row(self, row: int) -> Any:
        scene = self._episodes.scene(row)
        if self._render_mode == "ansi":
            return scene.as_text()
        if self._render_mode == "rgb_array":
            return np.array(scene.as_image())
        if self._window is None:
            from anomaly_gym.envs.window import Window

            self._window = Window()
        return self._window.show(scene, 1 / self.metadata["render_fps"])

    def _close_window(self) -> None:
        if self._window is not None:
            self._window.close()


def check_known(keywords: Collection[str], known: Collection[str]) -> None:
    for name in keywords:
        if name not in known:
            refusal = unknown_name("problem keyword", name, known)
            raise UnknownKeywordError(f"got an unexpected keyword argument {name!r}: {refusal}")


def _fixed_attribute(name: str) -> property:
    def read(env: BaseEnv) -> Any:
        task = env._settings["problem"]
        if name == "problem":
            return task
        if hasattr(task, name):
            return getattr(task, name)
        if name in env._settings:
            return env._settings[name]
        raise AttributeError(f"{type(env).__name__} has no attribute {name!r}")

    def refuse(env: BaseEnv, value: object) -> None:
        raise refusal_to_change(name)

    return property(read, refuse)


def refusal_to_change(name: str) -> FixedSettingError:
    return FixedSettingError(
        f"{name} is fixed once the environment is made. To change it during training, make another "
        "environment with the new value and continue there. In Stable-Baselines3, call "
        "model.set_env(envs) and then model.learn(steps, reset_num_timesteps=False)"
    )


# Recording the keywords in a spec.


@functools.singledispatch
def recorded(value: Any) -> Any:
    """The value in a form that `EnvSpec.to_json` can write, and that makes the same environment.

    A task registers the classes of its own that need more than this.
    """
    if isinstance(value, Mapping):
        return {key: recorded(each) for key, each in value.items()}
    if hasattr(value, "columns"):  # A DataFrame.
        return StandIn.of(value)
    if isinstance(value, np.generic | np.ndarray):
        return recorded(value.item() if isinstance(value, np.generic) else value.tolist())
    if is_writable(value):
        return value
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if np.iterable(value):
        return [recorded(each) for each in value]
    return StandIn.of(value)


def restored(value: Any) -> Any:
    """What was given before it was `recorded`, unless it has been through JSON since."""
    if isinstance(value, Mapping):
        return {key: restored(each) for key, each in value.items()}
    if isinstance(value, list):
        return [*map(restored, value)]
    return value.original if isinstance(value, StandIn) else value


class StandIn(str):
    """Text for what JSON cannot hold. Until it is written out, it still has the thing itself."""

    original: Any

    @classmethod
    def of(cls, value: Any) -> "StandIn":
        is_distribution = isinstance(value, Distribution | Modes) or from_scipy.is_scipy(value)
        stand_in = cls(as_target_distribution(value) if is_distribution else value)
        stand_in.original = value
        return stand_in


def is_writable(value: Any) -> bool:
    try:
        json.dumps(value, default=dataclasses.asdict)
    except (TypeError, ValueError):
        return False
    return True
