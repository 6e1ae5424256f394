"""Shades an object's surface with ceiling lamps and the green light that the carpet reflects.

Light is added in the squares of the pixel values, which approximates a camera's gamma.
"""

import itertools
import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.pose import Pose
from realitysim_server.rendering.objects.instances import ObjectInstance
from realitysim_server.rendering.objects.solids import Vector

# These point toward the lamps, in the field frame.
_LAMP_DIRECTIONS = np.array(
    [[0.45, 0.3, 0.84], [-0.55, 0.42, 0.72], [-0.3, -0.5, 0.81], [0.6, -0.52, 0.61]]
)
_BLACK_PANEL_BRIGHTNESS = 0.17  # as a share of a white panel's


def _panel_planes() -> Array:
    """Return one normal (16, 3) for each pair of opposite faces of a truncated icosahedron.

    The pentagons come first. Each normal is divided by its face's distance, so the largest product
    with a direction tells which face lies in that direction.
    """
    golden = (1 + math.sqrt(5)) / 2
    turns = list(itertools.product((1, -1), range(3)))
    pentagons = np.array([np.roll([0, sign, golden], turn) for sign, turn in turns])
    hexagons = np.array(
        [np.roll([0, golden, sign / golden], turn) for sign, turn in turns]
        + [[1, y, z] for y in (1, -1) for z in (1, -1)]
    )
    return np.vstack([pentagons / math.hypot(1, golden) / 1.0265, hexagons / math.sqrt(3)])


_PANELS = _panel_planes()


def shade(
    layer: Array, fragments: Array, figure: ObjectInstance, pose: Pose, focal: float, light: Array
) -> None:
    """Add fragments (n, 7) to a layer (height, width, 4) of premultiplied BGR and opacity.

    `light` (2, 3) holds the colors that white paint and the carpet have at the object's place.
    """
    model, rotation = figure.model, figure.field_from_model
    model_from_camera = rotation.T @ pose.field_from_camera / figure.scale
    eye = (pose.position - figure.position) @ rotation / figure.scale
    directions = np.vstack([eye, rotation[2], _LAMP_DIRECTIONS @ rotation])
    _shade(
        layer, fragments, model_from_camera, directions, 1 / focal, light**2,
        model.shapes.unit_from_frame, model.shapes.origins, model.shapes.forms, model.finishes,
        model.patches, model.first_patches, model.blockers,
        _PANELS if model.is_football else _PANELS[:0],
    )  # fmt: skip


@compiled
def _dot(rows: Array, row: int, vector: Vector) -> float:
    return rows[row, 0] * vector[0] + rows[row, 1] * vector[1] + rows[row, 2] * vector[2]


@compiled
def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@compiled
def _normal(
    frames: Array, origins: Array, forms: Array, n: int, boxiness: float, point: Vector
) -> Vector:
    """Return the unit normal of solid n, bent near its cuts so that their edges look rounded."""
    px, py, pz = point[0] - origins[n, 0], point[1] - origins[n, 1], point[2] - origins[n, 2]
    x = frames[n, 0, 0] * px + frames[n, 0, 1] * py + frames[n, 0, 2] * pz
    y = frames[n, 1, 0] * px + frames[n, 1, 1] * py + frames[n, 1, 2] * pz
    z = frames[n, 2, 0] * px + frames[n, 2, 1] * py + frames[n, 2, 2] * pz
    side = _ramp(1 - 4 * (1 - x * x - y * y - z * z))
    sharpness = 12 / (forms[n, 1] - forms[n, 0])
    end = _ramp(1 - sharpness * (forms[n, 1] - z)) - _ramp(1 - sharpness * (z - forms[n, 0]))
    z = side * z + end * (1 - z * z)
    x, y = side * x * (1 + boxiness * (x * x - 0.85)), side * y * (1 + boxiness * (y * y - 0.85))
    nx = frames[n, 0, 0] * x + frames[n, 1, 0] * y + frames[n, 2, 0] * z
    ny = frames[n, 0, 1] * x + frames[n, 1, 1] * y + frames[n, 2, 1] * z
    nz = frames[n, 0, 2] * x + frames[n, 1, 2] * y + frames[n, 2, 2] * z
    scale = 1 / math.sqrt(nx * nx + ny * ny + nz * nz + 1e-20)
    return nx * scale, ny * scale, nz * scale


@compiled
def _football(panels: Array, point: Vector, blur: float) -> float:
    """Return the brightness of a unit ball's pattern at a point, with edges `blur` wide."""
    pentagon, hexagon, second = 0.0, 0.0, 0.0
    for face in range(len(panels)):
        height = abs(_dot(panels, face, point))
        if face < 6:
            pentagon = max(pentagon, height)
        else:
            hexagon, second = max(hexagon, height), max(second, min(hexagon, height))
    # The divisors turn differences in height into distances from the edge between two faces.
    black = _ramp(0.5 + ((pentagon - hexagon) / 0.63 - 0.025) / blur)
    seam = _ramp(1 - (hexagon - second) / 0.71 / (blur + 0.015)) * 0.004 / (blur + 0.015)
    return (1 - seam) * (1 - black) + _BLACK_PANEL_BRIGHTNESS * black


