"""Writes tags in the pose formats of other tools."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.colmap import write_colmap
from realitysim_server.formats.poses.csv_poses import write_pose_table
from realitysim_server.formats.poses.folders import SafeNames, new_folder, renaming_notices
from realitysim_server.formats.poses.matching import frame_times
from realitysim_server.formats.poses.nerfstudio import check_lenses, write_nerfstudio
from realitysim_server.formats.poses.options import OutputFormat
from realitysim_server.formats.poses.tum import write_tum
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming, replacing

_GAP_SECONDS = 1.0
_EXIF_ORIENTATION = 0x0112


@dataclass(frozen=True)
class TaggedRecording:
    """One recording's tags, for export. `read_image` returns the image file of a tag's index."""

    name: str
    tags: Sequence[Tag]
    lens: Lens
    read_image: Callable[[int], bytes] | None = None

    @property
    def trusted(self) -> dict[int, Pose]:
        """The tracked and given poses, by index.

        The others are left out because only a pose table can mark a pose as uncertain.
        """
        return {
            index: tag.pose
            for index, tag in enumerate(self.tags)
            if tag.pose and tag.status in (Status.TRACKED, Status.GIVEN)
        }


def check_pose_output(path: Path, format: str, lens: Lens | None = None) -> None:
    """Raise now the InputError that `write_poses` would raise after a long run. Change no file."""
    if format in (OutputFormat.CSV, OutputFormat.TUM):
        with replacing(path, dry_run=True):
            return
    if path.suffix.lower() in (".json", ".txt", ".csv"):
        raise InputError(f"{path} names a file, but the {format} format is a folder with images")
    if lens and format == OutputFormat.NERFSTUDIO:
        check_lenses([lens])
    with new_folder(path, dry_run=True):
        return


def write_poses(
    path: Path,
    format: str,
    tags: Iterable[Tag],
    lens: Lens,
    read_image: Callable[[str], bytes] | None = None,
) -> list[str]:
    """Write one recording's tags, and return notices.

    COLMAP and nerfstudio outputs are folders. They also get the images if `read_image` is given,
    which returns the bytes for a tag's `file`.
    """
    listed = list(tags)
    if format == OutputFormat.CSV:
        write_pose_table(path, listed)
        return []
    by_index = (lambda index: read_image(listed[index].file)) if read_image else None
    return write_recordings(
        path, OutputFormat(format), [TaggedRecording("", listed, lens, by_index)]
    )[1]


def write_recordings(
    path: Path, kind: OutputFormat, takes: Sequence[TaggedRecording]
) -> tuple[int, list[str]]:
    """Write recordings as TUM, COLMAP or nerfstudio. Return the number of poses, and notices."""
    check_pose_output(path, kind)
    total, count = sum(len(take.tags) for take in takes), sum(len(take.trusted) for take in takes)
    if not count:
        raise InputError(
            f"none of the {total} frames is tracked or given, so {path} was not written; "
            "--format csv lists the predicted and lost frames too"
        )
    takes = [take for take in takes if take.trusted]
    notices = (
        _write_trajectory(path, takes)
        if kind is OutputFormat.TUM
        else _write_model(path, kind, takes)
    )
    if count < total:
        notices.append(f"{total - count} of {total} frames are predicted or lost, and left out")
    return count, notices


def _own_times(take: TaggedRecording) -> dict[int, float] | None:
    """Return the trusted frames' times by index, or None unless all have times that rise."""
    times = frame_times([tag.file for tag in take.tags], [tag.t for tag in take.tags])
    trusted = take.trusted
    known = {index: t for index in trusted if (t := times[index]) is not None}
    rises = all(earlier < later for earlier, later in pairwise(known.values()))
    return known if rises and len(known) == len(trusted) else None


def _write_trajectory(path: Path, takes: Sequence[TaggedRecording]) -> list[str]:
    notices, parts, frame_count = [], [], None
    for take in takes:
        if (times := _own_times(take)) is None:
            times = {index: float(index) for index in take.trusted}
            frame_count = len(take.tags) if len(takes) == 1 else None
            subject = f"the frames of {quoted(take.name)}" if take.name else "the frames"
            notices.append(
                f"{subject} have no rising times, so their numbers from 0 serve as seconds"
            )
        parts.append((take.name, [(times[index], pose) for index, pose in take.trusted.items()]))
    poses: list[tuple[float, Pose]] = []
    for name, part in sorted(parts, key=lambda named: named[1][0][0]):
        shift = 0.0
        if poses and part[0][0] <= poses[-1][0]:
            shift = poses[-1][0] + _GAP_SECONDS - part[0][0]
            notices.append(
                f"the times of {quoted(name)} overlap another recording's, so {shift:.3f} s is "
                "added to them; --recording NAME writes one recording with its own times"
            )
        poses += [(t + shift, pose) for t, pose in part]
    write_tum(path, poses, frame_count)
    return notices


def _write_model(path: Path, kind: OutputFormat, takes: Sequence[TaggedRecording]) -> list[str]:
    if kind is OutputFormat.NERFSTUDIO:
        check_lenses([take.lens for take in takes])
    # COLMAP ends a name at its first space.
    spaces = kind is not OutputFormat.COLMAP
    folders, cameras = [SafeNames(spaces=spaces)], []
    with new_folder(path) as temporary:
        for take in takes:
            prefix = folders[0].folder(take.name) + "/" if len(takes) > 1 else ""
            folders.append(names := SafeNames(spaces=spaces))
            (images := temporary / "images" / prefix).mkdir(parents=True)
            image_poses = []
            for index, pose in take.trusted.items():
                with naming(take.tags[index].file):
                    image_poses.append((prefix + _write_image(images, names, take, index), pose))
            cameras.append((take.lens, image_poses))
        (write_colmap if kind is OutputFormat.COLMAP else write_nerfstudio)(temporary, cameras)
    return renaming_notices(folders)


def _write_image(folder: Path, names: SafeNames, take: TaggedRecording, index: int) -> str:
    """Write a frame's image, if there is one, and return its file name.

    Other tools ignore the EXIF orientation, so it is applied to the pixels here.
    """
    import cv2
    from PIL import Image

    from realitysim_server.imaging.decoding import decode_image, image_format

    name = take.tags[index].file
    if take.read_image is None:
        return names.image(name, "png")
    data = take.read_image(index)
    kind = image_format(data)
    try:
        with Image.open(io.BytesIO(data)) as image:
            is_rotated = image.getexif().get(_EXIF_ORIENTATION, 1) != 1
    except (OSError, ValueError, SyntaxError):
        is_rotated = True
    if is_rotated:
        quality = [cv2.IMWRITE_JPEG_QUALITY, 98] if kind == "jpeg" else []
        data = cv2.imencode(f".{kind}", decode_image(data), quality)[1].tobytes()
    (folder / (name := names.image(name, kind))).write_bytes(data)
    return name
