"""The one picture of a search, for rendering and for animations. It needs no screen."""

import functools
import itertools
import math
from collections.abc import Mapping

import numpy as np
from PIL import Image

from anomaly_gym.distributions import Distribution
from anomaly_gym.pictures import palette
from anomaly_gym.pictures.pen import HEIGHT, WIDTH, Pen
from anomaly_gym.search.beliefs.rates import Divergences
from anomaly_gym.search.pictures.scene import Scene
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.support.arrays import Floats

_LEFT, _RIGHT = 56, 624
_EVIDENCE_TOP, _EVIDENCE_BOTTOM = 80, 258
_POSTERIOR_TOP, _POSTERIOR_BOTTOM = 308, 380
_MAX_COLUMNS = 200
_ROOM_FOR_A_NUMBER = 44

STRIP_HEIGHT = 80
_ROOM_FOR_A_SKETCH, _SKETCH_POINTS = 24, 41
_ENDS = np.array([0.004, 0.996])


def draw_image(scene: Scene, title: str = "") -> Image.Image:
    """A column per cell: its evidence above, and its posterior below."""
    problem = scene.problem
    with_sketches, with_time = has_unequal_cells(problem), has_time_line(problem)
    height = HEIGHT + STRIP_HEIGHT * (with_sketches + with_time)
    image = Image.new("RGB", (WIDTH, height), "white")
    pen, columns = Pen(image), _Columns(scene)
    pen.write(16, 18, f"{title}, s{scene.headline()[1:]}" if title else scene.headline(), "l", 18)
    if scene.is_over:
        pen.write(16, 43, scene.verdict(), "l", 15)
    elif not scene.flagging:
        _draw_gauge(pen, scene)
    if with_sketches:
        draw_distributions(pen, problem, columns.centres, columns.pitch, _LEFT, HEIGHT)
    if with_time:
        draw_time_line(pen, scene, _LEFT, _RIGHT, height - STRIP_HEIGHT)

    for x in columns.of(scene.probed):
        width = max(columns.pitch, 3)
        pen.bar(x, width, _EVIDENCE_TOP, _EVIDENCE_BOTTOM, palette.PALE_ORANGE)
        pen.bar(x, width, _POSTERIOR_TOP, _POSTERIOR_BOTTOM, palette.PALE_ORANGE)
    for x in columns.of(scene.switched):
        pen.bar(x, max(columns.pitch, 3), _EVIDENCE_TOP, _EVIDENCE_TOP + 6, palette.ORANGE)
    _draw_evidence(pen, scene, columns)
    _draw_posterior(pen, scene, columns)

    cells = list(columns.centres)
    least = 8 * (len(str(cells[-1])) + 1) / columns.pitch
    for cell in cells[:: next(every for every in (1, 2, 5, 10, 20) if every >= least)]:
        pen.write(columns.centres[cell], _POSTERIOR_BOTTOM + 22, str(cell), "m")
    for x in columns.of(scene.targets):
        pen.arrowhead(x, _POSTERIOR_BOTTOM + 2, _POSTERIOR_BOTTOM + 12, 14, palette.GREEN)
    hidden = len(cells) < scene.problem.num_cells
    caption = f"{len(cells)} of {scene.problem.num_cells:,} cells" if hidden else "cell"
    if scene.targets:
        caption += " (triangle: target)"
    elif not scene.is_over:
        switches = "; orange cap: a switch" if problem.switch_cost else ""
        caption += f" (shaded: just probed{switches})"
    pen.write((_LEFT + _RIGHT) / 2, HEIGHT - 11, caption, "m")
    return image


class _Columns:
    """Where each cell shown stands. The flagged cells, or else the clear leaders, are blue."""

    def __init__(self, scene: Scene) -> None:
        cells = scene.cells_to_show(_MAX_COLUMNS)
        self.pitch = (_RIGHT - _LEFT) / len(cells)
        self.bar_width = min(0.7 * self.pitch, math.floor(self.pitch) - 1, 70)
        self.centres = {
            cell: _LEFT + (place + 0.5) * self.pitch for place, cell in enumerate(cells)
        }
        blue = scene.declared
        if not scene.flagging:
            blue = tuple(np.flatnonzero(scene.llr_sums > scene.border()[1]).tolist())
        self.colours = dict.fromkeys(cells, palette.GREY) | dict.fromkeys(blue, palette.BLUE)

    def of(self, cells: tuple[int, ...]) -> list[float]:
        return [self.centres[cell] for cell in cells if cell in self.centres]


def _draw_gauge(pen: Pen, scene: Scene) -> None:
    """The gap, as a share of the threshold."""
    leader, rival = scene.border()
    if scene.problem.onset_rate:  # "Nothing yet" is a rival too.
        rival = min(max(rival, 0), leader)
    share = min((leader - rival) / scene.problem.threshold, 1)
    pen.rectangle((16, 38, 16 + round(240 * share), 48), palette.VERMILION)
    pen.rectangle((16, 38, 256, 48), outline=palette.INK)


