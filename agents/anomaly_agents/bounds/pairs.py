"""The lower bound from pairs of hypotheses, for any task. `docs/reference/proofs.md` proves it.

Each hypothesis shares its costs out among its rivals. That turns a problem into `Pairs`, each a
problem with two hypotheses, whose optimum a `Programme` finds. The sum of those optima is a lower
bound for any shares. We climb to good shares on a coarse lattice, and prove the bound on a fine
one.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anomaly_agents.bounds.experiment import Experiment, exact_moves
from anomaly_gym.distributions import Distribution, Exponential, Normal
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.progress import show_progress

NAME_FIRST, NAME_SECOND, NAME_THIRD = range(3)
STOPS = 3
"""A pair's options are these ways to stop, and then its moves."""

Measurement = tuple[Experiment, ...]
"""Independent parts, each with its distributions under the first and the second hypothesis."""

_WHOLE = 0  # The share that is always 1.
_FIRST_GIVING_UP = 0.2

_COARSE, _FINE = 0.5, 0.05  # The steps of the lattices, in spreads of a weak measurement.
_MARGIN, _FARTHEST = 1.0, 300.0
_FIRST_RATE, _MOMENTUM, _MEMORY = 0.3, 0.8, 0.98  # Adam's settings.
_MOST_LOGIT = 12.0
_ROOM = 1.1  # A finer lattice has higher values, and giving up must not undercut them.
_MOST_ITERATIONS, _SETTLED = 40, 1e-11

_ENTRIES_AT_ONCE = 2**19
_ROUNDING = 1e-12  # Sums of up to a few thousand positive terms are off by less, as a share.

_FEWEST_NODES, _MOST_STATES = 21, 2401
_FEWEST_ROUNDS, _USUAL_ROUNDS, _USUAL_WORK = 40, 250, 2e10
_FINAL_ITERATIONS = 5


class Pairs(NamedTuple):
    """The problems with two hypotheses that a problem falls into."""

    weights: Floats  # `[pair, side]`: the prior, times the number of pairs that are alike.
    measurements: list[Measurement]
    measured: Ints  # `[pair, move]`: the measurement's number, or -1 for no such move.
    leads_to: Ints  # Each move's next place.
    sharing: "Sharing"
    has_third: bool  # Whether there is an answer beyond the pair's two.
    reach: float  # Log odds beyond which no pair would go on.
    refund: float = 0.0  # What the pairs are charged and a policy is not.
    failures: tuple[float, ...] = (0.0,)  # For each measurement, the chance of a stop in its place.


def bound_from_pairs(
    make_pairs: Callable[["Effort"], Pairs], work: float, progress: bool | None
) -> float:
    """A lower bound on the risk / c. `make_pairs` splits the problem as finely as is affordable."""
    effort = Effort(work)
    percent = [0]
    with show_progress("parts of the bound", 100, lambda: percent[0], progress):
        pairs = make_pairs(effort)
        shape = pairs.sharing.shape
        spread = _weak_spread(pairs)
        coarse = _programme(pairs, _COARSE * spread, effort.coarse_nodes(shape))
        costs, values = _climb(pairs, coarse, effort.rounds(shape), percent)
        fine = _programme(pairs, _FINE * spread, effort.fine_nodes(shape))
        values = np.apply_along_axis(
            lambda row: np.interp(fine.log_odds, coarse.log_odds, row), 2, values
        )
        return max(_settle(fine, costs, values) - pairs.refund, 0.0)


