"""One moment of an episode: each cell's measured mean, its count and its posterior."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from anomaly_gym.pictures import palette
from anomaly_gym.pictures.pen import HEIGHT, WIDTH, Pen
from anomaly_gym.support.arrays import Floats
from anomaly_gym.unknown.episodes import UnknownEpisodes
from anomaly_gym.unknown.problem import UnknownTask

_MOST_CELLS, _MOST_PROBES_TOLD = 16, 3
_TOP, _BOTTOM = 100, 392
_COUNTS_AT = 130
_MEANS_FROM, _MEANS_TO = 160, 410
_BARS_FROM, _BARS_TO = 450, 580


@dataclass(frozen=True)
class Estimates:
    """`true_means` stays None until the episode is over."""

    problem: UnknownTask
    step: int
    counts: Floats
    means: Floats
    posterior: Floats
    measured: dict[int, float]  # The values of the last step, by cell.
    true_means: Floats | None
    target: int
    answer: int | None

    @classmethod
    def of(cls, episodes: UnknownEpisodes, row: int) -> "Estimates":
        step, counts, totals = (
            int(episodes.delay[row]),
            episodes.counts[[row]],
            episodes.totals[[row]],
        )
        has_answered = episodes.num_actions[row] > step
        measured = zip(episodes.listed[row].tolist(), episodes.measurements[row], strict=True)
        return cls(
            episodes.problem,
            step,
            counts[0],
            totals[0] / np.maximum(counts[0], 1),
            episodes.problem.posterior_from(counts, totals)[0],
            dict(measured) if step and episodes.probed[row] else {},
            episodes.true_means[row].copy() if has_answered or episodes.timed_out[row] else None,
            int(episodes.targets[row]),
            int(episodes.answers[row]) if has_answered else None,
        )

    def as_text(self) -> str:
        return self.as_panel(80, _MOST_CELLS)

    def as_panel(self, width: int, height: int) -> str:
        shown = self._to_show(height)
        lines = [self._headline(), f"{self.problem.cell_noun:>4} probes      mean posterior"]
        for cell in shown:
            mean = f"{self.means[cell]:.3g}" if self.counts[cell] else ""
            bar = "#" * round(self.posterior[cell] * min(width - 28, 20))
            chance = f"{self.posterior[cell]:.3f} {bar}"
            lines.append(f"{cell:4} {self.counts[cell]:6.0f} {mean:>9} {chance}".rstrip())
        if hidden := len(self.counts) - len(shown):
            lines.append(f"and {hidden:,} more")
        return "\n".join([*lines, self._news()]).rstrip() + "\n"

    def as_image(self, title: str = "") -> Image.Image:
        image = Image.new("RGB", (WIDTH, HEIGHT), "white")
        pen, shown = Pen(image), self._to_show(_MOST_CELLS)
        pen.write(
            16, 18, f"{title}, s{self._headline()[1:]}" if title else self._headline(), "l", 18
        )
        pen.write(16, 43, self._news(), "l", 15)
        pen.write(_COUNTS_AT, _TOP - 16, "probes", "r")
        pen.write((_MEANS_FROM + _MEANS_TO) / 2, _TOP - 16, "mean, with two standard errors", "m")
        pen.write(_BARS_FROM, _TOP - 16, "posterior", "l")

        pitch = min((_BOTTOM - _TOP) // len(shown), 58)
        heights = {cell: _TOP + place * pitch + pitch // 2 for place, cell in enumerate(shown)}
        half = round(0.3 * pitch)
        for cell, y in heights.items():
            if cell in self.measured:
                pen.rectangle((8, y - half - 2, WIDTH - 8, y + half + 2), palette.PALE_ORANGE)
            pen.write(16, y, f"{self.problem.cell_noun} {cell}", "l")
            pen.write(_COUNTS_AT, y, f"{self.counts[cell]:,.0f}", "r")
            end = round(_BARS_FROM + self.posterior[cell] * (_BARS_TO - _BARS_FROM))
            pen.rectangle((_BARS_FROM, y - half, end, y + half), self._colour(cell))
            pen.write(_BARS_TO + 8, y, f"{self.posterior[cell]:.3f}", "l", 12)
        self._draw_means(pen, heights, _TOP + len(shown) * pitch)

        caption = "Blue: the leader. " + (
            "Shaded: just probed." if self.true_means is None else "Red marks: the true means."
        )
        if len(shown) < len(self.counts):
            caption += f" {len(shown)} of {len(self.counts):,} are shown."
        pen.write(WIDTH / 2, HEIGHT - 11, caption, "m")
        return image

    def _draw_means(self, pen: Pen, heights: dict[int, int], bottom: int) -> None:
        family, means = self.problem.family, self.means
        if family.is_discrete:  # A few zeros in a row do not show that the variance is 0.
            means = (self.counts * means + 0.5) / (self.counts + 1)
        margins = 2 * np.sqrt(family.variance(means) / np.maximum(self.counts, 1))
        ends = np.clip([self.means - margins, self.means + margins], family.lowest, family.highest)
        measured = [cell for cell in heights if self.counts[cell]]
        truth = [] if self.true_means is None else list(self.true_means[list(heights)])
        values = [*ends[:, measured].flat, *truth]
        if not values:
            return
        low, high = min(values), max(values)

        def across(value: float) -> int:
            share = (value - low) / (high - low) if high > low else 0.5
            return round(_MEANS_FROM + share * (_MEANS_TO - _MEANS_FROM))

        for value in np.unique(np.linspace(low, high, 3)):
            pen.line([(across(value), _TOP), (across(value), bottom)], palette.GRID)
            pen.write(across(value), bottom + 9, f"{value:.3g}", "m", 12)
        for cell, y in heights.items():
            if self.counts[cell]:
                x, colour = across(self.means[cell]), self._colour(cell)
                pen.line([(across(end), y) for end in ends[:, cell]], colour, 3)
                pen.ellipse((x - 5, y - 5, x + 5, y + 5), colour)
            if self.true_means is not None:
                x = across(self.true_means[cell])
                pen.rectangle((x - 1, y - 8, x, y + 8), palette.VERMILION)

    def _colour(self, cell: int) -> str:
        return palette.BLUE if self.step and cell == self.posterior.argmax() else palette.GREY

    def _headline(self) -> str:
        return f"Step {self.step:,}: P(error) = {1 - self.posterior.max():.2g}"

    def _news(self) -> str:
        noun = self.problem.cell_noun
        if self.true_means is None:
            told = [f"{noun} {cell} gave {value:.4g}" for cell, value in self.measured.items()]
            more = ", ..." if len(told) > _MOST_PROBES_TOLD else ""
            return ", ".join(told[:_MOST_PROBES_TOLD]).capitalize() + more
        truth = f"it was {noun} {self.target}, with mean {self.true_means[self.target]:.3g}"
        if self.answer is None:
            return f"Out of steps: {truth}"
        if self.answer == self.target:
            return f"Right: {truth}"
        return f"Wrong: declared {noun} {self.answer}, but {truth}"

    def _to_show(self, room: int) -> list[int]:
        wanted = [] if self.true_means is None else [self.target]
        wanted += np.argsort(-self.posterior, kind="stable")[:room].tolist()
        return sorted(list(dict.fromkeys(wanted))[:room])
