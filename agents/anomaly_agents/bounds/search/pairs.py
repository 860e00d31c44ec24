"""The lower bound for a search with one target, from its pairs of hypotheses.

A hypothesis is a cell and a strength. Cells of one kind are merged, so M costs nothing.
"""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from anomaly_agents.bounds.experiment import PERFECT, Experiment
from anomaly_agents.bounds.pairs import (
    NAME_THIRD,
    STOPS,
    CostShares,
    Effort,
    Measurement,
    Pairs,
    bound_from_pairs,
)
from anomaly_agents.bounds.search.spells import STEADY, Attempt, Spells
from anomaly_gym import Problem
from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.search.problem import kinds_of, log_prior
from anomaly_gym.support.arrays import Floats

_FIRST, _SECOND, _BOTH = range(STOPS, STOPS + 3)  # The moves: which of the two cells are probed.
_MOVES = 3  # In the cost shares, a move's switches are kept this many options after its time.
_NEITHER = 0  # The place at the start. After a move it is that move's number, from 1.
_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class Target(NamedTuple):
    """The hypothesis that the target is in some cell of a kind, and has one of its strengths."""

    kind: int
    cells: int
    chance: float  # For one such cell.
    experiment: Experiment


class Option(NamedTuple):
    """A way for a pair to go on."""

    move: int
    attempt: Attempt
    stop: int  # What it answers if the attempt fails.


def by_pairs(
    problem: Problem, work: float, progress: bool | None = False, spells: Spells = STEADY
) -> float:
    """A lower bound on the risk / c."""
    return bound_from_pairs(lambda effort: pairs_of_search(problem, effort, spells), work, progress)


def pairs_of_search(problem: Problem, effort: Effort, spells: Spells = STEADY) -> Pairs:
    """A pair's moves are to probe either of its two cells, or with K > 1 both."""
    targets = _targets(problem, effort)
    probes = problem.num_probes
    listed = [
        (one, other)
        for one, other in itertools.combinations_with_replacement(range(len(targets)), 2)
        if _copies(targets[one], targets[other])
    ]
    moves = 3 if probes > 1 else 2
    has_third = problem.num_cells > 2
    options = _options(moves, spells, has_third)
    places = 1 + moves if problem.switch_cost else 1
    shares = CostShares(len(listed), places, 2 * _MOVES)
    numbers: dict[tuple[Measurement, float], int] = {}
    weights, measured = [], []
    for pair, (one, other) in enumerate(listed):
        first, second = targets[one], targets[other]
        alike = first.cells * _copies(first, second) / (2 if one == other else 1)
        weights.append([alike * first.chance, alike * second.chance])
        parts = tuple((g, f) for f, g in first.experiment), second.experiment
        of_move = {_FIRST: parts[:1], _SECOND: parts[1:], _BOTH: parts}
        keys = [(of_move[option.move], option.attempt.failure) for option in options]
        measured.append([numbers.setdefault(key, len(numbers)) for key in keys])
        _charge(shares, problem, (pair, 0), (one, first), (other, second))
        _charge(shares, problem, (pair, 1), (other, second), (one, first))
    return Pairs(
        np.array(weights),
        [measurement for measurement, _ in numbers],
        np.array(measured),
        np.array([1 + option.move - STOPS if problem.switch_cost else 0 for option in options]),
        shares.closed().combined(_amounts(options)),
        has_third,
        reach=problem.threshold + math.log(problem.num_cells * probes),
        refund=probes * problem.switch_cost / problem.cost,  # The first probes are free.
        failures=tuple(failure for _, failure in numbers),
    )


def _options(moves: int, spells: Spells, has_third: bool) -> list[Option]:
    """An attempt that can fail comes once for each answer that might follow."""
    answers = range(STOPS if has_third else NAME_THIRD)
    return [
        Option(move, attempt, stop)
        for attempt in spells.attempts
        for stop in (answers if attempt.failure else answers[:1])
        for move in range(STOPS, STOPS + moves)
    ]


def _amounts(options: list[Option]) -> Floats:
    """How much of each shared cost is paid by each stop, and then by each option."""
    amounts = np.zeros((STOPS + len(options), STOPS + 2 * _MOVES))
    amounts[:STOPS, :STOPS] = np.eye(STOPS)
    for row, (move, attempt, stop) in zip(amounts[STOPS:], options, strict=True):
        row[move] = attempt.steps
        row[move + _MOVES] = 1 - attempt.failure
        row[stop] = attempt.failure
    return amounts


def _copies(target: Target, rival: Target) -> int:
    """How many cells the rival stands for, if the target is in one of its own."""
    return rival.cells - 1 if rival.kind == target.kind else rival.cells


