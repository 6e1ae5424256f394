"""A user's script with the first release's modules, names and keywords.

It runs in a folder with the `store` of scripts/archive_release.py.
"""

import math
from dataclasses import replace
from pathlib import Path

import cv2
from realitysim_server.interpolation.scenery import Scenery
from realitysim_server.interpolation.study import decode_movers
from realitysim_server.simulation.encoding import Format
from realitysim_server.simulation.props import Ball, PropLabel
from realitysim_server.simulation.props_drawing import draw_props
from realitysim_server.simulation.requests import Shown, Source, ViewRequest
from realitysim_server.simulation.staging import stage
from realitysim_server.simulation.views import Views, encode_view
from realitysim_server.vision.decoding import decode_image

from realitysim_server.db.store import NewFrame, Store
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.geometry.tags import Sensors

with Store(Path("store"), create=False) as store:
    views, field = Views(store), store.venue("lab").field
    recording = store.recording("lab", "given")
    frames = list(store.frames("lab", "given"))
    pose = frames[0].tag.pose

    request = ViewRequest(pose.x, pose.y, pose.yaw)
    view = views.view("lab", request)
    assert view.data == store.read_image(frames[0].image_hash)
    assert view.shown == Shown(Source.STORED, pose, recording.lens, (("given", "00000.jpg"),), 1.0)

    ball = Ball(pose.x + math.cos(pose.yaw), pose.y + math.sin(pose.yaw), radius=0.1)
    staged = stage(views, "lab", replace(request, format=Format.PNG), props=[ball])
    [label] = staged.labels
    assert isinstance(label, PropLabel) and math.isclose(label.distance, 1)
    u, v = field_to_pixel(recording.lens, pose, ball.center)
    assert label.box[0] < u < label.box[2] and label.box[1] < v < label.box[3]
    assert staged.view.shown.source is Source.INTERPOLATED
    drawn = draw_props(decode_image(view.data), recording.lens, pose, field, props=[ball])
    encoded = encode_view(drawn.image, shown=staged.view.shown, image_format=Format.PNG)
    assert encoded == staged.view

    scenery = store.scenery(recording.id)
    assert abs(Scenery.from_bytes(scenery).anchor - pose.as_array()).max() < 1e-6
    masks = [store.frame(frame.id).movers for frame in frames[:2]]
    assert any(cv2.countNonZero(decode_movers(mask)) for mask in masks)

    first = NewFrame(frames[0].tag, store.put_image(view.data), "jpeg", Sensors(), movers=masks[0])
    copy = store.add_recording(
        "copy", field, "first", "first", recording.lens, recording.mount, [first], scenery=scenery
    )
    assert store.scenery(copy.id) == scenery
    assert [store.frame(frame.id).movers for frame in store.frames("copy")] == masks[:1]
