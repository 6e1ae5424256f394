"""Whatever the frames show, they go in and views come out."""

from pathlib import Path

import cv2
import numpy as np
import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings
from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.formats.field_file import write_field
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.imaging.decoding import decode_image

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CASES = {
    "black": ((160, 120), (0, 0, 0), 0, PRESETS["spl"], 1.0),
    "white": ((160, 120), (255, 255, 255), 0, PRESETS["ssl-b"], 1.0),
    "noisy carpet, upright": ((90, 161), (40, 120, 40), 40, PRESETS["adultsize"], 1.0),
    "gray, no goals": ((200, 100), (90, 90, 90), 0, Field(3, 2, border=0), 1.0),
    "tiny": ((4, 3), (40, 120, 40), 20, PRESETS["spl"], 1.0),
    "a strip": ((300, 2), (40, 120, 40), 20, PRESETS["spl"], 1.0),
    "past the lens's rim": ((128, 128), (40, 120, 40), 30, PRESETS["kidsize"], 4.0),
}
OPTIONS = [
    {},
    {"scene": "empty"},
    {"method": "least-squares"},
    {"method": "nearest", "scene": "empty"},
    {"width": 2, "height": 2},
    {"width": 90, "height": 31, "lens": "fisheye", "fov": 6},
    {"width": 64, "height": 48, "lens": "pinhole", "fov": 0.05},
]


def record(name):
    size, color, noise, field, view = CASES[name]
    rng, rows = np.random.default_rng(0), ["file,x,y,z,yaw,pitch,roll"]
    Path("odd").mkdir()
    model = "equidistant" if view > 3 else "plumb_bob"
    write_calibration(Path("camera.yaml"), Lens.from_field_of_view(*size, view, model))
    write_field(Path("field.yaml"), field)
    for number, (pitch, roll) in enumerate([(0.4, 0), (0.4, 3.1), (-1.5, 0), (1.57, 0)]):
        image = rng.normal(color, noise, (*size[::-1], 3)).clip(0, 255).astype(np.uint8)
        cv2.imwrite(f"odd/{number}.png", image)
        rows.append(f"{number}.png,{number / 4},0,0.5,0,{pitch},{roll}")
    Path("poses.csv").write_text("\n".join(rows))
    return "odd --camera camera.yaml --field field.yaml --height 0.5 --pitch 0.4"


@pytest.mark.parametrize("name", CASES)
def test_frames_without_lines_are_not_tracked(cli, name):
    said = cli(f"tag {record(name)} --out found.csv --start 0,0,0 --overlay seen")
    assert " 0 tracked" in said.out
    assert "warning" in said.err


@pytest.mark.parametrize("name", CASES)
def test_any_given_frames_give_views(cli, name):
    cli(f"ingest {record(name)} --poses poses.csv --venue lab --data store")
    cli("evaluate views lab --every 2 --json --data store")
    rng = np.random.default_rng(1)
    with TestClient(create_app(Settings(data=Path("store")))) as client:
        for options in OPTIONS * 3:
            values = rng.uniform([-4, -3.5, 0.01, -4, -2, -3], [4, 3.5, 3, 4, 2, 3])
            values *= rng.choice([0.1, 1])
            pose = dict(zip(("x", "y", "z", "yaw", "pitch", "roll"), values.tolist(), strict=True))
            reply = client.get("/v1/venues/lab/image", params=pose | options)
            assert reply.status_code == 200, reply.text
            assert decode_image(reply.content).shape[1] == int(reply.headers["x-realitysim-width"])
            assert 0 <= float(reply.headers["x-realitysim-coverage"]) <= 1
        assert client.get("/v1/venues/lab/coverage?cell=3&format=png").status_code == 200
        body = pose | {"objects": [{"label": "robot", "x": 1, "y": 0}]}
        assert len(client.post("/v1/venues/lab/image", json=body).json()["objects"]) == 1
