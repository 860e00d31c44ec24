"""One moment of an episode, as text or as an image: each sensor's score against the threshold."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from anomaly_gym.pictures import palette
from anomaly_gym.pictures.pen import HEIGHT, WIDTH, Pen
from anomaly_gym.support.arrays import Bools, Observations

_MAX_ROWS = 22
_FULL_BAR = 2.0  # The score that fills a bar.
_BAR_WIDTH, _NAME_WIDTH = 20, 18  # In characters.
_LEFT, _RIGHT, _TOP, _BOTTOM = 150, 520, 96, 404  # Of the bars, in pixels.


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
        rows = self._rows()
        width = max(len(name) for _, name, _, _ in rows)
        lines = [self._headline()]
        for _, name, bar, note in rows:
            lines.append(f"{name:{width}} {'#' * round(bar * _BAR_WIDTH):{_BAR_WIDTH}} {note}")
        if self.verdict:
            lines.append(self.verdict)
        return "\n".join(lines) + "\n"

    def as_panel(self, width: int, height: int) -> str:
        return self.as_text()

    def as_image(self, title: str = "") -> Image.Image:
        image = Image.new("RGB", (WIDTH, HEIGHT), "white")
        pen = Pen(image)
        pen.write(16, 18, self._headline(), "l", 18)
        pen.write(16, 43, self.verdict, "l", 15)

        rows = self._rows()
        pitch = min((_BOTTOM - _TOP) / len(rows), 60)
        for place, (cell, name, bar, note) in enumerate(rows):
            y = _TOP + (place + 0.5) * pitch
            right = round(_LEFT + bar * (_RIGHT - _LEFT))
            colour = palette.BLUE if self.just_read[cell] else palette.GREY
            box = _LEFT, round(y - 0.3 * pitch), right, round(y + 0.3 * pitch)
            pen.rectangle(box, palette.VERMILION if self.alarming[cell] else colour)
            pen.write(_LEFT - 8, y, name, "r", 12)
            pen.write(_RIGHT + 8, y, note, "l", 12)

        x = round(_LEFT + (_RIGHT - _LEFT) / _FULL_BAR)
        pen.write(x, _TOP - 12, "threshold", "m", 12)
        for y in range(_TOP, _BOTTOM, 12):
            pen.rectangle((x, y, x + 1, y + 6), palette.INK)
        subject = f"Score of the highest {len(rows)}" if len(rows) < len(self.names) else "Score"
        caption = f"{subject}: the largest statistic as a share of its limit"
        pen.write(WIDTH / 2, HEIGHT - 13, caption, "m")
        return image

    def _headline(self) -> str:
        return f"Step {self.step}: {self.alarming.sum()} of {len(self.names)} sensors alarming"

    def _rows(self) -> list[tuple[int, str, float, str]]:
        """For the highest scores: the cell, its name, its bar as a share, and a note."""
        rows = []
        for cell in sorted(np.argsort(-self.scores, kind="stable")[:_MAX_ROWS].tolist()):
            name, score = self.names[cell], float(self.scores[cell])
            if len(name) > _NAME_WIDTH:
                name = name[: _NAME_WIDTH - 3] + "..."
            note = f"{score:.2f}"
            if self.just_read[cell]:
                note += " read"
            if self.alarming[cell]:
                note += " alarm"
            rows.append((cell, name, min(score / _FULL_BAR, 1), note))
        return rows
