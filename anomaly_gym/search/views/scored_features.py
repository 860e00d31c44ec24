"""The numbers that the scored view shows of an episode: a summary, and a row for each listed cell.

Estimates of cost are rough, and in units of c. They are hints, and decide nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from anomaly_gym.search.beliefs import probe_statistics as probe
from anomaly_gym.search.beliefs.probe_statistics import ProbeStatistics, reach, trait
from anomaly_gym.search.spaces import Layout
from anomaly_gym.search.views.ranked import Ranked
from anomaly_gym.support.arrays import Floats, Indices, Observations
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.elementary import exp, log
from anomaly_gym.support.tournament import rank_values

BOUND = 4.0
"""Every number is cut off at plus and minus this."""

(
    LISTED,  # 1. Padding, where a trainer adds any, is 0.
    CHANCE,  # The posterior probability that the cell is the target.
    DOUBT,  # The log of that, over the error at which a search is about done.
    LEAD,  # Its score, less that of the best cell beyond the first K.
    IS_LEADER,
    EVIDENCE,  # With an onset: its log odds, less those of an onset just now.
    QUALITY,  # The log of a probe's strength here, over that in a typical cell.
    HARD,  # For the leader: towards 1 if its rivals would fall sooner than it would rise.
    UP_SHARE,  # Of the way to being declared. `probe_statistics.py` defines these four.
    UP_CHANCE,
    DOWN_SHARE,  # Of the way to being ruled out.
    DOWN_CHANCE,  # That this alone ends the search.
    PROBED,  # With a switch cost: 1 if the last step probed it.
    STAY,  # That times the cube root of the price of a switch.
    TREND,  # The log of the strength a few steps on, over that now.
    VAGUENESS,  # How little is known of its mode, from 0 to 1.
) = range(CELL_WIDTH := 16)

# The first entries of the summary, each a logarithm divided by `BOUND`: the posterior error over
# the cost of going on; that cost; and the cost of finding the target if the leader is not it. Then
# the first again, times the root of the cost of going on.
WORTH, REMAINING, SEARCHING, PRESSURE = range(4)
NO_ONSET = 9  # The probability that nothing has begun.
SUMMARY_WIDTH = 24

_TINY = 1e-300
_LEADERS_FIRST, _PROBED_NEXT = 1e6, 1e5


class Setting(NamedTuple):
    """What the features need to know of the problem. Arrays of floats have an entry per cell."""

    layout: Layout
    num_probes: int
    cost: float
    no_onset: float  # The score of "nothing yet".
    offsets: Floats
    arrivals: Floats
    kinds: Indices
    qualities: Floats  # Before any probe.
    efforts: Floats  # The root of what a search spends on the cell.
    typical: float  # The log of a typical cell's strength.
    clearing: float  # The evidence in a step from the probes that are not on the leader.
    stay: float
    statistics: ProbeStatistics
    description: Observations


class Scratch(NamedTuple):
    priorities: Observations
    shares: Floats
    tree: Floats
    winners: Floats


class Levels(NamedTuple):
    """What an episode's cells are measured against."""

    done: float  # The error at which a search is about done.
    log_done: float
    border: float  # The score of the best cell beyond the first K.


class Leaders(NamedTuple):
    """What the posterior says of the likeliest cells."""

    first: int
    second: int
    third: float  # The third cell's probability.
    error: float
    no_onset: float  # The probability that nothing has begun.
    log_total: float  # A score less this is the log of a probability.
    searching: float  # The cost of finding the target, if the leader is not it.
    rivals: float  # How many equally likely ones would take as long.


@kernel
def describe(setting: Setting, observations: Observations, scratch: Scratch, out: Ranked) -> None:
    """Fill in `out` for a batch of the plain environment's observations."""
    first, listed = len(setting.description), out.cells.shape[1]
    for row in range(len(observations)):
        seen, features, chances = observations[row], out.features[row], out.chances[row]
        leaders = _weigh(setting, seen, chances)
        _shortlist(setting, seen, leaders, scratch, out.cells[row])
        out.error[row], out.begun[row] = leaders.error, 1 - leaders.no_onset

        _load_shares(setting, seen, leaders.first, scratch.shares)
        kind = setting.kinds[leaders.first]
        rate = trait(setting.statistics, kind, scratch.shares, probe.RISE) + setting.clearing
        if setting.layout.modes:  # A quiet leader will not stay quiet.
            starts = setting.statistics.starts[kind]
            rate = max(rate, trait(setting.statistics, kind, starts, probe.RISE) / 2)
        done = min(setting.cost * (1 + 1 / rate), 0.5)
        border = max(
            _score(setting, seen, out.cells[row, min(setting.num_probes, listed - 1)]),
            _score(setting, seen, leaders.second) - 4,
        )
        summary, rows = features[first:], features[first + SUMMARY_WIDTH :]
        levels = Levels(done, log(done), border)
        for slot in range(listed):
            cell = out.cells[row, slot]
            entries = rows[slot * CELL_WIDTH :]
            _describe_cell(
                setting, seen, leaders, cell, chances[cell], levels, scratch.shares, entries
            )
        rows[HARD] = _hardness(setting, leaders, levels, rows)
        _summarise(setting, leaders, rate, levels, rows, summary)
        for place in range(first):
            features[place] = setting.description[place]
        for place in range(len(features)):
            features[place] = min(max(features[place], np.float32(-BOUND)), np.float32(BOUND))


