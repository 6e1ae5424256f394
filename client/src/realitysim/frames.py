"""Reads served images with their descriptions, and prepares images for sending."""

import os
from base64 import b64decode
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Optional, Union
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from realitysim.connection import Connection
from realitysim.errors import BadRequestError
from realitysim.messages import as_json, parse, reading_reply, route
from realitysim.pixels import FILE_FORMATS, Pixels, decode, decode_mask, encode
from realitysim.scene import Pose


class FrameName(NamedTuple):
    recording: str
    file: str


@dataclass(frozen=True)
class ObjectLabel:
    """A placed object's label. `box` is x0, y0, x1, y1 around its visible part, or None."""

    label: str
    box: Optional[tuple[float, float, float, float]]
    visible: float
    truncated: bool
    distance: float


@dataclass(frozen=True, eq=False)
class Frame:
    """An image that the server returned, with its description."""

    pixels: Pixels = field(repr=False)
    """The RGB pixels (height, width, 3), whatever the format."""
    data: bytes = field(repr=False)
    """The image as the server sent it, in `format`."""
    format: str
    source: str
    """Either `stored` or `interpolated`."""
    pose: Pose
    coverage: float
    """The share of the pixels that a recorded frame saw."""
    frames: list[FrameName]
    """The recorded frames from which the image was made."""
    objects: list[ObjectLabel]
    line_mask: Optional[NDArray[np.bool_]] = field(repr=False)
    field_mask: Optional[NDArray[np.bool_]] = field(repr=False)
    """Masks (height, width) of the markings and the carpet. Only `image(objects=…)` gives them."""
    near: Optional[float] = None
    """The share of the pixels that come from near frames, or None if the server is too old."""

    def save(self, path: Union[str, "os.PathLike[str]"]) -> None:
        """Write `pixels` in the format that the file's extension names."""
        Image.fromarray(self.pixels).save(Path(path), quality=95)


ImageLike = Union[Frame, Pixels, Image.Image, bytes, str, "os.PathLike[str]"]


def fetch_frame(connection: Connection, venue: str, asked: Mapping[str, Any]) -> Frame:
    """Request one frame: with POST if it has objects, and else with GET."""
    path = route("venues", venue, "image")
    if asked.get("objects") is not None:
        described = connection.json("POST", path, body=asked, repeatable=True)
        with reading_reply():
            data = b64decode(described["image"])
        return read_frame(connection, venue, asked, described, data)
    reply = connection.request("GET", path, query=asked)
    with reading_reply():
        names = "source", "pose", "frames", "coverage", "width", "height"
        source, pose, frames, coverage, width, height = (
            reply.headers[f"x-realitysim-{name}"] for name in names
        )
        near = reply.headers.get("x-realitysim-near")
        own_format = reply.headers["content-type"].partition("/")[2]
        described = {
            "source": source,
            "pose": dict(Pose(*map(float, pose.split(",")[:6]))),
            "frames": frames.split(",") if frames else [],
            "coverage": float(coverage),
            "near": None if near is None else float(near),
            "format": asked.get("format") or own_format.replace("x-portable-anymap", "ppm"),
            "width": int(width),
            "height": int(height),
        }
    return read_frame(connection, venue, asked, described, reply.content)


def read_frame(
    connection: Connection,
    venue: str,
    asked: Mapping[str, Any],
    described: Mapping[str, Any],
    data: bytes,
) -> Frame:
    """Build a frame from a reply to `asked`. If only the server can decode it, request RGB too."""
    with reading_reply():
        pixels = decode(data, described["format"], described["width"], described["height"])
        if pixels is None:
            single = {name: asked[name] for name in asked.keys() - {"motion_blur", "rate", "t"}}
            pixels = fetch_frame(connection, venue, {**single, "format": "rgb"}).pixels
        line_mask, field_mask = (
            decode_mask(b64decode(described[name])) if name in described else None
            for name in ("line_mask", "field_mask")
        )
        return Frame(
            pixels=pixels,
            data=data,
            format=described["format"],
            source=described["source"],
            pose=parse(Pose, described["pose"]),
            coverage=described["coverage"],
            frames=[FrameName(*map(unquote, name.split("/"))) for name in described["frames"]],
            objects=parse(list[ObjectLabel], described.get("objects", [])),
            line_mask=line_mask,
            field_mask=field_mask,
            near=described.get("near"),
        )


def seeded(options: dict[str, Any], number: int) -> dict[str, Any]:
    """Return the options for the frame with this number in a sequence, whose seed counts up."""
    seed = options.get("seed")
    return {**options, "seed": seed + number} if isinstance(seed, int) else options


def image_request(image: ImageLike, **known: Any) -> dict[str, Any]:
    """Return the content and headers that send an image, with what is `known` about it."""
    if isinstance(image, Frame):
        content = image.data if image.format in FILE_FORMATS else encode(image.pixels)
    elif isinstance(image, (str, os.PathLike)):
        try:
            content = Path(image).expanduser().read_bytes()
        except OSError as error:
            raise BadRequestError(f"cannot read {image}: {error.strerror}") from None
    else:
        content = bytes(image) if isinstance(image, (bytes, bytearray)) else encode(image)
    headers = {"Content-Type": "application/octet-stream", "X-RealitySim-Frame": as_json(known)}
    return {"content": content, "headers": headers}
