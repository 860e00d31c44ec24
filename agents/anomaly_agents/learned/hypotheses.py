"""The policy for hypothesis tests: a network that weighs the hand-made indices.

From the posterior it gives a weight for each index, a bonus for each experiment, and a shift of the
stopping threshold. When all of these are 0, it plays by the first index and stops at an error of c.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from anomaly_agents.hypotheses import indices
from anomaly_gym import HypothesisTest
from anomaly_gym.hypotheses.beliefs import likeliest_answer
from anomaly_gym.support.arrays import Ints, Observations

INDICES: dict[str, indices.Index] = {
    "information": indices.mutual_information,
    "ejs": indices.extrinsic_divergence,
    "confirmation": indices.confirmation,
    "separation": indices.separation,
}

_LEADERS, _DEEPEST, _FARTHEST = 4, 2.0, 30.0
_USELESS, _BARRED = 1e-3, 100.0  # So that it cannot repeat for ever what tells nothing.
_BONUS = 0.3


@dataclass(frozen=True)
class Weigher:
    """Features are the network's `inputs`, then a row of U for each index, then the margin."""

    test: HypothesisTest
    names: Sequence[str]

    @property
    def inputs(self) -> int:
        return 2 * self.test.num_hypotheses + _LEADERS + len(self.names) + 1

    @property
    def outputs(self) -> int:
        return len(self.names) + self.test.num_experiments + 1

    @property
    def width(self) -> int:
        return self.inputs + len(self.names) * self.test.num_experiments + 1

    def features(self, observations: Observations) -> Observations:
        """Each index is per unit of price, as a share of its best. The margin is ln(c / error)."""
        test, chances = self.test, indices.chances_of(self.test, observations)
        worths = [INDICES[name](test.laws, chances) / test.prices for name in self.names]
        bests = [np.maximum(each.max(axis=1, keepdims=True), 1e-30) for each in worths]
        errors = likeliest_answer(test, observations.astype(np.float64))[1][:, None]
        margin = np.clip(np.log(test.cost / (errors + 1e-300)), -_FARTHEST, _FARTHEST)
        scale = test.threshold + np.log(test.num_hypotheses)
        depths = 1 + np.maximum(observations / scale, -_DEEPEST)
        leaders = np.pad(depths, [(0, 0), (_LEADERS, 0)], constant_values=1 - _DEEPEST)
        parts = [depths, chances, 2 * np.sort(leaders)[:, -_LEADERS - 1 : -1], np.tanh(margin / 3)]
        parts += [np.tanh(np.log(best) / 4) for best in bests]
        shares = [np.maximum(each / best, 0) for each, best in zip(worths, bests, strict=True)]
        return np.hstack([*parts, *shares, margin], dtype=np.float32)

    def scores(self, features: Any, outputs: Any) -> tuple[Any, Any]:
        """For the experiments, and for stopping. It takes NumPy's arrays or torch's tensors."""
        count = len(self.names)
        shares = features[:, self.inputs : -1].reshape(len(features), count, -1)
        weighed = shares[:, 0] + (outputs[:, :count, None] * shares).sum(1)
        bonus = _BONUS * outputs[:, count:-1] - _BARRED * (shares[:, 0] < _USELESS)
        return weighed + bonus, features[:, -1] + outputs[:, -1]

    def actions(self, features: Observations, outputs: Any) -> Ints:
        experiments, stop = self.scores(features, outputs)
        return np.where(stop >= 0, self.test.num_experiments, experiments.argmax(axis=1))
