"""One moment of a search, as the renderers need it."""

from dataclasses import dataclass

import numpy as np

from anomaly_gym.arrays import Floats, Ints
from anomaly_gym.checks import InputError
from anomaly_gym.engine.batch import Engine
from anomaly_gym.posterior import posterior
from anomaly_gym.problem import Problem, known_count

_MAX_NAMED_CELLS = 6


@dataclass(frozen=True)
class Scene:
    """`targets` and `declared` stay empty until the episode is over."""

    problem: Problem
    step: int
    llr_sums: Floats
    visits: Ints
    probed: tuple[int, ...] = ()
    declared: tuple[int, ...] = ()
    targets: tuple[int, ...] = ()

    @classmethod
    def of(cls, engine: Engine, lane: int, actions: Ints | None) -> "Scene":
        """A lane after the step that took `actions`."""
        problem, step = engine.problem, int(engine.steps[lane])
        cells = () if actions is None else tuple(actions[lane, 1:].tolist())
        targets = tuple(sorted(engine.targets[lane].tolist()))
        declared = not engine.running[lane] and not engine.probed[lane]
        return cls(
            problem,
            step,
            engine.cells["llr_sum"][lane].copy(),
            engine.cells["visits"][lane].copy(),
            probed=cells[: problem.num_probes] if step and not declared else (),
            declared=cells[: len(targets)] if declared else (),
            targets=targets if declared or step >= problem.max_steps else (),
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
        leader, rival = self.border()
        return f"Step {self.step}: gap {leader - rival:.2f}, threshold {self.problem.threshold:.2f}"

    def verdict(self) -> str:
        """How the episode ended, or nothing while it goes on."""
        if not self.targets:
            return ""
        truth = f"the target{'s were' if len(self.targets) > 1 else ' was'} {_named(self.targets)}"
        if not self.declared:
            return f"Out of steps: {truth}"
        if sorted(self.declared) == list(self.targets):
            return f"Right: {truth}"
        return f"Wrong: declared {_named(self.declared)}, but {truth}"


def _named(cells: tuple[int, ...]) -> str:
    more = ", ..." if len(cells) > _MAX_NAMED_CELLS else ""
    return ", ".join(map(str, sorted(cells)[:_MAX_NAMED_CELLS])) + more
