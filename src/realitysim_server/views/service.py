"""Serves the image of a venue at any pose."""

import hashlib
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TypeVar

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.db.catalog import Catalog, IndexedVenue
from realitysim_server.db.pose_index import Neighbor
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.interpolation.frames import Method, PosedImage, Scene
from realitysim_server.interpolation.methods.blend import blend_view, near_share
from realitysim_server.interpolation.methods.blending_weights import Candidate
from realitysim_server.interpolation.methods.least_squares import least_squares_view
from realitysim_server.interpolation.parameters import (
    DEFAULT_INTERPOLATION,
    InterpolationParameters,
)
from realitysim_server.rendering.objects.placed import Composite, PlacedObject
from realitysim_server.views.camera_cache import CameraCache
from realitysim_server.views.frame_cache import DEFAULT_CACHE_BYTES, CachedFrame, FrameCache
from realitysim_server.views.object_cache import ObjectCache
from realitysim_server.views.prefetch import Prefetcher
from realitysim_server.views.requests import Camera, Source, View, ViewMetadata, ViewRequest

_Result = TypeVar("_Result")
_PREFETCHED_NEIGHBORS = 12  # frames, for the least-squares method
_MIN_CACHE_TO_PREFETCH = 2**27  # bytes


@dataclass(frozen=True, slots=True)
class _Plan:
    """How a request will be answered.

    `pose` is the pose of the resulting image. `as_recorded` is the stored frame that answers the
    request unchanged, if there is one.
    """

    pose: Pose
    source: Source
    lens: Lens
    as_recorded: Neighbor | None = None


class Views:
    """The view service of a store. Any number of threads may use it."""

    def __init__(
        self,
        store: Store,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        prefetcher: Prefetcher | None = None,
        parameters: InterpolationParameters = DEFAULT_INTERPOLATION,
    ) -> None:
        self.parameters = parameters
        self.catalog = Catalog(store)
        self.cache = FrameCache(store, cache_bytes)
        self.objects = ObjectCache(
            store, lambda venue, lens, pose: self._blend(venue, lens, pose, Scene.EMPTY)[0]
        )
        self.cameras = CameraCache(store, self.cache, parameters.camera)
        self._prefetcher = prefetcher if cache_bytes >= _MIN_CACHE_TO_PREFETCH else None

    def view(self, venue: str, request: ViewRequest) -> View:
        """Return the encoded view of the venue with this name."""
        return self.consistently(venue, lambda indexed: self._view(indexed, request))

    def view_from_memory(self, venue: str, request: ViewRequest) -> View | None:
        """Return the same as `view`, or None if that needs loading or image processing."""
        if request.effects or (indexed := self.catalog.loaded(venue)) is None:
            return None
        plan = _plan(indexed, request)
        frame = plan.as_recorded and self.cache.held(plan.as_recorded.frame_id)
        return _unchanged(plan, frame) if frame and request.format in (None, frame.format) else None

    def render(self, venue: IndexedVenue, request: ViewRequest) -> tuple[Image, ViewMetadata]:
        """Return the pixels and the metadata of a view. The pixels must not be modified."""
        image, metadata = self.render_scene(venue, request)
        if not request.effects:
            return image, metadata
        scene = Composite(image, [], np.zeros(image.shape[:2], bool))
        captured = self.capture(venue, request, metadata, scene, ())
        return captured.image, replace(metadata, source=Source.INTERPOLATED)

    def render_scene(self, venue: IndexedVenue, request: ViewRequest) -> tuple[Image, ViewMetadata]:
        """Return the same as `render`, but without the camera's effects."""
        return self._render(venue, request, _plan(venue, request))

    def capture(
        self,
        venue: IndexedVenue,
        request: ViewRequest,
        metadata: ViewMetadata,
        scene: Composite,
        objects: Sequence[PlacedObject],
    ) -> Composite:
        """Apply the request's camera effects to the result of `render_scene` and its objects."""
        if not request.effects:
            return scene
        camera = self.cameras.at(venue, metadata.lens, metadata.pose, request.effects)
        return camera.capture(scene, objects, request.effects)

    def consistently(self, venue: str, work: Callable[[IndexedVenue], _Result]) -> _Result:
        """Call `work` with the current venue, and again if frames were deleted meanwhile."""
        indexed = self.catalog.venue(venue)
        while True:
            try:
                return work(indexed)
            except InputError:
                stale, indexed = indexed, self.catalog.venue(venue)
                if indexed.index is stale.index:
                    raise

    def _view(self, venue: IndexedVenue, request: ViewRequest) -> View:
        if request.effects:
            return encode_view(*self.render(venue, request), request.format)
        plan = _plan(venue, request)
        if plan.as_recorded:
            frame = self.cache.frame(venue, plan.as_recorded.frame_id)
            if request.format in (None, frame.format):
                return _unchanged(plan, frame)
        return encode_view(*self._render(venue, request, plan), request.format)

    def _render(
        self, venue: IndexedVenue, request: ViewRequest, plan: _Plan
    ) -> tuple[Image, ViewMetadata]:
        if plan.as_recorded:
            frame = self.cache.frame(venue, plan.as_recorded.frame_id)
            return self.cache.image(frame), _unchanged(plan, frame).metadata
        make = self._blend if request.method == Method.BLEND else self._warp
        with self._prefetcher.rendering() if self._prefetcher else nullcontext():
            image, metadata = make(venue, plan.lens, plan.pose, request.scene)
        if metadata.coverage < request.min_coverage:
            raise InputError(
                f"recorded frames saw only {metadata.coverage:.1%} of this view, "
                f"and min_coverage is {request.min_coverage:g}"
            )
        if metadata.near < request.min_near:
            raise InputError(
                f"only {metadata.near:.1%} of this view comes from near frames, "
                f"and min_near is {request.min_near:g}"
            )
        return image, metadata

    def _warp(
        self, venue: IndexedVenue, lens: Lens, pose: Pose, scene: Scene
    ) -> tuple[Image, ViewMetadata]:
        """Make the view from the nearest frame, by the least-squares method."""
        neighbor, *others = venue.index.neighbors(pose, _PREFETCHED_NEIGHBORS)
        self._prefetch(venue, [(each.frame_id, each.pose) for each in others], as_source=False)
        frame = self.cache.frame(venue, neighbor.frame_id)
        image, seen, near = self.cache.image(frame), 1.0, 1.0
        used: tuple[tuple[str, str], ...] = (frame.name,)
        if scene == Scene.EMPTY:
            image, empty = self._blend(venue, frame.lens, neighbor.pose, scene)
            used, seen, near = empty.frames, empty.coverage, empty.near
        source = PosedImage(image, frame.lens, neighbor.pose)
        new = least_squares_view(
            source, lens, pose, venue.info.field, self.parameters.least_squares
        )
        near *= min(near_share(lens, pose, source, venue.info.field, self.parameters), new.coverage)
        shares = new.coverage * seen, near
        return new.image, ViewMetadata(Source.INTERPOLATED, pose, lens, used, *shares)

    def _blend(
        self, venue: IndexedVenue, lens: Lens, pose: Pose, scene: Scene
    ) -> tuple[Image, ViewMetadata]:
        candidates = candidates_near(venue, pose, self.parameters)
        supersampling = self.parameters.supersampling
        # A view much coarser than the frames would alias, so it is made larger and averaged down.
        largest = min(
            supersampling.max_factor, supersampling.max_side // max(lens.width, lens.height)
        )
        wanted = round(venue.lens.focal / lens.focal - supersampling.rounding_bias)
        factor = max(min(wanted, largest), 1)
        new = blend_view(
            lens if factor == 1 else lens.resized(factor * lens.width, factor * lens.height),
            pose,
            Scene(scene),
            self.cache.mosaic(venue),
            candidates,
            lambda each: self.cache.source(venue, each.key, each.pose),
            self.parameters,
        )
        self._prefetch(venue, [(each.key, each.pose) for each in candidates], as_source=True)
        image = new.image
        if factor > 1:
            image = cv2.resize(image, (lens.width, lens.height), interpolation=cv2.INTER_AREA)
        used = tuple(self.cache.frame(venue, key).name for key in new.used)
        return image, ViewMetadata(Source.INTERPOLATED, pose, lens, used, new.coverage, new.near)

    def _prefetch(
        self, venue: IndexedVenue, frames: list[tuple[int, Pose]], as_source: bool
    ) -> None:
        def load(frame_id: int, pose: Pose) -> object:
            if as_source:
                return self.cache.source(venue, frame_id, pose)
            return self.cache.image(self.cache.frame(venue, frame_id))

        if self._prefetcher:
            missing = [each for each in frames if not self.cache.has_decoded(each[0], as_source)]
            self._prefetcher.wish([partial(load, *each) for each in missing])


