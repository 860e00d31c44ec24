"""One episode as scenes, and several agents' episodes side by side."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from anomaly_gym.agent import Agent
from anomaly_gym.episodes import Scene
from anomaly_gym.evaluation.blocks import take_turn
from anomaly_gym.evaluation.scoring import scoring_of
from anomaly_gym.pictures import palette
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import write_atomically
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.task import Task

MAX_ACTIONS, MAX_AGENTS = 10_000, 6
MAX_FRAMES = 150

Moment = dict[str, Scene]


def episode_scenes(agent: Agent, problem: Task, seed: int, episode: int = 0) -> list[Any]:
    """A scene for each time step of one of the seed's episodes, then one for how it ended."""
    problem.check_agent(agent)
    episodes = scoring_of(problem).episodes_for(agent, 1)
    episodes.check_watchable()
    if hasattr(agent, "for_episodes"):
        agent = agent.for_episodes(seed, episode)
    row, state = np.zeros(1, np.int64), None
    episodes.seed(row, seed_word(seed), episode)
    episodes.start(row)
    scenes = [episodes.scene(0)]
    for turn in range(MAX_ACTIONS):
        ended, state = take_turn(agent, episodes, state, np.array([turn == 0]), True)
        scene = episodes.scene(0)
        if len(ended):
            return [*scenes, scene]
        scenes[scene.step :] = [scene]  # A flag takes no time.
    raise InputError(
        f"the search is still going after {MAX_ACTIONS:,} actions, which is too long to show. "
        "Set max_steps to cut it short"
    )


def side_by_side(
    agents: Mapping[str, Agent], problem: Task, seed: int, episode: int = 0
) -> list[Moment]:
    """The agents on the same targets and measurements. A long search skips steps evenly."""
    if len(agents) > MAX_AGENTS:
        raise InputError(f"watch can show up to {MAX_AGENTS} agents, got {len(agents)}")
    episodes = {
        name: episode_scenes(agent, problem, seed, episode) for name, agent in agents.items()
    }
    last = max(map(len, episodes.values())) - 1
    times = [*range(0, last, math.ceil(last / (MAX_FRAMES - 1))), last]
    return [
        {name: scenes[min(time, len(scenes) - 1)] for name, scenes in episodes.items()}
        for time in times
    ]


def save_animation(moments: Sequence[Moment], path: Path, fps: float) -> None:
    """A GIF that loops, and rests on its last frame."""
    frames = [_tile(moment).quantize(64, dither=Image.Dither.NONE) for moment in moments]
    pauses = [round(1000 / fps)] * (len(frames) - 1) + [3000]
    with write_atomically(path) as file:
        frames[0].save(
            file, "GIF", save_all=True, append_images=frames[1:], duration=pauses, loop=0
        )


def _tile(moment: Moment) -> Image.Image:
    across = min(len(moment), 2)
    down = math.ceil(len(moment) / across)
    images = [scene.as_image(name[-20:]) for name, scene in moment.items()]
    width, height = images[0].width + 1, images[0].height + 1
    sheet = Image.new("RGB", (across * width - 1, down * height - 1), palette.GREY)
    for place, image in enumerate(images):
        sheet.paste(image, (place % across * width, place // across * height))
    return sheet
