"""Value iteration for one target among a few cells, on a lattice of posteriors.

A state is each cell's gap behind the leader in log posterior, in rising order and in whole steps.
A gap is at most `depth`, or else `depth + 1`, which stands for a cell that is ruled out.

`Lattice` numbers the states, `ValueIteration` improves their values, and a `Stage` takes the
expectation over one probe. Values are in units of c, and scaled so that the leader's posterior
weighs 1.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anomaly_agents.bounds.experiment import Experiment, best_masses
from anomaly_agents.bounds.search.spells import STEADY, Spells
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.compiled import kernel, rule

ROUNDING_ALLOWANCE = 1e-9
"""Far more than the rounding of float64 can add up to."""

Indices = NDArray[np.int32]

_ENTRIES_IN_CACHE = 50_000


@dataclass(frozen=True)
class Lattice:
    num_cells: int
    step: float
    depth: int

    @property
    def states(self) -> int:
        return math.comb(self.depth + self.num_cells, self.num_cells - 1)

    @property
    def lines(self) -> int:
        """The states of all cells but one."""
        return math.comb(self.depth + self.num_cells - 1, self.num_cells - 2)

    @property
    def line_length(self) -> int:
        """The places of one cell against the others' leader: out, then -depth to depth."""
        return 2 * self.depth + 2

    def weights(self) -> Floats:
        """For each gap, the cell's posterior over the leader's."""
        return np.append(np.exp(-self.step * np.arange(self.depth + 1)), 0.0)

    def offsets(self) -> Ints:
        """A state's number is the sum of `offsets[rank, gap]` over its cells."""
        gaps, ranks = range(self.depth + 2), range(1, self.num_cells)
        rows = [[math.comb(gap + rank - 1, rank) for gap in gaps] for rank in ranks]
        return np.array([[0] * len(gaps), *rows], np.int64)

    def rival_weights(self) -> Floats:
        """For each state, the total posterior of the other cells over the leader's."""
        totals = np.zeros(1)
        for rank in range(1, self.num_cells):  # The states whose gaps are at most g come first.
            by_gap = enumerate(self.weights())
            totals = np.concatenate(
                [totals[: math.comb(gap + rank - 1, gap)] + weight for gap, weight in by_gap]
            )
        return totals


class Costs(NamedTuple):
    """In units of c. With one probe, a step may cost more at a normal cell than at the target."""

    error: float
    normal: float = 1.0
    target: float = 1.0
    giving_up: float = math.inf
    spells: Spells = STEADY


@dataclass(frozen=True, eq=False)
class PolicyTable:
    """For each state, the risk / c of going on, and the ranks to probe as a bit mask."""

    lattice: Lattice
    going_on: NDArray[np.float32]
    probes: NDArray[np.uint32]


class ValueIteration:
    """Value iteration from zero. Every sweep's values are lower bounds on the true ones."""

    def __init__(self, experiment: Experiment, lattice: Lattice, probes: int, costs: Costs) -> None:
        assert probes == 1 or costs.normal == costs.target
        self._experiment = experiment
        self._lattice = lattice
        self._probes = probes
        self._costs = costs
        self._rivals = lattice.rival_weights()
        self._values = np.zeros(lattice.states)
        self._going_on = np.zeros(lattice.states)
        self._choices = np.zeros(lattice.states, np.int32)

    def sweeps(self) -> Iterator[float]:
        """Improve the values for ever, and yield the most that each sweep raised a state's."""
        lattice, costs = self._lattice, self._costs
        total = 1 + self._rivals
        matrix = _line_transitions(self._experiment, lattice)
        weight_at_place = np.append(lattice.weights()[::-1], np.ones(lattice.depth))
        patient, impatient = costs.spells.patient, costs.spells.impatient
        stopping = np.minimum(costs.error * self._rivals, costs.giving_up * total)
        stages = [Stage.build(lattice, marks + 1) for marks in range(self._probes)]
        tables = [np.zeros(lattice.states * stage.columns) for stage in stages[:-1]]

        def measure(last: Floats, steps: float, out: Floats) -> None:
            """The cost of the best probes, if they take so many steps, and the value after them."""
            extra = steps * (costs.target - costs.normal)
            out[:] = np.inf
            out[-1] = 0.0  # Only the leader is left, and no line leads there.
            stages[-1].apply(
                matrix, last, out, self._choices, extra * weight_at_place if extra else None
            )
            out += steps * costs.normal * total

        while True:
            last = self._values
            for stage, table in zip(stages, tables, strict=False):
                stage.apply(matrix, last, table, None)
                last = table
            measure(last, patient.steps, self._going_on)
            values = np.minimum(stopping, self._going_on)
            if impatient is not None:
                success = 1 - impatient.failure
                measured = np.empty(lattice.states)
                measure(last, impatient.steps / success, measured)
                values = np.minimum(values, success * measured + impatient.failure * stopping)

            rise = float(np.max((values - self._values) / total))
            self._values = values
            yield rise

    def lower_bound(self, prior: Floats) -> float:
        """A bound on the risk / c. Each prior weight is shared between its two neighbours."""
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

    def table(self) -> PolicyTable:
        masks = _subsets(self._lattice.num_cells, self._probes).astype(np.uint32)
        going_on = (self._going_on / (1 + self._rivals)).astype(np.float32)
        return PolicyTable(self._lattice, going_on, masks[self._choices])


