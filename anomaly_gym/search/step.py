"""The rules of `rules.py`, applied to a batch of episodes. Read `step_all` first.

Each episode is a row of every array. A step takes the rows in chunks that fit the processor's
cache, and goes through each chunk in phases, each of which is a short loop. That is far quicker
than one episode after another, since a processor cannot predict which episodes probe and which
end. Indices are cast to unsigned types, which spares the test for counting from the end.
"""

from typing import NamedTuple

import numpy as np

from anomaly_gym.constants import FLAG, PROBE
from anomaly_gym.search import modes_and_onset, rules
from anomaly_gym.search.beliefs.modes import Chains
from anomaly_gym.search.sensors import FIRST_LLR, UNIFORM, VALUE, Sensor, measure
from anomaly_gym.search.targets import place_targets
from anomaly_gym.support.arrays import (
    Bools,
    Floats,
    Indices,
    Ints,
    Keys,
    Observations,
    Records,
    signed,
    unsigned,
)
from anomaly_gym.support.compiled import rule, step_kernel
from anomaly_gym.support.randomness import place_in, uniform_at

ILLEGAL = -1


class State(NamedTuple):
    """The arrays that a step reads and writes."""

    settings: Records  # One record of `rules.Settings`.

    # These have a row for each episode.
    episodes: Records  # Of `rules.Episode`.
    cells: Records  # Of `rules.Cell`, with a column for each cell.
    actions: Ints
    observations: Observations
    rewards: Floats
    probed: Bools
    measurements: Floats
    recent: Indices  # With a switch cost, the K cells of the last probe, and of the one before.

    # These list rows. A count that is passed beside a list says how much of it is in use.
    ended: Indices
    probing: Indices  # Those of one chunk. Its length is the size of a chunk.
    answering: Indices  # Those of one chunk that flag or declare.

    # These have an entry for each probe of a chunk: the rows' first probes, then their second.
    spots: Indices  # Its cell's index in `cells.flat`, which is quicker than a row and a column.
    places: Keys  # Its place in the episode's stream of random numbers.
    distributions: Indices  # The number of the distribution that it draws from.
    readings: Floats  # A column with its uniform number, its value and its log-likelihood ratios.


@step_kernel
def step_all(state: State, chains: Chains | None, sensor: Sensor) -> int:
    """Carry out every running episode's action. Return how many ended, or else ILLEGAL.

    `chains` is None unless the targets have hidden modes or a late onset.
    """
    if has_illegal_action(state):
        return ILLEGAL
    forget_last_step(state)

    num_ended = 0
    for first_row in range(0, len(state.episodes), len(state.probing)):
        num_probing, num_answering = sort_by_action(state, first_row)

        # A probe measures its cells, adds what it finds to their sums, and costs c.
        num_measurements = draw(state, chains, num_probing)
        measure(sensor, state.distributions, state.readings, num_measurements)
        report_measurements(state, num_probing)
        add_evidence(state, chains, num_probing)
        num_ended = end_time_step(state, chains, num_probing, num_ended)

        # A declaration ends the episode, and costs 1 if it is wrong.
        num_ended = answer(state, num_answering, num_ended)
    return num_ended


@rule
def has_illegal_action(state: State) -> bool:
    """Whether any row's action, running or not, is outside the action space."""
    settings, actions = state.settings[0], state.actions
    num_kinds, num_cells = np.uint64(settings.num_kinds), np.uint64(settings.num_cells)
    is_illegal: bool | np.bool_ = False
    for row in range(len(actions)):
        is_illegal |= np.uint64(actions[row, 0]) >= num_kinds  # A negative one wraps around.
        is_illegal |= np.uint64(actions[row, 1]) >= num_cells  # Every action lists a cell.
    for slot in range(2, actions.shape[1]):
        for row in range(len(actions)):
            is_illegal |= np.uint64(actions[row, np.uint64(slot)]) >= num_cells
    return bool(is_illegal)