@compiled
def _paint(
    finishes: Array, patches: Array, firsts: Array, n: int, point: Vector, blur: float
) -> tuple[float, float, float, float]:
    """Return the color and glow of solid n at a point, with edges `blur` wide."""
    blue, green, red, glow = finishes[n, 0], finishes[n, 1], finishes[n, 2], 0.0
    for p in range(firsts[n], firsts[n + 1]):
        x = (point[0] - patches[p, 0]) / patches[p, 3]
        y = (point[1] - patches[p, 1]) / patches[p, 4]
        z = (point[2] - patches[p, 2]) / patches[p, 5]
        squared = x * x + y * y + z * z
        if squared < 3:
            share = _ramp(0.5 + (1 - math.sqrt(squared)) * patches[p, 5] / blur)
            blue += share * (patches[p, 6] - blue)
            green += share * (patches[p, 7] - green)
            red += share * (patches[p, 8] - red)
            glow += share * (patches[p, 9] - glow)
    return blue, green, red, glow


@compiled
def _ambient_visibility(blockers: Array, point: Vector, normal: Vector) -> float:
    """Return the share of the ambient light at a point that the object's other parts let pass."""
    px, py, pz = np.float32(point[0]), np.float32(point[1]), np.float32(point[2])
    nx, ny, nz = np.float32(normal[0]), np.float32(normal[1]), np.float32(normal[2])
    blocked = np.float32(0)
    for k in range(blockers.shape[1]):
        x, y, z = blockers[0, k] - px, blockers[1, k] - py, blockers[2, k] - pz
        area, facing = blockers[3, k] * blockers[3, k], x * nx + y * ny + z * nz
        squared = x * x + y * y + z * z + np.float32(0.3) * area
        blocked += (facing + abs(facing)) * area / (squared * np.sqrt(squared))
    return 1 / (1 + 0.7 * float(blocked) * (1 + float(blocked)))


@compiled
def _shade(
    layer: Array, fragments: Array, model_from_camera: Array, directions: Array, pixel_angle: float,
    light: Array, frames: Array, origins: Array, forms: Array, finishes: Array, patches: Array,
    first_patches: Array, blockers: Array, panels: Array,
) -> None:  # fmt: skip
    """Shade fragments. `directions` holds the eye, the up vector and the lamps, in model axes."""
    for row in range(len(fragments)):
        u, v, n = int(fragments[row, 0]), int(fragments[row, 1]), int(fragments[row, 2])
        in_camera = (
            np.float64(fragments[row, 4]),
            np.float64(fragments[row, 5]),
            np.float64(fragments[row, 6]),
        )
        x, y, z = (
            _dot(model_from_camera, 0, in_camera),
            _dot(model_from_camera, 1, in_camera),
            _dot(model_from_camera, 2, in_camera),
        )
        point = x + directions[0, 0], y + directions[0, 1], z + directions[0, 2]
        normal = _normal(frames, origins, forms, n, finishes[n, 4], point)
        distance = math.sqrt(x * x + y * y + z * z)
        facing = _ramp(-(x * normal[0] + y * normal[1] + z * normal[2]) / distance)
        blur = distance * pixel_angle / (0.3 + 0.7 * facing)
        paint = _paint(finishes, patches, first_patches, n, point, blur)
        pattern = _football(panels, point, blur) if len(panels) else 1.0

        reflected = (
            x / distance + 2 * facing * normal[0],
            y / distance + 2 * facing * normal[1],
            z / distance + 2 * facing * normal[2],
        )
        direct, specular = 0.0, 0.0
        for lamp in range(2, len(directions)):
            direct += max(_dot(directions, lamp, normal), 0.0)
            lobe = max(1 - 14 * (1 - _dot(directions, lamp, reflected)), 0.0)
            specular += lobe * lobe * lobe
        visibility, up = _ambient_visibility(blockers, point, normal), _dot(directions, 1, normal)
        from_above = visibility * (0.52 + 0.33 * up + 0.14 * direct)
        bounce = (0.5 + 0.5 * visibility) * 0.3 * (1 - up)
        shine = finishes[n, 3] * visibility * (0.3 * specular + 0.012)

        share = fragments[row, 3]
        for channel in range(3):
            white, albedo = light[0, channel], paint[channel] * pattern
            lit = from_above * white + bounce * light[1, channel]
            lit += paint[3] * (1.6 * white - lit)
            value = min(math.sqrt(albedo * albedo * lit + shine * white), 255.0)
            layer[v, u, channel] = min(layer[v, u, channel] + share * value + 0.5, 255.0)
        layer[v, u, 3] = min(layer[v, u, 3] + share * 255 + 0.5, 255.0)
