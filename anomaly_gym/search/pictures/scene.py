"""One moment of a search, as the renderers need it, and as text."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from anomaly_gym.constants import DECLARE
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.search.beliefs.posterior import posterior
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.modes_and_onset import recall_modes
from anomaly_gym.search.problem import Problem, kinds_of, known_count
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.checks import InputError

if TYPE_CHECKING:
    from PIL.Image import Image

_MAX_NAMED_CELLS, _MAX_HISTORIES = 6, 3
_MAX_ROWS, _BAR_WIDTH, _TIME_LINE_WIDTH = 20, 20, 60


class History(NamedTuple):
    """What one target did."""

    cell: int
    active: Bools  # In each time step.
    distribution: str  # Which one it had, if that was unknown.


@dataclass(frozen=True)
class Scene:
    """What is hidden stays empty until the episode is over, as does `declared` unless `flagging`.

    After a false alarm there are no `targets`, and the `onset` is later than the `step`.
    """

    problem: Problem
    step: int
    llr_sums: Floats
    visits: Ints
    probed: tuple[int, ...] = ()
    declared: tuple[int, ...] = ()
    targets: tuple[int, ...] = ()
    timed_out: bool = False
    flagging: bool = False
    switches: int = 0
    switched: tuple[int, ...] = ()  # The probed cells that were paid for.
    cusums: Floats | None = None
    onset: int | None = None
    histories: tuple[History, ...] = ()

    @classmethod
    def of(cls, engine: Engine, row: int) -> "Scene":
        episode, cells, problem = engine.episodes[row], engine.cells[row], engine.problem
        step, onset = int(episode["steps"]), int(episode["onset"])
        kind, *listed = engine.actions[row].tolist()
        answered = not episode["running"] and kind == DECLARE
        is_over = answered or bool(episode["timed_out"])
        targets = tuple(engine.target_list(row)) if is_over and onset <= step else ()
        declared = tuple(listed[: engine.targets.shape[1]]) if answered else ()
        probed = tuple(listed[: problem.num_probes]) if step and engine.probed[row] else ()
        if engine.flagging:
            declared = tuple(np.flatnonzero(cells["flagged"]).tolist())
        earlier = engine.state.recent[row, problem.num_probes :].tolist()
        return cls(
            problem,
            step,
            cells["llr_sum"].copy(),
            cells["visits"].copy(),
            probed=probed,
            declared=declared,
            targets=targets,
            timed_out=bool(episode["timed_out"]),
            flagging=engine.flagging,
            switches=int(episode["switches"]),
            switched=tuple(set(probed) - set(earlier)) if earlier and step > 1 else (),
            cusums=cells["cusum"].copy() if problem.onset_rate else None,
            onset=onset if is_over and problem.onset_rate else None,
            histories=_histories(engine, row, targets[:_MAX_HISTORIES]),
        )

    def as_text(self) -> str:
        return draw_text(self)

    def as_panel(self, width: int, height: int) -> str:
        lines = [self.headline(), draw_narrow_text(self, height), self.verdict()]
        return "\n".join(lines + time_lines(self, width))

    def as_image(self, title: str = "") -> "Image":
        from anomaly_gym.search.pictures.image import draw_image

        return draw_image(self, title)

    @property
    def is_over(self) -> bool:
        return bool(self.targets) or self.onset is not None

    @property
    def delay(self) -> int:
        return max(self.step - (self.onset or 0), 0)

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
        if not self.problem.switch_cost:
            return self._standing()
        noun = "switch" if self.switches == 1 else "switches"
        return f"{self._standing()}, {self.switches} {noun}"

    def _standing(self) -> str:
        if self.problem.onset_rate:
            chance = posterior(self.problem, self.llr_sums).sum()
            return f"Step {self.step}: P(it has begun) = {chance:.3f}"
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
            ending = "Out of steps" if self.timed_out else "False alarm"
            return f"{ending}: nothing had begun" if self.is_over else ""
        truth = f"the target{'s were' if len(self.targets) > 1 else ' was'} {_named(self.targets)}"
        if self.onset is not None:
            truth = f"it began in cell {self.targets[0]} after step {self.onset:,}"
        if self.timed_out:
            return f"Out of steps: {truth}"
        if self.is_right():
            return f"Right: {truth}"
        return f"Wrong: declared {_named(self.declared)}, but {truth}"


def _histories(engine: Engine, row: int, targets: tuple[int, ...]) -> tuple[History, ...]:
    chains, episode = engine.chains, engine.episodes[row]
    kinds = kinds_of(engine.problem)
    if chains is None:
        return ()
    found, onset = [], int(episode["onset"])
    for cell in targets:
        laws = chain_of(kinds.pairs[kinds.of_cell[cell]][1]).laws
        modes = np.zeros(int(episode["steps"]) - onset, np.int64)
        recall_modes(chains, engine.cells[row].copy(), cell, modes)
        active = np.array([distribution is not None for distribution in laws])[modes]
        met = {
            distribution._brief()
            for mode in np.unique(modes)
            if (distribution := laws[mode]) is not None
        }
        was_unknown = len(set(laws) - {None}) > 1
        named = ", ".join(sorted(met)) if was_unknown else ""
        found.append(History(cell, np.append(np.zeros(onset, np.bool_), active), named))
    return tuple(found)


def _named(cells: tuple[int, ...]) -> str:
    more = ", ..." if len(cells) > _MAX_NAMED_CELLS else ""
    return ", ".join(map(str, sorted(cells)[:_MAX_NAMED_CELLS])) + more or "nothing"


def draw_text(scene: Scene) -> str:
    """A row per cell, within 80 columns."""
    chances = scene.posterior()
    cells = scene.cells_to_show(_MAX_ROWS)
    marks = {
        "probed": tuple(set(scene.probed) - set(scene.switched)),
        "switched": scene.switched,
        "flagged" if scene.flagging else "declared": scene.declared,
        "target": scene.targets,
    }
    columns = "   evidence" if scene.cusums is None else "   CUSUM   log odds"
    lines = [scene.headline(), f" cell  visits{columns}  posterior"]
    for cell in cells:
        cusum = "" if scene.cusums is None else f"{scene.cusums[cell]:8.2f}"
        line = f"{cell:5}  {scene.visits[cell]:6}{cusum}  {scene.llr_sums[cell]:+9.2f}"
        if chances is not None:
            line += (
                f"  {chances[cell]:9.3f}  {'#' * round(chances[cell] * _BAR_WIDTH):{_BAR_WIDTH}}"
            )
        notes = ", ".join(mark for mark, marked in marks.items() if cell in marked)
        lines.append(f"{line}  {notes}".rstrip())
    if len(cells) < scene.problem.num_cells:
        lines.append(f"  and {scene.problem.num_cells - len(cells):,} more cells")
    if len((kinds := kinds_of(scene.problem)).pairs) > 1:
        for cell in scene.probed[:_MAX_ROWS]:
            f, g = kinds.pairs[kinds.of_cell[cell]]
            lines += textwrap.wrap(f"Cell {cell} has f = {f._brief()}, g = {g._brief()}", 80)
    if scene.is_over:
        lines += [scene.verdict(), *time_lines(scene, _TIME_LINE_WIDTH)]
    return "\n".join(lines) + "\n"


def time_lines(scene: Scene, width: int) -> list[str]:
    """A line for each target, from the first step to the last."""
    lines, width = [], min(width, scene.step)
    for history in scene.histories if width else ():
        marks = np.where(history.active[np.arange(width) * scene.step // width], "#", ".")
        distribution = f" as {history.distribution}" if history.distribution else ""
        lines += [f"When cell {history.cell} was active (#){distribution}:", "".join(marks)]
    return lines


def draw_narrow_text(scene: Scene, rows: int) -> str:
    """The same within 38 columns, with the headline and the verdict left to the caller to wrap."""
    chances = scene.posterior()
    lines = ["cell evidence posterior"]
    for cell in scene.cells_to_show(rows):
        chance = 0.0 if chances is None else chances[cell]
        mark = _mark(scene, cell)
        bar = "#" * round(chance * 10)
        lines.append(
            f"{cell:4} {scene.llr_sums[cell]:+8.1f} {chance:5.3f} {bar:10} {mark}".rstrip()
        )
    return "\n".join(lines)


def _mark(scene: Scene, cell: int) -> str:
    """The one word that a narrow row has room for."""
    if scene.is_over:
        marks = {"target": scene.targets, "wrong": scene.declared}
    else:
        marks = {"switched": scene.switched, "probed": scene.probed, "flagged": scene.declared}
    return next((mark for mark, cells in marks.items() if cell in cells), "")
