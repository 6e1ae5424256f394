"""Adds balls and robots that a user has labelled to a venue's recorded objects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.editing import one_frame
from realitysim_server.db.image_storage.location import content_hash
from realitysim_server.db.objects import SourcedCutout, add_objects
from realitysim_server.db.records import USABLE, StoredFrame
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.parsing.text_file import naming
from realitysim_server.rendering.recorded.ball_cutting import cut_ball
from realitysim_server.rendering.recorded.collecting import carpet_at
from realitysim_server.rendering.recorded.cutout import Cutout
from realitysim_server.rendering.recorded.robot_cutting import cut_robot
from realitysim_server.views.service import Views
from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.percepts import BALL, ROBOT, Box

MAX_ADDED_FRAMES = 200
# An image without a pose is taken to have this field of view, and to look down at the foot of an
# object by these angles, all in radians.
_FIELD_OF_VIEW, _DEPRESSIONS = 1.05, {BALL: 0.6, ROBOT: 0.35}


@dataclass(frozen=True, slots=True)
class Addition:
    """The `ids` of the new objects, and the counts of those that were `known` or `unusable`."""

    ids: list[int]
    known: int
    unusable: int


def add_labelled(
    views: Views,
    venue: str,
    frames: Sequence[LabelledFrame],
    on_progress: Callable[[int, int], None] | None = None,
) -> Addition:
    """Add the balls and robots of at most `MAX_ADDED_FRAMES` evenly spread frames.

    An image that the venue holds too has that frame's pose, so its objects are also measured.
    """
    indexed, store = views.catalog.venue(venue), views.objects.store
    frames = [frame for frame in frames if _wanted(frame)]
    if not frames:
        raise InputError("no ball or robot is labelled")
    frames = frames[:: math.ceil(len(frames) / MAX_ADDED_FRAMES)]
    stored = {each.image_hash: each for each in store.frames(venue) if each.tag.status in USABLE}
    cutouts, count = [], 0
    for done, frame in enumerate(frames, start=1):
        with naming(frame.name):
            data = frame.read()
            image, image_hash = decode_image(data), content_hash(data)
        same = stored.get(image_hash)
        for each in _wanted(frame):
            count += 1
            balls = [o.box for o in frame.objects if o.label == BALL]
            if cutout := _cut(views, indexed, image, same, each, balls):
                recording_id = same.recording_id if same else None
                cutouts.append(SourcedCutout(cutout, frame.name, image_hash, recording_id))
        if on_progress:
            on_progress(done, len(frames))
    ids = add_objects(store, venue, cutouts)
    return Addition(ids, len(cutouts) - len(ids), count - len(cutouts))


def add_from_frame(
    views: Views, venue: str, recording: str, number: int, label: str, box: Box
) -> Addition:
    """Add the ball or robot in a box of a stored frame. Raise InputError if it is unusable."""
    store = views.objects.store
    frame, lens = one_frame(store, venue, recording, number), store.recording(venue, recording).lens
    corners = np.reshape(box, (2, 2))
    if not (lens.contains(corners, 1).all() and (corners[1] - corners[0] >= 1).all()):
        raise InputError(
            f"the box must be x0, y0, x1, y1 within the {lens.width}×{lens.height} px frame"
        )
    read = partial(store.read_image, frame.image_hash)
    labelled = LabelledFrame(frame.tag.file, read, (TrueObject(label, box),), frozenset([label]))
    if (addition := add_labelled(views, venue, [labelled])).unusable:
        raise InputError(f"the box holds no {label} that is whole, large enough, and on the ground")
    return addition


def _wanted(frame: LabelledFrame) -> list[TrueObject]:
    return [each for each in frame.objects if each.label in (BALL, ROBOT) and not each.difficult]


def _cut(
    views: Views,
    venue: IndexedVenue,
    image: Image,
    stored: StoredFrame | None,
    labelled: TrueObject,
    balls: Sequence[Box],
) -> Cutout | None:
    pose = stored.tag.pose if stored and stored.recording_id in venue.recordings else None
    if stored and pose:
        frame = PosedImage(image, venue.recordings[stored.recording_id].lens, pose)
    else:
        frame = _with_assumed_camera(image, venue.lens, labelled)
    carpet = carpet_at(frame, labelled.box, venue.info.field)
    if labelled.label == BALL:
        cutout = cut_ball(frame, labelled.box, carpet, trusted=True)
    else:
        empty = views.objects.empty_view(venue, frame.lens, pose) if pose else None
        cutout = cut_robot(frame, labelled.box, carpet, empty, balls)
    if cutout is None or pose:
        return cutout
    return Cutout(replace(cutout.sighting, size=None, distance=None), cutout.image)


def _with_assumed_camera(image: Image, own: Lens, labelled: TrueObject) -> PosedImage:
    """Give an image the venue's lens if it has that size, and a pose that looks at the object."""
    height, width = image.shape[:2]
    is_own = (own.width, own.height) == (width, height)
    lens = own if is_own else Lens.from_field_of_view(width, height, _FIELD_OF_VIEW)
    x0, _, x1, y1 = labelled.box
    forward, _, up = np.nan_to_num(lens.unproject(np.array([(x0 + x1) / 2, y1]))).tolist()
    pitch = _DEPRESSIONS[labelled.label] + math.atan2(up, forward)
    return PosedImage(image, lens, Pose(0, 0, 0.3, 0, pitch))
