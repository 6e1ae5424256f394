"""Identifies a path as a recording, image, calibration, pose file, field or labelled set."""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from realitysim_server.errors import InputError, UnrecognizedError
from realitysim_server.formats.calibrations.files import (
    OTHER_FILES,
    describe_calibration,
    read_calibration,
)
from realitysim_server.formats.field_file import load_field
from realitysim_server.formats.labels.labelled_set import is_set_file, open_labelled_set
from realitysim_server.formats.labels.layout import YOLO, file_format
from realitysim_server.formats.labels.yolo_dataset import describes_a_set
from realitysim_server.formats.poses import PoseOptions, describe_poses
from realitysim_server.formats.sources.image_folder import (
    is_image_file,
    read_image_file,
    unsupported_kind,
)
from realitysim_server.formats.sources.raw_files import is_raw_file
from realitysim_server.imaging.decoding import decode_image, image_format
from realitysim_server.ingest.inspection.recordings import field_in_words, inspect_recording
from realitysim_server.ingest.inspection.report import InspectionReport
from realitysim_server.ingest.recording.encodings import checked_encoding
from realitysim_server.ingest.recording.frame_files import open_frame_files
from realitysim_server.ingest.recording.layout import SETTINGS_NAMES, is_source
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.folders import find_entry
from realitysim_server.parsing.quantities import nearest_name
from realitysim_server.parsing.sniffing import describe_content, file_head
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import read_yaml

_Inspector = Callable[[Path, RecordingOptions], InspectionReport]

_KINDS = "a recording, an image, a calibration, poses, a field or a labelled set"
_NO_POSES = re.compile("is in no known pose format|has no header line|header lacks x, y")
# These are the first words of the keys of field files and of a recording's settings.
_FIELD_WORDS = {
    *("length", "width", "preset", "line", "border", "center", "penalty", "goal"),
    *("segments", "arcs"),
}
_RECORDING_MARKERS = {"field", "mount", "start", "stills"}
_RECORDING_WORDS = {
    *(*_RECORDING_MARKERS, "camera", "lens", "fov", "topic", "base", "odometry", "encoding"),
    "size",
    *("every", "from", "to", "poses", "pose", "match", "time", "max", "synthetic"),
}


@dataclass(frozen=True)
class LabelOptions:
    """The flags that say how to read a labelled set, as `open_labelled_set` takes them."""

    images: Path | None = None
    classes: Sequence[str] | None = None
    unlabelled: Literal["skip", "empty"] | None = None


def inspect_path(
    path: Path, options: RecordingOptions, labels: LabelOptions | None = None
) -> InspectionReport:
    """Describe a path. If no reader accepts it, raise the InputError of its likeliest kind.

    With `labels`, the path must be a labelled set.
    """
    if not os.access(path, os.F_OK):
        raise InputError(f"{path} does not exist")
    if labels:
        return _labelled_set(path, options, labels)
    if path.name.lower() == "frames.csv":
        return inspect_recording(path.parent, options)
    if path.is_dir() and not is_source(path):
        return _folder(path, options)
    errors: list[InputError] = []
    for inspector in _likely_kinds(path):
        try:
            return inspector(path, options)
        except InputError as error:
            errors.append(error)
    unknown_poses = [error for error in errors if _NO_POSES.search(str(error))]
    for each in errors:
        if not isinstance(each, UnrecognizedError) and each not in unknown_poses:
            raise each
    advice = "".join(f". As poses: {error}" for error in unknown_poses)
    raise UnrecognizedError(
        f"{path} is not recognized as {_KINDS}: {describe_content(path)}{advice}"
    )


def _folder(path: Path, options: RecordingOptions) -> InspectionReport:
    """Describe a folder. A fault in its labels is always told, also if it is a recording."""
    if find_entry(path, *SETTINGS_NAMES):
        report = inspect_recording(path, options)
        try:
            report.facts["labels"] = (labelled := _labelled_set(path, options)).facts["objects"]
            report.notices += labelled.notices
        except InputError as error:
            if not isinstance(error, UnrecognizedError) or _has_label_folder(path):
                report.notices.append(f"its labels cannot be read: {error}")
        return report
    try:
        return _labelled_set(path, options)
    except UnrecognizedError as error:
        if _has_label_folder(path):
            raise
        no_labels = error
    errors = []
    for inspector in (inspect_recording, _poses, _calibration):
        try:
            return inspector(path, options)
        except InputError as error:
            errors.append(error)
    raise InputError(f"{errors[0]}. As a labelled set: {no_labels}")


def _has_label_folder(path: Path) -> bool:
    return any(map(os.path.isdir, filter(None, [find_entry(path, "labels", "annotations")])))


