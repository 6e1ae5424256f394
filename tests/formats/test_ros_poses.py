import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from realitysim_server.errors import InputError
from realitysim_server.formats.poses import PoseOptions, read_poses
from realitysim_server.geometry.pose import Pose
from tests.pose_texts import as_array, axes_of, line, seeded_poses

POSES, TIMES = seeded_poses(), [12.25, 12.35, 12.45]
ZEROS = [0.0] * 36
POSE_FIELDS = [f"position.{axis}" for axis in "xyz"] + [f"orientation.{axis}" for axis in "xyzw"]
TF_FIELDS = [f"translation.{axis}" for axis in "xyz"] + [f"rotation.{axis}" for axis in "xyzw"]
COVARIANCE = [f"pose.covariance{n}" for n in range(36)]
# For each type: its fields after the header, the child frame, and the values after the pose.
TYPES = {
    "PoseStamped": ([f"pose.{name}" for name in POSE_FIELDS], [], []),
    "PoseWithCovarianceStamped": ([f"pose.pose.{n}" for n in POSE_FIELDS] + COVARIANCE, [], ZEROS),
    "Odometry": (
        [
            "child_frame_id",
            *(f"pose.pose.{name}" for name in POSE_FIELDS),
            *COVARIANCE,
            *(f"twist.twist.{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"),
            *(f"twist.covariance{n}" for n in range(36)),
        ],
        ["camera"],
        ZEROS * 2 + [0.0] * 6,
    ),
    "TransformStamped": (
        ["child_frame_id", *(f"transform.{n}" for n in TF_FIELDS)],
        ["camera"],
        [],
    ),
}


def numbers(pose, axes="optical"):
    return [*pose.position, *Rotation.from_matrix(axes_of(pose, axes)).as_quat()]


def echoed(version, messages, kind="TransformStamped", prefix="field."):
    """Each message is a list of stamps with the cells that follow them."""
    names = ["header.seq", "header.stamp", "header.frame_id", *TYPES[kind][0]]
    text = line("%time", *(prefix + name for name in names), separator=",") * (version == 1)
    for parts in messages:
        cells = [round(parts[0][0] * 1e9) + 20_000_000] * (version == 1)
        for t, rest in parts:
            cells += [7, round(t * 1e9)] if version == 1 else divmod(round(t * 1e9), 10**9)
            cells += rest
        text += line(*cells, separator=",")
    return text


def topic(version, kind, frame="map"):
    _, child, rest = TYPES[kind]
    parts = zip(TIMES, POSES, strict=True)
    return echoed(version, [[(t, [frame, *child, *numbers(p), *rest])] for t, p in parts], kind)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("frame", ["map", ""])
def test_each_message_type_is_read_at_its_header_stamps(write, version, kind, frame):
    poses = read_poses(write(topic(version, kind, frame)))
    assert poses.format == "ros" and poses.times == pytest.approx(TIMES, abs=1e-9)
    assert as_array(poses.rows) == pytest.approx(as_array(POSES))


def test_the_tool_s_warnings_and_a_cut_off_end_are_left_out(write):
    first, *rest = topic(2, "PoseStamped").splitlines(keepends=True)
    text = "WARNING: topic [/pose] does not appear to be published yet\n" + first
    poses = read_poses(write(text + "A message was lost!!!\n" + "".join(rest) + first[:40]))
    assert poses.times == pytest.approx(TIMES) and "cut off" in poses.notices[0]


def test_unset_stamps_give_way_to_the_time_of_arrival(write):
    text = topic(1, "PoseStamped")
    for t in TIMES:
        text = text.replace(f",{round(t * 1e9)},", ",0,")
    poses = read_poses(write(text))
    assert poses.times == pytest.approx(np.add(TIMES, 0.02)) and "arrival" in poses.notices[0]


@pytest.mark.parametrize("version", [1, 2])
def test_a_tf_chain_is_composed_and_another_frame_can_be_named(write, version):
    # The base walks along y, and its head, 0.1 m ahead of it, nods at half of its rate.
    def link(t, parent, child, pose, axes="body"):
        return t, [parent, child, *numbers(pose, axes)]

    messages = [[link(t, "map", "base", Pose(1, t, 0, np.pi / 2))] for t in (1, 1.1, 1.2, 2)]
    messages[0] += [link(0, "head", "/camera", Pose(0, 0, 0, 0), "optical")]
    for at, t, pitch in ((0, 1, 0.2), (2, 1.2, 0.4)):
        messages[at] += [link(t, "base", "head", Pose(0.1, 0, 0.5, 0, pitch))]
    messages[1] += [link(1.1, "map", "ball", Pose(3, 3, 0, 0))]
    path = write(echoed(version, messages, prefix="field.transforms0."))
    *rows, late = read_poses(path).rows
    expected = [[1, 1.1 + n / 10, 0.5, np.pi / 2, 0.2 + n / 10, 0] for n in range(3)]
    assert as_array(rows) == pytest.approx(np.array(expected)) and not late.has_pose
    assert [row.x for row in read_poses(path, PoseOptions(frame="ball")).rows] == [3]
    path.write_text(
        path.read_text().replace("/camera", "eye")
        + echoed(version, [[link(3, "map", "goal", Pose(4, 0, 0, 0))]]).splitlines()[-1]
    )
    with pytest.raises(InputError, match=r"--pose-frame: 'base', 'eye', 'head', 'ball', 'goal'"):
        read_poses(path)


def test_a_topic_without_poses_is_called_unknown(write):
    with pytest.raises(InputError, match="no known pose format"):
        read_poses(write("12,500,base_link,0.3,0.0,0.0,0.0,0.0,0.1,0.2\n"))


def test_an_error_in_the_first_message_is_named_with_its_line(write):
    with pytest.raises(InputError, match="line 1: x is 'about "):
        read_poses(write(topic(2, "PoseStamped").replace("map,", "map,about ", 1)))