class CostShares:
    """A record of how each hypothesis shares its costs out among its rivals.

    A cost is a sum of shares. The shares of one `pot` add up to its parent share, or to 1.

    Costs are `[pair, place, option, side]`, in units of c. The side is the true hypothesis, and the
    place is what the last move probed, where that matters.
    """

    def __init__(self, pairs: int, places: int, moves: int) -> None:
        self.shape = pairs, places, STOPS + moves, 2
        self._numbers = np.arange(np.prod(self.shape)).reshape(self.shape)
        self._pots: dict[Hashable, int] = {None: 0}
        self._shares: dict[Hashable, int] = {None: _WHOLE}
        self._rows: list[tuple[int, int, float]] = [(0, _WHOLE, 1.0)]
        self._entries: list[tuple[int, int, float]] = []

    def share(self, pot: Hashable, name: Hashable, start: float = 1.0, parent: int = _WHOLE) -> int:
        """The number of a share. Those of a pot begin in proportion to their `start`."""
        if (key := (pot, parent, name)) not in self._shares:
            self._shares[key] = len(self._rows)
            self._rows.append((self._pots.setdefault(key[:2], len(self._pots)), parent, start))
        return self._shares[key]

    def charge(
        self,
        where: tuple[int, int],
        options: Iterable[int],
        share: int,
        amount: float,
        places: Any = slice(None),
    ) -> None:
        """Add that share of an amount to these options, at a pair and side."""
        pair, side = where
        for option in options:
            costs = self._numbers[pair, places, option, side].tolist()
            self._entries += [(cost, share, amount) for cost in costs]

    def charge_errors(
        self,
        where: tuple[int, int],
        names: tuple[Hashable, Hashable, Hashable],
        copies: int,
        rivals: int,
        error: float,
    ) -> None:
        """Every rival takes a little of any error, and those of the answer named take the rest.

        `names` are of the true hypothesis, the rival and its answer. The rival stands for so many
        `copies`, each with an answer of its own. `rivals` is 0 if there is no third answer.
        """
        truth, rival, answer = names
        _, side = where
        naming = NAME_SECOND if side == 0 else NAME_FIRST
        rest = self.share(("errors", truth), None)
        self.charge(
            where, [naming], self.share(("named", truth, answer), rival, parent=rest), error
        )
        if rivals:
            little = self.share(("errors", truth), rival, _FIRST_GIVING_UP * copies / rivals)
            self.charge(where, [naming, NAME_THIRD], little, error / copies)

    def closed(self) -> "Sharing":
        """The finished record, as a function from logits to costs."""
        from scipy import sparse

        costs, shares, amounts = zip(*self._entries, strict=True)
        pots, parents, starts = map(np.array, zip(*self._rows, strict=True))
        matrix = sparse.csr_array((amounts, (costs, shares)), (self._numbers.size, len(pots)))
        return Sharing(self.shape, matrix, pots, parents, np.log(starts))


class Sharing(NamedTuple):
    """Shares are a softmax of logits within each pot, so they are always valid."""

    shape: tuple[int, ...]
    matrix: Any
    pots: Ints
    parents: Ints
    first_logits: Floats

    def costs(self, logits: Floats) -> Floats:
        parts = self._parts(logits)
        return np.asarray(self.matrix @ (parts * parts[self.parents])).reshape(self.shape)

    def combined(self, amounts: Floats) -> "Sharing":
        """The same shares for new options, each of which costs `amounts[new, old]` of the old."""
        from scipy import sparse

        pairs, places, _, sides = self.shape
        combining = sparse.kron(sparse.identity(pairs * places), np.kron(amounts, np.eye(sides)))
        matrix = sparse.csr_array(combining @ self.matrix).sorted_indices()
        return self._replace(shape=(pairs, places, len(amounts), sides), matrix=matrix)

    def slopes(self, logits: Floats, uses: Floats) -> Floats:
        """The slope of the bound in each logit, from how often each cost is paid."""
        parts = self._parts(logits)
        by_share = self.matrix.T @ uses.ravel()
        of_children = np.bincount(self.parents, by_share * parts, len(parts))
        by_part = by_share * parts[self.parents] + of_children
        return np.asarray(parts * (by_part - np.bincount(self.pots, parts * by_part)[self.pots]))

    def _parts(self, logits: Floats) -> Floats:
        weights = np.exp(logits)
        return np.asarray(weights / np.bincount(self.pots, weights)[self.pots])


