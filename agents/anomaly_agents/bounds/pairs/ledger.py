"""How each hypothesis shares its costs out among its rivals. Any shares give a bound."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from anomaly_agents.bounds.experiment import Experiment
from anomaly_gym.support.arrays import Floats, Ints

NAME_FIRST, NAME_SECOND, NAME_THIRD = range(3)
STOPS = 3
"""A pair's options are these ways to stop, and then its moves."""

Measurement = tuple[Experiment, ...]
"""Independent parts, each with its laws under the first hypothesis and under the second."""

_WHOLE = 0  # The share that is always 1.
_FIRST_GIVING_UP = 0.2


class Ledger:
    """A cost is a sum of shares. Those of one `pot` add up to its parent share, or to 1.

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
        (own, rival, answer), naming = names, (NAME_SECOND, NAME_FIRST)[where[1]]
        rest = self.share(("errors", own), None)
        self.charge(where, [naming], self.share(("named", own, answer), rival, parent=rest), error)
        if rivals:
            little = self.share(("errors", own), rival, _FIRST_GIVING_UP * copies / rivals)
            self.charge(where, [naming, NAME_THIRD], little, error / copies)

    def closed(self) -> "Sharing":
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
        """Of the bound in each logit, from how often each cost is paid."""
        parts, by_share = self._parts(logits), self.matrix.T @ uses.ravel()
        of_children = np.bincount(self.parents, by_share * parts, len(parts))
        by_part = by_share * parts[self.parents] + of_children
        return np.asarray(parts * (by_part - np.bincount(self.pots, parts * by_part)[self.pots]))

    def _parts(self, logits: Floats) -> Floats:
        weights = np.exp(logits)
        return np.asarray(weights / np.bincount(self.pots, weights)[self.pots])


class Pairs(NamedTuple):
    """The problems with two hypotheses that a problem falls into."""

    weights: Floats  # `[pair, side]`: the prior, times the number of pairs that are alike.
    measurements: list[Measurement]
    measured: Ints  # `[pair, move]`: the measurement's number, or -1 for no such move.
    leads_to: Ints  # Each move's next place.
    sharing: Sharing
    has_third: bool
    reach: float  # Log odds beyond which no pair would go on.
    refund: float = 0.0  # What the pairs are charged and a policy is not.
    failures: tuple[float, ...] = (0.0,)  # For each measurement, the chance of a stop in its place.
