"""An intermittent target, for a policy that is told after each step whether the target was active.

A quiet step then tells it nothing more. It may wait for the next active step, or it may stop
instead. So its search is that for a steady target, with two ways to attempt each measurement.
`docs/reference/proofs.md` has the proof. Times are in steps, and values in units of c.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anomaly_gym import Problem
from anomaly_gym.distributions.modes import Intermittent
from anomaly_gym.search.problem import as_problem, kinds_of
from anomaly_gym.support.arrays import Floats


class Attempt(NamedTuple):
    """A way to try for the next measurement."""

    steps: float  # The time that it takes on average.
    failure: float  # The chance that it measures nothing, and the policy has to answer.


@dataclass(frozen=True)
class Spells:
    """The chances that a quiet target turns active, and that an active one turns quiet."""

    on: float
    off: float

    @property
    def patient(self) -> Attempt:
        """After an active step: take a step, and if it is quiet, go on until one is active."""
        return Attempt(steps=1 + self.off / self.on, failure=0.0)

    @property
    def impatient(self) -> Attempt | None:
        """Take a step, and stop if it is quiet. It is None where that would save no time."""
        if self.off == 0 or self.on + self.off >= 1:
            return None
        return Attempt(steps=1.0, failure=self.off)

    @property
    def attempts(self) -> list[Attempt]:
        return [self.patient] if self.impatient is None else [self.patient, self.impatient]

    def least_time(self, measurements: Floats) -> Floats:
        """For so many measurements on average. Impatience ends the search once at most."""
        patiently = self.patient.steps * measurements
        if self.impatient is None:
            return patiently
        most_saved = (1 - self.off) / self.on - 1
        return np.maximum(measurements / (1 - self.off), patiently - most_saved)

    def from_the_start(self, after_active: float, guessing: float) -> float:
        """The bound for a whole search, from that for one which follows an active step.

        If it follows a quiet step instead, the policy either guesses or waits.
        """
        after_measuring = max(after_active - self.patient.steps, 0.0)
        after_quiet = min(guessing, 1 / self.on + after_measuring)
        return (self.on * after_active + self.off * after_quiet) / (self.on + self.off)


STEADY = Spells(on=1.0, off=0.0)


def split_off_spells(problem: Problem) -> tuple[Problem, Spells]:
    """The problem with its target always active, and the spells that its cells have in common.

    Where the cells' spells differ, telling them would give the target's cell away. The policy then
    gets a steady target, from which it could simulate the real one.
    """
    kinds = kinds_of(problem)
    targets = [g for _, g in kinds.pairs]
    if not any(isinstance(g, Intermittent) for g in targets):
        return problem, STEADY
    spells = {Spells(g.on, g.off) if isinstance(g, Intermittent) else STEADY for g in targets}
    active = [g.law if isinstance(g, Intermittent) else g for g in targets]
    steady = as_problem(problem, {"g": [active[kind] for kind in kinds.of_cell], "max_steps": 1})
    return steady, spells.pop() if len(spells) == 1 else STEADY
