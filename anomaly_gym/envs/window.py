"""`human` rendering: the picture in a Matplotlib window, or the text where there is no screen."""

import sys
import time
from typing import Any

import numpy as np

from anomaly_gym.episodes import Scene


class Window:
    def __init__(self) -> None:
        self._picture: Any = None

    def show(self, scene: Scene, seconds: float) -> None:
        """Show the scene, and wait while a person can see it."""
        from matplotlib import pyplot

        if self._picture is None:
            image = scene.as_image()
            figure = pyplot.figure(figsize=(image.width / 100, image.height / 100), dpi=100)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(np.asarray(image))
            if figure.canvas.required_interactive_framework and figure.canvas.manager:
                figure.canvas.manager.set_window_title("anomaly-gym")
                figure.show()
            else:
                pyplot.close(figure)

        canvas = self._picture.figure.canvas
        if not canvas.required_interactive_framework:
            print(scene.as_text())
            time.sleep(seconds if sys.stdout.isatty() else 0)
        elif pyplot.fignum_exists(self._picture.figure.number):  # The user may have closed it.
            self._picture.set_data(np.asarray(scene.as_image()))
            canvas.draw_idle()
            canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._picture is not None:
            from matplotlib import pyplot

            pyplot.close(self._picture.figure)
            self._picture = None

    def __reduce__(self) -> tuple[type["Window"], tuple[()]]:
        return Window, ()  # A copy of an environment opens its own.
