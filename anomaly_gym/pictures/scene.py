"""One moment of a search, as the renderers need it."""

from dataclasses import dataclass

import numpy as np

from anomaly_gym.beliefs.posterior import posterior
from anomaly_gym.engine.batch import Engine
from anomaly_gym.problem import Problem, known_count
from anomaly_gym.problem.constants import DECLARE
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError

_MAX_NAMED_CELLS = 6


@dataclass(frozen=True)
class Scene:
    """`targets` stays empty until the episode is over, as does `declared` unless `flagging`."""

    problem: Problem
    step: int
    llr_sums: Floats
    visits: Ints
    probed: tuple[int, ...] = ()
    declared: tuple[int, ...] = ()
    targets: tuple[int, ...] = ()
    timed_out: bool = False
    flagging: bool = False

    @classmethod
    def of(cls, engine: Engine, lane: int) -> "Scene":
        episode, cells, problem = engine.episodes[lane], engine.cells[lane], engine.problem
        step, targets = int(episode["steps"]), tuple(engine.target_list(lane))
        kind, *listed = engine.last.actions[lane].tolist()
        answered = not episode["running"] and kind == DECLARE
        declared = tuple(listed[: len(targets)]) if answered else ()
        return cls(
            problem,
            step,
            cells["llr_sum"].copy(),
            cells["visits"].copy(),
            probed=tuple(listed[: problem.num_probes]) if step and engine.last.probed[lane] else (),
            declared=tuple(np.flatnonzero(cells["flagged"]).tolist())
            if engine.flagging
            else declared,
            targets=targets if answered or episode["timed_out"] else (),
            timed_out=bool(episode["timed_out"]),
            flagging=engine.flagging,
        )

    def ranking(self) -> Ints:
        return np.argsort(-self.llr_sums, kind="stable")

    def border(self) -> tuple[float, float]:
        """The sums of the weakest leader and of its closest rival."""
        count = known_count(self.problem, "a picture")
        leader, rival = self.llr_sums[self.ranking()[count - 1 : count + 1]]
        return float(leader), float(rival)

    def posterior(self) -> Floats | None:
        """Each cell's probability of being a target, unless the problem is too large for that."""
        try:
            return posterior(self.problem, self.llr_sums)
        except InputError:
            return None

    def cells_to_show(self, room: int) -> list[int]:
        """All cells if they fit; otherwise those in play and the leading ones, in rising order."""
        wanted = [*self.targets, *self.declared, *self.probed, *self.ranking()[:room].tolist()]
        return sorted(list(dict.fromkeys(wanted))[:room])

    def headline(self) -> str:
        if self.flagging:
            limit = f"{self.problem.threshold:.2f}"
            return (
                f"Step {self.step}: {len(self.declared)} flagged, thresholds -{limit} and {limit}"
            )
        leader, rival = self.border()
        return f"Step {self.step}: gap {leader - rival:.2f}, threshold {self.problem.threshold:.2f}"

    def is_right(self) -> bool:
        """Whether an episode that is over found exactly the targets."""
        return not self.timed_out and sorted(self.declared) == list(self.targets)

    def verdict(self) -> str:
        """How the episode ended, or nothing while it goes on."""
        if not self.targets:
            return ""
        truth = f"the target{'s were' if len(self.targets) > 1 else ' was'} {_named(self.targets)}"
        if self.timed_out:
            return f"Out of steps: {truth}"
        if self.is_right():
            return f"Right: {truth}"
        return f"Wrong: declared {_named(self.declared)}, but {truth}"


def _named(cells: tuple[int, ...]) -> str:
    more = ", ..." if len(cells) > _MAX_NAMED_CELLS else ""
    return ", ".join(map(str, sorted(cells)[:_MAX_NAMED_CELLS])) + more or "nothing"
