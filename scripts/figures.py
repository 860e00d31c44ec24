"""Redraw the manual's picture of the problem, and the picture on each environment's page.

python scripts/figures.py
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from anomaly_agents import DGF, make
from anomaly_gym import Problem, record
from anomaly_gym.pictures.palette import BLUE, GREY, VERMILION

FOLDER = Path(__file__).parent.parent / "docs" / "figures"
DPI = 130

EASY: dict[str, Any] = {"cost": 0.01, "f": "normal(0, 1)", "g": "normal(1.5, 1)"}

# For each id whose own rendering is its picture: the agent, the seed, the steps and the keywords.
RENDERED: dict[str, tuple[str, int, int, dict[str, Any]]] = {
    "AnomalySearch-v0": ("dgf", 2, 7, EASY),
    "AnomalyFlagging-v0": ("dgf-flag", 0, 14, {"num_cells": 8, "num_targets": [1, 3], **EASY}),
    "AnomalySearchUnknown-v0": ("dgf", 0, 12, {}),
    "BestArm-v0": ("top-two", 0, 20, {}),
    "HypothesisTest-v0": ("information", 0, 10, {"problem": "neighbours"}),
    "AnomalyMonitoring-v0": ("monitor", 0, 42, {"num_probes": 2, "part": "test"}),
}


def played(env_id: str, name: str, seed: int, steps: int, **keywords: Any) -> tuple[Any, list[Any]]:
    """The environment after an agent's first steps, and the observation after each."""
    env = gym.make(env_id, render_mode="rgb_array", **keywords)
    agent = make(name, env)
    options = {"targets": [2], "onset": 30} if "Monitoring" in env_id else None
    observation, _ = env.reset(seed=seed, options=options)
    observations = []
    for _ in range(steps):
        observation, *_ = env.step(agent.predict(observation)[0])
        observations.append(observation)
    return env, observations


def the_problem() -> Figure:
    problem = Problem(num_cells=4, cost=0.01, f="normal(0, 1)", g="normal(1, 1)")
    figure = Figure(figsize=(5.6, 5.4), layout="constrained")
    above, below = figure.subplots(2, height_ratios=[2, 3])

    values = np.linspace(-3.5, 4.5, 300)
    for mean, colour, label, side in (
        (0, BLUE, "f: a normal cell", "right"),
        (1, VERMILION, "g: the target", "left"),
    ):
        density = np.exp(-((values - mean) ** 2) / 2) / np.sqrt(2 * np.pi)
        above.fill_between(values, density, color=colour, alpha=0.35, linewidth=0)
        above.text(3 * mean - 1, 0.3, label, color=colour, ha=side)
    above.set(title="One measurement could come from either", xlabel="measurement", yticks=[])

    transcript = record(DGF(problem), problem, episodes=50)
    typical = (transcript.episodes["delay"] - transcript.episodes["delay"].mean()).abs().idxmin()
    sums = transcript.observations[transcript.steps["episode"] == typical]
    order = np.argsort(sums[-1])
    for cell in range(problem.num_cells):
        is_target = cell == order[-1]
        name = {order[-1]: "the target", order[-2]: "normal cells"}.get(cell)
        below.plot(sums[:, cell], ".-", color=VERMILION if is_target else BLUE, label=name)
    last, (rival, leader) = len(sums) - 1, sums[-1, order[-2:]]
    below.annotate("", (last + 0.6, rival), (last + 0.6, leader), arrowprops={"arrowstyle": "<->"})
    below.text(
        last + 1, (rival + leader) / 2, "the lead\npasses\n-ln c, so\nDGF stops", va="center"
    )
    below.set(title="Many measurements add up to an answer", xlabel="step", ylabel="evidence")
    below.set_xlim(-0.5, 1.3 * last)
    below.locator_params(axis="x", integer=True)
    below.legend(frameon=False, loc="upper left")
    for axes in (above, below):
        axes.spines[["top", "right"]].set_visible(False)
    above.spines["left"].set_visible(False)
    return figure


def ranked_observation() -> Figure:
    _, observations = played("AnomalySearchRanked-v0", "dgf", 2, 7, **EASY)
    figure = Figure(figsize=(6, 2.8), layout="constrained")
    figure.suptitle("An observation, with the cells sorted by their evidence")
    parts = np.split(observations[-1], [5, 10])
    panels = figure.subplots(1, 3, sharey=True, width_ratios=[5, 5, 1.6])
    for axes, part, title in zip(panels, parts, ("gaps", "posterior", "error"), strict=True):
        axes.bar(range(len(part)), part, color=[VERMILION if len(part) > 1 else GREY, *[BLUE] * 4])
        axes.set(title=title, xticks=range(5) if len(part) > 1 else [])
        axes.set_xlabel("rank" if len(part) > 1 else "")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def scored_observation() -> Figure:
    _, observations = played("AnomalySearchScored-v0", "general", 2, 7, num_cells=20, **EASY)
    problem, episode, cells = np.split(observations[-1], [32, 56])
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    figure.suptitle("An observation of a search of twenty cells")
    panels = figure.subplots(3, height_ratios=[2, 2, 5])
    _grid(panels[0], problem.reshape(2, 16), "32 features of the problem")
    _grid(panels[1], episode.reshape(2, 12), "24 features of the episode")
    cells = cells.reshape(-1, 16)
    rows = [f"listed cell {place}" for place in range(len(cells))]
    image = _grid(panels[2], cells, "16 features of each cell on the shortlist", rows)
    figure.colorbar(image, ax=panels, shrink=0.8)
    return figure


def raw_observations() -> Figure:
    _, observations = played("AnomalySearchRaw-v0", "round-robin", 2, 6, **EASY)
    figure = Figure(figsize=(6, 2.9), layout="constrained")
    figure.suptitle("Six observations in a row. The agent sees only the latest")
    rows = [f"step {step + 1}" for step in range(len(observations))]
    halves = np.hsplit(np.array(observations), 2)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, half, title in zip(panels, halves, ("measurement", "was measured"), strict=True):
        _grid(axes, half, title, rows)
        axes.set(xticks=range(5), xlabel="cell")
        for row, cell in zip(*half.nonzero(), strict=True):
            axes.text(cell, row, f"{half[row, cell]:.2g}", ha="center", va="center")
    return figure


def _grid(axes: Axes, values: Any, title: str, rows: Sequence[str] = ()) -> Any:
    axes.set_title(title, fontsize="medium")
    axes.set_xticks([])
    axes.set_yticks(range(len(rows)), rows)
    return axes.imshow(values, cmap="RdBu_r", vmin=-4, vmax=4, aspect="auto")


def main() -> None:
    for env_id, (name, seed, steps, keywords) in RENDERED.items():
        env, _ = played(env_id, name, seed, steps, **keywords)
        Image.fromarray(env.render()).save(FOLDER / f"{env_id}.png", optimize=True)
    drawn = {
        "problem": the_problem(),
        "AnomalySearchRanked-v0": ranked_observation(),
        "AnomalySearchScored-v0": scored_observation(),
        "AnomalySearchRaw-v0": raw_observations(),
    }
    for name, figure in drawn.items():
        figure.savefig(FOLDER / f"{name}.png", dpi=DPI)
    print(f"Wrote {len(RENDERED) + len(drawn)} pictures to {FOLDER}")


if __name__ == "__main__":
    main()
