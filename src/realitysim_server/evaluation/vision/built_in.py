"""Wraps the project's own vision stack as a detector to score."""

from realitysim_server.imaging.decoding import decode_image
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import Detection
from realitysim_server.vision.stack import VisionStack


class BuiltInDetector:
    """A `Detector` that runs the built-in vision stack."""

    name = "built-in"
    is_timed = True

    def __init__(self, options: VisionOptions | None = None) -> None:
        self._stack = VisionStack(options)

    def detect(self, frame: LabelledFrame, data: bytes) -> list[Detection]:
        """Return the detections.

        The stack is told the camera's height and tilt, but not where the field's marks lie.
        """
        camera = frame.camera(on_field=False)
        return list(self._stack.perceive(decode_image(data), camera, frame.t).detections)
