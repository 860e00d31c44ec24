"""Searches side by side, live in the terminal."""

import time
from collections.abc import Sequence

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from anomaly_gym.pictures.animation import Moment

_LINES_BESIDE_CELLS = 7

PANEL_WIDTH = 38


def show_live(moments: Sequence[Moment], fps: float) -> None:
    """Animate in place on a terminal. Anywhere else, print every moment in turn."""
    console = Console(highlight=False)
    if not console.is_terminal:
        for moment in moments:
            console.print(_panels(moment, console), "")
        return
    with Live(console=console, auto_refresh=False) as live:
        for moment in moments:
            live.update(_panels(moment, console), refresh=True)
            time.sleep(0 if moment is moments[-1] else 1 / fps)


def _panels(moment: Moment, console: Console) -> Table:
    across = min(max((console.width + 2) // (PANEL_WIDTH + 2), 1), len(moment))
    down = -(-len(moment) // across)
    rows = max(console.height // down - _LINES_BESIDE_CELLS, 5)
    grid = Table.grid(padding=(1, 2))
    for _ in range(across):
        grid.add_column(width=PANEL_WIDTH)
    panels = []
    for name, scene in moment.items():
        panels.append(Text.assemble((name, "bold"), "\n", scene.as_panel(PANEL_WIDTH, rows)))
    for first in range(0, len(panels), across):
        grid.add_row(*panels[first : first + across])
    return grid
