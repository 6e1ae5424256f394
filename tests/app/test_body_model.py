import math

import pytest

from realitysim_server.app.routes.errors import validated
from realitysim_server.app.schemas.body import BodyParameters
from realitysim_server.errors import InputError

BODY = {
    "camera": {"x": 0.05, "y": 0, "z": 0.2, "pitch_deg": 30},
    "left_foot": {"x": 0, "y": 0.05, "z": -0.25},
    "right_foot": {"x": 0, "y": -0.05, "z": -0.3},
    "left_pressure": 0.2,
    "right_pressure": 4,
}


def test_a_robot_on_its_right_foot():
    camera = validated(BodyParameters, BODY).camera_in_base()
    assert camera.as_array() == pytest.approx([0.05, 0, 0.5, 0, math.pi / 6, 0])
    torso = {"torso": {"x": 0.05, "y": 0, "z": 0}}
    assert validated(BodyParameters, BODY | torso).camera_in_base().x == pytest.approx(0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"head": 1}, "no parameter 'head'"),
        ({"camera": {"x": 0, "y": 0}}, "camera.z is missing"),
        ({"camera": {"x": 0, "y": 0, "z": 0.2, "pitch": 30}}, "camera: pitch is 30"),
        ({"camera": {"x": 1e308, "y": 0, "z": 0.2}}, "in meters"),
        ({"left_pressure": "nan"}, "finite"),
    ],
)
def test_a_bad_body_is_named(change, message):
    with pytest.raises(InputError, match=message):
        validated(BodyParameters, BODY | change).camera_in_base()
