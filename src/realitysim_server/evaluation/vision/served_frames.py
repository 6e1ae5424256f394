"""Makes test frames from a venue's views. Their labels come from poses and placed objects."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.store import Store
from realitysim_server.evaluation.views.held_out import hold_out
from realitysim_server.evaluation.vision.frame_sources import (
    SOLE,
    EvaluationFrames,
    PlannedFrame,
    match_stored,
)
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import Method, Scene
from realitysim_server.interpolation.parameters import (
    DEFAULT_INTERPOLATION,
    InterpolationParameters,
)
from realitysim_server.parsing.text_file import naming
from realitysim_server.rendering.objects.placed import Ball, PlacedObject, check_objects
from realitysim_server.rendering.true_boxes import landmark_objects, placed_object_boxes
from realitysim_server.views.composite import completed, composite_view
from realitysim_server.views.requests import Camera, ViewRequest
from realitysim_server.views.service import Views, encode_view
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.percepts import BALL, GOAL_POST, PENALTY_MARK, ROBOT, BallKind

REAL = "real"


@dataclass(frozen=True, slots=True)
class Shot:
    """A request for a view, and the objects that are placed in it."""

    request: ViewRequest
    objects: tuple[PlacedObject, ...] = ()

    @property
    def key(self) -> str:
        """A text that identifies the scene, whatever method and format are used to render it."""
        at = self.request
        numbers = [at.x, at.y, at.yaw, *(n for item in self.objects for n in (item.x, item.y))]
        kinds = [item.label + "*" * (item.look == "recorded") for item in self.objects]
        return repr(([round(float(n), 3) + 0.0 for n in numbers], kinds, str(at.scene)))


def served_frames(views: Views, venue: str, shots: Sequence[Shot], origin: str) -> EvaluationFrames:
    """Return the shots as labelled frames. `origin` names their source in messages."""
    indexed = views.catalog.venue(venue)
    field, index = indexed.info.field, indexed.index
    planned, balls = [], list[Ball]()

    def make(name: str, number: int, shot: Shot, labels: frozenset[str]) -> LabelledFrame:
        with naming(f"{origin}, scene {number}"):
            composite = composite_view(views, venue, shot.request, shot.objects)
        lens, pose = composite.view.metadata.lens, composite.view.metadata.pose
        objects = placed_object_boxes(composite.labels, shot.objects)
        objects += landmark_objects(lens, pose, field, composite.covered)
        data, near = composite.view.data, composite.view.metadata.near
        return LabelledFrame(
            name, lambda: data, tuple(objects), labels, lens, pose, field, near=near
        )

    for number, shot in enumerate(shots, start=1):
        with naming(f"{origin}, scene {number}"):
            field.check_pose(shot.request.pose((index.median_z, 0, 0)))
            check_objects(shot.objects, field)
            drawn = [completed(views, venue, item) for item in shot.objects]
        balls += [item for item in drawn if isinstance(item, Ball)]
        placed = {BALL, ROBOT} if shot.request.scene == Scene.EMPTY else set()
        name, labels = f"scene-{number:04}", _landmark_labels(field) | placed
        planned.append(
            PlannedFrame(name, shot.key, labels, partial(make, name, number, shot, labels))
        )
    notices = []
    if recorded := sum(BALL not in each.labels for each in planned):
        notices.append(
            f"{recorded} of {len(planned)} scenes are `recorded` and may show balls and robots "
            "that have no labels, so only their posts and marks are scored"
        )
    radius = float(np.median([ball.radius for ball in balls])) if balls else None
    kind = next((BallKind(ball.style) for ball in balls if ball.look == "recorded"), None)
    description = f"the venue {venue!r}, {origin}"
    return EvaluationFrames(description, {SOLE: planned}, notices, radius, kind)


def held_out_frames(
    store: Store,
    venue: str,
    every: int,
    limit: int,
    methods: Sequence[Method],
    labelled: Sequence[LabelledFrame] = (),
    parameters: InterpolationParameters = DEFAULT_INTERPOLATION,
) -> EvaluationFrames:
    """Return real frames that are held out of the venue, and each method's view at their poses.

    Every `every`-th frame stays, and at most `limit` of the others are taken, evenly spread.
    """
    views = Views(store, parameters=parameters)
    whole = views.catalog.venue(venue)
    kept, asked = hold_out(whole, every, None)
    asked = asked[np.unique(np.linspace(0, len(asked.ids) - 1, limit).round().astype(int))]
    matched = match_stored(store, whole, labelled) if labelled else {}
    labels_of = {frame_id: labelled[index] for index, frame_id in matched.items()}
    versions: dict[str, list[PlannedFrame]] = {REAL: []} | {each.value: [] for each in methods}
    for frame_id, at in zip(asked.ids.tolist(), asked.poses, strict=True):
        real = _real_frame(store, whole, frame_id, Pose.from_array(at), labels_of.get(frame_id))
        versions[REAL].append(PlannedFrame.of(real))
        for method in methods:
            make = partial(_interpolate, views, kept, real, method)
            versions[method.value].append(replace(PlannedFrame.of(real), make=make))
    notices = []
    if labelled and (count := len(labels_of.keys() & asked.ids.tolist())) < len(asked.ids):
        notices.append(f"{count} of the {len(asked.ids)} held-out frames are in the labelled set")
    description = f"the venue {venue!r}, held out with 1 frame in {every} kept"
    return EvaluationFrames(description, dict(versions), notices)


def _real_frame(
    store: Store, venue: IndexedVenue, frame_id: int, pose: Pose, labelled: LabelledFrame | None
) -> LabelledFrame:
    row, field = store.frame(frame_id), venue.info.field
    recording = venue.recordings[row.recording_id]
    given, objects = (labelled.labels, labelled.objects) if labelled else (frozenset(), ())
    landmarks = landmark_objects(recording.lens, pose, field)
    return LabelledFrame(
        f"{recording.name}/{row.file}",
        partial(store.read_image, row.image_hash),
        (*objects, *(each for each in landmarks if each.label not in given)),
        given | _landmark_labels(field),
        recording.lens,
        pose,
        field,
    )


def _interpolate(
    views: Views, venue: IndexedVenue, real: LabelledFrame, method: Method
) -> LabelledFrame:
    assert real.pose and real.lens
    request = ViewRequest(**asdict(real.pose), method=method, camera=Camera(**asdict(real.lens)))
    view = encode_view(*views.render(venue, request), None)
    return replace(real, read=lambda: view.data, near=view.metadata.near)


def _landmark_labels(field: Field) -> frozenset[str]:
    places = {GOAL_POST: field.posts, PENALTY_MARK: field.penalty_marks}
    return frozenset(label for label, points in places.items() if len(points))
