"""A trained policy network, run with NumPy alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anomaly_gym.support.arrays import Ints, Observations

Weights = NDArray[np.float32]
ACTIVATIONS = ("tanh", "relu")

_ROWS_IN_CACHE = 1024


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers of (matrix, bias), with the activation between them.

    The last layer scores every option of every entry of the action, and `options` says how many
    each entry has. The highest score is chosen.
    """

    layers: Sequence[tuple[Weights, Weights]]
    activation: str
    options: Sequence[int]

    def choose(self, observations: Observations) -> Ints:
        """A row of choices for each observation."""
        choices = np.empty((len(observations), len(self.options)), np.int64)
        for first in range(0, len(observations), _ROWS_IN_CACHE):
            rows = slice(first, first + _ROWS_IN_CACHE)
            choices[rows] = best_options(self._scores(observations[rows]), self.options)
        return choices

    def _scores(self, values: Any) -> Any:
        for depth, (matrix, bias) in enumerate(self.layers):
            if depth and self.activation == "tanh":
                np.tanh(values, out=values)
            elif depth:
                np.maximum(values, 0, out=values)
            values = values @ matrix.T
            values += bias
        return values


def best_options(scores: Any, options: Sequence[int]) -> Ints:
    """For each entry of the action, the best of its `options`, whose scores stand side by side."""
    parts = np.split(scores, np.cumsum(options)[:-1], axis=1)
    return np.stack([part.argmax(axis=1) for part in parts], axis=1)
