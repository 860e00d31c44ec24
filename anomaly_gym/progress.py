"""Progress on standard error, for work that turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0
_BAR_SECONDS = 0.2
_LINE_SECONDS = 10.0


@contextmanager
def show_progress(
    unit: str, total: int, done: Callable[[], int], wanted: bool | None
) -> Iterator[None]:
    """While the block runs, follow `done()` from another thread. Quick work shows nothing.

    A terminal or notebook gets a bar. Anything else gets a line now and then if `wanted` is True,
    and nothing if it is None.
    """
    if wanted is False:
        yield
        return
    finished = threading.Event()

    def follow() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        if not _follow_with_bar(unit, total, done, finished) and wanted:
            _follow_with_lines(unit, total, done, finished)

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        finished.set()
        follower.join()


def _follow_with_bar(
    unit: str, total: int, done: Callable[[], int], finished: threading.Event
) -> bool:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        return False
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        "{task.completed:,.0f} of {task.total:,.0f} {task.description}",
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task(unit, total=total, completed=done())
        while not finished.wait(_BAR_SECONDS):
            bar.update(task, completed=done(), refresh=True)
    return True


def _follow_with_lines(
    unit: str, total: int, done: Callable[[], int], finished: threading.Event
) -> None:
    pause = _QUIET_SECONDS
    while not finished.wait(pause):
        count = done()
        print(f"{count / total:4.0%}  {count:,} of {total:,} {unit}", file=sys.stderr, flush=True)
        pause = _LINE_SECONDS
