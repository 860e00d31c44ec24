"""Where things stand in the plain observation."""

from typing import NamedTuple

from anomaly_gym.search.problem import Problem, kinds_of


class Layout(NamedTuple):
    """Where each block of M begins, or 0 if the problem lacks it.

    The sums always come first. When flagging, the flags and the unpaid time follow them.
    """

    cusums: int
    ages: int  # The time steps since each cell was last probed.
    modes: int  # A block for each mode.
    probed: int
    width: int

    @classmethod
    def of(cls, problem: Problem, flagging: bool = False) -> "Layout":
        cells, modes, late = problem.num_cells, kinds_of(problem).num_modes, problem.onset_rate
        end, starts = 2 * cells + 1 if flagging else cells, []
        for blocks in (bool(late), bool(late), modes * (modes > 1), problem.switch_cost > 0):
            starts.append(end if blocks else 0)
            end += blocks * cells
        return cls._make([*starts, end])