@rule
def forget_last_step(state: State) -> None:
    for slot in range(state.measurements.shape[1]):
        for row in range(len(state.measurements)):
            state.measurements[row, slot] = 0.0
    for row in range(len(state.rewards)):
        state.rewards[row] = 0.0


@rule
def sort_by_action(state: State, first_row: int) -> tuple[int, int]:
    """List a chunk's running rows that probe and those that answer, and return the two counts."""
    num_probing = num_answering = 0
    for index in range(min(len(state.probing), len(state.episodes) - first_row)):
        row = np.uint64(first_row + index)
        is_running = state.episodes[row].running
        is_probing = is_running & (state.actions[row, 0] == PROBE)
        state.probed[row] = is_probing
        # The row goes into both lists. Where it is not counted, the next one overwrites it.
        state.probing[np.uint64(num_probing)] = state.answering[np.uint64(num_answering)] = row
        num_probing += is_probing
        num_answering += is_running ^ is_probing
    return num_probing, num_answering


@rule
def draw(state: State, chains: Chains | None, num_probing: int) -> int:
    """Give each probe its distribution and a uniform number, and return how many there are.

    The number depends only on the episode, the cell and how often that has been measured.
    """
    settings = state.settings[0]
    for slot in range(settings.num_probes):
        for index in range(num_probing):
            row, probe = state.probing[index], np.uint64(slot * num_probing + index)
            number = unsigned(state.actions[row, np.uint64(1 + slot)])
            episode, cell = state.episodes[row], state.cells[row, number]
            state.spots[probe] = row * state.cells.shape[1] + number
            state.places[probe] = place_in(episode.key, number, cell.visits)
            if chains is None:  # f for a normal cell, and g for a target.
                state.distributions[probe] = cell.first_distribution + cell.is_target
            else:
                mode = modes_and_onset.true_mode(chains, settings, episode, cell, number)
                state.distributions[probe] = cell.first_distribution + unsigned(1 + mode)
    num_measurements = num_probing * signed(settings.num_probes)
    for each in range(num_measurements):
        state.readings[UNIFORM, each] = uniform_at(state.places[each])
    return num_measurements


@rule
def report_measurements(state: State, num_probing: int) -> None:
    """Give each row its values, for the info. A cell that is listed twice shows its one twice."""
    for slot in range(state.measurements.shape[1]):
        for index in range(num_probing):
            row, probe = state.probing[index], np.uint64(slot * num_probing + index)
            state.measurements[row, slot] = state.readings[VALUE, probe]


@rule
def add_evidence(state: State, chains: Chains | None, num_probing: int) -> None:
    """Add each measurement's log-likelihood ratio to its cell's sum."""
    settings = state.settings[0]
    tracks_probes = settings.tracks_probes
    num_after_sums = unsigned(state.observations.shape[1] - state.cells.shape[1])
    for slot in range(settings.num_probes):
        for index in range(num_probing):
            row, probe = state.probing[index], np.uint64(slot * num_probing + index)
            spot = state.spots[probe]
            episode, cell = state.episodes[row], state.cells.flat[spot]
            if tracks_probes:  # Otherwise no cell can be listed twice, and no switch is counted.
                if rules.is_already_measured(episode, cell):
                    continue
                rules.note_probe(episode, cell)
            if chains is None:
                llr = state.readings[FIRST_LLR, probe]
            else:
                by_mode = state.readings[FIRST_LLR:, probe]
                llr = modes_and_onset.evidence(chains, settings, episode, cell, by_mode)
            cell.visits += 1
            cell.llr_sum = rules.absorb(cell.llr_sum, llr)
            # This is `observations[row, number]`, in rows that may hold more than the sums.
            state.observations.flat[spot + row * num_after_sums] = cell.llr_sum


@rule
def end_time_step(state: State, chains: Chains | None, num_probing: int, num_ended: int) -> int:
    """Charge the probing rows. List those that are out of actions, and return the new count."""
    settings, ended_before = state.settings[0], num_ended
    reward = rules.step_reward(settings)
    for index in range(num_probing):
        row = state.probing[index]
        state.rewards[row] = reward
        if rules.end_step(settings, state.episodes[row]):
            state.ended[np.uint64(num_ended)] = row
            num_ended += 1
    if settings.is_wider:
        end_wider_time_step(state, chains, num_probing)
    for index in range(ended_before, num_ended):
        row = state.ended[index]
        state.rewards[row] += rules.time_out(settings, state.episodes[row])
    return num_ended


