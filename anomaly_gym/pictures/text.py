"""A search as plain text, for `ansi` rendering."""

from anomaly_gym.pictures.scene import Scene

_MAX_ROWS = 20
_BAR_WIDTH = 20


def draw_text(scene: Scene) -> str:
    """A row per cell, within 80 columns."""
    chances = scene.posterior()
    cells = scene.cells_to_show(_MAX_ROWS)
    marks = {
        "probed": scene.probed,
        "flagged" if scene.flagging else "declared": scene.declared,
        "target": scene.targets,
    }
    lines = [scene.headline(), " cell  visits   evidence  posterior"]
    for cell in cells:
        line = f"{cell:5}  {scene.visits[cell]:6}  {scene.llr_sums[cell]:+9.2f}"
        if chances is not None:
            line += (
                f"  {chances[cell]:9.3f}  {'#' * round(chances[cell] * _BAR_WIDTH):{_BAR_WIDTH}}"
            )
        notes = ", ".join(mark for mark, marked in marks.items() if cell in marked)
        lines.append(f"{line}  {notes}".rstrip())
    if len(cells) < scene.problem.num_cells:
        lines.append(f"  and {scene.problem.num_cells - len(cells):,} more cells")
    if scene.targets:
        lines.append(scene.verdict())
    return "\n".join(lines) + "\n"


def draw_narrow_text(scene: Scene, rows: int) -> str:
    """The same within 38 columns, with the headline and the verdict left to the caller to wrap."""
    chances = scene.posterior()
    lines = ["cell evidence posterior"]
    for cell in scene.cells_to_show(rows):
        chance = 0.0 if chances is None else chances[cell]
        mark = "probed" if cell in scene.probed else "flagged" if cell in scene.declared else ""
        if scene.targets:
            mark = "target" if cell in scene.targets else "wrong" if cell in scene.declared else ""
        bar = "#" * round(chance * 10)
        lines.append(
            f"{cell:4} {scene.llr_sums[cell]:+8.1f} {chance:5.3f} {bar:10} {mark}".rstrip()
        )
    return "\n".join(lines)
