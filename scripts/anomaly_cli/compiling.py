"""What the command does when it finds that it must compile.

Run as a module, this compiles the agents and the solver of `compare`. Numba uses one core in a
process, so a second one that does that while the first compiles the engine shortens the first run.
"""

import contextlib
import logging
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator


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
def second_core() -> Iterator[None]:
    """The result does not depend on the helper, which is stopped when the block ends."""
    from anomaly_gym.support.threads import cores

    def begin() -> None:
        with contextlib.suppress(OSError):
            command, nothing = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            helper = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
            stack.enter_context(helper)
            stack.callback(helper.terminate)

    with contextlib.ExitStack() as stack:
        if cores() > 1:
            stack.enter_context(on_first_compile(begin))
        yield


def _compile_ahead() -> None:
    from anomaly_agents import DGF, Chernoff, Learned
    from anomaly_agents.bounds.search.solver import smallest_policy
    from anomaly_gym import Problem
    from anomaly_gym.support.compiled import compile_from_now_on

    compile_from_now_on()
    problem = Problem()  # Its kernels serve every size.
    for make in (DGF, Chernoff, Learned, smallest_policy):
        make(problem).predict([0.0] * problem.num_cells)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # It then removes its drafts.
    _compile_ahead()
