"""Counting switches: probes of a cell that the time step before did not probe."""

import numpy as np

from anomaly_gym.engine.batch import Engine
from anomaly_gym.support.arrays import Bools, Ints, Tallies
from anomaly_gym.support.compiled import Count, as_count, kernel


class SwitchCounter:
    """`counts` holds each lane's switches so far. An episode's first step has none."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._num_probes = as_count(engine.problem.num_probes)
        # A lane's clock never goes back, so the times of earlier episodes need no clearing.
        self._clocks = np.ones(engine.num_lanes, np.int64)
        self._last_probed = np.zeros((engine.num_lanes, engine.problem.num_cells), np.int64)
        self._last_cells = np.zeros(engine.num_lanes, np.int64)  # All that one probe needs.
        self.counts = np.zeros(engine.num_lanes, np.int64)

    def narrowed(self, engine: Engine, lanes: Ints) -> "SwitchCounter":
        """The counter for an engine narrowed to these lanes."""
        narrow = SwitchCounter(engine)
        for name in ("_clocks", "_last_probed", "_last_cells", "counts"):
            setattr(narrow, name, getattr(self, name).take(lanes, axis=0))
        return narrow

    def note(self, actions: Ints) -> None:
        """Call this after every step of the engine."""
        engine = self._engine
        if len(self._num_probes) == 1:
            listed, last = as_count(actions.shape[1] - 1), self._last_cells
            _note_one_probe(actions.ravel(), listed, engine.probed, engine.steps, last, self.counts)
        else:
            _note(
                actions,
                self._num_probes,
                engine.probed,
                engine.steps,
                self._clocks,
                self._last_probed,
                self.counts,
            )


@kernel
def _note_one_probe(
    actions: Ints, listed: Count, probed: Bools, steps: Tallies, last_cells: Ints, counts: Ints
) -> None:
    for lane in range(len(probed)):
        cell, last = actions[np.uint64(lane * (1 + len(listed)) + 1)], last_cells[lane]
        count = counts[lane] + (probed[lane] & (cell != last))
        counts[lane] = count if steps[lane] > np.uint32(1) else 0
        last_cells[lane] = cell if probed[lane] else last


@kernel
def _note(
    actions: Ints,
    num_probes: Count,
    probed: Bools,
    steps: Tallies,
    clocks: Ints,
    last_probed: Ints,
    counts: Ints,
) -> None:
    for lane in range(len(probed)):
        if probed[lane]:
            clocks[lane] += 1
            for slot in range(len(num_probes)):
                cell = np.uint64(actions[lane, 1 + slot])
                counts[lane] += last_probed[lane, cell] < clocks[lane] - 1
                last_probed[lane, cell] = clocks[lane]
        counts[lane] *= steps[lane] > 1
