"""What the single and the vector environment share: reset options and rendering."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anomaly_gym.support.checks import unknown_name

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


class Renderer:
    """Draws an engine's lanes. The drawing code loads only when it is used."""

    def __init__(self) -> None:
        self._window: Any = None

    def render(self, engine: Any, lane: int, mode: str, fps: float) -> Any:
        from anomaly_gym.pictures import drawing, window

        scene = drawing.scene_of(engine, lane)
        if mode == "ansi":
            return drawing.as_text(scene)
        if mode == "rgb_array":
            return np.array(drawing.as_image(scene))
        self._window = self._window or window.Window()
        return self._window.show(scene, 1 / fps)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
