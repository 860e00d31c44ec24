"""The state and the rules of the search, for one episode. Every environment plays by them.

A PROBE measures each listed cell, and then ends a time step. A FLAG adds its cell to the answer. A
DECLARE adds the cells that it names, and stops. Apart from `absorb`, a rule that returns a float
returns a reward. `step.py` applies these rules to a batch of episodes, and `modes_and_onset.py` has
the further rules of wider problems.
"""

from typing import Annotated, Any

import numpy as np

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.support.arrays import Count
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import WORLD, stream_key


class Cell:
    """What an episode holds about one cell."""

    llr_sum: float  # S, the sum of its measurements' log-likelihood ratios.
    visits: Count
    last_probed: Count  # The time step, or 0.
    is_target: bool
    flagged: bool  # Whether it is part of the answer.
    # The number of its f among all the distributions. Those of its modes follow.
    first_distribution: Annotated[int, np.uint16]


class CellWithModes(Cell):
    """Where a target has modes, or a late onset."""

    kind: Count  # Which pair of f and g it has.
    shares: Any  # Each mode's probability, given that this is a target.
    time: Count  # The time step that the shares are for.
    cusum: float
    key: np.uint64  # Of the stream that decides its true modes.
    mode: Count  # The true one, if it is a target.
    modes_drawn: Count


class Episode:
    """What an episode holds beside its cells."""

    seed: np.uint64
    next_number: int  # That of the seed's episode that begins next.
    key: np.uint64  # Of its random stream.
    switches: int  # Probes of a cell that the time step before did not probe.
    paid_switches: int
    steps: Count  # Time steps, which only probes take.
    onset: Count  # The time steps before the targets are there.
    delay: Count  # The time steps that have been paid for.
    actions: Count
    unfound: Count  # Targets that have no flag.
    running: bool
    timed_out: bool
    wrong: bool  # Whether it has named a normal cell. At the end, whether it erred in any way.


class Settings:
    """What the rules need to know of the problem."""

    num_cells: Count
    num_probes: Count
    num_named: Count  # The cells that a declaration lists.
    num_kinds: Count  # Of action: PROBE, DECLARE and perhaps FLAG.
    fewest: Count  # Of the targets.
    max_steps: Count
    cost: float
    switch_cost: float
    forced_onset: int  # -1 to draw it.
    flagging: bool
    late: bool  # Whether there is an onset.
    pays_later: bool  # With either of these.
    is_wider: bool  # Whether an observation holds more than the sums.
    moving: bool  # Whether a target's mode can change.
    tracks_probes: bool  # Whether anything depends on `last_probed` or `switches`.
    shows_all: bool  # Whether a probe changes what is observed of every cell.
    cusums_at: Count  # These four are of the `Layout`.
    ages_at: Count
    modes_at: Count
    probed_at: Count


@rule
def begin(episode: Episode) -> None:
    """The episode's seed and number decide all its random numbers."""
    episode.key = stream_key(episode.seed, episode.next_number, WORLD)
    episode.next_number += 1
    episode.steps = episode.delay = episode.actions = episode.switches = episode.paid_switches = 0
    episode.onset = 0
    episode.running, episode.timed_out, episode.wrong = True, False, False


@rule
def clear(cell: Cell) -> None:
    """At the start nothing is known of a cell."""
    cell.llr_sum, cell.visits, cell.last_probed = 0.0, 0, 0
    cell.is_target = cell.flagged = False


@rule
def absorb(llr_sum: float, llr: float) -> float:
    """The new sum of a cell, once a measurement has added its log-likelihood ratio."""
    total = llr_sum + llr
    if total > LLR_LIMIT:
        total = LLR_LIMIT
    if total < -LLR_LIMIT:
        total = -LLR_LIMIT
    return total


@rule
def is_already_measured(episode: Episode, cell: Cell) -> bool:
    """A cell is measured once in a time step, however often the action lists it."""
    return cell.last_probed > episode.steps


@rule
def note_probe(episode: Episode, cell: Cell) -> None:
    """Probing a cell is a switch, unless the time step before probed it too."""
    episode.switches += cell.last_probed < episode.steps
    cell.last_probed = episode.steps + 1


@rule
def end_step(settings: Settings, episode: Episode) -> bool:
    """A probe takes a time step, and is an action. This says whether it was the last allowed."""
    episode.steps += 1
    return count_action(settings, episode)


@rule
def count_action(settings: Settings, episode: Episode) -> bool:
    """This says whether the action was the last allowed."""
    episode.actions += 1
    return episode.actions >= settings.max_steps


@rule
def step_reward(settings: Settings) -> float:
    """A time step costs c. With flags or an onset, that is paid later."""
    return 0.0 if settings.pays_later else -settings.cost


@rule
def pay_switches(settings: Settings, episode: Episode) -> float:
    """Each switch costs s."""
    unpaid = episode.switches - episode.paid_switches
    episode.paid_switches = episode.switches
    return -settings.switch_cost * unpaid


@rule
def add_to_answer(episode: Episode, cell: Cell) -> bool:
    """Name a cell as a target, and say whether that is new. Naming it again changes nothing."""
    if cell.flagged:
        return False
    cell.flagged = True
    episode.unfound -= cell.is_target
    episode.wrong |= not cell.is_target
    return True


@rule
def stop(episode: Episode) -> float:
    """An error costs 1: naming a normal cell, missing a target, or answering before the onset."""
    episode.wrong |= episode.unfound > 0 or episode.steps < episode.onset
    episode.running = False
    return -1.0 if episode.wrong else 0.0


@rule
def time_out(settings: Settings, episode: Episode) -> float:
    """Running out of actions is an error."""
    episode.running, episode.wrong, episode.timed_out = False, True, True
    if settings.flagging:  # Only the time until the last flag counts as delay.
        return -1.0
    return -1.0 + settle_delay(settings, episode)


@rule
def settle_delay(settings: Settings, episode: Episode) -> float:
    """Count the time steps since the onset as delay, and charge for those that are still unpaid.

    In the paper's problem there are none, since each probe has paid its c at once.
    """
    delay = episode.steps - min(episode.steps, episode.onset)
    unpaid = delay - episode.delay
    episode.delay = delay
    return 0.0 - settings.cost * unpaid if settings.pays_later else 0.0
