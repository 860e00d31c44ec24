"""Each pair's own optimum: a dynamic programme on a line of log odds, by policy iteration.

A belief between two nodes is split between them, and one beyond the last between that node and
certainty. The value is concave in the belief, so that can only lower it.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anomaly_agents.bounds.experiment import exact_moves
from anomaly_agents.bounds.pairs.ledger import NAME_THIRD, STOPS, Measurement, Pairs
from anomaly_gym.support.arrays import Floats, Ints

_ENTRIES_AT_ONCE = 2**19
_ROUNDING = 1e-12  # Sums of up to a few thousand positive terms are off by less, as a share.


class Programme:
    """Values and policies are `[pair, place, node]`. The odds are of the second hypothesis."""

    def __init__(self, pairs: Pairs, step: float, half: int) -> None:
        self._pairs, self.log_odds = pairs, step * np.arange(-half, half + 1)
        self._odds, self._reach = np.exp(self.log_odds), 2 * half + 1
        self._beliefs = np.array([np.ones(self._reach), self._odds]) / (1 + self._odds)
        self._ratios = np.exp(step * np.arange(-self._reach, self._reach + 1))
        self._masses = np.array([self._masses_of(own, step) for own in pairs.measurements])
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
        for own in self._parts():
            paid, later = self._option_values(own, costs, values)
            policy = (paid + later).argmin(axis=2)
            now = np.take_along_axis(paid, policy[:, :, None], 2).reshape(len(policy), -1, 1)
            yield own, policy, self._equations(own, policy), now

    def iterate(self, costs: Floats, values: Floats, uses: Floats | None = None) -> Floats:
        """The values of the improved policy. `uses` gets how often it pays each cost."""
        new = np.empty_like(values)
        for own, policy, equations, paid in self.improved(costs, values):
            new[own] = np.linalg.solve(equations, paid).reshape(policy.shape)
            if uses is not None:
                start = np.zeros_like(paid)
                start[np.arange(len(start)), self._start[own]] = 1
                visits = np.linalg.solve(equations.transpose(0, 2, 1), start)
                taken = policy[:, :, None] == np.arange(costs.shape[2])[:, None]
                by_node = taken * visits.reshape(len(policy), -1, 1, self._reach)
                uses[own] = by_node @ self._beliefs.T * self._scales[own]
        return np.maximum(new, 0)

    def proven(self, costs: Floats, values: Floats) -> Floats:
        """A lower bound for each pair, from any values that are not negative.

        Values that no option undercuts are a bound. These are scaled down until that is so.
        """
        shares = np.empty(len(values))
        for own in self._parts():
            paid, later = self._option_values(own, costs, values)
            fall = values[own, :, None] - later * (1 - _ROUNDING)
            allowed = np.divide(paid, fall, out=np.ones_like(paid), where=fall > paid)
            shares[own] = allowed.min(axis=(1, 2, 3))
        return np.asarray(shares * self.at_start(values) * (1 - _ROUNDING))

    def at_start(self, values: Floats) -> Floats:
        return np.asarray(values[np.arange(len(values)), 0, self._start])

    def _masses_of(self, measurement: Measurement, step: float) -> Floats:
        """Of each move under the first hypothesis. One that is left out ends the pair's costs."""
        parts = (exact_moves(part, step, self._reach) for part in measurement)
        return np.asarray(
            functools.reduce(lambda one, other: np.convolve(one, other, "same"), parts)
        )

    def _parts(self) -> Iterator[slice]:
        pairs, places, options, _ = self._pairs.sharing.shape
        states = places * self._reach
        size = max(_ENTRIES_AT_ONCE // (states * max(2 * states, options)), 1)
        return (slice(first, first + size) for first in range(0, pairs, size))

    def _option_values(self, own: slice, costs: Floats, values: Floats) -> tuple[Floats, Floats]:
        """`[pair, place, option, node]`: what each option costs now, and later."""
        paid = (costs[own] * self._scales[own]) @ self._beliefs
        paid += np.where(self._is_barred[own], np.inf, 0)[:, None, :, None]

        # Times 1 + odds, a value is constant past the top node, and as the odds below the first.
        reach, scaled = self._reach, values[own] * (1 + self._odds)
        below = scaled[..., :1] * self._ratios[:reach]
        line = np.concatenate([below, scaled, scaled[..., -1:].repeat(reach, -1)], -1)
        masses, later = self._masses[self._pairs.measured[own]], np.zeros_like(paid[:, :1])
        for place in np.unique(self._pairs.leads_to):
            moves = np.flatnonzero(self._pairs.leads_to == place)
            windows = sliding_window_view(line[:, place], reach, -1).copy()
            later[:, 0, STOPS + moves] = masses[:, moves] @ windows / (1 + self._odds)
        return paid, later

    def _equations(self, own: slice, policy: Ints) -> Floats:
        """The identity less the chances of going from each state to each."""
        (pairs, places, nodes), moves = policy.shape, np.maximum(policy - STOPS, 0)
        numbers = self._pairs.measured[own][np.arange(pairs)[:, None, None], moves]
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
        return self._masses[:, ::-1].cumsum(axis=1)[:, ::-1], (self._masses * self._ratios).cumsum(
            1
        )
