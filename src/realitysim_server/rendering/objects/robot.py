"""Defines the humanoid's shape in centimeters, at a height of 58: x forward, y left, z up."""

from dataclasses import replace

from realitysim_server.rendering.objects.placed import Jersey
from realitysim_server.rendering.objects.solids import Patch, Solid, Vector

HEIGHT = 58.0  # centimeters

_SHELL = (0.9, 0.9, 0.9)
_GRAY = (0.47, 0.45, 0.45)
_JOINT = (0.33, 0.32, 0.32)
_GAP = (0.15, 0.14, 0.14)
_LED = (1.0, 0.5, 0.3)
_JERSEY_COLORS: dict[Jersey, Vector] = {
    "blue": (0.66, 0.33, 0.16),
    "red": (0.19, 0.16, 0.74),
    "yellow": (0.2, 0.78, 0.88),
    "green": (0.3, 0.52, 0.16),
    "orange": (0.14, 0.46, 0.92),
    "purple": (0.56, 0.22, 0.44),
    "black": (0.17, 0.16, 0.16),
    "white": (0.86, 0.86, 0.86),
}


def robot_solids(jersey: Jersey) -> list[Solid]:
    """Return the solids of a standing robot with this jersey."""
    left = [*_arm(), *_leg()]
    return [*_head(), *_torso(jersey), *left, *map(_mirrored, left)]


def _head() -> list[Solid]:
    left = (
        Patch((0.3, 6.2, 52.2), (3.7, 0.9, 3.7), _GRAY),
        Patch((0.3, 6.2, 52.2), (3.1, 0.9, 3.1), _LED, glow=0.7),
        Patch((0.3, 6.2, 52.2), (2.2, 0.9, 2.2), _GRAY),
        Patch((0.3, 6.2, 52.2), (0.9, 0.9, 0.9), _GAP),
        Patch((6.0, 2.6, 51.0), (2.5, 1.15, 1.0), (0.8, 0.68, 0.6), glow=0.4),
        Patch((6.0, 2.6, 51.0), (2.5, 0.55, 0.55), _GAP),
    )
    cap = Patch((2.5, 0, 57.0), (7.0, 4.2, 5.2), _GRAY)
    camera = Patch((6.2, 0, 54.0), (1.5, 0.4, 0.4), _GAP)
    mouth = Patch((5.0, 0, 48.5), (2.0, 0.6, 0.3), _GAP)
    patches = (cap, camera, mouth, *left, *map(_mirrored_patch, left))
    return [
        Solid(
            (0.3, -6.2, 52.2), (0.3, 6.2, 52.2), (6.2, 5.8), (-0.78, 0.78), _SHELL, patches=patches
        ),
        Solid((-0.3, 0, 43.0), (-0.3, 0, 48.0), (2.6, 2.7), (-0.3, 0.3), _JOINT),
    ]


def _torso(jersey: Jersey) -> list[Solid]:
    is_bare = jersey == "none"
    color, gloss = (_SHELL, 1.0) if is_bare else (_JERSEY_COLORS[jersey], 0.0)
    ink = _GRAY if jersey in ("none", "white", "yellow") else _SHELL
    patches = (
        Patch((0, 0, 46.0), (5.0, 4.2, 2.6), _GRAY if is_bare else _SHELL),
        Patch((0, 7.6, 41.0), (4.0, 2.2, 5.0), _SHELL),
        Patch((0, -7.6, 41.0), (4.0, 2.2, 5.0), _SHELL),
        Patch((6.2, 0, 38.0), (2.0, 1.5, 1.5), ink),
        Patch((6.2, 0, 38.0), (2.0, 0.9, 0.9), color),
        Patch((-6.0, 0, 38.5), (2.0, 1.7, 2.6), ink),
        Patch((-6.0, 0, 38.5), (2.0, 0.9, 1.8), color),
    )
    return [
        Solid((0, 0, 29.0), (0, 0, 45.2), (6.1, 7.6), (-0.74, 0.7), color, gloss, 0.5, patches),
        Solid((0, 0, 27.6), (0, 0, 34.0), (5.0, 5.8), (-0.3, 0.4), color, gloss, 0.4),
        Solid((0.2, 0, 21.8), (0.2, 0, 29.0), (4.7, 3.0), (-0.95, 0.2), _SHELL),
        Solid((0, -7.4, 25.4), (0, 7.4, 25.4), (3.3, 2.7), (-0.6, 0.6), _JOINT),
    ]


