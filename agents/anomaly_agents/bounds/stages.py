"""The expectation over K probes, one probe at a time.

Stage k has a table of the expected value after probing k marked cells, with a row for each state
and a column for each set of k ranks. Hold all cells but one still, and that cell's places form a
line; probing it multiplies the line of values from stage k - 1 by a matrix. Where gaps tie, the
marks go on the first of them, and the other columns are never used.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anomaly_agents.bounds.lattice import Lattice, advance
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.compiled import kernel, rule

Indices = NDArray[np.int32]

_ENTRIES_IN_CACHE = 50_000


def subsets(size: int, count: int) -> Ints:
    """Every set of `count` ranks below `size`, as bit masks in rising order."""
    sets = itertools.combinations(range(size), count)
    return np.array(sorted(sum(1 << rank for rank in ranks) for ranks in sets), np.int64)


def table_bytes(lattice: Lattice, num_probes: int) -> int:
    """An upper limit on the memory of all stages and the values."""
    cells = lattice.num_cells
    total = 48 * lattice.states + (4 << cells) + 24 * lattice.line_length**2
    for marks in range(1, num_probes + 1):
        total += 4 * (lattice.line_length + 1) * lattice.lines * math.comb(cells - 1, marks - 1)
        total += (4 if marks == num_probes else 12) * lattice.states * math.comb(cells, marks)
    return total


@dataclass(frozen=True)
class Stage:
    """For each line, where its values are read in the last table and written in this one.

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
        for masks in (subsets(cells, marks - 1), subsets(cells, marks)):
            column_of[masks] = np.arange(len(masks))
        earlier = subsets(cells - 1, marks - 1)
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
        lines, written = np.empty((rows, len(matrix))), 0
        for first in range(0, len(self.sources), rows):
            sources, counts = self.sources[first : first + rows], self.counts[first : first + rows]
            _gather(last, sources, lines)
            results, places = lines[: len(sources)] @ matrix, self.destinations[written:]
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
        advance(others)
    return used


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