def candidates_near(
    venue: IndexedVenue, pose: Pose, parameters: InterpolationParameters = DEFAULT_INTERPOLATION
) -> list[Candidate]:
    """Return the stored frames that a blended view at `pose` may use, the nearest first."""
    return [
        Candidate(
            each.frame_id, venue.recordings[each.recording_id].lens, each.pose, each.sharpness
        )
        for each in venue.index.neighbors(pose, parameters.weights.candidates)
    ]


def encode_view(image: Image, metadata: ViewMetadata, image_format: Format | None) -> View:
    """Encode an image as a view, by default as JPEG."""
    data = encode_image(image, image_format or Format.JPEG)
    return View(data, image_format or Format.JPEG, hashlib.sha256(data).hexdigest(), metadata)


# A lens caches its pixels' rays, which placed objects need and which are slow to compute.
_lens_of = lru_cache(maxsize=4)(Camera.lens)


def _plan(venue: IndexedVenue, request: ViewRequest) -> _Plan:
    """Check the request, and decide whether a stored frame answers it."""
    index = venue.index
    pose = request.pose((index.median_z, index.median_pitch, index.median_roll))
    venue.info.field.check_pose(pose)
    for name, angle, limit in (("pitch", pose.pitch, math.pi), ("roll", pose.roll, math.tau)):
        if abs(angle) > limit:
            raise InputError(
                f"{name} = {angle:g} is too large; angles are in radians, or write {name}_deg"
            )
    lens = _lens_of(request.camera, venue.lens) if request.camera else venue.lens
    is_recorded = request.scene == Scene.RECORDED
    named = request.x, request.y, request.z, pose.yaw, request.pitch, request.roll
    match = index.match(named) if is_recorded else None
    frame = match or (index.nearest(pose) if request.method == Method.NEAREST else None)
    if frame is None:
        return _Plan(pose, Source.INTERPOLATED, lens)
    own_lens = venue.recordings[frame.recording_id].lens
    if is_recorded and (request.camera is None or lens == own_lens):
        return _Plan(frame.pose, Source.STORED if match else Source.INTERPOLATED, own_lens, frame)
    return _Plan(
        frame.pose if request.method == Method.NEAREST else pose, Source.INTERPOLATED, lens
    )


def _unchanged(plan: _Plan, frame: CachedFrame) -> View:
    metadata = ViewMetadata(plan.source, plan.pose, frame.lens, (frame.name,), 1.0, 1.0)
    return View(frame.data, frame.format, frame.image_hash, metadata)