def table_bytes(lattice: Lattice, num_probes: int) -> int:
    """An upper limit on the memory of all stages and the values."""
    cells = lattice.num_cells
    total = 48 * lattice.states + (4 << cells) + 24 * lattice.line_length**2
    for marks in range(1, num_probes + 1):
        total += 4 * (lattice.line_length + 1) * lattice.lines * math.comb(cells - 1, marks - 1)
        total += (4 if marks == num_probes else 12) * lattice.states * math.comb(cells, marks)
    return total


def _line_transitions(experiment: Experiment, lattice: Lattice) -> Floats:
    """`matrix[to, from]` over the places of a line, for values that are relative to the leader.

    A cell that falls more than `depth` behind is ruled out. One that gets that far ahead rules out
    the others, and the search then costs nothing more, so it needs no entry.
    """
    depth, reach = lattice.depth, 2 * lattice.depth + 1
    masses = best_masses(experiment, lattice.step, reach)
    places = np.arange(-depth, depth + 1)
    lead = lattice.step * np.maximum(places, 0)
    matrix = np.zeros((lattice.line_length, lattice.line_length))
    matrix[1:, 1:] = masses[reach + places[:, None] - places] * np.exp(lead[:, None] - lead)
    matrix[0, 1:] = np.cumsum(masses)[reach - depth - 1 - places] * np.exp(-lead)
    matrix[0, 0] = 1.0
    matrix[matrix < 1e-30] = 0.0  # Denormal products are slow, and dropping them keeps the bound.
    return matrix


def _subsets(size: int, count: int) -> Ints:
    """Every set of `count` ranks below `size`, as bit masks in rising order."""
    sets = itertools.combinations(range(size), count)
    return np.array(sorted(sum(1 << rank for rank in ranks) for ranks in sets), np.int64)


