"""Draws pictures for checking poses by eye: the field model on each frame, and a path map."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.db.checks import free_name
from realitysim_server.errors import InputError
from realitysim_server.formats.picture_file import write_picture
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest.recording.opening import Recording, SourceFrame
from realitysim_server.localization.core.features import (
    IS_WHITE,
    PIXEL,
    WEIGHT,
    CellClass,
    observe_image,
)
from realitysim_server.parsing.text_file import cause
from realitysim_server.vision.drawing import STATUS_COLORS, draw_caption, draw_field
from realitysim_server.vision.field.field_colors import FieldColors
from realitysim_server.vision.field.lines import working_lens
from realitysim_server.vision.field_map import draw_path

PATH_PLOT = "path.png"
_BOUNDARY, _LINE_POINT, _GOAL_POINT = (255, 255, 0), (255, 0, 255), (255, 80, 0)


def overlay_folders(folder: Path | None, recordings: Sequence[Recording]) -> list[Path | None]:
    """Return `folder` itself for one recording, or a subfolder for each of several."""
    if folder is None or len(recordings) == 1:
        return [folder] * len(recordings)
    names: list[str] = []
    for recording in recordings:
        names.append(free_name(recording.name, names))
    return [folder / name for name in names]


def prepare_overlay(folder: Path, recording: Recording) -> None:
    """Make the folder now, so that a bad one is refused before the long run."""
    if any(folder.resolve() == own.resolve() for own in (recording.path, recording.frames_path)):
        raise InputError(f"--overlay: {folder} is the recording's own folder; name another")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--overlay: cannot make the folder {folder}: {cause(error)}") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"--overlay: the folder {folder} cannot be written to")


def write_overlay(
    folder: Path,
    recording: Recording,
    lens: Lens,
    tags: Mapping[int, Tag],
    colors: FieldColors | None = None,
) -> None:
    """Write the path map and an overlay for each tag. The keys of `tags` are frame indices.

    A frame that is not tracked also shows what the tagger saw in it.
    """
    write_picture(folder / PATH_PLOT, draw_path(recording.field, list(tags.values())))
    stems: set[str] = set()
    for frame in recording.frames(tags):
        if not isinstance(frame, SourceFrame):
            continue
        tag, image = tags[frame.index], frame.image.copy()
        color = STATUS_COLORS[tag.status]
        if tag.status in (Status.LOST, Status.PREDICTED):
            _draw_features(image, lens, colors)
        if tag.pose:
            draw_field(image, recording.field, lens, tag.pose, color)
        draw_caption(image, f"{tag.status} {tag.confidence:.2f}", color)
        stem = free_name(Path(frame.name).stem, stems)
        stems.add(stem)
        write_picture(folder / f"{stem}.jpg", image)


def _draw_features(image: Image, lens: Lens, colors: FieldColors | None) -> None:
    """Darken all that is not carpet, and draw the field boundary and the line points."""
    working = working_lens(lens)
    features, scale = observe_image(image, working, colors)[1], lens.width / working.width
    ground = cv2.resize(features.ground, (lens.width, lens.height), interpolation=cv2.INTER_NEAREST)
    image[ground != CellClass.BARE] //= 2
    inside = (ground >= CellClass.HIDDEN).view(np.uint8)
    outlines = cv2.findContours(inside, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    cv2.drawContours(image, outlines, -1, _BOUNDARY, round(scale))
    for point in features.points:
        u, v = np.rint((point[PIXEL] + 0.5) * scale - 0.5).astype(int).tolist()
        radius = round(max(1, lens.width / 640) * (1 + (point[WEIGHT] > 0.5)))
        cv2.circle(image, (u, v), radius, _LINE_POINT if point[IS_WHITE] else _GOAL_POINT, -1)
