"""The state of an episode: an `Episode`, and a `Cell` for each cell."""

from typing import Annotated, Any

import numpy as np

from anomaly_gym.support.arrays import Count

NEVER = 2**32 - 1
"""An onset later than any episode's end."""


class Cell:
    llr_sum: float  # S, the sum of its measurements' log-likelihood ratios.
    visits: Count
    last_probed: Count  # The time step, or 0.
    is_target: bool
    flagged: bool  # Whether it is part of the answer.
    first_law: Annotated[
        int, np.uint16
    ]  # The number of its f among all laws. Those of its modes follow.


class CellWithModes(Cell):
    """Where a target has modes, or a late onset."""

    kind: Count  # Which pair of f and g it has.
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
    paid_switches: int
    steps: Count  # Time steps, which only probes take.
    onset: Count  # The time steps before the targets are there.
    delay: Count  # The time steps that have been paid for.
    actions: Count
    unfound: Count  # Targets that have no flag.
    running: bool
    timed_out: bool
    wrong: bool


class Rules:
    """What the rules need to know of the problem."""

    num_cells: Count
    num_probes: Count
    num_named: Count  # The cells that a declaration lists.
    action_width: Count
    width: Count  # Of an observation.
    fewest: Count  # Of the targets.
    max_steps: Count
    cost: float
    switch_cost: float
    forced_onset: int  # -1 to draw it.
    flagging: bool
    late: bool  # Whether there is an onset.
    pays_later: bool  # With either of these.
    moving: bool  # Whether a target's mode can change.
    tracks_probes: bool  # Whether anything depends on `last_probed` or `switches`.
    shows_all: bool  # Whether a probe changes what is observed of every cell.
    cusums_at: Count  # These four are of the `Layout`.
    ages_at: Count
    modes_at: Count
    probed_at: Count
