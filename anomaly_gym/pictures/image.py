"""A search as an image, for `rgb_array` rendering. It needs no screen."""

import functools
import itertools
import math
from collections.abc import Iterable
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
    threshold = scene.problem.threshold
    if scene.flagging:
        title = "Evidence. A target passes the upper line, a normal cell the lower; blue is flagged"
        lines, reach = [-threshold, threshold], math.ceil(1.5 * threshold)
    else:
        title = "Evidence. DGF stops when every grey bar ends below the dashed line"
        leader, _ = scene.border()
        # The scale follows the contest at the border; a cell far behind runs off the panel.
        lines = [leader - threshold]
        reach = math.ceil(max(1.5 * threshold, 1.2 * abs(leader), 1.2 * abs(lines[0])))
    colours = _colours(scene, centres)

    def height(value: float) -> float:
        share = (1 - min(max(value / reach, -1), 1)) / 2
        return _EVIDENCE_TOP + share * (_EVIDENCE_BOTTOM - _EVIDENCE_TOP)

    _write(pen, _LEFT, _EVIDENCE_TOP - 11, title, "lm")
    for value in (-reach, 0, reach):
        _write(pen, _LEFT - 8, height(value), str(value), "rm")
    pen.line([(_LEFT, height(0)), (_RIGHT, height(0))], palette.INK)
    for cell, x in centres.items():
        value = scene.llr_sums[cell]
        _bar(pen, x, width, height(0), height(value), colours[cell])
    for x, y in itertools.product(range(_LEFT, _RIGHT, 12), map(height, lines)):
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
    colours = _colours(scene, centres)
    for cell, x in centres.items():
        top = _POSTERIOR_BOTTOM - chances[cell] * (_POSTERIOR_BOTTOM - _POSTERIOR_TOP)
        _bar(pen, x, width, _POSTERIOR_BOTTOM, top, colours[cell])


def _colours(scene: Scene, cells: Iterable[int]) -> dict[int, str]:
    """Blue for the flagged cells, or else for the leaders."""
    chosen = (
        scene.declared if scene.flagging else np.flatnonzero(scene.llr_sums >= scene.border()[0])
    )
    return dict.fromkeys(cells, palette.GREY) | dict.fromkeys(map(int, chosen), palette.BLUE)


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
