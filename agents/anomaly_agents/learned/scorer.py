"""The network for the scored view, run without torch. One set of weights fits every problem.

The problem's description and the episode's summary make a context. One small network then scores
each listed cell, from the cell's own row and that context. The context also weighs the row's
numbers directly, as the constants of an index would, and scores stopping.
"""

from collections.abc import Mapping

import numpy as np

from anomaly_agents.learned.families import SURELY_STOP
from anomaly_agents.learned.network import ROWS_IN_CACHE, Weights, relu
from anomaly_gym import Problem
from anomaly_gym.search.views.ranked import Ranked
from anomaly_gym.search.views.scored import DESCRIPTION_WIDTH, FIRST_CELL
from anomaly_gym.search.views.scored_features import CELL_WIDTH, PRESSURE, SUMMARY_WIDTH
from anomaly_gym.support.arrays import Observations
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import kernel

CONTEXT, CELL, INNER, STOP = 64, 32, 16, 16
LEAK = 0.125
"""The slope below 0 in the cells' layers. Without it, most of their units die in training."""

LAYERS = {
    "problem_in": (DESCRIPTION_WIDTH, 64),
    "problem_out": (64, CONTEXT),
    "summary": (SUMMARY_WIDTH, CONTEXT),
    "context": (CONTEXT, CELL + CELL_WIDTH + STOP),
    "cell_in": (CELL_WIDTH, CELL),
    "cell_inner": (CELL, INNER),
    "cell_out": (INNER, 1),
    "stop_out": (STOP, 1),
    "stop_direct": (1, 1),
}
"""The numbers of inputs and outputs of each layer."""

_RULED_OUT = 1e-6  # A cell's probability, as a share of that of the leader's closest rival.
_STOP, _LEADER = 0, 1  # Places in a scored action.


class Scorer:
    """It takes the weights of a `ScorerPolicy`, and refuses any of the wrong shape."""

    def __init__(self, weights: Mapping[str, Weights]) -> None:
        self._layers = {}
        for name, shape in LAYERS.items():
            matrix, bias = weights[f"actor.{name}.weight"].T, weights[f"actor.{name}.bias"]
            if (matrix.shape, bias.shape) != (shape, shape[1:]):
                raise InputError(
                    f"layer {name} must have weights of shape {shape[::-1]} and a bias of shape "
                    f"{shape[1:]}, got {matrix.T.shape} and {bias.shape}"
                )
            self._layers[name] = np.ascontiguousarray(matrix), bias

    def choose(self, features: Observations) -> Weights:
        """The actions for a batch from one problem."""
        listed = (features.shape[1] - FIRST_CELL) // CELL_WIDTH
        actions = np.empty((len(features), 1 + listed), np.float32)
        problem = np.maximum(self._dense("problem_in", features[:1, :DESCRIPTION_WIDTH]), 0)
        bias = self._dense("problem_out", problem).ravel() + self._layers["summary"][1]
        step = max(2 * ROWS_IN_CACHE // listed, 1)
        for first in range(0, len(features), step):
            self._score(features[first : first + step], bias, actions[first : first + step])
        return actions

    def _dense(self, name: str, values: Weights) -> Weights:
        matrix, bias = self._layers[name]
        return values @ matrix + bias

    def _score(self, features: Observations, bias: Weights, actions: Weights) -> None:
        layers = self._layers
        summary = features[:, DESCRIPTION_WIDTH:FIRST_CELL]
        hidden = summary @ layers["summary"][0]
        relu(hidden, bias)
        context = self._dense("context", hidden)
        cells = features[:, FIRST_CELL:].reshape(-1, CELL_WIDTH)
        hidden = cells @ layers["cell_in"][0]
        _add_context(hidden, layers["cell_in"][1], context)
        hidden = hidden @ layers["cell_inner"][0]
        _leak(hidden, layers["cell_inner"][1])
        _add_direct(self._dense("cell_out", hidden), cells, context, actions)
        actions[:, :1] = self._dense("stop_out", np.maximum(context[:, -STOP:], 0))
        actions[:, :1] += self._dense("stop_direct", summary[:, PRESSURE, None])


@kernel
def _add_context(hidden: Weights, bias: Weights, context: Weights) -> None:
    listed = len(hidden) // len(context)
    for row in range(len(context)):
        for cell in range(row * listed, (row + 1) * listed):
            for unit in range(CELL):
                total = hidden[cell, unit] + bias[unit] + context[row, unit]
                hidden[cell, unit] = max(total, total * np.float32(LEAK))


@kernel
def _leak(hidden: Weights, bias: Weights) -> None:
    for cell in range(len(hidden)):
        for unit in range(INNER):
            total = hidden[cell, unit] + bias[unit]
            hidden[cell, unit] = max(total, total * np.float32(LEAK))


@kernel
def _add_direct(scores: Weights, cells: Weights, context: Weights, actions: Weights) -> None:
    listed = actions.shape[1] - 1
    for row in range(len(actions)):
        for slot in range(listed):
            total = scores[row * listed + slot, 0]
            for place in range(CELL_WIDTH):
                total += cells[row * listed + slot, place] * context[row, CELL + place]
            actions[row, 1 + slot] = total


def safeguard(problem: Problem, ranked: Ranked, scores: Weights) -> None:
    """Make the scores stop once it is sure, and probe the leader if every probe would be wasted.

    On a problem unlike those of its training, the general agent's network may stay with cells that
    are long ruled out, to spare a switch, or never stop. Both limits lie far beyond the choices of
    a network that plays well.
    """
    _safeguard(ranked, problem.num_probes, SURELY_STOP * problem.cost, scores)


@kernel
def _safeguard(ranked: Ranked, num_probes: int, sure_error: float, scores: Weights) -> None:
    for row in range(len(scores)):
        cells, chances = ranked.cells[row], ranked.chances[row]
        of_cells = scores[row, _LEADER:]
        ruled_out = _RULED_OUT * chances[cells[1]]

        best_in_doubt = of_cells[0]
        for slot in range(1, len(cells)):
            if chances[cells[slot]] >= ruled_out:
                best_in_doubt = max(best_in_doubt, of_cells[slot])
        wasted_probes = 0
        for slot in range(1, len(cells)):
            if chances[cells[slot]] < ruled_out and of_cells[slot] >= best_in_doubt:
                wasted_probes += 1

        if wasted_probes >= num_probes:
            scores[row, _LEADER] = np.inf
        if ranked.error[row] <= sure_error:
            scores[row, _STOP] = np.inf
