"""Opens a bag as the source of a recording."""

from dataclasses import replace
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.bags import messages
from realitysim_server.formats.bags.bag import Bag
from realitysim_server.formats.bags.camera_info import find_camera_info, is_rectified, read_lens
from realitysim_server.formats.bags.containers.base import Topic
from realitysim_server.formats.bags.frames import BagFrames
from realitysim_server.formats.bags.index import BagIndex, ImageTopic
from realitysim_server.formats.bags.motion import read_motion
from realitysim_server.formats.bags.options import BagOptions
from realitysim_server.formats.bags.pixels import is_depth
from realitysim_server.formats.bags.timeline import BagTimeline, make_timeline
from realitysim_server.formats.sources.source import OpenedSource
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming

_NO_OPTIONS = BagOptions()
_MAX_LISTED, _MAX_TRIES = 30, 50


def open_bag(path: Path, options: BagOptions = _NO_OPTIONS) -> OpenedSource:
    """Open one camera of a bag, with its sensor readings and its lens.

    The lens comes from CameraInfo, and may be for another size than that of the images.
    """
    with naming(path):
        bag = Bag(path)
        bag_index = BagIndex.of(bag)
        name, _, wanted = (options.topic or "").partition("@")
        camera = _choose_camera(bag_index, name or None, bag.notices)
        timeline = make_timeline(camera.rows[:, 0], camera.rows[:, 1])
        facts = {"camera topic": camera.topic.name}
        if camera.cameras and wanted != "all":
            timeline = _one_camera(bag_index, camera, timeline, wanted)
            facts["camera"] = camera.frame
        encoding = camera.encoding or ""
        frames = BagFrames(
            bag, camera.topic, camera.rows[timeline.order, 2:], encoding, options.encoding
        )
        size = _image_size(frames, camera)
        facts["encoding"] = encoding.strip()
        if frames.bits:
            facts["encoding"] += f", with {frames.bits} bits in use"
        lens, lens_notices, frame = None, list[str](), camera.frame
        if info := find_camera_info(bag_index, camera):
            lens, lens_notices = _lens(bag_index, info, camera, size)
            frame = frame or messages.frame_name(bag_index.camera_infos[info].header.frame_id)
            facts["camera info"] = info + (", rectified" if is_rectified(camera.topic.name) else "")
        elif bag_index.camera_infos:
            others = ", ".join(bag_index.camera_infos)
            lens_notices = [f"no CameraInfo belongs to {camera.topic.name}; the bag has {others}"]
        motion = read_motion(bag, bag_index, camera.topic, frame, timeline, options)
    notices = [*bag.notices, *timeline.notices, *lens_notices, *motion.notices]
    notices = [f"{path}: {notice}" for notice in notices]
    return OpenedSource(bag.kind, frames, motion.sensors, lens, notices, facts | motion.facts)


def describe_bag(path: Path) -> dict[str, str]:
    """Return a description of each topic by its name, with its type and message count.

    Only a path that is not a bag at all is refused.
    """
    with naming(path):
        bag_index = BagIndex.of(Bag(path))
    return {topic.name: _describe(bag_index, topic) for topic in sorted(bag_index.counts)}


def _describe(bag_index: BagIndex, topic: Topic) -> str:
    count = bag_index.counts[topic]
    words = [topic.type or "no type", f"{count} message{'s' * (count != 1)}"]
    if topic.encoding not in messages.ENCODINGS:
        words.append(f"in {topic.encoding}, which is not supported")
    if (images := bag_index.images.get(topic)) and images.encoding:
        words.append("depth" if _shows_depth(images) else images.encoding.strip())
    return ", ".join(words)


def _shows_depth(images: ImageTopic) -> bool:
    return is_depth(images.topic.name, images.encoding or "")


def _choose_camera(bag_index: BagIndex, name: str | None, flaws: list[str]) -> ImageTopic:
    def listed(topics: list[Topic]) -> str:
        texts = [f"{each.name} ({_describe(bag_index, each)})" for each in sorted(topics)]
        more = f", and {len(texts) - _MAX_LISTED} more" if len(texts) > _MAX_LISTED else ""
        return ", ".join(texts[:_MAX_LISTED]) + more

    cameras = [topic for topic, images in bag_index.images.items() if not _shows_depth(images)]
    if not cameras:
        topics = list(bag_index.counts)
        found = f"no camera topic, only {listed(topics)}" if topics else "no messages"
        raise InputError("; ".join([f"the bag has {found}", *flaws]))
    chosen = cameras
    if name is not None:
        wanted = "/" + name.strip("/")
        chosen = [topic for topic in cameras if topic.name == wanted]
        chosen = chosen or [topic for topic in cameras if topic.name == f"{wanted}/compressed"]
        if not chosen:
            same = [topic for topic in bag_index.counts if topic.name == wanted]
            problem = f"{listed(same)} is no camera" if same else f"it has no topic {quoted(name)}"
            raise InputError(f"{problem}; choose one of {listed(cameras)}")
    if len({topic.name for topic in chosen}) > 1:
        raise InputError(
            f"the bag has {len(chosen)} camera topics; choose one with --topic: {listed(chosen)}"
        )
    return bag_index.images[max(chosen, key=bag_index.counts.__getitem__)]


def _one_camera(
    bag_index: BagIndex, camera: ImageTopic, timeline: BagTimeline, wanted: str
) -> BagTimeline:
    """Return the timeline of the `wanted` or the first of a topic's cameras.

    This also makes the index give that camera's tf frame and CameraInfo.
    """
    choices = ", ".join(f"{camera.topic.name}@{each}" for each in (*camera.cameras, "all"))
    camera.frame = messages.frame_name(wanted) or camera.cameras[0]
    if camera.frame not in camera.cameras:
        raise InputError(f"it has no camera {quoted(wanted)}; --topic takes {choices}")
    if (info := find_camera_info(bag_index, camera)) and camera.frame in bag_index.infos_by_frame:
        bag_index.camera_infos[info] = bag_index.infos_by_frame[camera.frame]
        bag_index.recalibrated.discard(info)
    notice = (
        f"{len(camera.cameras)} cameras take turns on {camera.topic.name}, and only "
        f"{camera.frame} is taken; --topic takes {choices}"
    )
    kept = [camera.frames[number] == camera.frame for number in timeline.order]
    notices = [*timeline.notices, *[notice] * (not wanted)]
    return replace(
        timeline, order=timeline.order[kept], times=timeline.times[kept], notices=notices
    )


def _image_size(frames: BagFrames, camera: ImageTopic) -> tuple[int, int]:
    count, failures = len(frames.names), []
    for index in range(0, count, max(count // _MAX_TRIES, 1)):
        try:
            height, width = frames.image(index).shape[:2]
            return width, height
        except InputError as error:
            failures.append(str(error))
    raise InputError(f"the images on {camera.topic.name} cannot be read: {failures[0]}")


def _lens(
    bag_index: BagIndex, info: str, camera: ImageTopic, size: tuple[int, int]
) -> tuple[Lens | None, list[str]]:
    """Return the lens of a CameraInfo topic, and notices.

    A bad CameraInfo gives None and no error, because a calibration file may replace it.
    """
    try:
        lens, notices = read_lens(
            bag_index.camera_infos[info], is_rectified(camera.topic.name), size
        )
    except InputError as error:
        return None, [f"{info} is not used: {error}"]
    changes = info in bag_index.recalibrated
    changed = [f"{info} changes during the recording; its first value is used"] * changes
    return lens, [*(f"{info}: {notice}" for notice in notices), *changed]
