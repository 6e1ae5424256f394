"""Derives the camera's odometry, height and tilt at each frame from a bag's odometry and tf."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.bags import frame_tree
from realitysim_server.formats.bags.bag import Bag
from realitysim_server.formats.bags.containers.base import Topic
from realitysim_server.formats.bags.frame_tree import GROUND, ODOM, WORLD, Chain, first_named
from realitysim_server.formats.bags.index import BagIndex, Link, is_tf, namespace
from realitysim_server.formats.bags.messages import SECOND, frame_name
from realitysim_server.formats.bags.options import BagOptions
from realitysim_server.formats.bags.robots import OwnRobot, nearest_topics, own_robot
from realitysim_server.formats.bags.timeline import BagTimeline
from realitysim_server.formats.bags.tracks import inverted, matrices, read_tracks
from realitysim_server.geometry.field import MAX_CAMERA_HEIGHT, MIN_CAMERA_HEIGHT
from realitysim_server.geometry.pose import Pose, angles_from_rotation
from realitysim_server.geometry.tags import Sensors
from realitysim_server.parsing.quantities import quoted

_Route = list[tuple[Link | Topic, bool]]


@dataclass
class Motion:
    """The sensor readings of each frame, with notices and facts about where they come from."""

    sensors: list[Sensors] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)


def read_motion(
    bag: Bag,
    bag_index: BagIndex,
    camera: Topic,
    frame: str,
    timeline: BagTimeline,
    options: BagOptions,
) -> Motion:
    """Return the sensor readings at the timeline's times. `frame` is the camera's tf frame."""
    robot = own_robot(bag_index, camera, options.odometry)
    motion, joined = Motion(notices=robot.notices), frame_tree.chains_to(frame, robot.index.links)
    own_base = frame_tree.robot_base(joined)
    is_foreign = partial(frame_tree.is_of_other_robot, chains=joined, base=own_base)
    chains = {name: chain for name, chain in joined.items() if not is_foreign(name)}
    base = _named_base(joined, frame, options) or first_named(chains, GROUND) or own_base
    chains |= {base: joined[base]} if base else {}
    topics = [
        t for t, link in robot.index.odometry.items() if robot.choice or not is_foreign(link[1])
    ]
    ground = base if base and GROUND.fullmatch(base) else first_named(chains, GROUND)
    odometry, reaches_camera = _odometry_route(robot, topics, camera, chains, base, motion)
    routes: list[_Route | None] = [odometry, [*chains[ground or base]] if base else None]
    odom_from_frame, base_from_frame = _evaluate(routes, bag, robot, camera, timeline, motion)
    # A footprint frame is always level. Any other base may lean, which only odometry shows.
    level_from_frame = base_from_frame
    if odometry and reaches_camera and not ground and np.isfinite(odom_from_frame).any():
        level_from_frame = odom_from_frame
    if (known := np.isfinite(level_from_frame).all(axis=(1, 2))).any():
        optical = frame_tree.is_optical(frame, level_from_frame[known, :3, :3])
        motion.facts["camera frame"] = f"{frame}, with {'optical' if optical else 'body'} axes"
        if not ground:
            motion.notices.append(
                "tf has no base_footprint on the ground, so it gives the camera's tilt, "
                "but not its height"
            )
    else:
        optical = reaches_camera and "optical" in frame.lower()
        if robot.index.links and not base and not (odometry and reaches_camera):
            motion.notices.append(
                f"tf does not join the camera's frame {quoted(frame)} to a base_link; "
                "name the robot's frame with --base-frame"
                + f", which takes {', '.join(list(chains)[1:])}"
                * (len(chains) > 1)
            )
    frame_from_camera = frame_tree.BODY_FROM_OPTICAL.T if optical else np.eye(3)
    for time, odom, level in zip(timeline.times, odom_from_frame, level_from_frame, strict=True):
        in_odom, in_level = _pose(odom, frame_from_camera), _pose(level, frame_from_camera)
        has_height = ground and in_level and MIN_CAMERA_HEIGHT <= in_level.z <= MAX_CAMERA_HEIGHT
        motion.sensors.append(
            Sensors(
                t=int(time) / SECOND,
                odometry=(in_odom.x, in_odom.y, in_odom.yaw) if in_odom else None,
                z=in_level.z if in_level and has_height else None,
                pitch=in_level.pitch if in_level else None,
                roll=in_level.roll if in_level else None,
                in_base=in_level if has_height else None,
            )
        )
    if ground and any(each.z for each in motion.sensors):
        motion.facts["camera height"] = f"from tf, above {ground}"
    elif ground and known.any():
        motion.notices.append(f"tf puts the camera at no possible height above {ground}")
    return motion


def _named_base(chains: dict[str, Chain], frame: str, options: BagOptions) -> str | None:
    if options.base_frame is None:
        return None
    if (base := frame_name(options.base_frame)) not in chains:
        raise InputError(
            f"tf does not join the base frame {quoted(base)} to the camera's frame "
            f"{quoted(frame)}; joined to it are: {', '.join(list(chains)[1:]) or 'none'}"
        )
    return base


def _odometry_route(
    robot: OwnRobot,
    topics: list[Topic],
    camera: Topic,
    chains: dict[str, Chain],
    base: str | None,
    motion: Motion,
) -> tuple[_Route | None, bool]:
    """Return the route from the odometry's fixed frame, and whether it reaches the camera."""
    choice, bag_index, has_topics = robot.choice, robot.index, bool(topics)
    listed = ", ".join(topic.name for topic in topics) or "none"
    fixed = first_named(list(chains)[1:], ODOM, WORLD)
    if choice == "none":
        return None, False
    if choice == "tf" and not fixed:
        raise InputError("tf does not join the camera's frame to an odom, map or world frame")
    if choice:
        topics = [topic for topic in topics if topic.name == "/" + choice.lstrip("/")]
        if not topics and choice != "tf":
            raise InputError(
                f"it has no odometry on {quoted(choice)}; its Odometry topics: {listed}"
            )
    elif len(topics) > 1:
        topics = [topic for topic in topics if ODOM.fullmatch(topic.name)]
        joined = [topic for topic in topics if bag_index.odometry[topic][1] in chains]
        if len(topics := joined or topics) > 1 and len({namespace(t) for t in topics}) > 1:
            topics = nearest_topics(topics, camera)
    if len(topics) == 1:
        motion.facts["odometry"] = topics[0].name
        child = bag_index.odometry[topics[0]][1]
        if moving_frame := child if child and child in chains else base:
            if child and child != moving_frame:
                motion.notices.append(
                    f"tf does not join {quoted(child)} to the camera, so {topics[0].name} is "
                    f"taken as the motion of {moving_frame}"
                )
            return [(topics[0], True), *chains[moving_frame]], True
        motion.notices.append(
            f"tf does not say where the camera is on the robot, so {topics[0].name} is taken "
            "as the camera's own motion"
        )
        return [(topics[0], True)], False
    # If only static links join the robot to the fixed frame, tf holds no odometry.
    above_base = (
        dict(chains[fixed] if fixed else []).keys() - dict(chains.get(base or "", [])).keys()
    )
    if fixed and (choice or above_base - bag_index.static_links):
        motion.facts["odometry"] = f"tf, from {fixed}"
        return [*chains[fixed]], True
    if has_topics:
        motion.notices.append(f"no odometry is used; choose one of {listed} with --odometry")
    return None, False