@rule
def _score(setting: Setting, seen: Observations, cell: int) -> float:
    return float(seen[cell] + setting.offsets[cell])


@rule
def _weigh(setting: Setting, seen: Observations, chances: Floats) -> Leaders:
    """Fill in the posterior. Visiting cells in the best order takes about (sum of roots)^2 / 2."""
    first, second = 0, 0
    best, next_best, third = -math.inf, -math.inf, -math.inf
    for cell in range(len(chances)):
        score = _score(setting, seen, cell)
        third = max(third, min(score, next_best))
        second = first if score > best else cell if score > next_best else second
        first = cell if score > best else first
        best, next_best = max(best, score), max(next_best, min(score, best))
    top = max(best, setting.no_onset)
    for cell in range(len(chances)):
        chances[cell] = exp((_score(setting, seen, cell) - top) / 2)
    leader = chances[first] ** 2
    others, roots, efforts = _TINY, 0.0, 0.0
    chances[first] = 0.0
    for cell in range(len(chances)):
        roots += chances[cell]
        efforts += chances[cell] * setting.efforts[cell]
        chances[cell] *= chances[cell]
        others += chances[cell]
    no_onset = exp(setting.no_onset - top) if setting.layout.cusums else 0.0
    chances[first] = leader
    total = leader + others + no_onset
    for cell in range(len(chances)):
        chances[cell] *= 1 / total
    return Leaders(
        first,
        second,
        exp(third - top) / total,
        (others + no_onset) / total,
        no_onset / total,
        top + log(total),
        efforts * efforts / (2 * others),
        max(roots * roots / others, 1.0),
    )


@rule
def _load_shares(setting: Setting, seen: Observations, cell: int, shares: Floats) -> None:
    for mode in range(len(shares) if setting.layout.modes else 0):
        shares[mode] = min(max(seen[setting.layout.modes + mode * len(setting.kinds) + cell], 0), 1)


@rule
def _quality(setting: Setting, cell: int, shares: Floats) -> float:
    if not setting.layout.modes:
        return float(setting.qualities[cell])
    return (
        log(trait(setting.statistics, setting.kinds[cell], shares, probe.STRENGTH))
        - setting.typical
    )


@rule
def _shortlist(
    setting: Setting, seen: Observations, leaders: Leaders, scratch: Scratch, cells: Indices
) -> None:
    """The two likeliest, those just probed, and then by score plus quality."""
    priorities = scratch.priorities
    for cell in range(len(priorities)):
        _load_shares(setting, seen, cell, scratch.shares)
        priority = _score(setting, seen, cell) + _quality(setting, cell, scratch.shares)
        if setting.layout.probed:
            priority += _PROBED_NEXT * (seen[setting.layout.probed + cell] > 0)
        priorities[cell] = min(priority, 2 * _PROBED_NEXT)
    priorities[leaders.first], priorities[leaders.second] = 2 * _LEADERS_FIRST, _LEADERS_FIRST
    rank_values(priorities, scratch.tree, scratch.winners, cells)


@rule
def _squash(nats: float) -> float:
    """It keeps the order of any two numbers, and stays within plus and minus 2."""
    return 2 * nats / (8 + abs(nats))


@rule
def unsquash(shown: float) -> float:
    """The nats that a squashed feature stands for."""
    return 8 * shown / (2 - abs(shown) + 1e-9)


@rule
def _describe_cell(
    setting: Setting,
    seen: Observations,
    leaders: Leaders,
    cell: int,
    chance: float,
    levels: Levels,
    shares: Floats,
    out: Observations,
) -> None:
    """Fill in one listed cell's row, but for the leader's `HARD`."""
    done, log_done, border = levels
    statistics = setting.statistics
    kind = setting.kinds[cell]
    _load_shares(setting, seen, cell, shares)
    score = _score(setting, seen, cell)
    leads = cell == leaders.first
    log_chance = score - leaders.log_total
    out[LISTED] = 1.0
    out[CHANCE] = chance
    out[IS_LEADER] = leads
    out[HARD] = 0.0
    out[DOUBT] = _squash(log_chance - log_done)
    out[LEAD] = _squash(score - border)
    out[EVIDENCE] = _squash(score - setting.arrivals[cell]) if setting.layout.cusums else 0.0
    out[QUALITY] = _quality(setting, cell, shares) / 2

    climb = log(leaders.error if leads else 1 - chance) - log_chance - log_done
    out[UP_SHARE] = reach(statistics, kind, shares, probe.UP_SHARE, climb)
    out[UP_CHANCE] = reach(statistics, kind, shares, probe.UP_CHANCE, climb)
    out[DOWN_SHARE] = reach(statistics, kind, shares, probe.DOWN_SHARE, log_chance - log_done + 1)
    room = done - (leaders.error - chance)
    out[DOWN_CHANCE] = 0.0
    if room > _TINY and not leads:
        out[DOWN_CHANCE] = reach(
            statistics, kind, shares, probe.DOWN_CHANCE, log_chance - log(room)
        )

    out[PROBED] = seen[setting.layout.probed + cell] if setting.layout.probed else 0.0
    out[STAY] = np.float64(out[PROBED]) * setting.stay / 4
    out[TREND] = 0.0
    out[VAGUENESS] = 0.0
    if setting.layout.modes:
        strength = trait(statistics, kind, shares, probe.STRENGTH)
        out[TREND] = log(trait(statistics, kind, shares, probe.LATER) / strength) / 2
        out[VAGUENESS] = 1 - trait(statistics, kind, shares, probe.ROOT) ** 2 / strength


