"""The strips below the picture of a wider problem: each cell's laws, and a time line."""

import functools
from collections.abc import Mapping

import numpy as np

from anomaly_gym.distributions import Distribution
from anomaly_gym.pictures import palette
from anomaly_gym.pictures.pen import Pen
from anomaly_gym.search.beliefs.rates import Divergences
from anomaly_gym.search.pictures.scene import Scene
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.support.arrays import Floats

STRIP_HEIGHT = 80
_ROOM_FOR_A_SKETCH, _SKETCH_POINTS = 24, 41
_ENDS = np.array([0.004, 0.996])


def has_laws(problem: Problem) -> bool:
    return len(kinds_of(problem).pairs) > 1


def has_time_line(problem: Problem) -> bool:
    return kinds_of(problem).num_modes > 1 or problem.onset_rate is not None


def draw_laws(
    pen: Pen, problem: Problem, centres: Mapping[int, float], pitch: float, left: int, top: int
) -> None:
    """A sketch of each cell's densities; or where they do not fit, a bar for its divergence."""
    kinds, base, reach = kinds_of(problem), top + 68, 40
    if pitch < _ROOM_FOR_A_SKETCH:
        pen.write(left, top + 14, "How much a probe tells about a target here, D(g||f)", "l")
        sizes = _divergences(problem)
        for cell, x in centres.items():
            pen.bar(x, 0.7 * pitch, base, base - reach * sizes[cell] / sizes.max(), palette.GREEN)
        return
    pen.write(left, top + 14, "Each cell's own distributions: f in grey, g in green", "l")
    for cell, x in centres.items():
        across = x + 0.42 * min(pitch, 110) * np.linspace(-1, 1, _SKETCH_POINTS)
        for place, heights in enumerate(_sketch(kinds.laws[kinds.of_cell[cell]])):
            points = list(zip(across.tolist(), (base - reach * heights).tolist(), strict=True))
            pen.line(points, palette.GREEN if place else palette.GREY, 2)


@functools.lru_cache(4)
def _divergences(problem: Problem) -> Floats:
    return Divergences.of(problem).finite(problem).confirming


@functools.lru_cache(256)
def _sketch(laws: tuple[Distribution, ...]) -> Floats:
    """The density of each different law over their common range, with a peak of 1."""
    ends = np.array([law.quantile(_ENDS) for law in laws])
    values = np.linspace(ends.min(), ends.max(), _SKETCH_POINTS)
    values = np.round(values) if laws[0].discrete else values
    logs = np.array([law.log_density(values) for law in dict.fromkeys(laws)])
    peak = logs.max(where=np.isfinite(logs), initial=-1e300)
    return np.asarray(np.exp(np.minimum(logs - peak, 0)))


def draw_time_line(pen: Pen, scene: Scene, left: int, right: int, top: int) -> None:
    if not scene.is_over:
        pen.write(left, top + 14, "When the target was active is shown at the end", "l")
    elif not scene.histories:
        pen.write(left, top + 14, "Time line: no target was ever active", "l")
    else:
        laws = "; ".join(history.law for history in scene.histories if history.law)
        title = "Time line: green while the target was active" + f", as {laws}" * bool(laws)
        pen.write(left, top + 14, title if len(title) < 88 else title[:85] + "...", "l")
    first, last, width = top + 28, top + 56, right - left
    pen.rectangle((left, first, right, last), outline=palette.GREY)
    pen.write(left, last + 12, "0", "m")
    pen.write(right, last + 12, f"step {scene.step:,}", "r")
    for row, history in enumerate(scene.histories if scene.step else ()):
        upper, lower = (
            first + (last - first) * (row + end) / len(scene.histories) for end in (0, 1)
        )
        pen.write(
            left - 6,
            (upper + lower) / 2,
            f"cell {history.cell}",
            "r",
            13 if row < 1 and lower == last else 10,
        )
        by_pixel = history.active[np.arange(width) * scene.step // width]
        edges = np.flatnonzero(np.diff(by_pixel, prepend=False, append=False))
        for begins, ends in edges.reshape(-1, 2).tolist():
            pen.rectangle((left + begins, upper + 1, left + ends, lower - 1), palette.GREEN)
    if scene.onset is not None and scene.histories:
        x = left + width * scene.onset / max(scene.step, 1)
        pen.bar(x, 3, first - 4, last + 4, palette.VERMILION)
        pen.write(min(max(x, left + 60), right - 130), last + 12, f"onset: {scene.onset:,}", "m")
