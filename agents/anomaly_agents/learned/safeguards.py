"""What keeps the general agent from searching for ever on a problem unlike those of its training.

There its network may stay with cells that are long ruled out, to spare a switch, or never stop.
Both limits lie far beyond the choices of a network that plays well.
"""

import numpy as np

from anomaly_agents.learned.network import Weights
from anomaly_gym import Problem
from anomaly_gym.search.views.ranked import Ranked
from anomaly_gym.support.compiled import kernel

SURELY_STOP = 1e-3
"""At a posterior error of this share of the cheapest step's cost, the network is not heeded."""

_RULED_OUT = 1e-6  # A cell's probability, as a share of that of the leader's closest rival.
_STOP, _LEADER = 0, 1  # Places in a scored action.


def safeguard(problem: Problem, ranked: Ranked, scores: Weights) -> None:
    """Make the scores stop once it is sure, and probe the leader if every probe would be wasted."""
    _safeguard(ranked, problem.num_probes, SURELY_STOP * problem.cost, scores)


@kernel
def _safeguard(ranked: Ranked, num_probes: int, sure_error: float, scores: Weights) -> None:
    for row in range(len(scores)):
        cells, chances, of_cells = ranked.cells[row], ranked.chances[row], scores[row, _LEADER:]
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