class Programme:
    """Each pair's optimum: a dynamic programme on a line of log odds, solved by policy iteration.

    A belief between two nodes is split between them, and one beyond the last between that node and
    certainty. The value is concave in the belief, so that can only lower it.

    Values and policies are `[pair, place, node]`. The odds are of the second hypothesis.
    """

    def __init__(self, pairs: Pairs, step: float, half: int) -> None:
        self._pairs = pairs
        self.log_odds = step * np.arange(-half, half + 1)
        self._odds = np.exp(self.log_odds)
        self._reach = 2 * half + 1
        self._beliefs = np.array([np.ones(self._reach), self._odds]) / (1 + self._odds)
        self._ratios = np.exp(step * np.arange(-self._reach, self._reach + 1))
        self._masses = np.array([self._masses_of(each, step) for each in pairs.measurements])
        self._masses *= 1 - np.array(pairs.failures)[:, None]

        # A pair starts at the node nearest its prior odds, and what is left goes into its costs.
        weights = np.maximum(pairs.weights, 0)
        odds = np.log(weights[:, 1] + 1e-300) - np.log(weights[:, 0] + 1e-300)
        self._start = half + np.clip(np.rint(odds / step).astype(np.int64), -half, half)
        self._scales = (weights / self._beliefs.T[self._start])[:, None, None]
        self._is_barred = np.pad(pairs.measured < 0, [(0, 0), (STOPS, 0)])
        self._is_barred[:, NAME_THIRD] = not pairs.has_third

    def improved(self, costs: Floats, values: Floats) -> Iterator[tuple[slice, Ints, Any, Floats]]:
        """For some pairs at a time: the best options for these values, and their equations."""
        for chunk in self._chunks():
            paid, later = self._option_values(chunk, costs, values)
            policy = (paid + later).argmin(axis=2)
            now = np.take_along_axis(paid, policy[:, :, None], 2).reshape(len(policy), -1, 1)
            yield chunk, policy, self._equations(chunk, policy), now

    def iterate(self, costs: Floats, values: Floats, uses: Floats | None = None) -> Floats:
        """The values of the improved policy. `uses` gets how often it pays each cost."""
        new = np.empty_like(values)
        for chunk, policy, equations, paid in self.improved(costs, values):
            new[chunk] = np.linalg.solve(equations, paid).reshape(policy.shape)
            if uses is not None:
                start = np.zeros_like(paid)
                start[np.arange(len(start)), self._start[chunk]] = 1
                visits = np.linalg.solve(equations.transpose(0, 2, 1), start)
                taken = policy[:, :, None] == np.arange(costs.shape[2])[:, None]
                by_node = taken * visits.reshape(len(policy), -1, 1, self._reach)
                uses[chunk] = by_node @ self._beliefs.T * self._scales[chunk]
        return np.maximum(new, 0)

    def proven(self, costs: Floats, values: Floats) -> Floats:
        """A lower bound for each pair, from any values that are not negative.

        Values that no option undercuts are a bound. These are scaled down until that is so.
        """
        shares = np.empty(len(values))
        for chunk in self._chunks():
            paid, later = self._option_values(chunk, costs, values)
            fall = values[chunk, :, None] - later * (1 - _ROUNDING)
            allowed = np.divide(paid, fall, out=np.ones_like(paid), where=fall > paid)
            shares[chunk] = allowed.min(axis=(1, 2, 3))
        return np.asarray(shares * self.at_start(values) * (1 - _ROUNDING))

    def at_start(self, values: Floats) -> Floats:
        return np.asarray(values[np.arange(len(values)), 0, self._start])

    def _masses_of(self, measurement: Measurement, step: float) -> Floats:
        """Each move's mass under the first hypothesis. One left out ends the pair's costs."""
        parts = (exact_moves(part, step, self._reach) for part in measurement)
        return np.asarray(
            functools.reduce(lambda one, other: np.convolve(one, other, "same"), parts)
        )

    def _chunks(self) -> Iterator[slice]:
        pairs, places, options, _ = self._pairs.sharing.shape
        states = places * self._reach
        size = max(_ENTRIES_AT_ONCE // (states * max(2 * states, options)), 1)
        return (slice(first, first + size) for first in range(0, pairs, size))

    def _option_values(self, chunk: slice, costs: Floats, values: Floats) -> tuple[Floats, Floats]:
        """`[pair, place, option, node]`: what each option costs now, and later."""
        paid = (costs[chunk] * self._scales[chunk]) @ self._beliefs
        paid += np.where(self._is_barred[chunk], np.inf, 0)[:, None, :, None]

        # Times 1 + odds, a value is constant past the top node, and as the odds below the first.
        reach = self._reach
        scaled = values[chunk] * (1 + self._odds)
        below = scaled[..., :1] * self._ratios[:reach]
        line = np.concatenate([below, scaled, scaled[..., -1:].repeat(reach, -1)], -1)
        masses = self._masses[self._pairs.measured[chunk]]
        later = np.zeros_like(paid[:, :1])
        for place in np.unique(self._pairs.leads_to):
            moves = np.flatnonzero(self._pairs.leads_to == place)
            windows = sliding_window_view(line[:, place], reach, -1).copy()
            later[:, 0, STOPS + moves] = masses[:, moves] @ windows / (1 + self._odds)
        return paid, later

    def _equations(self, chunk: slice, policy: Ints) -> Floats:
        """The identity less the chances of going from each state to each."""
        pairs, places, nodes = policy.shape
        moves = np.maximum(policy - STOPS, 0)
        numbers = self._pairs.measured[chunk][np.arange(pairs)[:, None, None], moves]
        every = np.arange(nodes)
        chances = sliding_window_view(self._masses, nodes, 1)[numbers, nodes - every]
        above, below = self._tails
        chances[..., -1] += above[numbers, 2 * nodes - every]
        chances[..., 0] += below[numbers, nodes - every - 1] * self._ratios[nodes + every]
        chances *= (policy >= STOPS)[..., None] * (_ROUNDING - 1) / (1 + self._odds[:, None])
        chances *= 1 + self._odds
        if places > 1:
            arrives = self._pairs.leads_to[moves][..., None] == np.arange(places)
            chances = arrives[..., None] * chances[..., None, :]
        return np.asarray(chances.reshape(pairs, places * nodes, -1) + np.eye(places * nodes))

    @functools.cached_property
    def _tails(self) -> tuple[Floats, Floats]:
        """The mass from each move up under the first hypothesis, and down under the second."""
        above = self._masses[:, ::-1].cumsum(axis=1)[:, ::-1]
        below = (self._masses * self._ratios).cumsum(axis=1)
        return above, below


@dataclass(frozen=True)
class Effort:
    """What fits in an amount of `work`, which is in about nanoseconds.

    Most of it goes to the ascent, and the rest to the finer lattice.
    """

    work: float

    def most_pairs(self, moves: int) -> int:
        return max(int(self.work / _FEWEST_ROUNDS / (1.5e5 + 1.2e4 * moves)), 1)

    def most_measurements(self, distributions: Iterable[Distribution]) -> int:
        has_formulas = all(
            isinstance(each, Exponential | Normal) or each.discrete for each in distributions
        )
        return int(self.work / (1.5e6 if has_formulas else 1e8))

    def rounds(self, shape: tuple[int, ...]) -> int:
        wanted = _USUAL_ROUNDS * math.sqrt(self.work / _USUAL_WORK)
        affordable = 0.6 * self.work / _work_of_iteration(shape, _FEWEST_NODES)
        return int(max(min(max(wanted, 100), affordable), _FEWEST_ROUNDS))

    def coarse_nodes(self, shape: tuple[int, ...]) -> int:
        return _most_nodes(shape, 0.6 * self.work / self.rounds(shape))

    def fine_nodes(self, shape: tuple[int, ...]) -> int:
        return _most_nodes(shape, 0.4 * self.work / _FINAL_ITERATIONS)


def _work_of_iteration(shape: tuple[int, ...], nodes: int) -> float:
    """One round of policy iteration, for costs of this shape."""
    pairs, places, options, _ = shape
    states = places * nodes
    return 3e5 + pairs * (states**3 / 12 + 40 * states**2 + options * (40 * states + nodes**2 / 4))


def _most_nodes(shape: tuple[int, ...], work: float) -> int:
    nodes = _FEWEST_NODES
    while (nodes + 2) * shape[1] <= _MOST_STATES and _work_of_iteration(shape, nodes + 2) <= work:
        nodes += 2
    return nodes


def _climb(
    pairs: Pairs, programme: Programme, rounds: int, percent: list[int]
) -> tuple[Floats, Floats]:
    """Improve the shares by Adam, and return their costs and the pairs' values.

    The bound is concave in the shares, and its slope in one is the use of what it pays for.
    """
    sharing, logits = pairs.sharing, pairs.sharing.first_logits
    mean, square = np.zeros_like(logits), np.zeros_like(logits)
    uses = np.zeros(sharing.shape)
    values = np.zeros((*sharing.shape[:2], len(programme.log_odds)))
    for done in range(rounds):
        costs = sharing.costs(logits)
        costs[:, :, NAME_THIRD] /= _ROOM
        if done == 0:
            for _ in range(3):
                values = programme.iterate(costs, values)
        values = programme.iterate(costs, values, uses)
        slopes = sharing.slopes(logits, uses)
        mean = _MOMENTUM * mean + (1 - _MOMENTUM) * slopes
        square = _MEMORY * square + (1 - _MEMORY) * slopes**2
        size = np.sqrt(square / (1 - _MEMORY ** (done + 1))) + 1e-30
        rate = _FIRST_RATE * (1 - done / rounds) ** 2
        logits = np.clip(logits + rate * mean / size, -_MOST_LOGIT, _MOST_LOGIT)
        percent[0] = 70 * done // rounds
    return sharing.costs(logits), values


def _settle(programme: Programme, costs: Floats, values: Floats) -> float:
    """Iterate until the values settle, and prove them. Stopping early only costs tightness."""
    for _ in range(_MOST_ITERATIONS):
        before = values
        values = programme.iterate(costs, values)
        if np.allclose(values, before, _SETTLED, 0):
            break
    return float(programme.proven(costs, values).sum())


def _programme(pairs: Pairs, step: float, most_nodes: int) -> Programme:
    reach = min(pairs.reach + _MARGIN, _FARTHEST)
    half = min(math.ceil(reach / step), most_nodes // 2)
    return Programme(pairs, reach / half, half)


def _weak_spread(pairs: Pairs) -> float:
    """About the standard deviation of a log-likelihood ratio."""
    some = pairs.measurements[:: 1 + len(pairs.measurements) // 30]
    distances = [squared_hellinger(*measurement[0][0]) for measurement in some]
    return max(math.sqrt(8 * np.quantile(distances, 0.1)), 1e-6)
