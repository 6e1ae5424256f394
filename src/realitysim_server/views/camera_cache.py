"""Estimates each venue's camera from its stored frames when it is first needed, and keeps it.

The estimate depends on the store alone, so every replica gets the same one.
"""

import threading
import weakref
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.editing import some_frames
from realitysim_server.db.pose_index import PoseIndex
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.interpolation.background.preprocessing import dynamic_mask_of
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.parameters import CameraEffectParameters
from realitysim_server.rendering.camera.effects import CameraEffects, VirtualCamera
from realitysim_server.rendering.camera.motion import path_velocities
from realitysim_server.rendering.camera.profile import CameraProfile, CameraSample, estimate_profile
from realitysim_server.views.frame_cache import FrameCache

_RUNS, _RUN_LENGTH = 8, 250  # A longer recording is sampled in runs of consecutive frames.


@dataclass(frozen=True, slots=True)
class VenueCamera:
    """The camera of the `recording` with this name. Without `has_times`, its rate is assumed."""

    recording: str
    has_times: bool
    profile: CameraProfile


class CameraCache:
    """A cache of the cameras of a store's venues, which threads may share."""

    def __init__(
        self, store: Store, frames: FrameCache, parameters: CameraEffectParameters
    ) -> None:
        self._store, self._frames, self._parameters = store, frames, parameters
        self._held = weakref.WeakKeyDictionary[PoseIndex, VenueCamera]()
        self._estimating = threading.Lock()

    def of(self, venue: IndexedVenue) -> VenueCamera:
        """Return the camera of the venue's oldest usable recording, which also gives its lens."""
        if venue.index not in self._held:
            with self._estimating:
                if venue.index not in self._held:
                    self._held[venue.index] = self._estimate(venue)
        return self._held[venue.index]

    def at(
        self, venue: IndexedVenue, lens: Lens, pose: Pose, effects: CameraEffects
    ) -> VirtualCamera:
        """Return the venue's camera for one view. Raise InputError if it lacks an effect."""
        camera = self.of(venue)
        profile, rate = camera.profile, camera.profile.sharp_turn_rate
        if effects.own_body and profile.body is None:
            raise InputError(
                f"own_body: the frames of the recording {camera.recording!r} in the venue "
                f"{venue.info.name!r} do not show the robot's own body"
            )
        if profile.frame_interval and (nearest := venue.index.nearest(pose)).pose == pose:
            # The view is a stored frame, with the blur of that frame's own motion.
            own = venue.frames[nearest.recording_id]
            beside = own[np.abs(own.ids - nearest.frame_id) <= 1]
            rates = path_velocities(beside.poses, beside.ids * profile.frame_interval)
            rate = float(np.linalg.norm(np.nan_to_num(rates[beside.ids == nearest.frame_id, 3:])))
        return VirtualCamera(profile, lens, pose, venue.info.field, rate, self._parameters)

    def _estimate(self, venue: IndexedVenue) -> VenueCamera:
        recording = next(each for each in venue.info.recordings if len(venue.frames[each.id].ids))
        usable, field = venue.frames[recording.id], venue.info.field
        length = min(-(-recording.frame_count // _RUNS), _RUN_LENGTH)
        stamps = {
            frame.id: (first + number, np.nan if frame.tag.t is None else frame.tag.t)
            for first in range(0, recording.frame_count, -(-recording.frame_count // _RUNS))
            for number, frame in enumerate(
                some_frames(self._store, venue.info.name, recording.name, first, length)
            )
        }
        is_sampled = np.isin(usable.ids, list(stamps))
        frames = usable[is_sampled] if is_sampled.any() else usable[:1]
        numbers, times = np.array([stamps.get(n, (0, np.nan)) for n in frames.ids.tolist()]).T
        has_times = bool(np.isfinite(times).all() and (np.diff(times) > 0).all())

        def read(row: int) -> PosedImage:
            image = decode_image(self._frames.frame(venue, frames.ids.item(row)).data)
            return PosedImage(image, recording.lens, Pose.from_array(frames.poses[row]))

        def dynamic_mask(row: int) -> Array:
            mask = self._frames.frame(venue, frames.ids.item(row)).stored_mask()
            return dynamic_mask_of(read(row), field) if mask is None else mask

        times = times if has_times else numbers / self._parameters.assumed_frame_rate
        exposures = self._frames.exposures(venue, recording.id)
        sample = CameraSample(
            recording.lens, field, frames.poses, times, read, dynamic_mask, exposures
        )
        return VenueCamera(recording.name, has_times, estimate_profile(sample))
