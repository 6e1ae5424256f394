"""The image of a venue at a pose."""

import math
from dataclasses import dataclass
from enum import StrEnum

from realitysim_server.arrays import Image
from realitysim_server.db.catalog import Catalog, IndexedVenue
from realitysim_server.db.pose_index import Neighbor
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import DEFAULT_METHOD, Method, PosedImage
from realitysim_server.interpolation.least_squares import least_squares_view
from realitysim_server.simulation.byte_cache import ByteCache
from realitysim_server.simulation.encoding import Format, encode_image
from realitysim_server.vision.decoding import decode_image

DEFAULT_CACHE_BYTES = 256 * 2**20
_ENTRY_OVERHEAD = 1024


class Source(StrEnum):
    """Whether a frame was stored at the pose that was asked for."""

    STORED = "stored"
    INTERPOLATED = "interpolated"


@dataclass(frozen=True, slots=True)
class ViewRequest:
    """Without a `format`, a frame that is shown as it was recorded keeps its own."""

    x: float
    y: float
    yaw: float
    z: float | None = None
    pitch: float | None = None
    roll: float | None = None
    method: Method = DEFAULT_METHOD
    format: Format | None = None


@dataclass(frozen=True, slots=True)
class View:
    """`pose` and `lens` are those of what is shown. `frames` are (recording, file) pairs."""

    data: bytes
    format: str
    source: Source
    pose: Pose
    lens: Lens
    frames: tuple[tuple[str, str], ...]
    coverage: float


@dataclass(frozen=True, slots=True)
class _Frame:
    """What never changes about a frame. Its pose can, so that comes from the index."""

    name: tuple[str, str]
    lens: Lens
    image_hash: str
    format: str
    data: bytes


@dataclass(frozen=True, slots=True)
class _Plan:
    """The frame to use, and the pose to warp it to, if any."""

    neighbor: Neighbor
    source: Source
    warp_to: Pose | None = None


class Views:
    """Answers requests from a store, in any number of threads.

    A quarter of `cache_bytes` holds image files, and the rest decoded frames.
    """

    def __init__(self, store: Store, cache_bytes: int = DEFAULT_CACHE_BYTES) -> None:
        self._store = store
        self._catalog = Catalog(store)
        self._frames: ByteCache[_Frame] = ByteCache(cache_bytes // 4)
        self._images: ByteCache[Image] = ByteCache(cache_bytes - cache_bytes // 4)

    @property
    def cached_bytes(self) -> int:
        return self._frames.size + self._images.size

    def view(self, venue: str, request: ViewRequest) -> View:
        indexed = self._catalog.venue(venue)
        while True:
            try:
                return self._build(indexed, request)
            except InputError:
                # The frame may have been deleted since the index was read.
                stale, indexed = indexed, self._catalog.venue(venue)
                if indexed.index is stale.index:
                    raise

    def view_from_memory(self, venue: str, request: ViewRequest) -> View | None:
        """What `view` gives, or None if that takes loading or work on pixels."""
        if (indexed := self._catalog.loaded(venue)) is None:
            return None
        plan = _plan(indexed, request)
        frame = None if plan.warp_to else self._frames.get(plan.neighbor.frame_id)
        if frame is None or request.format not in (None, frame.format):
            return None
        return _as_recorded(plan, frame, frame.data, frame.format)

    def _build(self, venue: IndexedVenue, request: ViewRequest) -> View:
        plan = _plan(venue, request)
        frame = self._frame(venue, plan.neighbor.frame_id)
        if (pose := plan.warp_to) is not None:
            source = PosedImage(self._image(frame), frame.lens, plan.neighbor.pose)
            new = least_squares_view(source, venue.lens, pose, venue.info.field)
            kind = request.format or Format.JPEG
            data = encode_image(new.image, kind)
            return View(data, kind, plan.source, pose, venue.lens, (frame.name,), new.coverage)
        if request.format is None or request.format == frame.format:
            return _as_recorded(plan, frame, frame.data, frame.format)
        data = encode_image(self._image(frame), request.format)
        return _as_recorded(plan, frame, data, request.format)

    def _frame(self, venue: IndexedVenue, frame_id: int) -> _Frame:
        if (frame := self._frames.get(frame_id)) is None:
            row = self._store.frame(frame_id)
            frame = _Frame(
                name=(row.recording_name, row.tag.file),
                lens=venue.recordings[row.recording_id].lens,
                image_hash=row.image_hash,
                format=row.image_format,
                data=self._store.read_image(row.image_hash),
            )
            self._frames.put(frame_id, frame, len(frame.data) + _ENTRY_OVERHEAD)
        return frame

    def _image(self, frame: _Frame) -> Image:
        if (image := self._images.get(frame.image_hash)) is None:
            image = decode_image(frame.data)
            self._images.put(frame.image_hash, image, image.nbytes + _ENTRY_OVERHEAD)
        return image


def _plan(venue: IndexedVenue, request: ViewRequest) -> _Plan:
    index = venue.index
    x, y, z, pitch, roll = request.x, request.y, request.z, request.pitch, request.roll
    # A simulator's yaw may count whole turns. What is not finite is left for the check to name.
    yaw = math.remainder(request.yaw, math.tau) if math.isfinite(request.yaw) else request.yaw
    pose = Pose(
        x,
        y,
        index.median_z if z is None else z,
        yaw,
        index.median_pitch if pitch is None else pitch,
        index.median_roll if roll is None else roll,
    )
    venue.info.field.check_pose(pose)
    for name, angle in (("pitch", pose.pitch), ("roll", pose.roll)):
        if abs(angle) > math.tau:
            raise InputError(f"{name} = {angle:g} is more than a full turn; angles are in radians")
    if match := index.match((x, y, z, yaw, pitch, roll)):
        return _Plan(match, Source.STORED)
    warp_to = None if request.method == Method.NEAREST else pose
    return _Plan(index.nearest(pose), Source.INTERPOLATED, warp_to)


def _as_recorded(plan: _Plan, frame: _Frame, data: bytes, kind: str) -> View:
    return View(data, kind, plan.source, plan.neighbor.pose, frame.lens, (frame.name,), 1.0)
