"""Makes views with balls and robots placed in them, and gives their true labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from realitysim_server.arrays import Array
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.geometry.field import Field
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, ObjectLabel, Robot, check_objects
from realitysim_server.rendering.true_masks import field_masks
from realitysim_server.views.requests import Source, View, ViewRequest
from realitysim_server.views.service import Views, encode_view

_Placed = TypeVar("_Placed", bound=Ball | Robot)


@dataclass(frozen=True, slots=True)
class CompositeView:
    """A view with placed objects.

    `labels` has one entry for each object, and `covered` (height, width) marks their pixels and
    those of the robot's own body.
    """

    view: View
    labels: list[ObjectLabel]
    field: Field
    covered: Array | None

    def masks(self) -> tuple[Array, Array]:
        """Return the true masks (height, width) of the lines and of the carpet."""
        return field_masks(
            self.view.metadata.lens, self.view.metadata.pose, self.field, self.covered
        )


def composite_view(
    views: Views, venue: str, request: ViewRequest, objects: Sequence[Ball | Robot]
) -> CompositeView:
    """Return the requested view with these objects drawn into it."""

    def work(indexed: IndexedVenue) -> CompositeView:
        field = indexed.info.field
        if not (objects or request.effects):
            return CompositeView(views.view(venue, request), [], field, None)
        check_objects(objects, field)
        image, metadata = views.render_scene(indexed, request)
        is_recorded = any(each.look == "recorded" for each in objects)
        draw = views.objects.collection(indexed).draw if is_recorded else draw_objects
        composite = draw(image, metadata.lens, metadata.pose, field, objects)
        composite = views.capture(indexed, request, metadata, composite, objects)
        view = encode_view(
            composite.image, replace(metadata, source=Source.INTERPOLATED), request.format
        )
        return CompositeView(view, composite.labels, field, composite.covered)

    return views.consistently(venue, work)


def completed(views: Views, venue: str, placed: _Placed) -> _Placed:
    """Return an object as it will be drawn: a recorded one gets its measured size and its style.

    Raise InputError if it is recorded, and the venue has no image of such an object.
    """
    if placed.look != "recorded":
        return placed
    return views.consistently(venue, views.objects.collection).completed(placed)


def measured_ball_radius(views: Views, venue: str) -> float | None:
    """Return the radius in meters of the ball in the venue's recordings, or None if it has none."""
    return views.consistently(venue, views.objects.collection).ball_radius