def _likely_kinds(path: Path) -> list[_Inspector]:
    name, ending = path.name.lower(), path.suffix.lower()
    if is_source(path) or unsupported_kind(path) or name in (*SETTINGS_NAMES, "metadata.yaml"):
        return [inspect_recording]
    if is_raw_file(path):
        return [inspect_recording]
    if is_image_file(path):
        return [_image]
    if (labels := file_format(path)) == YOLO:
        # Rows of numbers may also be a trajectory.
        return [_poses, _labelled_set]
    if labels or is_set_file(path) or describes_a_set(path):
        return [_labelled_set]
    if ending in (".yaml", ".yml"):
        return [_yaml_kind(path)]
    if ending in (".csv", ".tsv", ".txt", ".tum") and name not in ("cameras.txt", "ost.txt"):
        return [_poses, _calibration]
    head = file_head(path)
    if ending == ".json":
        return [_poses, _calibration] if "transform_matrix" in head else [_calibration]
    if "\0" in head and name not in ("cameras.bin", "images.bin") and ending not in OTHER_FILES:
        return [partial(_unless_refused, _image), partial(_unless_refused, _calibration)]
    return [_calibration, _poses]


def _unless_refused(
    inspector: _Inspector, path: Path, options: RecordingOptions
) -> InspectionReport:
    """Try a reader on a file that gives no sign of its kind, so that a refusal says nothing."""
    try:
        return inspector(path, options)
    except InputError as error:
        raise UnrecognizedError(str(error)) from error


def _yaml_kind(path: Path) -> _Inspector:
    words = list[str]()
    with suppress(InputError):
        words = [value.name.partition("_")[0] for _, value in read_yaml(path).pairs()]

    def are_mostly(known: set[str]) -> bool:
        return 2 * sum(nearest_name(word, known) is not None for word in words) > len(words)

    if {"length", "preset"}.intersection(words) and are_mostly(_FIELD_WORDS):
        return _field
    if _RECORDING_MARKERS.intersection(words) and are_mostly(_RECORDING_WORDS):
        return inspect_recording
    return _labelled_set if {"names", "nc", "val"}.intersection(words) else _calibration


def _image(path: Path, options: RecordingOptions) -> InspectionReport:
    with naming(path):
        data = read_image_file(path)
        image, notices = decode_image(data), []
        if is_image_file(path):
            files = open_frame_files(path, RecordingSettings(path, None, options))
            opened = checked_encoding(files, path)
            image, notices = opened.frames.image(0), opened.notices
    height, width = image.shape[:2]
    facts = {"format": image_format(data).upper(), "size": f"{width}×{height}"}
    return InspectionReport("image", facts, {"width": width, "height": height}, notices=notices)


def _calibration(path: Path, options: RecordingOptions) -> InspectionReport:
    report = InspectionReport("calibration", describe_calibration(path))
    # A calibration that states no size takes the images' size, so it cannot be read alone.
    if not any("no size stated" in text for text in report.facts.values()):
        with report.attempt():
            read_calibration(path, options.camera_name)
    return report


def _poses(path: Path, options: RecordingOptions) -> InspectionReport:
    report = InspectionReport("poses", describe_poses(path, PoseOptions(**options.pose_file)))
    if report.facts["format"] in ("colmap", "nerfstudio"):
        with suppress(InputError):
            report.facts = describe_calibration(path) | report.facts
    if report.facts["camera axes"].startswith("unclear"):
        report.missing.append(f"{path}: its axes are unclear; pass --pose-axes and --pose-up")
    return report


def _field(path: Path, options: RecordingOptions) -> InspectionReport:
    field = load_field(str(path))
    markings = {
        "center circle": field.center_circle_diameter,
        "penalty marks": field.penalty_mark_distance,
        "goal areas": field.goal_area,
        "penalty areas": field.penalty_area,
        "goals": field.goal,
        f"{len(field.extra_segments)} more segments": field.extra_segments,
        f"{len(field.extra_arcs)} more arcs": field.extra_arcs,
    }
    facts = {
        "field": field_in_words(field),
        "lines": f"{field.line_width:g} m wide, with a border of {field.border:g} m",
        "markings": ", ".join(name for name, has in markings.items() if has) or "no others",
    }
    return InspectionReport("field", facts, {"length": field.length, "width": field.width})


def _labelled_set(
    path: Path, options: RecordingOptions, labels: LabelOptions | None = None
) -> InspectionReport:
    labels = labels or LabelOptions()
    labelled = open_labelled_set(path, labels.images, labels.classes, labels.unlabelled)
    counts = Counter(each.label for frame in labelled.frames for each in frame.objects)
    facts = {
        "format": labelled.format.upper(),
        "frames": str(len(labelled.frames)),
        "objects": ", ".join(f"{counts[label]} {label}" for label in sorted(labelled.labels)),
    }
    figures: dict[str, float] = {"frames": len(labelled.frames), "objects": counts.total()}
    return InspectionReport("labelled set", facts, figures, notices=labelled.notices)
