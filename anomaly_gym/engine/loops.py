"""The rules, applied to a batch of episodes that run side by side, one in each lane.

A step is `sort_out`, `draw`, a sensor's measuring, and `act`. The sensor takes all probes of the
batch at once, so that its logarithms vectorise.
"""

from typing import NamedTuple

import numpy as np

from anomaly_gym.engine import hidden, rules
from anomaly_gym.engine.sensors import Probes, law_number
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
    recent: Indices  # With a switch cost: the K cells of the last probe, and of the one before.


class Hiding(NamedTuple):
    """How episodes begin."""

    fewest: int
    chances: Floats
    targets: Ints
    onset: int  # One for all of them, or -1 to draw it.


@stage
def start(batch: Batch, starting: Lanes, hiding: Hiding) -> None:
    for index in range(starting.length[0]):
        lane = starting.numbers[index]
        episode, cells = batch.episodes[lane], batch.cells[lane]
        rules.begin(episode)
        for number in range(batch.rules.num_cells):
            rules.clear(cells[number])
        hidden.begin(batch.rules.chains, batch.rules, episode, cells)
        for number in range(batch.rules.num_cells):
            rules.show(batch.rules, episode, cells, number, batch.observations[lane])
        targets = hiding.targets[lane]
        episode.targets = place_targets(episode.key, hiding.fewest, hiding.chances, cells, targets)
        if batch.rules.late and hiding.onset >= 0:
            episode.onset = hiding.onset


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
        number = action[1 + slot]
        mode = hidden.true_mode(batch.rules.chains, batch.rules, episode, cells[number], number)
        batch.probes.laws[first + slot] = law_number(
            batch.rules.num_modes, cells[number].kind, mode
        )
        batch.probes.uniforms[first + slot] = rules.next_draw(episode, cells, number)


@helper
def probe_in(batch: Batch, lane: int, first: int, whole: bool) -> float:
    """Carry out the lane's probe, once it has been measured.

    Unless the `whole` observation is wanted, only its sums are kept up to date.
    """
    episode, cells, action = batch.episodes[lane], batch.cells[lane], batch.step.actions[lane]
    reward = rules.probe(batch.rules, episode, cells, action, batch.probes.llrs, first)
    for slot in range(batch.rules.num_probes if batch.rules.layout.probed else 0):
        batch.recent[lane, batch.rules.num_probes + slot] = batch.recent[lane, slot]
        batch.recent[lane, slot] = action[1 + slot]
    for index in range(num_changed(batch.rules, whole)):
        number = changed(batch, lane, index, whole)
        rules.show(batch.rules, episode, cells, number, batch.observations[lane])
    return reward


@helper
def changes_all(problem: Rules, whole: bool) -> bool:
    return bool(problem.late or (whole and problem.moving))


@helper
def num_changed(problem: Rules, whole: bool) -> int:
    """How many cells a probe has `changed` in the observation."""
    if changes_all(problem, whole):
        return problem.num_cells
    return problem.num_probes * (2 if whole and problem.layout.probed else 1)


@helper
def changed(batch: Batch, lane: int, index: int, whole: bool) -> int:
    if changes_all(batch.rules, whole):
        return index
    if batch.rules.layout.probed:
        return int(np.int64(batch.recent[lane, index]))
    return int(batch.step.actions[lane, 1 + index])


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
        step.rewards[lane], step.probed[lane] = probe_in(batch, lane, first, True), True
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
