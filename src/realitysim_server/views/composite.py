"""Makes views with balls and robots placed in them, and gives their true labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from realitysim_server.arrays import Array
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.geometry.field import Field
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, ObjectLabel, Robot, check_objects
from realitysim_server.rendering.true_masks import field_masks
from realitysim_server.views.requests import Source, View, ViewRequest
from realitysim_server.views.service import Views, encode_view


@dataclass(frozen=True, slots=True)
class CompositeView:
    """A view with placed objects.

    `labels` has one entry for each object, and `covered` (height, width) marks their pixels.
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
        if not objects:
            return CompositeView(views.view(venue, request), [], field, None)
        check_objects(objects, field)
        image, metadata = views.render(indexed, request)
        composite = draw_objects(image, metadata.lens, metadata.pose, field, objects)
        view = encode_view(
            composite.image, replace(metadata, source=Source.INTERPOLATED), request.format
        )
        return CompositeView(view, composite.labels, field, composite.covered)

    return views.consistently(venue, work)
