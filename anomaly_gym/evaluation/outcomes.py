"""How each episode of a block came out, and the handing of its lane to the next."""

from functools import partial
from typing import NamedTuple

import numpy as np

from anomaly_gym.beliefs.errors import Answers, weighing
from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.loops import Lanes
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.support.arrays import Bools, Count, Ints, Records
from anomaly_gym.support.calls import Call
from anomaly_gym.support.compiled import records, stage

Outcomes = Records
"""An `Outcome` for each episode of a block, in the order of their numbers."""

STARTED, FINISHED, CANCELLED = range(3)
"""The entries of a block's progress. Other threads read it, and may cancel."""


class Outcome:
    risk: float
    posterior_error: float
    switches: int
    delay: Count
    duration: Count
    wrong: bool
    truncated: bool
    false_alarm: bool


class Record(NamedTuple):
    first: int
    cost: float
    switch_cost: float
    has_posterior: bool
    outcomes: Outcomes
    progress: Ints
    running: Bools  # Once no episode is left for a lane, it idles.
    fresh: Bools  # Whether the lane's episode has just begun.


def begin(engine: Engine, block: Block, progress: Ints) -> tuple[Record, list[Call]]:
    """Start every lane. The calls follow each step, and stop once the block is over."""
    lanes = np.arange(engine.num_lanes)
    engine.seed(lanes, np.uint64(block.seed), block.first + lanes)
    engine.start(lanes)
    progress[STARTED] = len(lanes)
    settings = block.first, block.problem.cost, block.problem.switch_cost, block.has_posterior
    masks = np.ones((2, len(lanes)), np.bool_)
    record = Record(*settings, records(Outcome, block.size), progress, *masks)
    cells, ended = engine.cells, engine.last.ended
    answers = Answers(cells["llr_sum"], cells["flagged"], *ended, np.empty(len(lanes)))
    turn_over = partial(_turn_over, record, engine.episodes, answers, engine.starting)
    return record, [weighing(block.problem, answers), turn_over, engine.starting_call()]


@stage
def _turn_over(record: Record, episodes: Records, answers: Answers, starting: Lanes) -> bool:
    progress, refilled = record.progress, 0
    record.fresh[:] = False
    for index in range(answers.length[0]):
        lane = answers.rows[index]
        episode = episodes[lane]
        outcome = record.outcomes[episode.next_number - 1 - record.first]
        outcome.delay, outcome.duration = episode.delay, episode.steps
        outcome.switches, outcome.wrong = episode.switches, episode.wrong
        outcome.truncated = episode.timed_out
        outcome.posterior_error = 1.0 if episode.timed_out else answers.errors[index]
        outcome.false_alarm = episode.steps < episode.onset and not episode.timed_out
        loss = outcome.posterior_error if record.has_posterior else episode.wrong
        outcome.risk = loss + record.cost * episode.delay + record.switch_cost * episode.switches

        record.running[lane] = record.fresh[lane] = progress[STARTED] < len(record.outcomes)
        if record.running[lane]:
            episode.next_number = record.first + progress[STARTED]
            progress[STARTED] += 1
            starting.numbers[refilled] = lane
            refilled += 1
    starting.length[0] = refilled
    progress[FINISHED] += answers.length[0]
    return bool(progress[FINISHED] == len(record.outcomes) or progress[CANCELLED])
