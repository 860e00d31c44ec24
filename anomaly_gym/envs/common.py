"""What the single and the vector environment share: reset options and rendering."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.targets import checked_onset
from anomaly_gym.problem import Problem, count_range
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError, shown, unknown_name

RENDER_MODES = ("ansi", "rgb_array", "human")
RENDER_FPS = 2


class Rendered:
    """A `render_mode` that may be assigned at any time."""

    _render_mode: str | None = None

    @property
    def render_mode(self) -> str | None:
        return self._render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise unknown_name("render_mode", mode, RENDER_MODES)
        self._render_mode = mode


def checked_options(options: Mapping[str, Any] | None, known: Sequence[str]) -> Mapping[str, Any]:
    for name in options or {}:
        if name not in known and name != "minari_autoseed":  # Minari passes its own option on.
            raise unknown_name("reset option", name, known)
    return options or {}


def placed_targets(engine: Engine, options: Mapping[str, Any]) -> Ints | None:
    """`options["targets"]` as `engine.targets` would hold them, or None if it is not given."""
    given = options.get("targets")
    if given is None:
        return None
    listed = list(given) if np.iterable(given) else [given]
    for_each = len(listed) == engine.num_lanes and all(map(np.iterable, listed))
    rows = [_target_row(engine.problem, row) for row in (listed if for_each else [listed])]
    return np.broadcast_to(np.array(rows, np.int64), engine.targets.shape)


def forced_onsets(engine: Engine, options: Mapping[str, Any]) -> Ints | None:
    """`options["onset"]` for each lane, or None if it is not given."""
    given = options.get("onset")
    if given is None:
        return None
    for_each = (
        np.iterable(given) and not isinstance(given, str) and len([*given]) == engine.num_lanes
    )
    onsets = [checked_onset(engine.problem, each) for each in (given if for_each else [given])]
    return np.broadcast_to(np.array(onsets, np.int64), engine.num_lanes)


def _target_row(problem: Problem, given: Iterable[Any]) -> list[int]:
    (fewest, most), cells = count_range(problem), list(given)
    if (
        all(isinstance(cell, numbers.Integral) and not isinstance(cell, bool) for cell in cells)
        and all(0 <= cell < problem.num_cells for cell in cells)
        and fewest <= len(set(cells)) == len(cells) <= most
    ):
        return cells + [-1] * (most - len(cells))
    count = f"{fewest} to {most}" if fewest < most else f"{most}"
    raise InputError(
        f"targets must list {count} different cell{'s' if most > 1 else ''} "
        f"from 0 to {problem.num_cells - 1}, got {shown(cells)}"
    )


class Renderer:
    """Draws an engine's lanes. The drawing code loads only when it is used."""

    def __init__(self) -> None:
        self._window: Any = None

    def render(self, engine: Engine, lane: int, mode: str, fps: float) -> Any:
        from anomaly_gym.pictures import image, text, window
        from anomaly_gym.pictures.scene import Scene

        scene = Scene.of(engine, lane)
        if mode == "ansi":
            return text.draw_text(scene)
        if mode == "rgb_array":
            return np.array(image.draw_image(scene))
        self._window = self._window or window.Window()
        return self._window.show(scene, 1 / fps)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
