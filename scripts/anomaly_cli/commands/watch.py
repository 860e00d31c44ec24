"""`anomaly-gym watch`: agents side by side, live in the terminal or as an animation."""

import sys
import time
from collections.abc import Sequence

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from anomaly_agents.loading import load_agent
from anomaly_agents.tasks import lineup_of
from anomaly_cli import options
from anomaly_cli.flags import WatchFlags
from anomaly_gym.episodes import checked_episode
from anomaly_gym.pictures.animation import Moment, save_animation, side_by_side
from anomaly_gym.support.checks import InputError, real_number, shown
from anomaly_gym.support.files import check_writable
from anomaly_gym.support.randomness import seed_word

PANEL_WIDTH = 38

_LINES_BESIDE_CELLS = 7


def run(flags: WatchFlags) -> None:
    task = options.task_from(flags.task)
    fps = real_number("--fps", options.number(flags.fps), 0.1, 50)
    seed = options.count(flags.seed)
    seed_word(seed)
    episode = checked_episode(options.count(flags.episode))
    if flags.out is not None:
        if flags.out.suffix.lower() != ".gif":
            raise InputError(
                "the animation is saved as a GIF, so --out must end in .gif, "
                f"got {shown(str(flags.out))}"
            )
        check_writable(flags.out)
    listed = ",".join(lineup_of(task).usual_agents()) if flags.agents is None else flags.agents
    agents = {label: load_agent(spec, task) for label, spec in options.agent_specs(listed).items()}
    moments = side_by_side(agents, task, seed, episode)
    if flags.out is None:
        _show_live(moments, fps)
    else:
        save_animation(moments, flags.out, fps)
        print(f"Wrote {flags.out}", file=sys.stderr)


def _show_live(moments: Sequence[Moment], fps: float) -> None:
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
