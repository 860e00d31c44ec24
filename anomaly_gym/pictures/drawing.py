"""A moment of a search, a hypothesis test or a monitor, as text or as an image."""

from typing import Any

from PIL.Image import Image

from anomaly_gym.hypotheses import pictures as posteriors
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.hypotheses.pictures import Posteriors
from anomaly_gym.monitoring.pictures import scene as scores
from anomaly_gym.monitoring.pictures.scene import SensorScores
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.pictures import image, text
from anomaly_gym.search.pictures.scene import Scene

AnyScene = Scene | Posteriors | SensorScores

PANEL_WIDTH = 38


def scene_of(engine: Any, lane: int) -> AnyScene:
    if isinstance(engine, HypothesisEpisodes):
        return Posteriors.of(engine, lane)
    return Scene.of(engine, lane) if isinstance(engine, Engine) else engine.scene(lane)


def as_text(scene: AnyScene) -> str:
    if isinstance(scene, SensorScores):
        return scores.draw_text(scene)
    return text.draw_text(scene) if isinstance(scene, Scene) else posteriors.draw_text(scene)


def as_panel(scene: AnyScene, rows: int) -> str:
    """For `PANEL_WIDTH` columns. Sentences are left to the caller to wrap."""
    if isinstance(scene, Posteriors):
        return posteriors.draw_text(scene, rows, bar_width=8)
    if isinstance(scene, SensorScores):
        return scores.draw_text(scene)
    lines = [scene.headline(), text.draw_narrow_text(scene, rows), scene.verdict()]
    return "\n".join(lines + text.time_lines(scene, PANEL_WIDTH))


def as_image(scene: AnyScene, title: str = "") -> Image:
    if isinstance(scene, Posteriors):
        return posteriors.draw_image(scene, title)
    if isinstance(scene, SensorScores):
        return scores.draw_image(scene)
    return image.draw_image(scene, title)
