import math
import subprocess
import sys

import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.rendering.objects.placed import MAX_OBJECTS, Ball, Robot, check_objects

FIELD = PRESETS["spl"]
NUMBERS = [(Ball, name) for name in ("x", "y", "z", "radius", "spin")]
NUMBERS += [(Robot, name) for name in ("x", "y", "yaw", "height")]


@pytest.mark.parametrize(("kind", "name"), NUMBERS)
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_a_number_that_is_not_finite_is_named(kind, name, value):
    with pytest.raises(InputError, match=f"{kind.label}'s {name} is .* not a finite number"):
        kind(**{"x": 0, "y": 0, name: value})


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (Ball, "radius", 0),
        (Ball, "radius", 5),
        (Ball, "z", 0),
        (Ball, "z", 100),
        (Ball, "style", "pink"),
        (Robot, "height", 58),
        (Robot, "height", -1),
        (Robot, "jersey", "plaid"),
    ],
)
def test_an_impossible_value_is_named(kind, name, value):
    with pytest.raises(InputError, match=f"{kind.label}'s {name} is"):
        kind(0, 0, **{name: value})


def test_a_ball_rests_unless_it_is_lifted():
    assert Ball(1, 2).center == Ball(1, 2, 0.049).center == (1, 2, 0.05)
    assert Ball(1, 2, 0.4).center == (1, 2, 0.4)


def test_a_prop_far_off_the_field_is_named_by_its_place_among_its_kind():
    check_objects([Ball(8, -6)], FIELD)
    with pytest.raises(InputError, match="robot 2: y = -300 m is far off the 9×6 m field"):
        check_objects([Ball(0, 0), Robot(1, 1), Robot(0, -300)], FIELD)


def test_too_many_props_are_refused():
    check_objects([Ball(0, 0)] * MAX_OBJECTS, FIELD)
    with pytest.raises(InputError, match=f"the limit is {MAX_OBJECTS}"):
        check_objects([Ball(0, 0)] * (MAX_OBJECTS + 1), FIELD)


def test_describing_props_loads_no_heavy_library():
    code = "import sys, realitysim_server.rendering.objects.placed"
    code += "; print({'cv2', 'numba'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