@rule
def answer(state: State, num_answering: int, num_ended: int) -> int:
    """Carry out the flags and declarations. List the rows that end, and return the new count."""
    settings = state.settings[0]
    for index in range(num_answering):
        row = state.answering[index]
        episode, is_flag = state.episodes[row], state.actions[row, 0] == FLAG
        reward = 0.0
        for slot in range(1 if is_flag else signed(settings.num_named)):
            number = unsigned(state.actions[row, np.uint64(1 + slot)])
            is_new = rules.add_to_answer(episode, state.cells[row, number])
            if is_new:
                reward += rules.settle_delay(settings, episode)
            if is_flag:  # After the sums come the flags, and then the time since the last one.
                state.observations[row, settings.num_cells + number] = 1.0
                state.observations[row, 2 * settings.num_cells] = episode.steps - episode.delay
        is_last_action = rules.count_action(settings, episode)
        if not is_flag:
            reward += rules.stop(episode)
        elif is_last_action:
            reward += rules.time_out(settings, episode)
        state.rewards[row] = reward
        if not episode.running:
            state.ended[np.uint64(num_ended)] = row
            num_ended += 1
    return num_ended


@rule
def end_wider_time_step(state: State, chains: Chains | None, num_probing: int) -> None:
    """The rest of a time step, with flags, modes, an onset or a switch cost."""
    settings, observations = state.settings[0], state.observations
    for index in range(num_probing):
        row = state.probing[index]
        episode = state.episodes[row]
        if chains is not None:
            cells, action = state.cells[row], state.actions[row]
            modes_and_onset.end_step(chains, settings, episode, cells, action, observations[row])
        if settings.flagging:
            observations[row, 2 * settings.num_cells] = episode.steps - episode.delay
        if settings.probed_at:
            state.rewards[row] += rules.pay_switches(settings, episode)

    # With a switch cost, the observation marks the cells that this step probed.
    for slot in range(settings.num_probes if settings.probed_at else 0):
        for index in range(num_probing):
            row = state.probing[index]
            number, earlier = unsigned(state.actions[row, 1 + slot]), state.recent[row, slot]
            is_probed_again = state.cells[row, earlier].last_probed == state.episodes[row].steps
            observations[row, settings.probed_at + earlier] = is_probed_again
            observations[row, settings.probed_at + number] = 1.0
            state.recent[row, slot] = number
            state.recent[row, settings.num_probes + slot] = earlier


@step_kernel
def draw_all(state: State, chains: Chains | None) -> int:
    """The first phases of `step_all`, for a sensor that is written in Python and measures next."""
    if has_illegal_action(state):
        return ILLEGAL
    num_probing, _ = sort_by_action(state, 0)
    return draw(state, chains, num_probing)


@step_kernel
def start_all(
    all_settings: Records,
    chains: Chains | None,
    episodes: Records,
    cells: Records,
    chances: Floats,
    targets: Ints,
    observations: Observations,
    rows: Indices,
) -> None:
    """Begin the next episode in these rows: forget all evidence, and hide the targets."""
    settings = all_settings[0]
    for index in range(len(rows)):
        row = rows[index]
        episode, its_cells, observation = episodes[row], cells[row], observations[row]
        rules.begin(episode)
        for number in range(len(its_cells)):
            rules.clear(its_cells[number])
            observation[number] = 0.0
        for place in range(len(its_cells), len(observation)):
            observation[np.uint64(place)] = 0.0
        if chains is not None:
            modes_and_onset.begin(chains, settings, episode, its_cells, observation)
    for index in range(len(rows)):
        row = rows[index]
        key = episodes[row].key
        episodes[row].unfound = place_targets(
            key, settings.fewest, chances, cells[row], targets[row]
        )
