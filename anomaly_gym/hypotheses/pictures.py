"""One moment of a hypothesis test: the posterior, and the experiment just run."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image

from anomaly_gym.hypotheses.beliefs import likeliest_answer
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.pictures import palette
from anomaly_gym.pictures.pen import HEIGHT, WIDTH, Pen
from anomaly_gym.support.arrays import Floats

_MAX_ROWS, _BAR_WIDTH, _NAME_WIDTH = 22, 20, 18
_LEFT, _RIGHT, _TOP, _BOTTOM = 150, 560, 96, 404


@dataclass(frozen=True)
class Posteriors:
    """`truth` stays None until the episode is over."""

    test: HypothesisTest
    step: int
    logs: Floats
    experiment: int | None
    outcome: float
    truth: int | None
    timed_out: bool

    @classmethod
    def of(cls, episodes: HypothesisEpisodes, row: int) -> "Posteriors":
        step, timed_out = int(episodes.delay[row]), bool(episodes.timed_out[row])
        is_over = timed_out or episodes.num_actions[row] > step
        return cls(
            episodes.problem,
            step,
            episodes.log_posteriors[:, row].copy(),
            int(episodes.actions[row]) if step and episodes.probed[row] else None,
            float(episodes.measurements[row, 0]),
            int(episodes.truth[row]) if is_over else None,
            timed_out,
        )

    def as_text(self) -> str:
        return draw_text(self)

    def as_panel(self, width: int, height: int) -> str:
        return draw_text(self, height, bar_width=8)

    def as_image(self, title: str = "") -> Image.Image:
        return draw_image(self, title)

    def leading(self) -> tuple[int, float]:
        """The likeliest answer, and the chance that it is wrong."""
        answers, errors = likeliest_answer(self.test, self.logs[None])
        return int(answers[0]), float(errors[0])

    def name(self, hypothesis: int, width: int = 100) -> str:
        names = self.test.hypotheses
        name = names[hypothesis] if names else f"hypothesis {hypothesis}"
        return name if len(name) <= width else name[: width - 3] + "..."

    def headline(self) -> str:
        return f"Step {self.step}: P(error) = {self.leading()[1]:.2g}"

    def news(self) -> str:
        """The experiment just run, and how the episode ended."""
        if self.truth is not None:
            truth, answer = f"the truth was {self.name(self.truth)}", self.leading()[0]
            if self.timed_out:
                return f"Out of steps: {truth}"
            if answer == self.test._answer_of[self.truth]:
                return f"Right: {truth}"
            named = int(np.argmax(self.test._answer_of == answer))
            declared = self.test.answers[named] if self.test.answers else self.name(named)
            return f"Wrong: declared {declared}, but {truth}"
        if self.experiment is None:
            return ""
        names, number = self.test.experiments, self.experiment
        return (
            f"Experiment {number}{f' ({names[number]})' if names else ''} gave {self.outcome:.4g}"
        )

    def to_show(self, room: int) -> list[int]:
        wanted = [] if self.truth is None else [self.truth]
        wanted += np.argsort(-self.logs, kind="stable")[:room].tolist()
        return sorted(list(dict.fromkeys(wanted))[:room])


def draw_text(scene: Posteriors, rows: int = _MAX_ROWS, bar_width: int = _BAR_WIDTH) -> str:
    shown, lines = scene.to_show(rows), [scene.headline()]
    width = max(len(scene.name(each, _NAME_WIDTH)) for each in shown)
    for hypothesis in shown:
        chance = math.exp(scene.logs[hypothesis])
        bar, mark = "#" * round(chance * bar_width), "true" * (hypothesis == scene.truth)
        name = scene.name(hypothesis, _NAME_WIDTH)
        lines.append(f"{name:{width}} {chance:5.3f} {bar:{bar_width}} {mark}".rstrip())
    if hidden := len(scene.logs) - len(shown):
        lines.append(f"and {hidden:,} more")
    return "\n".join(filter(None, [*lines, scene.news()])) + "\n"


def draw_image(scene: Posteriors, title: str = "") -> Image.Image:
    """A bar for each hypothesis, on a logarithmic scale that reaches well below c."""
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen, shown, (answer, _) = Pen(image), scene.to_show(_MAX_ROWS), scene.leading()
    pen.write(16, 18, f"{title}, s{scene.headline()[1:]}" if title else scene.headline(), "l", 18)
    pen.write(16, 43, scene.news(), "l", 15)
    decades = math.ceil(1.5 * scene.test.threshold / math.log(10)) + 1

    def across(log: float) -> int:
        return round(_RIGHT + max(log / math.log(10) / decades, -1) * (_RIGHT - _LEFT))

    for decade in range(0, decades + 1, math.ceil(decades / 6)):
        x = across(-decade * math.log(10))
        pen.line([(x, _TOP), (x, _BOTTOM)], palette.GRID)
        pen.write(x, _TOP - 12, f"{10.0**-decade:g}", "m", 12)
    pitch = min((_BOTTOM - _TOP) / len(shown), 60)
    for place, hypothesis in enumerate(shown):
        y, log = _TOP + (place + 0.5) * pitch, scene.logs[hypothesis]
        colour = palette.BLUE if scene.test._answer_of[hypothesis] == answer else palette.GREY
        pen.rectangle((_LEFT, round(y - 0.3 * pitch), across(log), round(y + 0.3 * pitch)), colour)
        pen.write(_LEFT - 8, y, scene.name(hypothesis, _NAME_WIDTH), "r", 12)
        mark = " true" if hypothesis == scene.truth else ""
        pen.write(_RIGHT + 8, y, f"{math.exp(log):.3f}{mark}", "l", 12)
    x = across(-scene.test.threshold)
    for y in range(_TOP, _BOTTOM, 12):
        pen.rectangle((x, y, x + 1, y + 6), palette.VERMILION)
    some = f" of the likeliest {len(shown)}" if len(shown) < len(scene.logs) else ""
    caption = f"Posterior probability{some} (blue: the leading answer; dashed: c)"
    pen.write(WIDTH / 2, HEIGHT - 13, caption, "m")
    return image