def _evaluate(
    routes: list[_Route | None],
    bag: Bag,
    robot: OwnRobot,
    camera: Topic,
    timeline: BagTimeline,
    motion: Motion,
) -> list[Array]:
    """Return each route's transforms (n, 4, 4) at the frames, with NaN where they are unknown."""
    bag_index = robot.index
    steps = dict.fromkeys(step for route in routes for step, _ in route or ())
    values: dict[Link | Topic, Array] = {
        step: matrices(np.array([bag_index.links[step]]))
        for step in steps
        if not isinstance(step, Topic) and _is_constant(step, bag_index)
    }
    moving = [step for step in steps if step not in values]
    needs_tf = not all(isinstance(step, Topic) for step in moving)
    topics = [topic for topic in bag_index.counts if topic in moving or (needs_tf and is_tf(topic))]
    count, times = len(timeline.times), timeline.times / SECOND
    for step, track in read_tracks(bag, topics, moving, camera, timeline, robot.spaces).items():
        values[step] = track.at_frames()
        if (matched := int(np.isfinite(values[step][:, 0, 0]).sum())) < count:
            name = step.name if isinstance(step, Topic) else f"tf from {step[0]} to {step[1]}"
            first, last = track.span
            spans = f"it runs from {first:.3f} to {last:.3f} s, and the images from "
            spans += f"{times[0]:.3f} to {times[-1]:.3f} s"
            reason = spans if first <= last else "it holds no valid pose"
            motion.notices.append(f"{name} covers {matched} of {count} frames; {reason}")
    results = []
    for route in routes:
        result = np.tile(np.eye(4) * (np.nan if route is None else 1), (count, 1, 1))
        for step, is_to_child in route or ():
            result = result @ (values[step] if is_to_child else inverted(values[step]))
        results.append(result)
    return results


def _is_constant(link: Link, bag_index: BagIndex) -> bool:
    """Return whether a link's one transform can be used at all times.

    Fixed joints may also be published on /tf, at a low rate. But an unchanging link to an odom or
    world frame does not count, because the robot may have moved after its last message.
    """
    is_of_robot = not first_named(link, ODOM, WORLD)
    return link in bag_index.static_links or (bag_index.links[link] is not None and is_of_robot)


def _pose(origin_from_frame: Array, frame_from_camera: Array) -> Pose | None:
    if not np.isfinite(origin_from_frame).all():
        return None
    x, y, z = origin_from_frame[:3, 3].tolist()
    return Pose(x, y, z, *angles_from_rotation(origin_from_frame[:3, :3] @ frame_from_camera))
