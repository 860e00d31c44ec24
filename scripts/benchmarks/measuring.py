"""Timing things side by side, and holding the results against targets."""

import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter

Trial = Callable[[], float]
"""Does some work and returns its rate, usually in steps per second."""


@dataclass(frozen=True)
class Result:
    name: str
    detail: str
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        if self.ratio is None:
            return False
        too_low = self.at_least is not None and self.ratio < self.at_least
        return too_low or (self.at_most is not None and self.ratio > self.at_most)

    def __str__(self) -> str:
        line = f"  {self.name:38}{self.detail:>26}"
        if self.ratio is not None:
            line += f"{self.ratio:8.2f}x"
        for sign, target in ((">=", self.at_least), ("<=", self.at_most)):
            if target is not None:
                line += f"  {sign} {target:g} {'MISSED' if self.missed else 'ok'}"
        return line


class Race:
    """Trials timed in turn, round after round, so that a busy spell slows them all alike."""

    def __init__(self, trials: Mapping[str, Trial], rounds: int = 11) -> None:
        self._rates: dict[str, list[float]] = {name: [] for name in trials}
        for trial in trials.values():
            trial()  # Compiling and first allocations are no part of the rate.
        for _ in range(rounds):
            for name, trial in trials.items():
                self._rates[name].append(trial())

    def rate(self, name: str) -> float:
        """The median rate."""
        return statistics.median(self._rates[name])

    def ratio(self, name: str, baseline: str) -> float:
        """The median over rounds of one trial's rate over the other's."""
        pairs = zip(self._rates[name], self._rates[baseline], strict=True)
        return statistics.median(ours / theirs for ours, theirs in pairs)

    def result(self, name: str, baseline: str, at_least: float | None = None) -> Result:
        ratio = None if name == baseline else self.ratio(name, baseline)
        return Result(name, f"{self.rate(name):,.0f} steps/s", ratio, at_least)


def timed(work: Callable[[], object]) -> Trial:
    """Its rate is the runs in a second."""

    def trial() -> float:
        start = perf_counter()
        work()
        return 1 / (perf_counter() - start)

    return trial
