"""The rules of the search, for one episode. Every environment and `evaluate` play by them.

An action is its kind, then cells. Each rule that takes one returns its reward. `hidden.py`
has the rules for modes and onsets.
"""

from anomaly_gym.engine import hidden
from anomaly_gym.engine.randomness import WORLD, stream_key, uniform
from anomaly_gym.engine.state import Cell, Episode, Rules
from anomaly_gym.problem.constants import FLAG, LLR_LIMIT
from anomaly_gym.support.arrays import Floats, Ints, Observations, Records
from anomaly_gym.support.compiled import helper


@helper
def begin(episode: Episode) -> None:
    episode.key = stream_key(episode.seed, episode.next_number, WORLD)
    episode.next_number += 1
    episode.steps = episode.delay = episode.actions = episode.switches = 0
    episode.onset = episode.flags = episode.found = 0
    episode.running, episode.timed_out, episode.wrong = True, False, False


@helper
def clear(cell: Cell) -> None:
    cell.llr_sum, cell.visits, cell.last_probed = 0.0, 0, 0
    cell.is_target = cell.flagged = False


@helper
def next_draw(episode: Episode, cells: Records, number: int) -> float:
    """The uniform number behind a cell's next measurement. A sensor makes the measurement of it."""
    return uniform(episode.key, number, cells[number].visits)


@helper
def absorb(cell: Cell, llr: float) -> None:
    """A measurement adds its log-likelihood ratio to its cell's sum."""
    total = cell.llr_sum + llr
    total = LLR_LIMIT if total > LLR_LIMIT else total  # A NaN passes, for agents to refuse.
    cell.llr_sum = -LLR_LIMIT if total < -LLR_LIMIT else total
    cell.visits += 1


@helper
def probe(
    rules: Rules, episode: Episode, cells: Records, action: Ints, llrs: Floats, first: int
) -> float:
    """A probe takes a time step, measures each listed cell once, and pays for its switches.

    With flags or an onset, the time is paid for later.
    """
    before, switches = episode.steps, 0
    episode.steps += 1
    for slot in range(rules.num_probes):
        cell = cells[action[1 + slot]]
        if slot == 0 or cell.last_probed <= before:
            switches += cell.last_probed < before
            cell.last_probed = episode.steps
            absorb(cell, hidden.evidence(rules.chains, rules, cell, before, llrs[first + slot]))
    episode.switches += switches
    hidden.pass_time(rules.chains, rules, episode, cells)
    reward = 0.0 if rules.flagging or rules.late else pay(rules, episode)
    if rules.layout.probed:
        reward -= rules.switch_cost * switches
    return reward + go_on(rules, episode)


@helper
def answer(rules: Rules, episode: Episode, cells: Records, action: Ints) -> float:
    """A FLAG adds its cell to the answer. A DECLARE adds the cells that it names, and stops."""
    if action[0] == FLAG:
        return flag(rules, episode, cells[action[1]]) + go_on(rules, episode)
    reward = 0.0
    for slot in range(rules.num_named):
        reward += flag(rules, episode, cells[action[1 + slot]])
    episode.actions += 1
    is_early = episode.steps < episode.onset
    return reward + end(episode, is_early or not episode.found == episode.flags == episode.targets)


@helper
def flag(rules: Rules, episode: Episode, cell: Cell) -> float:
    """A new flag pays for the time since the last one. A repeated flag changes nothing."""
    if cell.flagged:
        return 0.0
    cell.flagged = True
    episode.flags += 1
    episode.found += cell.is_target
    return pay(rules, episode)


@helper
def pay(rules: Rules, episode: Episode) -> float:
    """Each time step after the onset costs c."""
    delay = max(episode.steps, episode.onset) - episode.onset if rules.late else episode.steps
    unpaid, episode.delay = delay - episode.delay, delay
    return 0.0 - rules.cost * unpaid


@helper
def go_on(rules: Rules, episode: Episode) -> float:
    """Running out of actions is an error."""
    episode.actions += 1
    if episode.actions < rules.max_steps:
        return 0.0
    episode.timed_out = True
    return end(episode, True) + (pay(rules, episode) if rules.late else 0.0)


@helper
def end(episode: Episode, wrong: bool) -> float:
    """An error costs 1."""
    episode.running, episode.wrong = False, wrong
    return -1.0 if wrong else 0.0


@helper
def show(rules: Rules, episode: Episode, cells: Records, number: int, seen: Observations) -> None:
    """A cell's part of the observation, as `Layout` places it."""
    cell = cells[number]
    seen[number] = cell.llr_sum
    if rules.flagging:
        seen[rules.num_cells + number] = cell.flagged
        seen[2 * rules.num_cells] = episode.steps - episode.delay
    hidden.show(rules.chains, rules, episode, cell, number, seen)
    if rules.layout.probed:
        seen[rules.layout.probed + number] = 0 < cell.last_probed == episode.steps
