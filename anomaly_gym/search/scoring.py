"""How `evaluate` plays the search.

Its risk takes each answer's posterior error, which is precise where errors are too rare to count.
A hand-made policy has a fast path: one loop over the kernels of `predict` and of the engine. That
loop is compiled, and so holds no GIL, once it has run for long enough to be worth compiling.
"""

import collections
import functools
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.episodes import MAX_EPISODES, NEVER, Rows
from anomaly_gym.evaluation.scoring import (
    CANCELLED,
    FINISHED,
    STARTED,
    Block,
    FastPath,
    Outcome,
    Outcomes,
    Scoring,
    is_built_in,
)
from anomaly_gym.search.agents import engine_class
from anomaly_gym.search.beliefs.posterior import Weigh, Weights
from anomaly_gym.search.engine import DRAWN_ONSET, Engine
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.search.replay import replay_sensor
from anomaly_gym.search.sensors import Sensor, sensor_for
from anomaly_gym.search.step import ILLEGAL
from anomaly_gym.search.targets import checked_onset
from anomaly_gym.support.arrays import Floats, Indices, Ints, Records, records
from anomaly_gym.support.compiled import Kernel, compiled_function, kernel, step_kernel

ROUNDS_BEFORE_COMPILING = 20_000

_MOST_ROWS, _MOST_CELLS_IN_ROWS = 32_768, 2**18
_CELLS_IN_CACHE, _FEWEST_ROWS = 10_240, 128
_ROUNDS_TO_CANCEL = 4  # `_hand_over` is what notices.
_OVER, _FOREVER = -1, 2**62

_rounds_played: collections.Counter[object] = collections.Counter()


