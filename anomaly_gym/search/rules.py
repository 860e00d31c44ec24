"""The rules of the search, for one episode. Every environment and `evaluate` play by them.

A probe measures each listed cell, and then ends a time step. A FLAG adds its cell to the answer. A
DECLARE adds the cells that it names, and stops. Apart from `absorb`, a rule that returns a float
returns a reward. `hidden.py` has the rules for modes and onsets.
"""

import math

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.search.state import Cell, Episode, Rules
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import WORLD, stream_key


@rule
def begin(episode: Episode) -> None:
    episode.key = stream_key(episode.seed, episode.next_number, WORLD)
    episode.next_number += 1
    episode.steps = episode.delay = episode.actions = episode.switches = episode.paid_switches = 0
    episode.onset = 0
    episode.running, episode.timed_out, episode.wrong = True, False, False


@rule
def clear(cell: Cell) -> None:
    cell.llr_sum, cell.visits, cell.last_probed = 0.0, 0, 0
    cell.is_target = cell.flagged = False


@rule
def absorb(llr_sum: float, llr: float) -> float:
    """The new sum of a cell, once a measurement has added its log-likelihood ratio."""
    total = llr_sum + llr
    return math.copysign(LLR_LIMIT, total) if abs(total) > LLR_LIMIT else total  # NaN passes.


@rule
def visit(episode: Episode, cell: Cell) -> bool:
    """Whether to measure a listed cell: once in a time step, however often it is listed.

    It is a switch, unless the time step before probed it too.
    """
    if cell.last_probed > episode.steps:
        return False
    episode.switches += cell.last_probed < episode.steps
    cell.last_probed = episode.steps + 1
    return True


@rule
def end_step(rules: Rules, episode: Episode) -> bool:
    """A probe takes a time step, and is an action. This says whether it was the last allowed."""
    episode.steps += 1
    return count_action(rules, episode)


@rule
def count_action(rules: Rules, episode: Episode) -> bool:
    episode.actions += 1
    return episode.actions >= rules.max_steps


@rule
def step_reward(rules: Rules) -> float:
    """A time step costs c. With flags or an onset, that is paid later."""
    return 0.0 if rules.pays_later else -rules.cost


@rule
def pay_switches(rules: Rules, episode: Episode) -> float:
    """Each switch costs s."""
    unpaid, episode.paid_switches = episode.switches - episode.paid_switches, episode.switches
    return -rules.switch_cost * unpaid


@rule
def flag(rules: Rules, episode: Episode, cell: Cell) -> float:
    """A new flag pays for the time since the last one. A repeated flag changes nothing."""
    if cell.flagged:
        return 0.0
    cell.flagged = True
    episode.unfound -= cell.is_target
    episode.wrong |= not cell.is_target
    return pay(rules, episode)


@rule
def stop(episode: Episode) -> float:
    """An error costs 1: an answer before the onset, or one that is not exactly the targets."""
    episode.wrong |= episode.unfound > 0 or episode.steps < episode.onset
    episode.running = False
    return -1.0 if episode.wrong else 0.0


@rule
def time_out(rules: Rules, episode: Episode) -> float:
    """Running out of actions is an error."""
    episode.running, episode.wrong, episode.timed_out = False, True, True
    return -1.0 + (0.0 if rules.flagging else pay(rules, episode))


@rule
def pay(rules: Rules, episode: Episode) -> float:
    """Each time step after the onset is a step of delay."""
    delay = episode.steps - min(episode.steps, episode.onset)
    unpaid, episode.delay = delay - episode.delay, delay
    return 0.0 - rules.cost * unpaid if rules.pays_later else 0.0