@dataclass(frozen=True)
class Stage:
    """The expectation over one of a step's K probes.

    Stage k has a table of the expected value after probing k marked cells, with a row for each
    state and a column for each set of k ranks. Hold all cells but one still, and that cell's places
    form a line. Probing it multiplies the line of values from stage k - 1 by a matrix. Where gaps
    tie, the marks go on the first of them, and the other columns are never used.

    For each line, `sources` says where its values are read in the last table, and `destinations`
    where they are written in this one.

    A line writes only its first `counts` places: those where the moving cell is the last marked
    one. So every entry is written by exactly one line.
    """

    sources: Indices
    counts: Indices
    destinations: Indices
    columns: int

    @classmethod
    def build(cls, lattice: Lattice, marks: int) -> "Stage":
        cells, columns = lattice.num_cells, math.comb(lattice.num_cells, marks)
        column_of = np.zeros(2**cells, np.int32)
        for masks in (_subsets(cells, marks - 1), _subsets(cells, marks)):
            column_of[masks] = np.arange(len(masks))
        earlier = _subsets(cells - 1, marks - 1)
        sources = np.empty((lattice.lines * len(earlier), lattice.line_length), np.int32)
        counts = np.empty(len(sources), np.int32)
        destinations = np.empty(lattice.states * columns, np.int32)
        used = _fill(
            lattice.lines,
            earlier,
            lattice.offsets(),
            column_of,
            math.comb(cells, marks - 1),
            columns,
            np.zeros(cells - 1, np.int64),
            np.empty(cells, np.int64),
            sources,
            counts,
            destinations,
        )
        return cls(sources[:used], counts[:used], destinations, columns)

    def apply(
        self,
        matrix: Floats,
        last: Floats,
        out: Floats,
        choices: Indices | None,
        prices: Floats | None = None,
    ) -> None:
        """Fill this stage's table; or, given `choices`, keep only each state's least entry.

        `prices` are added for probing a cell at each place of a line.
        """
        rows = max(_ENTRIES_IN_CACHE // len(matrix), 64)
        matrix = np.ascontiguousarray(matrix[:, : self.counts.max()])
        lines = np.empty((rows, len(matrix)))
        written = 0
        for first in range(0, len(self.sources), rows):
            sources, counts = self.sources[first : first + rows], self.counts[first : first + rows]
            _gather(last, sources, lines)
            results = lines[: len(sources)] @ matrix
            places = self.destinations[written:]
            if prices is not None:
                results += prices[: results.shape[1]]
            if choices is None:
                written += _scatter(results, counts, places, out)
            else:
                written += _keep_least(results, counts, places, self.columns, out, choices)


@kernel
def _fill(
    lines: int,
    earlier: Ints,
    offsets: Ints,
    column_of: Indices,
    last_columns: int,
    columns: int,
    others: Ints,
    keys: Ints,
    sources: Indices,
    counts: Indices,
    destinations: Indices,
) -> int:
    """Fill in a stage's `sources`, `counts` and `destinations`. Return the number of lines."""
    out = offsets.shape[1] - 1
    used = written = 0
    for _ in range(lines):
        for marked in earlier:
            usable, last_marked, last_live = True, -1, 0
            for rank in range(len(others)):
                if marked >> rank & 1:
                    last_marked = others[rank]
                    if rank and others[rank - 1] == others[rank]:
                        usable &= bool(marked >> (rank - 1) & 1)
                if others[rank] < out:
                    last_live = others[rank]
            if not usable:
                continue
            # Past its count, the moving cell is ahead of a marked one or rules a live one out.
            counts[used] = out + 1 - last_marked if marked else 2 * out - last_live
            for place in range(2 * out):
                state, mask = _locate(others, marked, place - out, 0, offsets, keys)
                sources[used, place] = state * last_columns + column_of[mask]
                if place < counts[used]:
                    state, mask = _locate(others, marked, place - out, 1, offsets, keys)
                    destinations[written] = state * columns + column_of[mask]
                    written += 1
            used += 1
        _advance(others)
    return used


@rule
def _advance(gaps: Ints) -> None:
    """Go to the state with the next number. The first is all zeros."""
    rank = 1
    while rank + 1 < len(gaps) and gaps[rank] == gaps[rank + 1]:
        gaps[rank] = 0
        rank += 1
    if rank < len(gaps):
        gaps[rank] += 1


@rule
def _locate(
    others: Ints, marked: int, lead: int, mark: int, offsets: Ints, keys: Ints
) -> tuple[int, int]:
    """The state and the marked ranks, once a cell `lead` steps ahead joins the others."""
    out = offsets.shape[1] - 1
    for count in range(len(keys)):  # Sort by gap, and marked cells first.
        if count < len(others):
            key = 2 * min(others[count] + max(lead, 0), out) + 1 - (marked >> count & 1)
        else:
            key = 2 * max(-lead, 0) + 1 - mark
        rank = count
        while rank and keys[rank - 1] > key:
            keys[rank] = keys[rank - 1]
            rank -= 1
        keys[rank] = key
    state = mask = 0
    for rank in range(len(keys)):
        state += offsets[rank, np.uint64(keys[rank] >> 1)]
        mask |= (1 - (keys[rank] & 1)) << rank
    return state, mask


@kernel
def _gather(table: Floats, sources: Indices, lines: Floats) -> None:
    for line in range(len(sources)):
        for place in range(sources.shape[1]):
            lines[line, place] = table[np.uint32(sources[line, place])]


@kernel
def _scatter(results: Floats, counts: Indices, destinations: Indices, table: Floats) -> int:
    written = 0
    for line in range(len(results)):
        for place in range(counts[line]):
            table[np.uint32(destinations[np.uint64(written)])] = results[line, place]
            written += 1
    return written


@kernel
def _keep_least(
    results: Floats,
    counts: Indices,
    destinations: Indices,
    columns: int,
    least: Floats,
    choices: Indices,
) -> int:
    written = 0
    for line in range(len(results)):
        for place in range(counts[line]):
            entry = np.uint32(destinations[np.uint64(written)])
            state = entry // np.uint32(columns)
            if results[line, place] < least[state]:
                least[state], choices[state] = results[line, place], entry % np.uint32(columns)
            written += 1
    return written
