"""Drawing on a Pillow image, with text quick enough for every frame."""

import functools
from typing import Any

from PIL import Image, ImageDraw, ImageFont

from anomaly_gym.pictures import palette


class Pen(ImageDraw.ImageDraw):
    def bar(self, x: float, width: float, base: float, tip: float, colour: str) -> None:
        left = round(x - width / 2)
        right = left + max(round(width) - 1, 0)
        self.rectangle((left, round(min(base, tip)), right, round(max(base, tip))), colour)

    def arrowhead(self, x: float, tip: float, base: float, width: float, colour: str) -> None:
        self.polygon([(x, tip), (x - width / 2, base), (x + width / 2, base)], colour)

    def write(self, x: float, y: float, text: str, anchor: str, size: int = 13) -> None:
        """`anchor` is "l", "m" or "r": the side of the text that is at x. It is centred on y."""
        words = [_lettering(word, size) for word in text.split()]
        space = size * 0.3
        width = sum(word.width + space for word in words) - space
        x -= width * "lmr".index(anchor) / 2
        for word in words:
            self.bitmap((round(x), round(y) - size), word, palette.INK)
            x += word.width + space


@functools.lru_cache(maxsize=8192)
def _lettering(word: str, size: int) -> Image.Image:
    """Setting type is slow, and frames repeat most of their words."""
    font = _font(size)
    mask = Image.new("L", (round(font.getlength(word)) + 1, 2 * size))
    ImageDraw.Draw(mask).text((0, size), word, 255, font, "lm")
    return mask


@functools.cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)


WIDTH, HEIGHT = 640, 432  # Multiples of 16, as video encoders like.
