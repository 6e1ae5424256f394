"""Synthetic pictures with balls and robots, from a Nao-like camera."""

from functools import cache

import cv2

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.synthetic.venue import SyntheticVenue
from realitysim_server.vision.ground import PosedCamera

FIELD, LENS = PRESETS["spl"], Lens.from_field_of_view(640, 480, 1.06)
FACING_GOAL = Pose(1.8, 0.2, 0.5, 0.0, 0.25)


@cache
def _venue():
    return SyntheticVenue(FIELD, 0)


@cache
def scene(*objects, pose=FACING_GOAL, lens=LENS):
    """The image, its camera, and the props' labels."""
    composite = draw_objects(_venue().render(lens, pose, noise_seed=0), lens, pose, FIELD, objects)
    return composite.image, PosedCamera(lens, pose, FIELD), composite.labels


def png(image):
    return cv2.imencode(".png", image)[1].tobytes()


def write_yolo(folder, scenes):
    for name in ("images", "labels"):
        (folder / name).mkdir(parents=True)
    (folder / "classes.txt").write_text("ball\nrobot\n")
    for number, (image, _, labels) in enumerate(scenes):
        (folder / f"images/{number}.png").write_bytes(png(image))
        rows = []
        for each in (each for each in labels if each.box):
            x0, y0, x1, y1 = each.box
            center = f"{(x0 + x1 + 1) / 1280} {(y0 + y1 + 1) / 960}"
            rows.append(
                f"{int(each.label == 'robot')} {center} {(x1 - x0) / 640} {(y1 - y0) / 480}"
            )
        (folder / f"labels/{number}.txt").write_text("\n".join(rows))
