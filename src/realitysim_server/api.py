"""The Python API for batch scripts: open a recording, tag it, store it, and view the venue.

Everything outside this module is internal. `docs/python.md` has an example.
"""

from realitysim_server.app.tuning import load_tuning
from realitysim_server.db.image_storage.bucket import Bucket
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.writing import write_poses
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.encoding import Format
from realitysim_server.ingest.pipeline import Outcome, ingest_recordings
from realitysim_server.ingest.recording.opening import Recording, open_recording
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.ingest.tagging import Tagged, tag_recording
from realitysim_server.interpolation.frames import Method, Scene
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.rendering.camera.effects import CameraEffects
from realitysim_server.rendering.camera.motion import Velocity
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.views.composite import CompositeView, composite_view, measured_ball_radius
from realitysim_server.views.requests import Camera, View, ViewRequest
from realitysim_server.views.service import Views

__all__ = [
    "Ball",
    "Bucket",
    "Camera",
    "CameraEffects",
    "CompositeView",
    "Format",
    "InputError",
    "Method",
    "Outcome",
    "Pose",
    "Recording",
    "RecordingOptions",
    "Robot",
    "Scene",
    "Status",
    "Store",
    "Tag",
    "Tagged",
    "TaggerOptions",
    "Velocity",
    "View",
    "ViewRequest",
    "Views",
    "composite_view",
    "decode_image",
    "ingest_recordings",
    "load_tuning",
    "measured_ball_radius",
    "open_recording",
    "tag_recording",
    "write_poses",
]
