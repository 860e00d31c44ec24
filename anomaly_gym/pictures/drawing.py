"""A moment of a search or of a hypothesis test, as text or as an image."""

from PIL.Image import Image

from anomaly_gym.engine.batch import Engine
from anomaly_gym.hypotheses.episodes import Episodes
from anomaly_gym.pictures import image, posteriors, text
from anomaly_gym.pictures.posteriors import Posteriors
from anomaly_gym.pictures.scene import Scene

AnyScene = Scene | Posteriors

PANEL_WIDTH = 38


def scene_of(engine: Engine | Episodes, lane: int) -> AnyScene:
    return Scene.of(engine, lane) if isinstance(engine, Engine) else Posteriors.of(engine, lane)


def as_text(scene: AnyScene) -> str:
    return text.draw_text(scene) if isinstance(scene, Scene) else posteriors.draw_text(scene)


def as_panel(scene: AnyScene, rows: int) -> str:
    """For `PANEL_WIDTH` columns. Sentences are left to the caller to wrap."""
    if isinstance(scene, Posteriors):
        return posteriors.draw_text(scene, rows, bar_width=8)
    lines = [scene.headline(), text.draw_narrow_text(scene, rows), scene.verdict()]
    return "\n".join(lines + text.time_lines(scene, PANEL_WIDTH))


def as_image(scene: AnyScene, title: str = "") -> Image:
    if isinstance(scene, Posteriors):
        return posteriors.draw_image(scene, title)
    return image.draw_image(scene, title)
