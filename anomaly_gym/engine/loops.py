"""The rules, applied to a batch of episodes that run side by side, one in each lane.

A step is `sort_out`, `draw`, a sensor's measuring, and `act`. The sensor takes all probes of the
batch at once, so that its logarithms vectorise.
"""

from typing import NamedTuple

import numpy as np

from anomaly_gym.engine import rules
from anomaly_gym.engine.sensors import Probes
from anomaly_gym.engine.state import Rules
from anomaly_gym.engine.targets import place_targets
from anomaly_gym.problem.constants import DECLARE, FLAG, PROBE
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations, Records
from anomaly_gym.support.compiled import helper, stage


class Lanes(NamedTuple):
    """A list of lanes that kernels can change: the first `length[0]` of `numbers`."""

    numbers: Indices
    length: Ints

    @classmethod
    def of(cls, most: int) -> "Lanes":
        return cls(np.zeros(most, np.uint32), np.zeros(1, np.int64))


class Step(NamedTuple):
    """What each lane did in the last step, and what came of it."""

    actions: Ints
    rewards: Floats
    probed: Bools
    measurements: Floats  # Zeros, unless it probed.
    ended: Lanes


class Batch(NamedTuple):
    """The arrays have a row for each lane."""

    rules: Rules
    episodes: Records
    cells: Records
    observations: Observations
    step: Step
    probes: Probes


@stage
def start(batch: Batch, starting: Lanes, fewest: int, chances: Floats, targets: Ints) -> None:
    for index in range(starting.length[0]):
        lane = starting.numbers[index]
        episode, cells = batch.episodes[lane], batch.cells[lane]
        rules.begin(episode)
        for number in range(batch.rules.num_cells):
            rules.clear(cells[number])
            rules.show(batch.rules, episode, cells, number, batch.observations[lane])
        episode.targets = place_targets(episode.key, fewest, chances, cells, targets[lane])


@stage
def sort_out(batch: Batch, probing: Lanes, answering: Lanes) -> bool:
    """List the running lanes by their action, and say whether any is outside the action space.

    No processor can predict which episodes end, so the later loops go by these lists.
    """
    last_kind, last_cell = FLAG if batch.rules.flagging else DECLARE, batch.rules.num_cells - 1
    probes = answers = faults = 0
    for lane in range(len(batch.episodes)):
        action, running = batch.step.actions[lane], batch.episodes[lane].running
        signs = action[0] | (last_kind - action[0])  # Negative, if any entry is past either limit.
        for slot in range(max(batch.rules.num_probes, batch.rules.num_named)):
            signs |= action[1 + slot] | (last_cell - action[1 + slot])
        faults |= signs * running
        probing.numbers[probes] = answering.numbers[answers] = lane
        probes += running & (action[0] == PROBE)
        answers += running & (action[0] != PROBE)
    probing.length[0], answering.length[0] = probes, answers
    return faults < 0


@helper
def draw_for(batch: Batch, lane: int, first: int) -> None:
    """Fill in the K probes of the lane's action, from `first` on."""
    episode, cells, action = batch.episodes[lane], batch.cells[lane], batch.step.actions[lane]
    for slot in range(batch.rules.num_probes):
        batch.probes.uniforms[first + slot] = rules.next_draw(episode, cells, action[1 + slot])
        batch.probes.laws[first + slot] = cells[action[1 + slot]].is_target


@helper
def probe_in(batch: Batch, lane: int, first: int) -> float:
    """Carry out the lane's probe, once it has been measured."""
    episode, cells, action = batch.episodes[lane], batch.cells[lane], batch.step.actions[lane]
    reward = rules.probe(batch.rules, episode, cells, action, batch.probes.llrs, first)
    for slot in range(batch.rules.num_probes):
        rules.show(batch.rules, episode, cells, action[1 + slot], batch.observations[lane])
    return reward


@helper
def answer_in(batch: Batch, lane: int) -> float:
    episode, cells, action = batch.episodes[lane], batch.cells[lane], batch.step.actions[lane]
    reward = rules.answer(batch.rules, episode, cells, action)
    if batch.rules.flagging:
        rules.show(batch.rules, episode, cells, action[1], batch.observations[lane])
    return reward


@stage
def draw(batch: Batch, probing: Lanes) -> None:
    for index in range(probing.length[0]):
        draw_for(batch, probing.numbers[index], index * batch.rules.num_probes)
    batch.probes.length[0] = probing.length[0] * batch.rules.num_probes


@stage
def act(batch: Batch, probing: Lanes, answering: Lanes) -> None:
    step, endings = batch.step, 0
    for lane in range(len(batch.episodes)):
        step.rewards[lane], step.probed[lane] = 0.0, False
    for slot in range(batch.rules.num_probes):
        for lane in range(len(batch.episodes)):
            step.measurements[lane, slot] = 0.0
    for index in range(probing.length[0]):
        lane, first = probing.numbers[index], index * batch.rules.num_probes
        step.rewards[lane], step.probed[lane] = probe_in(batch, lane, first), True
        for slot in range(batch.rules.num_probes):
            step.measurements[lane, slot] = batch.probes.values[first + slot]
        if not batch.episodes[lane].running:
            step.ended.numbers[endings], endings = lane, endings + 1
    for index in range(answering.length[0]):
        lane = answering.numbers[index]
        step.rewards[lane] = answer_in(batch, lane)
        if not batch.episodes[lane].running:
            step.ended.numbers[endings], endings = lane, endings + 1
    step.ended.length[0] = endings
