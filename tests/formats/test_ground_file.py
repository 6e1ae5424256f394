import re

import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.ground_file import (
    read_ground_mapping,
    read_point_pairs,
    write_ground_mapping,
)
from realitysim_server.geometry.ground.mesh import GroundMesh
from tests.ground_pairs import CAMERA, pairs

MESH = GroundMesh(640, 480, *pairs(count=12), CAMERA.viewpoint)


@pytest.mark.parametrize(
    "content",
    [
        "u,v,x,y\n10.5,20,1.25,-0.5\n",
        "Pairs\r\nY (cm);X_mm;U [px];v;note\r\n-50;1250;10,5;20;cone\r\n".encode("utf-16"),
    ],
)
def test_pairs_however_they_were_saved(write, content):
    found = read_point_pairs(write(content))
    assert (found.pixels.tolist(), found.points.tolist()) == ([[10.5, 20]], [[1.25, -0.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u,v,x,y\n", "no pairs"),
        ("u,v,x\n1,2,3", "lacks y"),
        ("u,v,x,y\n1,2,,4", "line 2: x has no value"),
        ("u,v,x,y\n1,2,3,4\n700,2,3,4", r"line 3: the pixel \(700, 2\) lies outside"),
        ("u,v,x,y\n1,2,300,40", "line 2: .*x_cm"),
    ],
)
def test_bad_pairs_are_named(write, content, message):
    with pytest.raises(InputError, match=message):
        read_point_pairs(write(content), (640, 480))


def test_both_mappings_come_back_exactly(tmp_path):
    path = tmp_path / "ground.yaml"
    write_ground_mapping(path, CAMERA)
    assert read_ground_mapping(path) == CAMERA
    write_ground_mapping(path, MESH)
    mesh = read_ground_mapping(path)
    assert (mesh.width, mesh.height, mesh.viewpoint) == (640, 480, CAMERA.viewpoint)
    assert np.array_equal(mesh.pixels, MESH.pixels) and np.array_equal(mesh.points, MESH.points)


@pytest.mark.parametrize(
    ("model", "old", "new", "message"),
    [
        (CAMERA, "version: 1", "version: 2\nnews: 1", "reads only 1"),
        (CAMERA, "(?s).+", "u,v,x,y\n1,2,3,4", "not a ground mapping"),
        (CAMERA, "tsai", "cubic", "tsai or mesh"),
        (CAMERA, "focal: 520", "focal: 0", "focal length"),
        (CAMERA, "z: 0.5", "z: -0.5", "camera's z"),
        (CAMERA, "0.15", "1e300", "kappa1"),
        (CAMERA, "640", "640.5", "whole number"),
        (MESH, r"- \[", "- [1, ", "5 numbers"),
        (MESH, "(?s)pairs:.*", "pairs: []", "at least 3"),
    ],
)
def test_a_damaged_mapping_is_named(tmp_path, model, old, new, message):
    write_ground_mapping(path := tmp_path / "ground.yaml", model)
    path.write_text(re.sub(old, new, path.read_text(), count=1))
    with pytest.raises(InputError, match=f"ground.yaml.*{message}"):
        read_ground_mapping(path)
