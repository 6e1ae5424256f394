import ast
import copy
import pickle
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import pytest

import realitysim_server
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.offline.tagger import tag_frames
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING
from realitysim_server.localization.parameters.tracking import TrackerParameters
from realitysim_server.parameters import Parameters
from tests.walks import MOUNT, POSES, SETUP, render

pytestmark = pytest.mark.slow


def groups(group):
    yield group
    for each in vars(group).values():
        if isinstance(each, Parameters):
            yield from groups(each)


def changed(group, path, value):
    name, _, rest = path.partition(".")
    return replace(group, **{name: changed(getattr(group, name), rest, value) if rest else value})


def tag(parameters, setup=SETUP, refine=True):
    frames = ((render(pose), Sensors(odometry=(pose.x, pose.y, pose.yaw))) for pose in POSES[:3])
    return tag_frames(frames, setup, TaggerOptions(refine=refine, parameters=parameters))


@pytest.fixture(scope="module")
def default_estimates():
    return tag(DEFAULT_TAGGING).estimates


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("tracking.mount_prior.height_sigma", 0.002),
        ("tracking.motion.odometry_position_sigma", 0.001),
        ("tracking.optical_flow.max_corners", 20),
        ("tracking.visual_odometry.position_sigma", 0.05),
        ("tracking.line_fit.point_sigma", 1.2),
        ("tracking.likelihood.hit_radius", 3),
        ("tracking.measurement.min_points_per_marking", 30.0),
        ("tracking.tracker.start_position_sigmas", (0.01, 0.01, 0.01)),
        ("smoother.line_weight", 1.0),
        ("pose_estimate.confidence_position_sigma", 0.01),
    ],
)
def test_a_changed_value_changes_the_estimates(default_estimates, path, value):
    assert tag(changed(DEFAULT_TAGGING, path, value)).estimates != default_estimates


def test_a_stricter_limit_turns_tracked_frames_into_predicted_ones(default_estimates):
    strict = tag(changed(DEFAULT_TAGGING, "pose_estimate.tracked_position_sigma", 1e-6))
    assert {each.status for each in default_estimates} == {Status.TRACKED}
    assert {each.status for each in strict.estimates} == {Status.PREDICTED}


def test_no_step_of_the_tagger_falls_back_on_the_defaults(monkeypatch):
    own, defaults = copy.deepcopy(DEFAULT_TAGGING), {id(each) for each in groups(DEFAULT_TAGGING)}

    def read(group, name):
        assert id(group) not in defaults, f"{name} was read from the defaults"
        return object.__getattribute__(group, name)

    with monkeypatch.context() as patch:
        patch.setattr(Parameters, "__getattribute__", read)
        tag(own, refine=False)
        too_high = tag(own, replace(SETUP, mount=replace(MOUNT, height=1.1)))
    assert too_high.diagnosis.corrected_setup


def test_every_field_is_read_by_the_code():
    root = Path(realitysim_server.__file__).parent
    paths = [root / "ingest/alignment.py", root / "ingest/field_calibration.py"]
    paths += [root / "ingest/lens_calibration.py"]
    paths += [root / "ingest/given_poses.py", *(root / "ingest/pose_check").glob("*.py")]
    for package in ("core", "offline", "calibration"):
        paths += (root / "localization" / package).glob("*.py")
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    declared = {each.name for group in groups(DEFAULT_TAGGING) for each in fields(group)}
    assert declared - read == set()


def test_limits_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="vague_yaw_sigma is 2, but must not exceed lost_yaw"):
        TrackerParameters(vague_yaw_sigma=2.0)


def test_the_options_take_their_parameters_to_another_process():
    options = TaggerOptions(parameters=changed(DEFAULT_TAGGING, "smoother.allowed_jumps", 7))
    assert pickle.loads(pickle.dumps(options)).parameters.smoother.allowed_jumps == 7


def test_the_parameters_load_without_numpy():
    program = (
        "import sys, realitysim_server.localization.parameters.tagging\n"
        "assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