def _arm() -> list[Solid]:
    pad = Patch((0, 10.6, 45.6), (3.4, 3.2, 2.9), _GRAY)
    back = Patch((1.8, 15.4, 24.0), (2.0, 1.7, 3.2), _GRAY)
    return [
        Solid((0, 6.0, 41.8), (0, 9.0, 41.8), (2.6, 2.6), (-0.3, 0.3), _JOINT),
        Solid((0, 10.2, 38.0), (0, 9.8, 45.8), (3.8, 3.2), color=_SHELL, patches=(pad,)),
        Solid((-1.0, 12.4, 32.6), (0, 10.6, 40.6), (2.9, 2.7), (-0.6, 0.45), _SHELL),
        Solid((-1.0, 12.6, 29.6), (-1.0, 12.4, 34.2), (2.2, 2.1), color=_JOINT),
        Solid(
            (2.2, 12.8, 21.6), (-0.8, 12.6, 31.6), (3.1, 2.9), (-0.66, 0.7), _SHELL, patches=(back,)
        ),
        Solid((3.2, 12.6, 17.8), (2.0, 12.8, 23.0), (2.6, 2.2), (-0.8, 0.8), _SHELL),
        Solid((2.6, 11.8, 15.8), (2.2, 12.4, 20.0), (1.1, 1.0), color=_GRAY),
        Solid((4.6, 11.8, 16.2), (3.8, 12.4, 20.0), (1.1, 1.0), color=_GRAY),
    ]


def _leg() -> list[Solid]:
    hip = (
        Patch((4.0, 5.2, 25.0), (3.0, 2.3, 3.4), _GAP),
        Patch((4.0, 5.2, 24.6), (3.0, 1.1, 2.4), _GRAY),
        Patch((-2.6, 5.2, 15.0), (3.0, 2.6, 3.0), _GAP),
        Patch((0.2, 9.0, 23.0), (1.7, 1.5, 1.7), _GRAY),
    )
    ankle = (
        Patch((4.2, 5.2, 4.8), (3.0, 2.3, 2.7), _JOINT),
        Patch((-4.6, 5.2, 4.8), (3.0, 2.3, 3.0), _GAP),
        Patch((-0.2, 9.6, 6.6), (2.0, 1.5, 2.0), _GRAY),
    )
    toe = (
        Patch((10.0, 5.4, 0.6), (3.2, 5.0, 1.7), _GRAY),
        Patch((5.4, 5.4, 3.8), (1.2, 1.2, 1.5), _GRAY),
    )
    return [
        Solid((2.4, 5.2, 15.6), (-0.2, 5.2, 25.2), (4.4, 4.0), (-0.4, 0.55), _SHELL, 1, 1, hip),
        Solid((2.2, 1.9, 14.6), (2.2, 8.5, 14.6), (3.2, 3.0), (-0.4, 0.4), _JOINT),
        Solid((4.7, 5.2, 11.6), (4.9, 5.2, 16.4), (1.9, 3.0), (-0.8, 0.8), _SHELL, 1, 1),
        Solid((-0.5, 5.2, 4.6), (1.8, 5.2, 13.6), (4.8, 4.3), (-0.35, 0.55), _SHELL, 1, 1, ankle),
        Solid((-0.4, 5.2, 2.0), (-0.4, 5.2, 6.0), (3.5, 3.3), (-0.3, 0.3), _JOINT),
        Solid((2.0, 5.4, 0.6), (2.0, 5.4, 4.0), (8.0, 4.6), (-0.2, 0.88), _SHELL, 1, 0.5, toe),
        Solid((2.0, 5.4, 0.0), (2.0, 5.4, 0.7), (7.7, 4.4), (-0.2, 0.2), _GAP),
    ]


def _mirrored(solid: Solid) -> Solid:
    patches = tuple(map(_mirrored_patch, solid.patches))
    return replace(
        solid, start=_mirrored_point(solid.start), end=_mirrored_point(solid.end), patches=patches
    )


def _mirrored_patch(patch: Patch) -> Patch:
    return replace(patch, center=_mirrored_point(patch.center))


def _mirrored_point(point: Vector) -> Vector:
    return point[0], -point[1], point[2]
