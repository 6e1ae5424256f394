"""Views with balls and robots placed in them, and their true labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from realitysim_server.arrays import Array
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.geometry.field import Field
from realitysim_server.simulation.labels import field_masks
from realitysim_server.simulation.props import Ball, PropLabel, Robot, check_props
from realitysim_server.simulation.props_drawing import draw_props
from realitysim_server.simulation.requests import Source, View, ViewRequest
from realitysim_server.simulation.views import Views, encode_view


@dataclass(frozen=True, slots=True)
class StagedView:
    """`labels` has one entry for each prop, and `covered` (height, width) is where they are."""

    view: View
    labels: list[PropLabel]
    field: Field
    covered: Array | None

    def masks(self) -> tuple[Array, Array]:
        """Of the lines and of the carpet."""
        return field_masks(self.view.shown.lens, self.view.shown.pose, self.field, self.covered)


def stage(
    views: Views, venue: str, request: ViewRequest, props: Sequence[Ball | Robot]
) -> StagedView:
    def work(indexed: IndexedVenue) -> StagedView:
        field = indexed.info.field
        if not props:
            return StagedView(views.view(venue, request), [], field, None)
        check_props(props, field)
        image, shown = views.render(indexed, request)
        staged = draw_props(image, shown.lens, shown.pose, field, props)
        view = encode_view(staged.image, replace(shown, source=Source.INTERPOLATED), request.format)
        return StagedView(view, staged.labels, field, staged.covered)

    return views.consistently(venue, work)