def _charge(
    shares: CostShares,
    problem: Problem,
    where: tuple[int, int],
    truth: tuple[int, Target],
    against: tuple[int, Target],
) -> None:
    """What one rival takes of each cost under the truth."""
    target_name, target = truth
    rival_name, rival = against
    copies = _copies(target, rival)
    probes = problem.num_probes
    others = problem.num_cells - 1
    hit, miss = (_FIRST, _SECOND) if where[1] == 0 else (_SECOND, _FIRST)
    both = [_BOTH] if probes > 1 else []

    def when_probed(pot: str, options: list[int], slots: int, start: float) -> None:
        """Up to so many rival cells are probed at once. Each takes a base, and its kind's extra."""
        parts: dict[int | None, tuple[float, int]] = {None: (start, slots)}
        if slots > 1:
            parts[rival.kind] = start * copies / others / 10, min(copies, slots)
        for part, (weight, takers) in parts.items():
            whole = shares.share((pot, target_name), ("probed", part), weight)
            share = shares.share(("strength", rival.kind), rival_name, parent=whole)
            shares.charge(where, options, share, 1 / takers)

    # A step that misses the target goes to the rivals that it probes. One that hits it, to all.
    when_probed("miss", [miss], min(probes, others), 1)
    shares.charge(
        where, [hit, *both], shares.share(("hit", target_name), rival_name, copies), 1 / copies
    )
    if both:
        when_probed("hit", both, probes - 1, others / 4)
    if switch := problem.switch_cost / problem.cost:
        for move, share, amount in (
            (hit, shares.share(("switch", target_name), rival_name, copies), switch / copies),
            (miss, shares.share(("switch", target_name, rival.kind), rival_name), switch),
        ):
            elsewhere = [_NEITHER, 1 + (_FIRST + _SECOND - move) - STOPS]
            switches = [each + _MOVES for each in (move, *both)]
            shares.charge(where, switches, share, amount, elsewhere)
    rivals = others if others > 1 else 0
    shares.charge_errors(
        where, (target_name, rival_name, rival.kind), copies, rivals, 1 / problem.cost
    )


def _targets(problem: Problem, effort: Effort) -> list[Target]:
    kinds, logs = kinds_of(problem), log_prior(problem)
    prior = np.exp(logs - np.logaddexp.reduce(logs))
    counts = Counter(zip(kinds.of_cell.tolist(), prior.tolist(), strict=True))
    places = 3 if problem.switch_cost else 1
    most = max(math.isqrt(2 * effort.most_pairs(3 * places**2)), 2)
    if len(counts) * kinds.num_modes > most:
        return _merged(problem, prior, most, effort)
    targets = []
    for number, ((kind, chance), cells) in enumerate(counts.items()):
        f, g = kinds.pairs[kind]
        for strength, start in zip(*chain_of(g)[:2], strict=True):
            assert strength is not None
            targets.append(Target(number, cells, chance * start, ((f, strength),)))
    return targets


def _merged(problem: Problem, prior: Floats, most: int, effort: Effort) -> list[Target]:
    """Fewer kinds, each as informative as any of its cells, and as unlikely."""
    kinds = kinds_of(problem)
    experiments = [tuple((f, mode) for mode in chain_of(g).laws if mode) for f, g in kinds.pairs]
    if len(experiments) > effort.most_measurements(kinds.distributions[0]) / kinds.num_modes:
        experiments = [PERFECT] * len(experiments)
    strengths = {each: _strength(each) for each in dict.fromkeys(experiments)}
    keys = np.array([strengths[each] for each in experiments])[kinds.of_cell], np.log(prior)
    varying = [key for key in keys if np.ptp(key) > 0]
    bins = int(most ** (1 / max(len(varying), 1)))
    labels = np.zeros(problem.num_cells, np.int64)
    for key in varying:
        key = np.maximum(key, np.quantile(key, 0.01))
        labels = bins * labels + np.digitize(key, np.linspace(key.min(), key.max(), bins + 1)[1:-1])
    targets = []
    for label in np.unique(labels).tolist():
        cells = np.flatnonzero(labels == label)
        every = (pair for kind in np.unique(kinds.of_cell[cells]) for pair in experiments[kind])
        targets.append(Target(label, len(cells), prior[cells].min(), tuple(dict.fromkeys(every))))
    return targets


def _strength(experiment: Experiment) -> float:
    """The log of a typical log-likelihood ratio's size. It only sorts cells into kinds."""
    sizes = [np.abs(log_likelihood_ratio(f, g, f.quantile(_LEVELS))) for f, g in experiment]
    return math.log(np.clip(sizes, 1e-3, 20).mean(axis=1).max())
