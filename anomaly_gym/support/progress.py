"""Progress on standard error, for work that turns out to be long."""

import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0
_BAR_SECONDS = 0.2
_LINE_SECONDS = 10.0

_State = Callable[[], tuple[float, str]]  # The share done, and the same in words.


@contextmanager
def show_progress(
    unit: str,
    total: int,
    done: Callable[[], int],
    wanted: bool | None,
    status: Callable[[], str] = str,
) -> Iterator[None]:
    """While the block runs, follow `done()` and `status()`. Quick work shows nothing.

    A terminal, or a notebook with ipywidgets, gets a bar. Anything else gets a line now and then
    if `wanted` is True, and nothing if it is None.
    """
    if wanted is False:
        yield
        return
    finished = threading.Event()

    def state() -> tuple[float, str]:
        count = done()
        note = status()
        return count / total, f"{count:,} of {total:,} {unit}" + (f"; {note}" if note else "")

    def follow() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        if not _follow_with_bar(state, finished) and wanted:
            _follow_with_lines(state, finished)

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        finished.set()
        follower.join()


def _follow_with_bar(state: _State, finished: threading.Event) -> bool:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    console = Console(stderr=True)
    can_draw = importlib.util.find_spec("ipywidgets") if console.is_jupyter else console.is_terminal
    if not can_draw:
        return False
    columns = (
        BarColumn(None),
        TaskProgressColumn(),
        "{task.description}",
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=1)
        while not finished.wait(_BAR_SECONDS):
            share, words = state()
            bar.update(task, completed=share, description=words, refresh=True)
    return True


def _follow_with_lines(state: _State, finished: threading.Event) -> None:
    pause = _QUIET_SECONDS
    while not finished.wait(pause):
        share, words = state()
        print(f"{share:4.0%}  {words}", file=sys.stderr, flush=True)
        pause = _LINE_SECONDS