@rule
def _num_alive(leaders: Leaders, done: float, rows: Observations) -> float:
    """How many rivals have yet to be ruled out."""
    alive = 0.0
    for slot in range(1, len(rows) // CELL_WIDTH):
        alive += min(np.float64(rows[slot * CELL_WIDTH + CHANCE]) / done, 1.0)
    return max(alive, leaders.rivals)


@rule
def _hardness(setting: Setting, leaders: Leaders, levels: Levels, rows: Observations) -> float:
    """A probe of the leader gains on every rival, and one of the K-th rival on that one alone."""
    done, log_done, _ = levels
    rival = rows[setting.num_probes * CELL_WIDTH :]
    if len(rival) == 0 or np.float64(rival[CHANCE]) < done:
        return 0.0
    leader_chance, rival_chance = np.float64(rows[CHANCE]), np.float64(rival[CHANCE])
    climb = max(log(leaders.error / (leader_chance + _TINY)) - log_done, 1.0)
    fall = np.float64(rival[DOWN_SHARE]) * (log(rival_chance) - log_done + 1)
    rise = np.float64(rows[UP_SHARE]) * climb
    ratio = (fall + _TINY) / (rise * _num_alive(leaders, done, rows) + 1e-9)
    # No probe rules out "nothing yet".
    return float(min(max(0.3 + 2 * log(ratio), 0.0), 1.0) * (1 - leaders.no_onset / leaders.error))


@rule
def _summarise(
    setting: Setting,
    leaders: Leaders,
    rate: float,
    levels: Levels,
    rows: Observations,
    out: Observations,
) -> None:
    """Fill in the summary, from the listed cells' `rows`. `rate` is the evidence in a step."""
    done, log_done, _ = levels
    error = leaders.error
    log_error = log(error)
    rival = rows[CELL_WIDTH:]
    within_reach, on_probed, clearing = 0.0, 0.0, 1.0
    for slot in range(len(rows) // CELL_WIDTH):
        entries = rows[slot * CELL_WIDTH :]
        chance = np.float64(entries[CHANCE])
        on_probed += chance * entries[PROBED]
        if 0 < slot <= setting.num_probes:
            within_reach += chance
        if slot:
            clearing += min(chance / done, 1.0) / max(np.float64(entries[DOWN_SHARE]), 1e-3)
    confirming = 1 + (1 + max(log_error - log_done, 0.0)) / rate
    finishing = confirming
    if not setting.layout.cusums and leaders.rivals < len(rows) // CELL_WIDTH - 0.99:  # Listed.
        alone = 1 / max(np.float64(rival[DOWN_SHARE]), 1e-3)
        finishing = min(confirming, 0.5 + max((clearing - 1) / setting.num_probes, alone))
    log_remaining = log(finishing + error * leaders.searching)
    out[WORTH] = (log(error / setting.cost) - log_remaining) / BOUND
    out[REMAINING] = log_remaining / BOUND
    out[SEARCHING] = log(1 + leaders.searching) / BOUND
    out[PRESSURE] = np.float64(out[WORTH]) * exp(log_remaining / 2) / 2
    # How much work is left.
    out[4] = _squash(log_error - log_done)
    out[5], out[6], out[7] = log(confirming) / 2, log(clearing) / 2, log(leaders.rivals) / BOUND
    # Where the probability lies.
    out[8], out[NO_ONSET], out[10] = 1 - error, leaders.no_onset, on_probed
    out[11], out[12], out[13] = rival[CHANCE] / error, leaders.third / error, within_reach / error
    # The leader, its closest rival, and the third cell.
    out[14], out[15] = rows[QUALITY], rows[PROBED]
    out[16], out[17] = rows[UP_SHARE], rows[UP_CHANCE]
    out[18], out[19], out[20] = rival[QUALITY], rival[PROBED], rival[DOUBT]
    out[21], out[22] = rival[DOWN_SHARE], rival[DOWN_CHANCE]
    out[23] = _squash(log(leaders.third + _TINY) - log_done)
