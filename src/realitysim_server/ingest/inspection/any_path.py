"""Identifies a path as a recording, image, calibration, pose file, field or labelled set."""

import os
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import describe_calibration, read_calibration
from realitysim_server.formats.field_file import load_field
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.formats.poses import PoseOptions, describe_poses
from realitysim_server.formats.sources.image_folder import (
    is_image_file,
    read_image_file,
    unsupported_kind,
)
from realitysim_server.imaging.decoding import decode_image, image_format
from realitysim_server.ingest.inspection.recordings import field_in_words, inspect_recording
from realitysim_server.ingest.inspection.report import InspectionReport
from realitysim_server.ingest.recording.layout import SETTINGS_NAMES, is_source
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.parsing.folders import find_entry
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import read_yaml

_Inspector = Callable[[Path, RecordingOptions], InspectionReport]


def inspect_path(path: Path, options: RecordingOptions) -> InspectionReport:
    """Describe a path. If no reader accepts it, raise the InputError of its likeliest kind."""
    if not os.access(path, os.F_OK):
        raise InputError(f"{path} does not exist")
    if path.name.lower() == "frames.csv":
        return inspect_recording(path.parent, options)
    errors: list[InputError] = []
    for inspector in _likely_kinds(path):
        try:
            return inspector(path, options)
        except InputError as error:
            errors.insert(0 if inspector is inspect_recording else len(errors), error)
    if path.is_dir() and len(errors) > 1:
        raise InputError(f"{errors[0]}. As a labelled set: {errors[1]}")
    raise errors[0]


def _likely_kinds(path: Path) -> list[_Inspector]:
    name, ending = path.name.lower(), path.suffix.lower()
    if is_source(path) or unsupported_kind(path) or name in (*SETTINGS_NAMES, "metadata.yaml"):
        return [inspect_recording]
    if path.is_dir():
        if find_entry(path, *SETTINGS_NAMES):
            return [inspect_recording]
        if find_entry(path, "labels", "annotations"):
            return [_labelled_set]
        return [_labelled_set, inspect_recording, _poses, _calibration]
    if is_image_file(path):
        return [_image]
    if ending in (".yaml", ".yml"):
        return [_yaml_kind(path)]
    if ending in (".csv", ".tsv", ".txt", ".tum") and name not in ("cameras.txt", "ost.txt"):
        return [_poses, _calibration]
    if ending == ".json":
        return [_poses, _calibration, _labelled_set]
    return [_calibration, _poses, _image]


def _yaml_kind(path: Path) -> _Inspector:
    keys = set[str]()
    with suppress(InputError):
        keys = {value.name.partition("_")[0] for _, value in read_yaml(path).pairs()}
    if keys & {"length", "preset"}:
        return _field
    if keys & {"field", "mount", "start", "stills"}:
        return inspect_recording
    return _labelled_set if "names" in keys else _calibration


def _image(path: Path, options: RecordingOptions) -> InspectionReport:
    with naming(path):
        data = read_image_file(path)
        height, width = decode_image(data).shape[:2]
    facts = {"format": image_format(data).upper(), "size": f"{width}×{height}"}
    return InspectionReport("image", facts, {"width": width, "height": height})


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


def _labelled_set(path: Path, options: RecordingOptions) -> InspectionReport:
    labelled = open_labelled_set(path)
    counts = Counter(each.label for frame in labelled.frames for each in frame.objects)
    facts = {
        "format": labelled.format.upper(),
        "frames": str(len(labelled.frames)),
        "objects": ", ".join(f"{counts[label]} {label}" for label in sorted(labelled.labels)),
    }
    figures: dict[str, float] = {"frames": len(labelled.frames), "objects": counts.total()}
    return InspectionReport("labelled set", facts, figures, notices=labelled.notices)
