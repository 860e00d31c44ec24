"""A trained policy network, run without torch."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.elementary import tanh

Weights = NDArray[np.float32]
ACTIVATIONS = ("tanh", "relu")

ROWS_IN_CACHE = 1024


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
        return best_options(self.scores(observations), self.options)

    def scores(self, observations: Observations) -> Weights:
        scores = np.empty((len(observations), sum(self.options)), np.float32)
        for first in range(0, len(observations), ROWS_IN_CACHE):
            rows = slice(first, first + ROWS_IN_CACHE)
            np.matmul(self._hidden(observations[rows]), self._matrices[-1], out=scores[rows])
        return scores + self.layers[-1][1]

    @functools.cached_property
    def _matrices(self) -> list[Weights]:
        return [np.ascontiguousarray(matrix.T) for matrix, _ in self.layers]

    def _hidden(self, values: Any) -> Any:
        for matrix, (_, bias) in zip(self._matrices[:-1], self.layers, strict=False):
            values = values @ matrix
            (_tanh if self.activation == "tanh" else relu)(values, bias)
        return values


@kernel
def relu(values: Weights, bias: Weights) -> None:
    for row in range(len(values)):
        for unit in range(len(bias)):
            values[row, unit] = max(values[row, unit] + bias[unit], np.float32(0))


@kernel
def _tanh(values: Weights, bias: Weights) -> None:
    for row in range(len(values)):
        for unit in range(len(bias)):
            values[row, unit] = tanh(values[row, unit] + bias[unit])


def best_options(scores: Any, options: Sequence[int]) -> Ints:
    """For each entry of the action, the best of its `options`, whose scores stand side by side."""
    ends = np.cumsum(options)
    best = [
        scores[:, end - count : end].argmax(axis=1)
        for end, count in zip(ends, options, strict=True)
    ]
    return np.stack(best, axis=1)
