"""The state of an episode: an `Episode`, and a `Cell` for each cell."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from anomaly_gym.beliefs.modes import Chains
from anomaly_gym.problem.layout import Layout
from anomaly_gym.support.arrays import Count

NEVER = 2**32 - 1
"""An onset later than any episode's end."""


class Cell:
    llr_sum: float  # S, the sum of its measurements' log-likelihood ratios.
    visits: Count
    last_probed: Count  # The time step, or 0.
    is_target: bool
    flagged: bool  # Whether it is part of the answer.
    kind: Annotated[int, np.uint16]  # Which pair of f and g it has.


class CellWithModes(Cell):
    """Where a target has modes, or a late onset."""

    shares: Any  # Each mode's probability, given that this is a target.
    time: Count  # The time step that the shares are for.
    cusum: float
    key: np.uint64  # Of the stream that decides its true modes.
    mode: Count  # The true one, if it is a target.
    modes_drawn: Count


class Episode:
    seed: np.uint64
    next_number: int  # That of the seed's episode that begins next.
    key: np.uint64  # Of its random stream.
    switches: int  # Probes of a cell that the time step before did not probe.
    steps: Count  # Time steps, which only probes take.
    onset: Count  # The time steps before the targets are there.
    delay: Count  # The time steps that have been paid for.
    actions: Count
    targets: Count
    flags: Count
    found: Count  # Flags that are on targets.
    running: bool
    timed_out: bool
    wrong: bool


class Rules(NamedTuple):
    """What the rules need to know of the problem."""

    num_cells: int
    num_probes: int
    num_named: int  # The cells that a declaration lists.
    cost: float
    switch_cost: float
    max_steps: int
    flagging: int
    late: int  # Whether there is an onset.
    num_modes: int
    moving: int  # Whether a target's mode can change.
    chains: Chains | None  # For a `CellWithModes`.
    layout: Layout
