"""The loop that plays a hand-made policy's episodes, by the kernels of `predict` and the engine.

It is compiled, and so holds no GIL, once it has run for long enough to be worth compiling.
"""

import collections
from functools import partial
from typing import Any

from anomaly_gym.evaluation.outcomes import OVER
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.step import ILLEGAL
from anomaly_gym.support.arrays import Indices
from anomaly_gym.support.compiled import kernel

ROUNDS_BEFORE_COMPILING = 10_000

_ROUNDS_TO_CANCEL = 4  # `turn_over` is what notices.
_FOREVER = 2**62
_rounds_played: collections.Counter[object] = collections.Counter()


def play_whole(
    rank: partial[None], decide: partial[None], engine: Engine, turn_over: partial[int]
) -> None:
    """Each call is a kernel with its first arguments."""
    calls = rank, decide, *engine.calls, turn_over
    kernels = tuple(call and call.func for call in calls)
    arguments = tuple(call and call.args for call in calls)
    given: list[Any] = [*kernels, arguments, engine.ended]
    while _rounds_played[kernels] < ROUNDS_BEFORE_COMPILING:
        _rounds_played[kernels] += 1
        if play_rounds(1, *given):
            break
    else:
        _compiled_rounds(_FOREVER, *given)
    engine.check_legal(engine.actions)


def play_rounds(
    rounds: int,
    rank: Any,
    decide: Any,
    start: Any,
    sense: Any,
    widen: Any,
    finish: Any,
    turn_over: Any,
    arguments: Any,
    ended: Indices,
) -> bool:
    """Return whether the block is over, or has met an illegal action."""
    to_rank, to_decide, to_start, to_sense, to_widen, to_finish, to_turn_over = arguments
    for done in range(rounds):
        rank(*to_rank)
        decide(*to_decide)
        num_probing, num_answering, num_ended = sense(*to_sense)
        if num_probing == ILLEGAL:
            return True
        if widen is not None:
            widen(*to_widen, num_probing)
        if num_ended or num_answering or done % _ROUNDS_TO_CANCEL == 0:
            num_ended = finish(*to_finish, num_ended, num_answering)
            num_starting = turn_over(*to_turn_over, num_ended)
            if num_starting == OVER:
                return True
            start(*to_start, ended[:num_starting])
    return False


_compiled_rounds = kernel(play_rounds)

SearchScoring = Any
