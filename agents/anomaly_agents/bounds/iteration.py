"""Value iteration from zero. Every sweep's values are lower bounds on the true ones.

Values are in units of c, and scaled so that the leader's posterior weighs 1.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from anomaly_agents.bounds.experiment import Experiment, line_transitions
from anomaly_agents.bounds.lattice import Lattice
from anomaly_agents.bounds.spells import STEADY, Spells
from anomaly_agents.bounds.stages import Stage, subsets
from anomaly_agents.bounds.table_policy import Table
from anomaly_gym.support.arrays import Floats

ROUNDING_ALLOWANCE = 1e-9
"""Far more than the rounding of float64 can add up to."""


class Costs(NamedTuple):
    """In units of c. With one probe, a step may cost more at a normal cell than at the target."""

    error: float
    normal: float = 1.0
    target: float = 1.0
    giving_up: float = math.inf
    spells: Spells = STEADY


class ValueIteration:
    def __init__(self, experiment: Experiment, lattice: Lattice, probes: int, costs: Costs) -> None:
        assert probes == 1 or costs.normal == costs.target
        self._experiment, self._lattice, self._probes = experiment, lattice, probes
        self._costs, self._rivals = costs, lattice.rival_weights()
        self._values = np.zeros(lattice.states)
        self._going_on = np.zeros(lattice.states)
        self._choices = np.zeros(lattice.states, np.int32)

    def sweeps(self) -> Iterator[float]:
        """Improve the values for ever, and yield the most that each sweep raised a state's."""
        lattice, costs, total = self._lattice, self._costs, 1 + self._rivals
        matrix = line_transitions(self._experiment, lattice)
        own = np.append(lattice.weights()[::-1], np.ones(lattice.depth))  # At each place.
        patient, impatient = costs.spells.patient, costs.spells.impatient
        stopping = np.minimum(costs.error * self._rivals, costs.giving_up * total)
        stages = [Stage.build(lattice, marks + 1) for marks in range(self._probes)]
        tables = [np.zeros(lattice.states * stage.columns) for stage in stages[:-1]]

        def measure(last: Floats, steps: float, out: Floats) -> None:
            """The cost of the best probes, if they take so many steps, and the value after them."""
            extra = steps * (costs.target - costs.normal)
            out[:] = np.inf
            out[-1] = 0.0  # Only the leader is left, and no line leads there.
            stages[-1].apply(matrix, last, out, self._choices, extra * own if extra else None)
            out += steps * costs.normal * total

        while True:
            last = self._values
            for stage, table in zip(stages, tables, strict=False):
                stage.apply(matrix, last, table, None)
                last = table
            measure(last, patient.steps, self._going_on)
            values = np.minimum(stopping, self._going_on)
            if impatient is not None:
                success, measured = 1 - impatient.failure, np.empty(lattice.states)
                measure(last, impatient.steps / success, measured)
                values = np.minimum(values, success * measured + impatient.failure * stopping)

            rise = float(np.max((values - self._values) / total))
            self._values = values
            yield rise

    def lower_bound(self, prior: Floats) -> float:
        """On the risk / c. Each prior weight is shared between its neighbours on the lattice."""
        lattice = self._lattice
        weights, offsets = lattice.weights(), lattice.offsets()
        prior = np.sort(prior)[::-1] / prior.max()
        options = []
        for weight in prior[1:]:
            gap = min(int(np.searchsorted(-weights, -weight, side="right")) - 1, lattice.depth)
            share = (weight - weights[gap + 1]) / (weights[gap] - weights[gap + 1])
            options.append([each for each in ((gap, share), (gap + 1, 1 - share)) if each[1] > 0])
        total = 0.0
        for corner in itertools.product(*options):
            gaps, shares = zip(*sorted(corner), strict=True)
            state = offsets[np.arange(1, len(prior)), gaps].sum()
            total += np.prod(shares) * self._values[state]
        return float(total / prior.sum()) * (1 - ROUNDING_ALLOWANCE)

    def table(self) -> Table:
        masks = subsets(self._lattice.num_cells, self._probes).astype(np.uint32)
        going_on = (self._going_on / (1 + self._rivals)).astype(np.float32)
        return Table(self._lattice, going_on, masks[self._choices])
