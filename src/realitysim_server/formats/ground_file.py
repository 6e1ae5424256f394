"""Reads tables of point pairs, and reads and writes the image-to-ground mappings fitted to them."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.ground.mesh import GroundMesh
from realitysim_server.geometry.ground.point_pairs import check_positions
from realitysim_server.geometry.ground.tsai import TsaiCamera
from realitysim_server.geometry.pose import Pose
from realitysim_server.parsing.quantities import ANGLE, LENGTH, PLAIN, quoted
from realitysim_server.parsing.table import read_table
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import Section, Value, read_yaml, write_yaml

GroundMapping = TsaiCamera | GroundMesh

FORMAT_VERSION = 1
_PIXELS = {"px": 1, "pixels": 1}
_COLUMNS = {"u": _PIXELS, "v": _PIXELS, "x": LENGTH, "y": LENGTH}
_SIZE_KEYS = ("image_width", "image_height")
_TSAI_KEYS = ("focal", "cx", "cy", "kappa1")
_MODEL_KEYS = {"tsai": (*_TSAI_KEYS, "pose"), "mesh": ("viewpoint", "pairs")}
_POSE_KEYS = dict.fromkeys("xyz", LENGTH) | dict.fromkeys(("yaw", "pitch", "roll"), ANGLE)
_VIEWPOINT_KEYS = {"x": LENGTH, "y": LENGTH, "yaw": ANGLE}


@dataclass(frozen=True)
class PointPairs:
    """Pairs of `pixels` (n, 2) and the ground `points` (n, 2) in meters that they show.

    `lines` holds each pair's line number in the file.
    """

    pixels: Array
    points: Array
    lines: list[int]
    notices: list[str]


def read_point_pairs(path: Path, size: tuple[int, int] | None = None) -> PointPairs:
    """Read a table of u, v, x and y. If the image's `size` is given, refuse impossible pairs."""
    table = read_table(path, _COLUMNS, required=list(_COLUMNS))
    if not table.rows:
        raise InputError(f"{path} has a header, but no pairs")
    pairs = np.empty((len(table.rows), 4))
    for pair, row in zip(pairs, table.rows, strict=True):
        with naming(f"{path}, line {row.line}"):
            for column, name in enumerate(_COLUMNS):
                if (number := row.number(name)) is None:
                    raise InputError(f"{name} has no value; a pair needs all of u, v, x and y")
                pair[column] = number
            if size:
                check_positions(*size, pair[None, :2], pair[None, 2:])
    return PointPairs(pairs[:, :2], pairs[:, 2:], [row.line for row in table.rows], table.notices)


def write_ground_mapping(path: Path, model: GroundMapping) -> None:
    """Write a Tsai camera or a ground mesh as a YAML file."""
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "model": "tsai" if isinstance(model, TsaiCamera) else "mesh",
        "image_width": int(model.width),
        "image_height": int(model.height),
    }
    if isinstance(model, TsaiCamera):
        content |= {key: float(getattr(model, key)) for key in _TSAI_KEYS}
        content["pose"] = {key: float(value) for key, value in asdict(model.pose).items()}
    else:
        content["viewpoint"] = dict(zip(_VIEWPOINT_KEYS, map(float, model.viewpoint), strict=True))
        content["pairs"] = np.hstack([model.pixels, model.points]).tolist()
    write_yaml(path, content)


def read_ground_mapping(path: Path) -> GroundMapping:
    """Read a file that `write_ground_mapping` wrote."""
    document = read_yaml(path)
    model = _model(document)
    keys = ("format_version", "model", *_SIZE_KEYS, *_MODEL_KEYS[model])
    section = Section(document, dict.fromkeys(keys, PLAIN))
    width, height = (_whole_number(section.require(key)) for key in _SIZE_KEYS)
    if model == "tsai":
        pose = Pose(*map(Section(section.require("pose"), _POSE_KEYS).number, _POSE_KEYS))
        focal, cx, cy, kappa1 = map(section.number, _TSAI_KEYS)
        with naming(path):
            camera = TsaiCamera(width, height, focal, cx, cy, kappa1, pose)
            camera.lens_and_pose()
        return camera
    x, y, yaw = map(Section(section.require("viewpoint"), _VIEWPOINT_KEYS).number, _VIEWPOINT_KEYS)
    pairs = np.reshape([_pair(item) for item in section.require("pairs").items()], (-1, 4))
    with naming(path):
        return GroundMesh(width, height, pairs[:, :2], pairs[:, 2:], (x, y, yaw))


def _model(document: Value) -> str:
    """Return the model's name. Check the version first, as a later one may have other keys."""
    try:
        entries = {value.name: value for _, value in document.pairs()}
    except InputError:
        entries = {}
    if not {"format_version", "model"} <= entries.keys():
        raise InputError(
            f"{document.path} is not a ground mapping, which has a format_version and a model; "
            "`realitysim calibrate ground` writes one from point pairs"
        )
    if (version := entries["format_version"].number()) != FORMAT_VERSION:
        raise entries["format_version"].error(
            f"format_version is {version:g}, but this Reality Sim reads only {FORMAT_VERSION}"
        )
    if (model := entries["model"].text().casefold()) not in _MODEL_KEYS:
        raise entries["model"].error(f"model is {quoted(model)}, but must be tsai or mesh")
    return model


def _whole_number(value: Value) -> int:
    if (number := value.number()) % 1:
        raise value.error(f"{value.name} must be a whole number, not {number:g}")
    return int(number)


def _pair(value: Value) -> list[float]:
    if len(cells := value.items()) != len(_COLUMNS):
        raise value.error(f"a pair is [u, v, x, y], but this one has {len(cells)} numbers")
    return [cell.number() for cell in cells]
