"""Opens a recording's frames and their sensor readings. This needs no lens and no field."""

import math
from collections import Counter
from dataclasses import dataclass, fields, replace
from itertools import groupby
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.poses import odometry_from
from realitysim_server.formats.sources.euroc_folder import open_euroc
from realitysim_server.formats.sources.raw_files import RawFiles
from realitysim_server.formats.sources.sensor_table import read_sensors
from realitysim_server.formats.sources.source import LabelledSource, OpenedSource
from realitysim_server.formats.sources.subsampling import subsampled
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.recording.cameras import one_camera
from realitysim_server.ingest.recording.encodings import checked_encoding
from realitysim_server.ingest.recording.frame_files import open_frame_files
from realitysim_server.ingest.recording.layout import Layout
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.zip_path import ZipPath

_SIZE_SAMPLES = 9
_MAX_REPEATED_TIMES = 0.1
_TILT = ("z", "pitch", "roll")
_NO_ODOMETRY = "none"


@dataclass(frozen=True)
class Footage:
    """A recording's frames. `whole` has all of them, and `opened` those that thinning keeps."""

    layout: Layout
    opened: OpenedSource
    whole: OpenedSource

    def sizes(self) -> Counter[tuple[int, int]]:
        """Count the sizes (width, height) in pixels of a sample of the frames."""
        source, count = self.opened.frames, len(self.opened.sensors)
        step = max(count // _SIZE_SAMPLES, 1)
        order = sorted(range(count), key=lambda index: (index - step // 2) % step)
        wanted = math.ceil(count / step)
        if self.layout.kind == "video":
            order, wanted = list(range(count)), 1
        sizes, failure = Counter[tuple[int, int]](), ""
        for index in order:
            try:
                height, width = source.image(index).shape[:2]
                sizes[width, height] += 1
            except InputError as error:
                failure = failure or f"{quoted(source.names[index])}: {error}"
            if sizes.total() == wanted:
                break
        if not sizes:
            path = self.layout.path
            raise InputError(f"{path}: none of its {count} images can be read; {failure}")
        return sizes


def open_footage(layout: Layout, settings: RecordingSettings, all_cameras: bool = False) -> Footage:
    """Open the frames, add frames.csv and the odometry, and thin the frames.

    With `all_cameras`, a folder's frames are all kept, unless the settings name one camera.
    """
    whole = with_table(open_source(layout, settings), layout, settings)
    whole = in_sequence(whole, layout, settings, all_cameras)
    return thin(layout, with_odometry(whole, layout, settings), settings)


def open_source(layout: Layout, settings: RecordingSettings) -> OpenedSource:
    """Open the image folder, EuRoC folder, video or bag that holds the frames."""
    topic, base_frame = settings.text("topic"), settings.text("base_frame")
    encoding = settings.encoding()
    # The video and bag readers are slow to import, so they are imported only when needed.
    if layout.kind == "bag":
        from realitysim_server.formats.bags.options import BagOptions
        from realitysim_server.formats.bags.reader import open_bag

        odometry = settings.odometry()
        own = _NO_ODOMETRY if isinstance(odometry, Path) else odometry
        opened = open_bag(layout.source, BagOptions(topic, own, base_frame, encoding))
    elif layout.kind == "video":
        from realitysim_server.formats.sources.video import open_video

        opened = open_video(layout.source)
    elif layout.kind == "euroc":
        opened = open_euroc(layout.source, topic)
    else:
        opened = open_frame_files(layout.source, settings)
    if encoding and isinstance(opened.frames, LabelledSource):
        opened.frames.encoding = encoding
    opened, notices = checked_encoding(opened, layout.path), []
    if base_frame and layout.kind != "bag":
        notices.append(f"{layout.path} is no bag, so the base frame is not used")
    if settings.size() and not isinstance(opened.frames, RawFiles):
        notices.append(f"{layout.path} holds no raw frames, so the size is not used")
    kind = opened.kind + " in a zip" * isinstance(layout.source, ZipPath)
    return replace(opened, kind=kind, notices=[*layout.notices, *opened.notices, *notices])


def with_table(opened: OpenedSource, layout: Layout, settings: RecordingSettings) -> OpenedSource:
    """Add the readings of frames.csv. Each column replaces the source's, so no clocks are mixed."""
    if layout.table is None:
        return opened
    # The field is only used to check heights, and all fields do that in the same way.
    rows, notices = read_sensors(layout.table, opened.frames.names, PRESETS["spl"])
    columns = [
        column.name
        for column in fields(Sensors)
        if any(getattr(row, column.name) is not None for row in rows)
        if column.name != "odometry" or settings.odometry() is None
    ]
    facts = opened.facts | ({"odometry": "frames.csv"} if "odometry" in columns else {})
    sensors = []
    for own, row in zip(opened.sensors, rows, strict=True):
        stated = {column: getattr(row, column) for column in columns}
        tilt = {name: stated[name] for name in _TILT if stated.get(name) is not None}
        stated.setdefault("in_base", own.in_base and replace(own.in_base, **tilt))
        sensors.append(replace(own, **stated))
    return replace(opened, sensors=sensors, notices=[*opened.notices, *notices], facts=facts)


def in_sequence(
    opened: OpenedSource, layout: Layout, settings: RecordingSettings, all_cameras: bool = False
) -> OpenedSource:
    """Return the frames of one camera, in the order of their times."""
    if "camera" not in opened.facts:
        # Stills need no sequence, and the poses of an export are for all of its frames.
        keep_all = all_cameras or settings.stills() or settings.poses() is not None
        topic, every = settings.text("topic"), settings.thinning().every
        opened = one_camera(opened, layout.path, topic, every, keep_all)
    return _by_time(opened, layout) if layout.kind in ("images", "euroc") else opened


def _by_time(opened: OpenedSource, layout: Layout) -> OpenedSource:
    """Sort the frames by their times. A frame without a time stays behind the one before it."""
    times, last = [], -math.inf
    for each in opened.sensors:
        times.append(last := last if each.t is None else each.t)
    order = sorted(range(len(times)), key=times.__getitem__)
    if order == sorted(order):
        return opened
    runs = [t for t, _ in groupby(times)]
    # A clock that starts again repeats its times, and sorting would shuffle two runs together.
    if len(set(runs)) <= (1 - _MAX_REPEATED_TIMES) * len(runs):
        notice = "its times go back and repeat, so the frames keep the order of their names"
    else:
        opened = subsampled(opened, order)
        notice = (
            "its frames are taken in the order of their times, which is not that of their names"
        )
    return replace(opened, notices=[*opened.notices, f"{layout.path}: {notice}"])


def with_odometry(
    opened: OpenedSource, layout: Layout, settings: RecordingSettings
) -> OpenedSource:
    """Replace the odometry with that of a pose file, or remove it, if the settings say so."""
    chosen, names, notices = settings.odometry(), opened.frames.names, list[str]()
    if isinstance(chosen, Path):
        times = [each.t for each in opened.sensors]
        poses, notices = odometry_from(chosen, names, times, settings.pose_file(), layout.name)
    elif chosen and chosen.lower() == _NO_ODOMETRY:
        poses = [None] * len(names)
    elif chosen and layout.kind != "bag":
        raise InputError(
            f"the odometry {quoted(chosen)} is no file, and {layout.path} is no bag with topics"
        )
    else:
        return opened
    sensors = [replace(own, odometry=pose) for own, pose in zip(opened.sensors, poses, strict=True)]
    facts = opened.facts | {"odometry": str(chosen)}
    return replace(opened, sensors=sensors, notices=[*opened.notices, *notices], facts=facts)


def thin(layout: Layout, whole: OpenedSource, settings: RecordingSettings) -> Footage:
    """Keep the frames that the settings `every`, `from` and `to` select."""
    thinning = settings.thinning()
    with naming(layout.path):
        kept = thinning.kept([each.t for each in whole.sensors])
    return Footage(layout, subsampled(whole, kept), whole)
