"""A search as an image, for `rgb_array` rendering. It needs no screen."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from anomaly_gym.pictures import palette
from anomaly_gym.pictures.scene import Scene

_WIDTH, _HEIGHT = 640, 432  # Multiples of 16, as video encoders like.
_LEFT, _RIGHT = 56, 624
_EVIDENCE_TOP, _EVIDENCE_BOTTOM = 78, 270
_POSTERIOR_TOP, _POSTERIOR_BOTTOM = 304, 384
_MAX_COLUMNS = 200


def draw_image(scene: Scene) -> NDArray[np.uint8]:
    """A column per cell: its evidence above, and its posterior below."""
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    cells = scene.cells_to_show(_MAX_COLUMNS)
    pitch = (_RIGHT - _LEFT) / len(cells)
    centres = {cell: _LEFT + (column + 0.5) * pitch for column, cell in enumerate(cells)}

    _write(pen, 16, 18, scene.headline(), "lm", 18)
    _write(pen, 16, 42, scene.verdict(), "lm", 15)
    for cell in centres.keys() & set(scene.probed):
        _bar(pen, centres[cell], pitch, _EVIDENCE_TOP, _POSTERIOR_BOTTOM, palette.PALE_ORANGE)
    _draw_evidence(pen, scene, centres, 0.6 * pitch)
    _draw_posterior(pen, scene, centres, 0.6 * pitch)

    for cell in cells[:: math.ceil(8 * (len(str(cells[-1])) + 1) / pitch)]:
        _write(pen, centres[cell], _POSTERIOR_BOTTOM + 20, str(cell), "mm")
    for cell in centres.keys() & set(scene.targets):
        x, y = centres[cell], _POSTERIOR_BOTTOM + 2
        pen.polygon([(x, y), (x - 6, y + 9), (x + 6, y + 9)], fill=palette.GREEN)
    hidden = len(cells) < scene.problem.num_cells
    caption = f"{len(cells)} of {scene.problem.num_cells:,} cells" if hidden else "cell"
    caption += " (triangle: target)" if scene.targets else " (shaded: just probed)"
    _write(pen, (_LEFT + _RIGHT) / 2, _HEIGHT - 11, caption, "mm")
    return np.array(image)


def _draw_evidence(
    pen: ImageDraw.ImageDraw, scene: Scene, centres: dict[int, float], width: float
) -> None:
    leader, _ = scene.border()
    threshold = scene.problem.threshold
    # The scale follows the contest at the border; a cell far behind runs off the panel.
    reach = math.ceil(max(1.5 * threshold, 1.2 * abs(leader), 1.2 * abs(leader - threshold)))

    def height(value: float) -> float:
        share = (1 - min(max(value / reach, -1), 1)) / 2
        return _EVIDENCE_TOP + share * (_EVIDENCE_BOTTOM - _EVIDENCE_TOP)

    title = "Evidence. DGF stops when every grey bar ends below the dashed line"
    _write(pen, _LEFT, _EVIDENCE_TOP - 11, title, "lm")
    for value in (-reach, 0, reach):
        _write(pen, _LEFT - 8, height(value), str(value), "rm")
    pen.line([(_LEFT, height(0)), (_RIGHT, height(0))], palette.INK)
    for cell, x in centres.items():
        value = scene.llr_sums[cell]
        _bar(pen, x, width, height(0), height(value), _colour(scene, cell, leader))
    for x in range(_LEFT, _RIGHT, 12):
        y = height(leader - threshold)
        pen.line([(x, y), (x + 6, y)], palette.VERMILION, 2)


def _draw_posterior(
    pen: ImageDraw.ImageDraw, scene: Scene, centres: dict[int, float], width: float
) -> None:
    pen.line([(_LEFT, _POSTERIOR_BOTTOM), (_RIGHT, _POSTERIOR_BOTTOM)], palette.INK)
    chances = scene.posterior()
    if chances is None:
        return
    _write(pen, _LEFT, _POSTERIOR_TOP - 11, "Probability of being a target", "lm")
    _write(pen, _LEFT - 8, _POSTERIOR_TOP, "1", "rm")
    _write(pen, _LEFT - 8, _POSTERIOR_BOTTOM, "0", "rm")
    leader, _ = scene.border()
    for cell, x in centres.items():
        top = _POSTERIOR_BOTTOM - chances[cell] * (_POSTERIOR_BOTTOM - _POSTERIOR_TOP)
        _bar(pen, x, width, _POSTERIOR_BOTTOM, top, _colour(scene, cell, leader))


def _colour(scene: Scene, cell: int, weakest_leader: float) -> str:
    return palette.BLUE if scene.llr_sums[cell] >= weakest_leader else palette.GREY


def _bar(
    pen: ImageDraw.ImageDraw, x: float, width: float, base: float, tip: float, colour: str
) -> None:
    left = round(x - width / 2)
    right = left + max(round(width) - 1, 0)
    pen.rectangle((left, round(min(base, tip)), right, round(max(base, tip))), colour)


def _write(
    pen: ImageDraw.ImageDraw, x: float, y: float, text: str, anchor: str, size: int = 13
) -> None:
    pen.text((x, y), text, palette.INK, _font(size), anchor)


@functools.cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)