def _draw_evidence(pen: Pen, scene: Scene, columns: _Columns) -> None:
    threshold = scene.problem.threshold
    if scene.flagging:
        title = "Evidence. A target passes the upper line, a normal cell the lower; blue is flagged"
        lines, reach = [-threshold, threshold], math.ceil(1.5 * threshold)
    elif scene.problem.onset_rate:
        title = (
            "Log odds that it has begun here. Above the dashed line, a false alarm's are below c"
        )
        lines, reach = [threshold], math.ceil(1.5 * threshold)
    else:
        title = "Evidence. DGF stops when every grey bar ends below the dashed line"
        leader, _ = scene.border()
        # The scale follows the contest at the border; a cell far behind runs off the panel.
        lines = [leader - threshold]
        reach = math.ceil(max(1.5 * threshold, 1.2 * abs(leader), 1.2 * abs(lines[0])))

    def height(value: float) -> float:
        share = (1 - min(max(value / reach, -1), 1)) / 2
        return _EVIDENCE_TOP + share * (_EVIDENCE_BOTTOM - _EVIDENCE_TOP)

    pen.write(_LEFT, _EVIDENCE_TOP - 13, title, "l")
    for tick in (-reach, 0, reach):
        pen.write(_LEFT - 8, height(tick), str(tick), "r")
    pen.line([(_LEFT, height(0)), (_RIGHT, height(0))], palette.INK)
    for cell, x in columns.centres.items():
        value, colour = float(scene.llr_sums[cell]), columns.colours[cell]
        tip = height(value)
        if abs(value) > reach:  # A point shows that the bar goes on.
            base = tip + math.copysign(10, value)
            pen.arrowhead(x, tip, base, columns.bar_width - 1, colour)
            tip = base
        pen.bar(x, columns.bar_width, height(0), tip, colour)
        if columns.pitch >= _ROOM_FOR_A_NUMBER:
            pen.write(
                x, _EVIDENCE_BOTTOM + 10, f"{value:+.{1 if abs(value) < 100 else 0}f}", "m", 12
            )
    for x, y in itertools.product(range(_LEFT, _RIGHT, 12), map(height, lines)):
        pen.rectangle((x, round(y), x + 6, round(y) + 1), palette.VERMILION)


def _draw_posterior(pen: Pen, scene: Scene, columns: _Columns) -> None:
    pen.line([(_LEFT, _POSTERIOR_BOTTOM), (_RIGHT, _POSTERIOR_BOTTOM)], palette.INK)
    chances = scene.posterior()
    if chances is None:
        return
    # Among many cells, early probabilities would be too small to see.
    tops = (0.05, 0.2) if len(chances) > 20 else ()
    top = next((top for top in tops if top >= chances.max()), 1.0)
    pen.write(_LEFT, _POSTERIOR_TOP - 13, "Probability of being a target", "l")
    pen.write(_LEFT - 8, _POSTERIOR_TOP, f"{top:g}", "r")
    pen.write(_LEFT - 8, _POSTERIOR_BOTTOM, "0", "r")
    for cell, x in columns.centres.items():
        tip = _POSTERIOR_BOTTOM - chances[cell] / top * (_POSTERIOR_BOTTOM - _POSTERIOR_TOP)
        pen.bar(x, columns.bar_width, _POSTERIOR_BOTTOM, tip, columns.colours[cell])


# The strips below the picture of a wider problem: each cell's distributions, and a time line.


def has_unequal_cells(problem: Problem) -> bool:
    return len(kinds_of(problem).pairs) > 1


def has_time_line(problem: Problem) -> bool:
    return kinds_of(problem).num_modes > 1 or problem.onset_rate is not None


def draw_distributions(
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
        for place, heights in enumerate(_sketch(kinds.distributions[kinds.of_cell[cell]])):
            points = list(zip(across.tolist(), (base - reach * heights).tolist(), strict=True))
            pen.line(points, palette.GREEN if place else palette.GREY, 2)


@functools.lru_cache(4)
def _divergences(problem: Problem) -> Floats:
    return Divergences.of(problem).finite(problem).confirming


@functools.lru_cache(256)
def _sketch(distributions: tuple[Distribution, ...]) -> Floats:
    """The density of each different distribution over their common range, with a peak of 1."""
    ends = np.array([distribution.quantile(_ENDS) for distribution in distributions])
    values = np.linspace(ends.min(), ends.max(), _SKETCH_POINTS)
    values = np.round(values) if distributions[0].discrete else values
    logs = np.array(
        [distribution.log_density(values) for distribution in dict.fromkeys(distributions)]
    )
    peak = logs.max(where=np.isfinite(logs), initial=-1e300)
    return np.asarray(np.exp(np.minimum(logs - peak, 0)))


def draw_time_line(pen: Pen, scene: Scene, left: int, right: int, top: int) -> None:
    if not scene.is_over:
        pen.write(left, top + 14, "When the target was active is shown at the end", "l")
    elif not scene.histories:
        pen.write(left, top + 14, "Time line: no target was ever active", "l")
    else:
        distributions = "; ".join(
            history.distribution for history in scene.histories if history.distribution
        )
        title = "Time line: green while the target was active"
        if distributions:
            title += f", as {distributions}"
        pen.write(left, top + 14, title if len(title) < 88 else title[:85] + "...", "l")
    first, last, width = top + 28, top + 56, right - left
    pen.rectangle((left, first, right, last), outline=palette.GREY)
    pen.write(left, last + 12, "0", "m")
    pen.write(right, last + 12, f"step {scene.step:,}", "r")
    for row, history in enumerate(scene.histories if scene.step else ()):
        upper, lower = (
            first + (last - first) * (row + end) / len(scene.histories) for end in (0, 1)
        )
        size = 13 if len(scene.histories) == 1 else 10
        pen.write(left - 6, (upper + lower) / 2, f"cell {history.cell}", "r", size)
        by_pixel = history.active[np.arange(width) * scene.step // width]
        edges = np.flatnonzero(np.diff(by_pixel, prepend=False, append=False))
        for begins, ends in edges.reshape(-1, 2).tolist():
            pen.rectangle((left + begins, upper + 1, left + ends, lower - 1), palette.GREEN)
    if scene.onset is not None and scene.histories:
        x = left + width * scene.onset / max(scene.step, 1)
        pen.bar(x, 3, first - 4, last + 4, palette.VERMILION)
        pen.write(min(max(x, left + 60), right - 130), last + 12, f"onset: {scene.onset:,}", "m")
