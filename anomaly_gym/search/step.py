"""The rules, applied to a batch of episodes that run side by side, one in each lane.

A step is `draw`, a sensor's `measure`, `probe`, `widen` and `finish`. Each is a few short loops
over the batch. No processor can predict which episodes end, so the loops go by lists of lanes.
Probes are numbered as the sensor takes them: every probing lane's first, then their second, and so
on. `Engine.calls` describes the arrays.

Indices are cast to unsigned types, which spares the test for counting from the end.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from anomaly_gym.constants import FLAG, PROBE
from anomaly_gym.search import modes_and_onset as hidden
from anomaly_gym.search import rules as search
from anomaly_gym.search.beliefs.modes import Chains
from anomaly_gym.search.sensors import FIRST_LLR, UNIFORM, Measure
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
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.randomness import place_in, uniform_at

ILLEGAL = -1


@kernel
def start(
    settings: Records, chains: Chains | None, episodes: Records, cells: Records,
    chances: Floats, targets: Ints, observations: Observations, lanes: Indices,
) -> None:  # fmt: skip
    rules = settings[0]
    for index in range(len(lanes)):
        lane = lanes[index]
        episode, own, seen = episodes[lane], cells[lane], observations[lane]
        search.begin(episode)
        for number in range(len(own)):
            search.clear(own[number])
            seen[number] = 0.0
        for place in range(len(own), len(seen)):
            seen[np.uint64(place)] = 0.0
        if chains is not None:
            hidden.begin(chains, rules, episode, own, seen)
    for index in range(len(lanes)):
        episode, own, listed = episodes[lanes[index]], cells[lanes[index]], targets[lanes[index]]
        episode.unfound = place_targets(episode.key, rules.fewest, chances, own, listed)


@rule
def draw(
    settings: Records, chains: Chains | None, episodes: Records, all_cells: Records,
    entries: Ints, options: Indices, probing: Indices, answering: Indices, probed: Bools,
    spots: Indices, places: Keys, laws: Indices, readings: Floats,
) -> tuple[int, int]:  # fmt: skip
    """List the running lanes by their action, and give each probe its law and uniform number.

    It returns the lengths of the lists, or ILLEGAL if any lane's action is outside the space.
    """
    rules, is_illegal, num_probing, num_answering = settings[0], False, 0, 0
    width, num_cells = rules.action_width, rules.num_cells
    for entry in range(len(entries)):
        is_illegal |= np.uint64(entries[entry]) >= options[entry]  # Negative ones wrap around.
    if is_illegal:
        return ILLEGAL, ILLEGAL

    def locate(lane: int, slot: int, own: np.uint64) -> None:
        number = unsigned(entries[np.uint64(lane * width + 1 + slot)])
        spots[own] = spot = unsigned(lane * num_cells + number)
        places[own] = place_in(episodes[lane].key, number, all_cells[spot].visits)
        laws[own] = all_cells[spot].first_law + all_cells[spot].is_target

    for lane in range(len(episodes)):
        running = episodes[lane].running
        probed[lane] = probes = running & (entries[np.uint64(lane * width)] == PROBE)
        probing[np.uint64(num_probing)] = answering[np.uint64(num_answering)] = lane
        locate(lane, 0, np.uint64(num_probing))  # Unless it probes, the next lane overwrites this.
        num_probing += probes
        num_answering += running ^ probes
    for slot in range(1, rules.num_probes):
        for index in range(num_probing):
            locate(probing[index], slot, np.uint64(slot * num_probing + index))

    if chains is not None:  # A target's law depends on its mode.
        for slot in range(rules.num_probes):
            for index in range(num_probing):
                lane, own = probing[index], np.uint64(slot * num_probing + index)
                cell, number = all_cells[spots[own]], unsigned(spots[own] - lane * num_cells)
                mode = hidden.true_mode(chains, rules, episodes[lane], cell, number)
                laws[own] = cell.first_law + unsigned(1 + mode)
    for each in range(num_probing * rules.num_probes):
        readings[UNIFORM, each] = uniform_at(places[each])
    return num_probing, num_answering


@rule
def probe(
    settings: Records, chains: Chains | None, episodes: Records, all_cells: Records,
    probing: Indices, probed: Bools, spots: Indices, readings: Floats,
    all_seen: Observations, rewards: Floats, ended: Indices, num_probing: int,
) -> int:  # fmt: skip
    """Take the measurements in. List the lanes that are out of actions, and return their number."""
    rules, num_ended = settings[0], 0
    beyond_sums, tracks_probes = rules.width - rules.num_cells, rules.tracks_probes
    for slot in range(rules.num_probes):
        for index in range(num_probing):
            lane, own = probing[index], np.uint64(slot * num_probing + index)
            spot, llr = spots[own], readings[FIRST_LLR, own]
            episode, cell = episodes[lane], all_cells[spot]
            if not tracks_probes or search.visit(episode, cell):
                cell.visits += 1
                if chains is not None:
                    llr = hidden.evidence(chains, rules, episode, cell, readings[FIRST_LLR:, own])
                cell.llr_sum = all_seen[spot + lane * beyond_sums] = search.absorb(
                    cell.llr_sum, llr
                )
    for index in range(num_probing):
        if search.end_step(rules, episodes[probing[index]]):
            ended[np.uint64(num_ended)] = probing[index]
            num_ended += 1

    reward = search.step_reward(rules)
    for lane in range(len(rewards)):
        rewards[lane] = reward if probed[lane] else 0.0
    return num_ended


@functools.cache
def sensing(measure: Measure, is_compiled: bool) -> Callable[..., tuple[int, int, int]]:
    """`draw`, `measure` and `probe` in one call, since calls from Python are dear."""
    drawing, probing_lanes = (draw, probe) if is_compiled else (kernel(draw), kernel(probe))

    def sense(
        settings: Records, chains: Chains | None, episodes: Records, all_cells: Records,
        entries: Ints, options: Indices, probing: Indices, answering: Indices, probed: Bools,
        spots: Indices, places: Keys, laws: Indices, readings: Floats, table: Any,
        all_seen: Observations, rewards: Floats, ended: Indices,
    ) -> tuple[int, int, int]:  # fmt: skip
        """Return the lengths of `probing`, `answering` and `ended`, or ILLEGAL."""
        num_probing, num_answering = drawing(
            settings, chains, episodes, all_cells, entries, options, probing, answering, probed,
            spots, places, laws, readings,
        )  # fmt: skip
        if num_probing == ILLEGAL:
            return ILLEGAL, ILLEGAL, ILLEGAL
        measure(table, laws, readings, num_probing * settings[0].num_probes)
        num_ended = probing_lanes(
            settings, chains, episodes, all_cells, probing, probed, spots, readings,
            all_seen, rewards, ended, num_probing,
        )  # fmt: skip
        return num_probing, num_answering, num_ended

    return kernel(sense) if is_compiled else sense


@kernel
def widen(
    settings: Records, chains: Chains | None, episodes: Records, cells: Records, actions: Ints,
    probing: Indices, recent: Indices, observations: Observations, rewards: Floats,
    num_probing: int,
) -> None:  # fmt: skip
    """The rest of a time step, where an observation holds more than the sums."""
    rules = settings[0]
    for index in range(num_probing):
        lane = probing[index]
        episode = episodes[lane]
        if chains is not None:
            hidden.end_step(chains, rules, episode, cells[lane], actions[lane], observations[lane])
        if rules.flagging:
            observations[lane, 2 * rules.num_cells] = episode.steps - episode.delay
        if rules.probed_at:
            rewards[lane] += search.pay_switches(rules, episode)

    for slot in range(rules.num_probes if rules.probed_at else 0):
        for index in range(num_probing):
            lane = probing[index]
            number, earlier = unsigned(actions[lane, 1 + slot]), recent[lane, slot]
            is_probed_again = cells[lane, earlier].last_probed == episodes[lane].steps
            observations[lane, rules.probed_at + earlier] = is_probed_again
            observations[lane, rules.probed_at + number] = 1.0
            recent[lane, slot], recent[lane, rules.num_probes + slot] = number, earlier


@kernel
def finish(
    settings: Records, episodes: Records, cells: Records, actions: Ints, answering: Indices,
    observations: Observations, rewards: Floats, ended: Indices, num_ended: int, num_answering: int,
) -> int:  # fmt: skip
    """End the listed lanes, and carry out the flags and declarations. Return how many ended."""
    rules = settings[0]
    for index in range(num_ended):
        rewards[ended[index]] += search.time_out(rules, episodes[ended[index]])

    for index in range(num_answering):
        lane = answering[index]
        episode, is_flag, reward = episodes[lane], actions[lane, 0] == FLAG, 0.0
        for slot in range(1 if is_flag else signed(rules.num_named)):
            number = unsigned(actions[lane, 1 + slot])
            reward += search.flag(rules, episode, cells[lane, number])
            if is_flag:
                observations[lane, rules.num_cells + number] = 1.0
                observations[lane, 2 * rules.num_cells] = episode.steps - episode.delay
        is_last = search.count_action(rules, episode)
        if is_last or not is_flag:
            reward += search.time_out(rules, episode) if is_flag else search.stop(episode)
            ended[num_ended] = lane
            num_ended += 1
        rewards[lane] = reward
    return num_ended
