"""What the command does when it finds that it must compile.

Run as a module, this prepares what `compare` needs besides the engine: the agents, the solver and
the lower bound. Numba uses one core in a process, so a second one shortens the first run.
"""

import contextlib
import json
import logging
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from anomaly_gym.task import Task


@contextlib.contextmanager
def on_first_compile(respond: Callable[[], object]) -> Iterator[None]:
    """The library then leaves it to `respond` to tell the user."""

    class Once(logging.Handler):
        has_responded = False

        def emit(self, record: logging.LogRecord) -> None:
            if not self.has_responded:
                self.has_responded = True
                respond()

    log, handler = logging.getLogger("anomaly_gym.support.compile_cache"), Once()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def say_compiling() -> None:
    print("Compiling, which takes a few seconds. Later runs reuse it.", file=sys.stderr)


@contextlib.contextmanager
def second_core(problem: "Task") -> Iterator[None]:
    """Start a helper for this problem, as soon as anything has to be compiled.

    The helper only fills caches, so no result depends on it. It is stopped when the block ends.
    """
    from anomaly_gym.support.threads import cores

    def begin() -> None:
        with contextlib.suppress(OSError), tempfile.TemporaryFile("w+") as given:
            json.dump(problem.to_dict(), given)
            given.seek(0)
            command, nothing = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            helper = subprocess.Popen(command, stdin=given, stdout=nothing, stderr=nothing)
            stack.enter_context(helper)
            stack.callback(helper.terminate)

    with contextlib.ExitStack() as stack:
        if cores() > 1:
            stack.enter_context(on_first_compile(begin))
        yield


def _work_ahead(keywords: dict[str, Any]) -> None:
    from anomaly_agents import DGF, Chernoff, Learned
    from anomaly_agents.bounds.lower_bound import quick_bound
    from anomaly_agents.bounds.search.solver import smallest_policy
    from anomaly_gym import Problem
    from anomaly_gym.support.compiled import compile_from_now_on

    compile_from_now_on()
    problem = Problem()  # Its kernels serve every size.
    for make in (DGF, Chernoff, Learned, smallest_policy):
        make(problem).predict([0.0] * problem.num_cells)
    quick_bound(Problem(**keywords))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # It then removes its drafts.
    _work_ahead(json.load(sys.stdin))
