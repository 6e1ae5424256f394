"""The images that `detect` is given, each with what is known of its camera."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.geometry.ground_mesh import GroundMesh
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.ground_file import read_ground_mapping
from realitysim_server.ingest.image_folder import (
    IMAGE_ENDINGS,
    ImageFolder,
    list_folder,
    printable_name,
    read_image_file,
)
from realitysim_server.ingest.pose_table import given_tags
from realitysim_server.ingest.recording import Recording, RecordingOptions, open_recording
from realitysim_server.ingest.recording_settings import RecordingSettings
from realitysim_server.vision.ground import GroundCamera, MeshCamera, PosedCamera

# For frames that follow each other, but have no times.
USUAL_FRAME_TIME = 0.1


@dataclass(frozen=True, slots=True)
class InputFrame:
    name: str
    read: Callable[[], bytes]
    camera: GroundCamera | Lens | None
    t: float | None


@dataclass(frozen=True, slots=True)
class InputFrames:
    """`folder` is where the images lie."""

    frames: list[InputFrame]
    folder: Path
    notices: list[str]


def open_frames(
    path: Path,
    options: RecordingOptions,
    poses: Path | None = None,
    ground: Path | None = None,
    sequence: bool | None = None,
) -> InputFrames:
    """`path` is an image, a folder of images or a recording, whose frames are a `sequence`.

    A recording's mount is only a prior. So frames are put on the ground by `poses`, by a `ground`
    mapping, by the tilt in frames.csv, or by a height and a pitch among the `options`.
    """
    flags = options.camera, options.fov, options.height, options.pitch, options.roll, poses
    if ground and any(flag is not None for flag in flags):
        raise InputError("--ground holds the camera and its pose; pass it without those")
    if not path.exists():
        raise InputError(f"{path} does not exist")
    fixed = _mapped_camera(ground) if ground else None
    is_image = path.is_file() and path.suffix.lower() in IMAGE_ENDINGS
    entries = {each.name.lower(): each for each in list_folder(path)} if path.is_dir() else {}
    if is_image and poses:
        raise InputError(f"--poses goes with a folder of frames, but {path} is one image")
    is_recording = not entries.keys().isdisjoint(("recording.yaml", "recording.yml"))
    if poses or is_recording or not (is_image or path.is_dir()):
        return _of_recording(open_recording(path, options), options, poses, fixed, sequence)
    camera = fixed or _flagged_camera(path, options)
    if is_image:
        read = partial(read_image_file, path)
        return InputFrames([InputFrame(printable_name(path), read, camera, None)], path.parent, [])
    folder = entries.get("images", path)
    source = ImageFolder(folder)
    frames = [
        InputFrame(
            name, partial(source.read, n), camera, n * USUAL_FRAME_TIME if sequence else None
        )
        for n, name in enumerate(source.names)
    ]
    return InputFrames(frames, folder, source.notices)


def _mapped_camera(path: Path) -> GroundCamera:
    mapping = read_ground_mapping(path)
    if isinstance(mapping, GroundMesh):
        return MeshCamera(mapping)
    return PosedCamera(*mapping.lens_and_pose())


def _flagged_camera(path: Path, options: RecordingOptions) -> PosedCamera | Lens | None:
    settings = RecordingSettings(path, None, options)
    if options.height is None and options.pitch is None and options.roll is None:
        return settings.lens()[0] if options.camera else None
    if options.height is None or options.pitch is None or options.camera is None:
        raise InputError("places on the ground need all of --camera, --height and --pitch")
    mount = settings.mount(None, [])[0]
    return PosedCamera(settings.lens()[0], mount.at(0, 0, 0))


def _of_recording(
    recording: Recording,
    options: RecordingOptions,
    poses: Path | None,
    fixed: GroundCamera | None,
    sequence: bool | None,
) -> InputFrames:
    tags, notices = given_tags(poses, recording) if poses else ([], [])
    is_sequence, frames = not recording.stills if sequence is None else sequence, []
    for index, (name, sensors) in enumerate(zip(recording.names, recording.sensors, strict=True)):
        camera: GroundCamera | Lens = fixed or recording.lens
        if tags and (pose := tags[index].pose) and tags[index].status is Status.GIVEN:
            camera = PosedCamera(recording.lens, pose, recording.field)
        elif not (tags or fixed) and (sensors.pitch is not None or options.pitch is not None):
            camera = PosedCamera(recording.lens, pose_on_robot(sensors, recording.mount))
        t = index * USUAL_FRAME_TIME if sensors.t is None else sensors.t
        read = partial(recording.source.read, index)
        frames.append(InputFrame(name, read, camera, t if is_sequence else None))
    return InputFrames(frames, recording.frames_path, [*recording.notices, *notices])


def pose_on_robot(sensors: Sensors, mount: Mount) -> Pose:
    """The camera above the robot's virtual base, or else above the origin."""
    pairs = (sensors.z, mount.height), (sensors.pitch, mount.pitch), (sensors.roll, mount.roll)
    z, pitch, roll = (usual if own is None else own for own, usual in pairs)
    return sensors.in_base or Pose(0, 0, z, 0, pitch, roll)
