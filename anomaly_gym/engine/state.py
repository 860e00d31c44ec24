"""The state of an episode: an `Episode`, and a `Cell` for each cell."""

from typing import NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Count


class Cell:
    llr_sum: float  # S, the sum of its measurements' log-likelihood ratios.
    visits: Count
    last_probed: Count  # The time step, or 0.
    is_target: bool
    flagged: bool  # Whether it is part of the answer.


class Episode:
    seed: np.uint64
    next_number: int  # That of the seed's episode that begins next.
    key: np.uint64  # Of its random stream.
    switches: int  # Probes of a cell that the time step before did not probe.
    steps: Count  # Time steps, which only probes take.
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
    max_steps: int
    flagging: int
