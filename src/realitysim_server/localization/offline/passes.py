"""The tagger's first pass, which tracks a recording forward or localizes its stills."""

from collections.abc import Iterable

from realitysim_server.arrays import Image
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.motion_model import MotionModel
from realitysim_server.localization.core.mount_prior import MOUNT_AXES, MountPrior
from realitysim_server.localization.core.tracker import Tracker
from realitysim_server.localization.offline.trajectory import FrameState


def follow_forward(
    frames: Iterable[tuple[Image, FrameFeatures, Sensors]],
    tracker: Tracker,
    mount: Mount,
    start: Belief | None,
) -> list[FrameState]:
    """Track the frames in their order, and return the state of each."""
    parameters = tracker.measurement_model.parameters
    mount_prior = MountPrior.from_mount(mount, parameters.mount_prior)
    motion = MotionModel(tracker.measurement_model.lens, mount, parameters)
    tracker.reset(start)
    trajectory: list[FrameState] = []
    last: Belief | None = None
    segment = 0
    for image, features, sensors in frames:
        step = motion.step_to(
            image, features, sensors, last.pose[MOUNT_AXES] if last else mount_prior.nominal
        )
        output = tracker.advance(
            features, mount_prior.expect(sensors), step if trajectory else None
        )
        # Across a step that was only assumed, the mirrored pose may be the true one.
        segment += output.is_fresh or not step.is_measured
        trajectory.append(
            FrameState(sensors, step, features.amount, segment, output.belief, output.fit)
        )
        if last and output.belief and not output.is_fresh:
            motion.learn(last, output.belief)
        last = output.belief
    return trajectory


def locate_still(
    features: FrameFeatures,
    sensors: Sensors,
    number: int,
    tracker: Tracker,
    mount_prior: MountPrior,
) -> FrameState:
    """Localize a frame on its own, as the track segment `number`.

    `mount_prior` is the prior of the whole recording.
    """
    tracker.reset(None)
    output = tracker.advance(features, mount_prior.expect(sensors), None)
    return FrameState(sensors, None, features.amount, number, output.belief, output.fit)
