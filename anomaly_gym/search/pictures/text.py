"""A search as plain text, for `ansi` rendering."""

import textwrap

import numpy as np

from anomaly_gym.search.pictures.scene import Scene
from anomaly_gym.search.problem import kinds_of

_MAX_ROWS = 20
_BAR_WIDTH = 20
_TIME_LINE_WIDTH = 60


def draw_text(scene: Scene) -> str:
    """A row per cell, within 80 columns."""
    chances = scene.posterior()
    cells = scene.cells_to_show(_MAX_ROWS)
    marks = {
        "probed": tuple(set(scene.probed) - set(scene.switched)),
        "switched": scene.switched,
        "flagged" if scene.flagging else "declared": scene.declared,
        "target": scene.targets,
    }
    columns = "   evidence" if scene.cusums is None else "   CUSUM   log odds"
    lines = [scene.headline(), f" cell  visits{columns}  posterior"]
    for cell in cells:
        cusum = "" if scene.cusums is None else f"{scene.cusums[cell]:8.2f}"
        line = f"{cell:5}  {scene.visits[cell]:6}{cusum}  {scene.llr_sums[cell]:+9.2f}"
        if chances is not None:
            line += (
                f"  {chances[cell]:9.3f}  {'#' * round(chances[cell] * _BAR_WIDTH):{_BAR_WIDTH}}"
            )
        notes = ", ".join(mark for mark, marked in marks.items() if cell in marked)
        lines.append(f"{line}  {notes}".rstrip())
    if len(cells) < scene.problem.num_cells:
        lines.append(f"  and {scene.problem.num_cells - len(cells):,} more cells")
    if len((kinds := kinds_of(scene.problem)).pairs) > 1:
        for cell in scene.probed[:_MAX_ROWS]:
            f, g = kinds.pairs[kinds.of_cell[cell]]
            lines += textwrap.wrap(f"Cell {cell} has f = {f._brief()}, g = {g._brief()}", 80)
    if scene.is_over:
        lines += [scene.verdict(), *time_lines(scene, _TIME_LINE_WIDTH)]
    return "\n".join(lines) + "\n"


def time_lines(scene: Scene, width: int) -> list[str]:
    """A line for each target, from the first step to the last."""
    lines, width = [], min(width, scene.step)
    for history in scene.histories if width else ():
        marks = np.where(history.active[np.arange(width) * scene.step // width], "#", ".")
        law = f" as {history.law}" * bool(history.law)
        lines += [f"When cell {history.cell} was active (#){law}:", "".join(marks)]
    return lines


def draw_narrow_text(scene: Scene, rows: int) -> str:
    """The same within 38 columns, with the headline and the verdict left to the caller to wrap."""
    chances = scene.posterior()
    lines = ["cell evidence posterior"]
    for cell in scene.cells_to_show(rows):
        chance = 0.0 if chances is None else chances[cell]
        mark = "probed" if cell in scene.probed else "flagged" if cell in scene.declared else ""
        mark = "switched" if cell in scene.switched else mark
        if scene.is_over:
            mark = "target" if cell in scene.targets else "wrong" if cell in scene.declared else ""
        bar = "#" * round(chance * 10)
        lines.append(
            f"{cell:4} {scene.llr_sums[cell]:+8.1f} {chance:5.3f} {bar:10} {mark}".rstrip()
        )
    return "\n".join(lines)
