"""Value iteration from zero. Every sweep's values are lower bounds on the true ones.

Values are in units of c, and scaled so that the leader's posterior weighs 1.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from anomaly_agents.solver.experiment import line_transitions
from anomaly_agents.solver.lattice import Lattice
from anomaly_agents.solver.stages import Stage, subsets
from anomaly_agents.solver.table_policy import Table
from anomaly_gym import Problem
from anomaly_gym.problem import log_prior, one_pair

# Far more than the rounding of float64 can add up to.
_ROUNDING_ALLOWANCE = 1e-9


class ValueIteration:
    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        self._problem, self._lattice = problem, lattice
        self._rivals = lattice.rival_weights()
        self._values = np.zeros(lattice.states)
        self._going_on = np.zeros(lattice.states)
        self._choices = np.zeros(lattice.states, np.int32)

    def sweeps(self) -> Iterator[float]:
        """Improve the values for ever, and yield the most that each sweep raised a state's."""
        problem, lattice = self._problem, self._lattice
        matrix = line_transitions(*one_pair(problem, "the solver"), lattice)
        stages = [Stage.build(lattice, marks + 1) for marks in range(problem.num_probes)]
        tables = [np.zeros(lattice.states * stage.columns) for stage in stages[:-1]]
        while True:
            last = self._values
            for stage, table in zip(stages, tables, strict=False):
                stage.apply(matrix, last, table, None)
                last = table
            self._going_on[:] = np.inf
            self._going_on[-1] = 0.0  # Only the leader is left, and no line leads there.
            stages[-1].apply(matrix, last, self._going_on, self._choices)
            self._going_on += 1 + self._rivals

            values = np.minimum(self._rivals / problem.cost, self._going_on)
            rise = float(np.max((values - self._values) / (1 + self._rivals)))
            self._values = values
            yield rise

    def lower_bound(self) -> float:
        """On the risk. Each prior weight is shared between its two neighbours on the lattice."""
        lattice = self._lattice
        weights, offsets = lattice.weights(), lattice.offsets()
        prior = np.sort(np.exp(log_prior(self._problem)))[::-1]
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
        return float(self._problem.cost * total / prior.sum()) * (1 - _ROUNDING_ALLOWANCE)

    def table(self) -> Table:
        masks = subsets(self._lattice.num_cells, self._problem.num_probes).astype(np.uint32)
        going_on = (self._going_on / (1 + self._rivals)).astype(np.float32)
        return Table(self._lattice, going_on, masks[self._choices])
