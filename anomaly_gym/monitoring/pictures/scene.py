"""One moment of a monitor: each sensor's score against the threshold."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from anomaly_gym.pictures import palette
from anomaly_gym.pictures.pen import HEIGHT, WIDTH, Pen
from anomaly_gym.support.arrays import Bools, Observations

_MAX_ROWS, _BAR_WIDTH, _NAME_WIDTH, _LARGEST = 22, 20, 18, 2.0
_LEFT, _RIGHT, _TOP, _BOTTOM = 150, 520, 96, 404


@dataclass(frozen=True)
class SensorScores:
    """The `verdict` stays empty until the episode is over."""

    names: list[str]
    step: int
    scores: Observations
    just_read: Bools
    alarming: Bools
    verdict: str

    def as_text(self) -> str:
        return draw_text(self)

    def as_panel(self, width: int, height: int) -> str:
        return draw_text(self)

    def as_image(self, title: str = "") -> Image.Image:
        return draw_image(self)

    def headline(self) -> str:
        return f"Step {self.step}: {self.alarming.sum()} of {len(self.names)} sensors alarming"

    def rows(self) -> list[tuple[int, str, float, str]]:
        """For the highest scores: the cell, its name, its bar as a share, and a note."""
        found = []
        for cell in sorted(np.argsort(-self.scores, kind="stable")[:_MAX_ROWS].tolist()):
            name, score = self.names[cell], float(self.scores[cell])
            name = name if len(name) <= _NAME_WIDTH else name[: _NAME_WIDTH - 3] + "..."
            note = (
                f"{score:.2f}"
                + " read" * bool(self.just_read[cell])
                + " alarm" * bool(self.alarming[cell])
            )
            found.append((cell, name, min(score / _LARGEST, 1), note))
        return found


def draw_text(scene: SensorScores) -> str:
    rows = scene.rows()
    width = max(len(name) for _, name, _, _ in rows)
    lines = [
        f"{name:{width}} {'#' * round(bar * _BAR_WIDTH):{_BAR_WIDTH}} {note}"
        for _, name, bar, note in rows
    ]
    return "\n".join(filter(None, [scene.headline(), *lines, scene.verdict])) + "\n"


def draw_image(scene: SensorScores) -> Image.Image:
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen, rows = Pen(image), scene.rows()
    pen.write(16, 18, scene.headline(), "l", 18)
    pen.write(16, 43, scene.verdict, "l", 15)
    pitch = min((_BOTTOM - _TOP) / len(rows), 60)
    for place, (cell, name, bar, note) in enumerate(rows):
        y, right = _TOP + (place + 0.5) * pitch, round(_LEFT + bar * (_RIGHT - _LEFT))
        colour = palette.BLUE if scene.just_read[cell] else palette.GREY
        box = _LEFT, round(y - 0.3 * pitch), right, round(y + 0.3 * pitch)
        pen.rectangle(box, palette.VERMILION if scene.alarming[cell] else colour)
        pen.write(_LEFT - 8, y, name, "r", 12)
        pen.write(_RIGHT + 8, y, note, "l", 12)
    x = round(_LEFT + (_RIGHT - _LEFT) / _LARGEST)
    pen.write(x, _TOP - 12, "threshold", "m", 12)
    for y in range(_TOP, _BOTTOM, 12):
        pen.rectangle((x, y, x + 1, y + 6), palette.INK)
    some = f" of the highest {len(rows)}" * (len(rows) < len(scene.names))
    pen.write(
        WIDTH / 2, HEIGHT - 13, f"Score{some}: the largest statistic as a share of its limit", "m"
    )
    return image
