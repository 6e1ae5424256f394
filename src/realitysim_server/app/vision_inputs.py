"""Opens the frames on which a detector is scored, as the user's flags select them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from realitysim_server.app.scene_file import read_shots
from realitysim_server.db.store import Store
from realitysim_server.evaluation.vision.frame_sources import (
    SOLE,
    EvaluationFrames,
    PlannedFrame,
    posed_by_table,
    posed_by_venue,
)
from realitysim_server.evaluation.vision.random_shots import ShotOptions, random_frames
from realitysim_server.evaluation.vision.served_frames import held_out_frames, served_frames
from realitysim_server.formats.calibrations.files import read_calibration
from realitysim_server.formats.field_file import load_field
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.formats.labels.labelled_set import LabelledSet, open_labelled_set
from realitysim_server.interpolation.frames import DEFAULT_METHOD, Method
from realitysim_server.interpolation.parameters import (
    DEFAULT_INTERPOLATION,
    InterpolationParameters,
)
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.views.service import Views

_DEFAULT_SCENE_COUNT, _DEFAULT_HELD_OUT_COUNT = 200, 500


@dataclass(frozen=True, slots=True)
class VisionInputs:
    """The flags of `evaluate vision` that select the frames.

    `placed_ball` and `placed_robot` are the templates for the objects in random scenes.
    """

    labelled_set: Path | None
    images: Path | None
    classes: list[str] | None
    unlabelled: Literal["skip", "empty"] | None
    poses: Path | None
    camera: Path | None
    camera_name: str | None
    field: str | None
    venue: str | None
    scenes: Path | None
    against_real: bool
    every: int
    count: int | None
    seed: int
    method: Method | None
    placed_ball: Ball
    placed_robot: Robot
    interpolation: InterpolationParameters = DEFAULT_INTERPOLATION


def open_frames(inputs: VisionInputs, store: Store | None) -> EvaluationFrames:
    """Open the frames. A venue needs the store, which must stay open while they are used."""
    labelled = inputs.labelled_set and open_labelled_set(
        inputs.labelled_set, inputs.images, inputs.classes, inputs.unlabelled
    )
    if labelled and not inputs.against_real:
        return _labelled_frames(labelled, inputs, store)
    assert store and inputs.venue is not None
    if inputs.against_real:
        source = _held_out(store, inputs.venue, labelled or None, inputs)
    else:
        source = _scenes(Views(store, parameters=inputs.interpolation), inputs.venue, inputs)
    if inputs.classes is not None and not labelled:
        return source.only(frozenset(map(normal_label, inputs.classes)))
    return source


def _held_out(
    store: Store, venue: str, labelled: LabelledSet | None, inputs: VisionInputs
) -> EvaluationFrames:
    methods = [inputs.method] if inputs.method else list(Method)
    frames, notices = (labelled.frames, labelled.notices) if labelled else ([], [])
    count = inputs.count or _DEFAULT_HELD_OUT_COUNT
    source = held_out_frames(
        store, venue, inputs.every, count, methods, frames, inputs.interpolation
    )
    return EvaluationFrames(source.description, source.versions, [*notices, *source.notices])


def _labelled_frames(
    labelled: LabelledSet, inputs: VisionInputs, store: Store | None
) -> EvaluationFrames:
    frames = labelled.frames
    if store and inputs.venue is not None:
        frames = posed_by_venue(frames, store, Views(store).catalog.venue(inputs.venue))
    elif inputs.poses and inputs.camera and inputs.field is not None:
        lens, field = read_calibration(inputs.camera, inputs.camera_name), load_field(inputs.field)
        frames = posed_by_table(frames, inputs.poses, lens, field)
    return EvaluationFrames(
        labelled.name, {SOLE: [*map(PlannedFrame.of, frames)]}, labelled.notices
    )


def _scenes(views: Views, venue: str, inputs: VisionInputs) -> EvaluationFrames:
    method = inputs.method or DEFAULT_METHOD
    if inputs.scenes:
        return served_frames(views, venue, read_shots(inputs.scenes, method), str(inputs.scenes))
    templates = inputs.placed_ball, inputs.placed_robot
    options = ShotOptions(inputs.count or _DEFAULT_SCENE_COUNT, inputs.seed, *templates, method)
    return random_frames(views, venue, options)