class SearchScoring(Scoring):
    """With a `sensor` the measurements are replayed, and an `onset` may be forced."""

    task: Problem

    most_episodes = MAX_EPISODES
    episodes_per_row = 8
    plays_first_alone = False
    outcomes_show_play = True

    def __init__(
        self, problem: Problem, sensor: Sensor | None = None, onset: int = DRAWN_ONSET
    ) -> None:
        super().__init__(problem)
        self.most_rows = min(_MOST_ROWS, _MOST_CELLS_IN_ROWS // problem.num_cells)
        self._sensor, self._onset = sensor, onset
        self.expects_answers = onset != NEVER
        self._rows_in_cache = max(_CELLS_IN_CACHE // problem.num_cells, _FEWEST_ROWS)

    @classmethod
    def under(cls, problem: Problem, replay: Any = None, onset: Any = None) -> "SearchScoring":
        """From the keywords of `evaluate`."""
        sensor = None if replay is None else replay_sensor(replay, problem)
        return cls(problem, sensor, DRAWN_ONSET if onset is None else checked_onset(problem, onset))

    def count_blocks(self, episodes: int) -> int:
        count = super().count_blocks(episodes)
        if episodes > self.most_rows:  # An even number shares out better.
            count += count % 2
        return count

    def keeps_no_state(self, agent: Agent) -> bool:
        return is_built_in(agent, "_decide") and not hasattr(agent, "upcoming_episode")

    def ignores_batching(self, agent: Agent) -> bool:
        return is_built_in(agent, "_calls_in")

    def rows_for(self, agent: Agent, block: Block) -> int:
        if self.keeps_no_state(agent):  # Its rows should stay in the processor's cache.
            return min(block.rows, 2 * self._rows_in_cache)
        return block.rows

    def episodes_for(self, agent: Agent, size: int) -> Engine:
        make = engine_class(agent, self.task)
        engine = make(self.task, size, sensor=self._sensor, onset=self._onset)
        engine.settings["tracks_probes"] = True  # A report counts switches, even if they are free.
        return engine

    def blank_outcomes(self, count: int) -> Outcomes:
        return records(Outcome, count)

    def record(
        self, episodes: Any, rows: Rows, returns: Floats, outcomes: Outcomes, places: Ints
    ) -> None:
        self._call_to_record(episodes, outcomes)(rows.astype(np.uint32), places)

    def _call_to_record(self, engine: Engine, outcomes: Outcomes) -> functools.partial[None]:
        # The posterior is right only if the episodes do come from the problem.
        has_posterior = self._sensor is None and self._onset == DRAWN_ONSET
        weigh, weights, errors = engine.weighing
        return _recording(weigh).bind(
            engine.settings,
            engine.episodes,
            engine.cells,
            weights,
            errors,
            has_posterior,
            outcomes,
            then=(engine.state.ended, np.empty(0, np.int64)),
        )

    def fast_path(self, agent: Agent) -> FastPath | None:
        sensor = self._sensor or sensor_for(kinds_of(self.task).distributions)
        if is_built_in(agent, "_calls_in") and isinstance(sensor, Sensor):
            return functools.partial(self._play_by_kernels, agent)
        return None

    def _play_by_kernels(self, agent: Any, block: Block, progress: Ints) -> Outcomes:
        fitting = max(self._rows_in_cache // 2, _FEWEST_ROWS)
        size = min(max(block.rows, block.size // 4), fitting)
        engine, outcomes = self.episodes_for(agent, size), self.blank_outcomes(block.size)
        engine.state = engine.state._replace(measurements=np.zeros((size, 0)))  # Nobody reads them.
        self.start(engine, np.arange(size), block.seed, block.first + np.arange(size))
        progress[STARTED] = size

        ended, places = engine.state.ended, np.empty(size, np.int64)
        numbering = engine.episodes, ended, places, block.first, block.size, progress
        engine_calls = (
            engine.call_step,
            _hand_over.bind(*numbering, then=(0,)),
            self._call_to_record(engine, outcomes),
            engine.call_start,
        )
        # Bind the agent's calls last, since the second process of `compare` may be compiling them.
        calls: tuple[Any, ...] = (*agent._calls_in(engine, block.first), *engine_calls)
        functions: Any = tuple(call.func for call in calls)
        arrays: Any = tuple(call.args for call in calls), ended, places
        while _rounds_played[functions] < ROUNDS_BEFORE_COMPILING:
            _rounds_played[functions] += 1
            if _play_rounds(1, *functions, *arrays):
                break
        else:
            functions = tuple(map(compiled_function, calls))
            _compiled_rounds(_FOREVER, *functions, *arrays)

        engine.check_legal(engine.actions)
        if progress[CANCELLED]:
            raise CancelledError
        return outcomes


def _play_rounds(
    rounds: int,
    rank: Any,
    decide: Any,
    step: Any,
    hand_over: Any,
    record: Any,
    start: Any,
    arguments: Any,
    ended: Indices,
    places: Ints,
) -> bool:
    """Return whether the block is over, or has met an illegal action."""
    to_rank, to_decide, to_step, to_hand_over, to_record, to_start = arguments
    for done in range(rounds):
        rank(*to_rank)
        decide(*to_decide)
        num_ended = step(*to_step)
        if num_ended == ILLEGAL:
            return True
        if num_ended or done % _ROUNDS_TO_CANCEL == 0:
            num_starting = hand_over(*to_hand_over, num_ended)
            record(*to_record, ended[:num_ended], places)
            if num_starting == _OVER:
                return True
            start(*to_start, ended[:num_starting])
    return False


_compiled_rounds = kernel(_play_rounds)


@step_kernel
def _hand_over(
    episodes: Records,
    ended: Indices,
    places: Ints,
    first: int,
    block_size: int,
    progress: Ints,
    num_ended: int,
) -> int:
    """Note where the outcomes of the ended rows belong, and give those rows the next numbers.

    Return how many of them take another episode, or _OVER once the block is.
    """
    for index in range(num_ended):
        episode = episodes[ended[index]]
        places[index] = episode.next_number - 1 - first
        episode.next_number = first + progress[STARTED] + index
    num_starting = min(num_ended, block_size - progress[STARTED])
    progress[STARTED] += num_starting
    progress[FINISHED] += num_ended
    if progress[FINISHED] == block_size or progress[CANCELLED]:
        return _OVER
    return int(num_starting)


@functools.cache
def _recording(weigh: Weigh) -> Kernel[..., None]:
    @step_kernel
    def record(
        all_settings: Records,
        episodes: Records,
        cells: Records,
        weights: Weights,
        errors: Floats,
        has_posterior: bool,
        outcomes: Outcomes,
        rows: Indices,
        places: Ints,
    ) -> None:
        cost, switch_cost = all_settings[0].cost, all_settings[0].switch_cost
        weigh(weights, cells["llr_sum"], cells["flagged"], rows, errors)
        for index in range(len(rows)):
            episode, outcome = episodes[rows[index]], outcomes[np.uint64(places[index])]
            outcome.delay, outcome.duration = episode.delay, episode.steps
            outcome.switches, outcome.wrong = episode.switches, episode.wrong
            outcome.truncated, outcome.lacks_posterior = episode.timed_out, not has_posterior
            outcome.false_alarm = episode.steps < episode.onset and not episode.timed_out
            # If the onset never comes, every answer is wrong, and no luck is involved.
            outcome.counts_error = not has_posterior and episode.onset != NEVER
            outcome.posterior_error = 1.0 if episode.timed_out else errors[index]
            loss = outcome.posterior_error if has_posterior else episode.wrong
            outcome.risk = loss + cost * episode.delay + switch_cost * episode.switches

    return record
