"""Draws four wall textures that differ clearly from each other. None is green like the carpet."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.rendering.synthetic.textures import FLOOR_COLOR, Color, TextureCanvas, shade

_WHITE = (232, 234, 236)  # BGR, like all colors here
_DARK = (44, 40, 40)
_BLUE = (168, 92, 30)
_RED = (52, 50, 190)
_ORANGE = (40, 135, 232)
_PURPLE = (135, 62, 108)
_BRIGHT = (_BLUE, _RED, _ORANGE, _PURPLE)
_CLOTHES = (*_BRIGHT, _WHITE, _DARK, (96, 56, 36), (150, 146, 144), (205, 165, 115))
_SKIN = ((160, 186, 228), (120, 156, 206), (84, 118, 168), (56, 78, 116))
_HAIR = (_DARK, (36, 52, 84), (84, 140, 178), (170, 170, 172))


def banners(width: float, height: float, rng: np.random.Generator) -> Array:
    """Return a blue wall with banners and a sign that names the venue."""
    wall = _wall(width, height, (122, 76, 44))
    for x in np.arange(0, width, 1.2):
        wall.box(x, 0, 0.04, height, (92, 56, 32))
    wall.box(width / 2 - 2.9, 2.35, 5.8, 1.55, _WHITE)
    wall.box(width / 2 - 2.9, 2.35, 5.8, 0.12, _ORANGE)
    wall.text("REALITY SIM", width / 2, 3.45, 0.5, _BLUE)
    wall.text("synthetic venue", width / 2, 2.8, 0.36, _DARK)
    for offset in np.arange(3.8, width / 2 - 0.6, 1.25):
        for x in (width / 2 - offset, width / 2 + offset):
            corners = [(x - 0.42, 4.0), (x + 0.42, 4.0), (x + 0.42, 2.1), (x, 1.7), (x - 0.42, 2.1)]
            wall.polygon(corners, _pick((_RED, _ORANGE, _PURPLE), rng))
            _emblem(wall, x, 3.2, 0.28, _WHITE, rng)
    _boards(wall, ("PASS", "PLAY", "RUN", "SCORE", "TURN"), (_ORANGE, _DARK, _RED), rng)
    return _lit(wall, rng)


def bricks(width: float, height: float, rng: np.random.Generator) -> Array:
    """Return a brick wall with doors, posters and a scoreboard."""
    wall = _wall(width, height, (128, 138, 156))
    for row, y in enumerate(np.arange(0, height, 0.2)):
        for x in np.arange(-0.25 * (row % 2), width, 0.5):
            wall.box(x, y, 0.47, 0.175, shade((58, 78, 158), rng.uniform(0.75, 1.15)))
    wall.box(width / 2 - 1.6, 2.45, 3.2, 1.45, (150, 150, 150))
    wall.box(width / 2 - 1.5, 2.55, 3.0, 1.25, _DARK)
    wall.text("2 : 1", width / 2, 3.18, 0.75, (50, 180, 255))
    for x in (0.12 * width, 0.78 * width):
        wall.box(x - 0.08, 0, 1.66, 2.2, _DARK)
        for leaf in (x, x + 0.77):
            wall.box(leaf, 0, 0.73, 2.12, (140, 118, 100))
            wall.box(leaf + 0.17, 1.2, 0.4, 0.65, (225, 205, 180))
    for x in np.arange(0.3 * width, 0.7 * width, 1.15):
        y = rng.uniform(0.9, 1.3)
        wall.box(x, y, 0.7, 0.95, _pick((_BLUE, _ORANGE, _PURPLE), rng))
        _emblem(wall, x + 0.35, y + 0.55, 0.22, _WHITE, rng)
    return _lit(wall, rng)


def crowd(width: float, height: float, rng: np.random.Generator) -> Array:
    """Return a stand full of spectators."""
    wall = _wall(width, height, (84, 74, 74))
    for x in np.arange(0.4, width, 0.55):
        wall.polygon([(x, 4.25), (x + 0.42, 4.25), (x + 0.21, 3.8)], _pick(_BRIGHT, rng))
    for y in np.arange(2.75, 0.6, -0.5):
        wall.box(0, y - 0.5, width, 0.62, (66, 58, 58))
        wall.box(0, y + 0.05, width, 0.07, (124, 116, 114))
        for seat in np.arange(0.4, width - 0.3, 0.52):
            if rng.random() < 0.8:
                x, neck = seat + rng.uniform(-0.08, 0.08), y + rng.uniform(0.32, 0.46)
                shirt = shade(_pick(_CLOTHES, rng), rng.uniform(0.7, 1.0))
                wall.oval(x, neck - 0.16, 0.21, 0.17, shirt)
                wall.box(x - 0.21, neck - 0.6, 0.43, 0.44, shirt)
                wall.oval(x, neck + 0.14, 0.105, 0.115, _pick(_HAIR, rng))
                wall.oval(x, neck + 0.09, 0.085, 0.1, _pick(_SKIN, rng))
    _boards(wall, ("ROBOTS", "VISION", "SOCCER", "LENS", "POSE"), (_BLUE, _PURPLE, _RED), rng)
    return _lit(wall, rng)


def windows(width: float, height: float, rng: np.random.Generator) -> Array:
    """Return a pale wall with a skyline in its windows, and lockers below them."""
    wall = _wall(width, height, (176, 200, 214))
    for x in np.arange(0.7, width - 2.3, 2.65):
        wall.box(x - 0.07, 1.73, 2.14, 2.24, _DARK)
        wall.box(x, 1.8, 2.0, 2.1, (255, 222, 176))
        for house in np.arange(x, x + 1.9, 0.4):
            color = shade((190, 160, 140), rng.uniform(0.7, 1.1))
            wall.box(house, 1.8, 0.4, rng.uniform(0.2, 1.2), color)
        wall.box(x + 0.97, 1.8, 0.06, 2.1, _DARK)
        wall.box(x, 3.2, 2.0, 0.06, _DARK)
    wall.box(0, 0, width, 1.0, (74, 120, 168))
    for x in np.arange(0.5, width - 0.9, 0.48):
        if rng.random() < 0.6:
            top = rng.choice([0.7, 1.35])
            wall.box(x, 0, 0.45, top, shade(_pick((_BLUE, _RED, (140, 136, 134)), rng), 0.85))
            wall.box(x + 0.1, top - 0.25, 0.25, 0.1, _DARK)
    return _lit(wall, rng)


def _wall(width: float, height: float, color: Color) -> TextureCanvas:
    """Return a blank wall whose texels are about square, so that letters keep their shape."""
    return TextureCanvas(width, height, (64 * min(round(5 * width / height), 64), 320), color)


def _boards(
    wall: TextureCanvas, words: tuple[str, ...], colors: tuple[Color, ...], rng: np.random.Generator
) -> None:
    count = round(wall.width / 2.3)
    step = wall.width / count
    wall.box(0, 0, wall.width, 0.9, _DARK)
    for board in range(count):
        x = board * step
        wall.box(x + 0.03, 0.1, step - 0.06, 0.76, colors[board % len(colors)])
        _emblem(wall, x + 0.35, 0.48, 0.19, _WHITE, rng)
        wall.text(words[board % len(words)], x + step / 2 + 0.25, 0.48, 0.3, _WHITE)


def _emblem(
    wall: TextureCanvas, x: float, y: float, radius: float, color: Color, rng: np.random.Generator
) -> None:
    angles = np.linspace(0, 2 * np.pi, rng.integers(3, 6), endpoint=False) + rng.uniform(0, 2)
    wall.polygon([(x + radius * np.cos(a), y + radius * np.sin(a)) for a in angles], color)


def _lit(wall: TextureCanvas, rng: np.random.Generator) -> Array:
    wall.box(0, 0, wall.width, 0.1, FLOOR_COLOR)
    from_above = np.linspace(1.0, 0.85, len(wall.pixels), dtype=np.float32)[:, None]
    return wall.finish(from_above + wall.mottle(2.5, 0.05, rng), rng)


def _pick(colors: tuple[Color, ...], rng: np.random.Generator) -> Color:
    return colors[rng.integers(len(colors))]
