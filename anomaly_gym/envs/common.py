"""What the single and the vector environment share: reset options and rendering."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anomaly_gym.arrays import Ints
from anomaly_gym.checks import InputError, shown, unknown_name
from anomaly_gym.engine.batch import Engine

RENDER_MODES = ("ansi", "rgb_array")
RENDER_FPS = 2


def checked_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise unknown_name("render_mode", mode, RENDER_MODES)
    return mode


def checked_options(options: Mapping[str, Any] | None, known: Sequence[str]) -> Mapping[str, Any]:
    for name in options or {}:
        if name not in known:
            raise unknown_name("reset option", name, known)
    return options or {}


def placed_targets(engine: Engine, options: Mapping[str, Any]) -> Ints | None:
    """`options["targets"]` with a row for every lane, or None if it is not given."""
    given = options.get("targets")
    if given is None:
        return None
    count, cells = engine.targets.shape[1], engine.problem.num_cells
    error = InputError(
        f"targets must list {count} different cell{'s' if count > 1 else ''} "
        f"from 0 to {cells - 1}, got {shown(given)}"
    )
    try:
        targets = np.atleast_1d(given)
    except ValueError:
        raise error from None
    if targets.dtype.kind not in "iu" or targets.shape not in ((count,), engine.targets.shape):
        raise error
    if targets.min() < 0 or targets.max() >= cells or (np.diff(np.sort(targets)) == 0).any():
        raise error
    return np.broadcast_to(targets.astype(np.int64), engine.targets.shape)


def render(engine: Engine, lane: int, last_actions: Ints | None, mode: str) -> Any:
    """One lane as text or as an image. The drawing code loads only when it is used."""
    from anomaly_gym.pictures.scene import Scene

    scene = Scene.of(engine, lane, last_actions)
    if mode == "ansi":
        from anomaly_gym.pictures.text import draw_text

        return draw_text(scene)
    from anomaly_gym.pictures.image import draw_image

    return draw_image(scene)
