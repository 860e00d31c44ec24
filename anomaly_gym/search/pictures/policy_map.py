"""What an agent does for every belief about three cells."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import DECLARE
from anomaly_gym.evaluation.blocks import ask
from anomaly_gym.pictures import palette
from anomaly_gym.search.agents import plain_engine_class
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.problem import Problem, count_range, log_prior, refuse_wider
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 400
_HEIGHT = math.sqrt(3) / 2
# By bit mask. A lone probe is a paler kin of that cell's declaration.
_PROBES = ("#A6D8F4", "#F8DC9B", "#F0E442", "#D9D9D9", "#56B4E9", "#CC79A7", "#B5E3D3")
_DECLARATIONS = (palette.BLUE, palette.VERMILION, palette.INK)


def policy_map(agents: Mapping[str, Agent], problem: Problem | str) -> "Figure":
    """Draw the action that each agent takes for every possible belief about three cells.

    Each agent gets a triangle. A point of the triangle is a posterior distribution over the three
    cells, and a corner is certainty that one cell is the target. The colour of a point shows which
    cells the agent probes there, or which cell it declares. An agent that chooses at random
    looks speckled.

    The regions in which an agent declares are too small to see unless the problem's cost is above
    about 0.01. Many observations give the same posterior, so the agent is shown the one whose sums
    of log-likelihood ratios have a mean of 0.

    Args:
        agents: A mapping from labels to agents for `AnomalySearch-v0`. It must not be empty.
        problem: A `Problem` with three cells and one target, or its name or file.

    Returns:
        A Matplotlib figure, which you can save with its `savefig` method.

    Raises:
        ValueError: If the agents or the problem are not as described, if the problem has a
            `switch_cost` or an `onset_rate`, or if its g is a `OneOf` or an `Intermittent`.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    problem = resolved(problem)
    if count_range(problem) != (1, 1) or problem.num_cells != 3 or not agents:
        raise InputError(
            "a policy map needs num_cells = 3, num_targets = 1 and at least one agent, got "
            f"num_cells = {problem.num_cells:,}, num_targets = {problem.num_targets} and "
            f"{'some' if agents else 'no'} agents"
        )
    refuse_wider(problem, "a policy map", "modes", "a switch_cost", "an onset_rate")
    beliefs, inside = _grid()
    labels, colours = _key()
    figure = Figure(figsize=(max(3.1 * len(agents), 6), 4), layout="constrained")
    seen: set[int] = set()
    for axes, (name, agent) in zip(
        figure.subplots(1, len(agents), squeeze=False)[0], agents.items(), strict=True
    ):
        picture = np.full(inside.shape, np.nan)
        picture[inside] = codes = action_codes(agent, problem, beliefs)
        seen.update(codes.tolist())
        axes.imshow(
            picture,
            ListedColormap(colours),
            vmin=-0.5,
            vmax=len(colours) - 0.5,
            origin="lower",
            extent=(0, 1, 0, _HEIGHT),
            interpolation="nearest",
        )
        axes.plot([0, 1, 0.5, 0], [0, 0, _HEIGHT, 0], color=palette.INK, linewidth=1)
        for cell, (x, y) in enumerate([(0.02, -0.06), (0.98, -0.06), (0.5, _HEIGHT + 0.04)]):
            axes.text(x, y, f"cell {cell}", ha="center", va="center", fontsize=9)
        axes.set(xlim=(-0.08, 1.08), ylim=(-0.1, _HEIGHT + 0.08))
        axes.set_title(name, parse_math=False)
        axes.set_axis_off()
    handles = [Patch(color=colours[code], label=labels[code]) for code in sorted(seen)]
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=min(len(handles), 3 * len(agents), 6),
        frameon=False,
        fontsize=9,
    )
    figure.suptitle(problem.describe(), fontsize=10)
    return figure


def action_codes(agent: Agent, problem: Problem, beliefs: Floats) -> Ints:
    """For each belief, 0 to 2 for declaring that cell, or 2 plus the bit mask of those probed."""
    if plain_engine_class(agent, problem) is not Engine:
        raise InputError(
            "a policy map needs agents for AnomalySearch-v0, but this "
            f"{type(agent).__name__} plays another environment"
        )
    if hasattr(agent, "for_episodes"):
        agent = agent.for_episodes(0, 0)
    sums = np.log(beliefs) - log_prior(problem)
    sums = (sums - sums.mean(axis=1, keepdims=True)).astype(np.float32)
    starts = np.ones(len(sums), np.bool_)
    engine = Engine(problem, len(sums))
    engine.start(np.arange(len(sums)))
    actions, _ = ask(agent, engine, sums, None, starts)
    engine.check_legal(actions)
    masks = np.bitwise_or.reduce(1 << actions[:, 1:], axis=1)
    return np.where(actions[:, 0] == DECLARE, actions[:, 1], 2 + masks)


def _grid() -> tuple[Floats, Any]:
    """The belief at each pixel inside the triangle, and which pixels those are."""
    x, top = np.meshgrid(*[(np.arange(_PIXELS) + 0.5) / _PIXELS] * 2)
    beliefs = np.stack([1 - x - top / 2, x - top / 2, top], axis=-1)
    inside = (beliefs > 0).all(axis=-1)
    return beliefs[inside], inside


def _key() -> tuple[list[str], list[str]]:
    """A label and a colour for each code."""
    sets = ([str(cell) for cell in range(3) if mask >> cell & 1] for mask in range(1, 8))
    labels = [f"declare {cell}" for cell in range(3)] + [f"probe {', '.join(s)}" for s in sets]
    return labels, [*_DECLARATIONS, *_PROBES]
