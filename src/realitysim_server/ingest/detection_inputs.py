"""Opens the input images of `detect`, each with what is known about its camera."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.formats.ground_file import read_ground_mapping
from realitysim_server.formats.poses import PoseOptions
from realitysim_server.formats.sources.image_folder import is_image_file
from realitysim_server.formats.sources.source import FrameSource
from realitysim_server.geometry.ground.mesh import GroundMesh
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.given_poses import given_tags
from realitysim_server.ingest.recording.encodings import checked_encoding
from realitysim_server.ingest.recording.files import RecordingFiles
from realitysim_server.ingest.recording.footage import open_footage
from realitysim_server.ingest.recording.frame_files import open_frame_files
from realitysim_server.ingest.recording.layout import locate
from realitysim_server.ingest.recording.lens import choose_lens
from realitysim_server.ingest.recording.opening import RecordingOptions, open_recording
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.ground import GroundCamera, MeshCamera, PosedCamera

# The time step in seconds for consecutive frames that have no timestamps.
DEFAULT_FRAME_TIME = 0.1


@dataclass(frozen=True, slots=True)
class InputFrame:
    """One input image. `read` returns its encoded bytes, and `image` returns it decoded."""

    name: str
    read: Callable[[], bytes]
    camera: GroundCamera | Lens | None
    t: float | None
    image: Callable[[], Image]


@dataclass(frozen=True, slots=True)
class InputFrames:
    """The input images of one run.

    `folder` is the images' folder, or the video or bag. `files` is None for a single image.
    """

    frames: list[InputFrame]
    folder: Path
    notices: list[str]
    files: RecordingFiles | None = None


def open_frames(
    path: Path,
    options: RecordingOptions,
    poses: Path | None = None,
    ground: Path | None = None,
    sequence: bool | None = None,
) -> InputFrames:
    """Open an image or any recording. Only `poses` requires a lens, a field and a height.

    By default the frames are a `sequence`, unless they are stills, or images without a
    recording.yaml.

    A recording's mount is only a prior. So projection onto the ground needs `poses`, a `ground`
    mapping, the tilt in frames.csv, or a height and a pitch among the `options`.
    """
    flags = options.camera, options.fov, options.height, options.pitch, options.roll, poses
    if ground and any(flag is not None for flag in flags):
        raise InputError("--ground holds the camera and its pose; pass it without those")
    if not path.exists():
        raise InputError(f"{path} does not exist")
    fixed = _mapped_camera(ground) if ground else None
    if is_image_file(path):
        if poses:
            raise InputError(f"--poses goes with a folder of frames, but {path} is one image")
        return _of_image(path, options, fixed)
    if poses:
        return _with_poses(path, options, poses, sequence)
    return _of_footage(path, options, fixed, sequence)


def _mapped_camera(path: Path) -> GroundCamera:
    mapping = read_ground_mapping(path)
    if isinstance(mapping, GroundMesh):
        return MeshCamera(mapping)
    return PosedCamera(*mapping.lens_and_pose())


def _check_ground_flags(options: RecordingOptions, has_lens: bool, has_mount: bool) -> None:
    """Check the ground flags. `has_mount` means that a file may give the height and the pitch."""
    if (options.height, options.pitch, options.roll) == (None, None, None):
        return
    if not has_lens or (not has_mount and None in (options.height, options.pitch)):
        raise InputError("places on the ground need all of --camera, --height and --pitch")


def _of_image(path: Path, options: RecordingOptions, fixed: GroundCamera | None) -> InputFrames:
    settings = RecordingSettings(path, None, options)
    _check_ground_flags(options, settings.has_lens, has_mount=False)
    camera: GroundCamera | Lens | None = fixed
    opened = checked_encoding(open_frame_files(path, settings), path)
    notices: list[str] = []
    if settings.has_lens or options.lens_model:
        with naming(path):
            height, width = opened.frames.image(0).shape[:2]
        camera, _, notices = choose_lens(settings, Counter([(width, height)]), turn=opened.turn)
        if options.pitch is not None:
            camera = PosedCamera(camera, settings.mount(None, [])[0].at(0, 0, 0))
    frames = _frames(opened.frames, opened.sensors, [camera], is_sequence=False)
    return InputFrames(frames, path.parent, [*opened.notices, *notices])


def _with_poses(
    path: Path, options: RecordingOptions, poses: Path, sequence: bool | None
) -> InputFrames:
    recording = open_recording(path, options.beside(poses))
    tags, notices = given_tags(poses, recording, PoseOptions(**options.pose_file))
    cameras = [
        PosedCamera(recording.lens, tag.pose, recording.field)
        if tag.pose and tag.status is Status.GIVEN
        else recording.lens
        for tag in tags
    ]
    is_sequence = not recording.stills if sequence is None else sequence
    frames = _frames(recording.source, recording.sensors, cameras, is_sequence)
    notices = [*recording.notices, *notices]
    return InputFrames(frames, recording.frames_path, notices, recording.files)


def _of_footage(
    path: Path, options: RecordingOptions, fixed: GroundCamera | None, sequence: bool | None
) -> InputFrames:
    layout = locate(path)
    settings = RecordingSettings(layout.path, layout.settings_file, options)
    if sequence is None:
        is_bare = layout.kind == "images" and not layout.settings_file
        sequence = not (is_bare or settings.stills())
    footage = open_footage(layout, settings, all_cameras=not sequence)
    opened, lens = footage.opened, None
    notices = list(opened.notices)
    if not fixed and (settings.has_lens or opened.lens or options.lens_model):
        try:
            lens, _, lens_notices = choose_lens(settings, footage.sizes(), opened.lens, opened.turn)
        except InputError as error:
            if settings.has_lens or options.lens_model:
                raise
            lens_notices = [f"{layout.path}: no lens is used, as {error}"]
        notices += lens_notices
    is_tilted = any(each.pitch is not None for each in opened.sensors)
    _check_ground_flags(options, bool(lens), has_mount=bool(layout.settings_file) or is_tilted)
    cameras: list[GroundCamera | Lens | None] = [fixed or lens] * len(opened.sensors)
    is_asked = options.pitch is not None
    if lens and (is_asked or (is_tilted and settings.has_mount_value("height", opened.sensors))):
        mount = settings.mount(None, opened.sensors)[0]
        cameras = [
            PosedCamera(lens, pose_on_robot(own, mount))
            if is_asked or own.pitch is not None
            else lens
            for own in opened.sensors
        ]
    files = RecordingFiles.of(footage, settings)
    frames = _frames(opened.frames, opened.sensors, cameras, sequence)
    return InputFrames(frames, files.frames, notices, files)


def _frames(
    source: FrameSource,
    sensors: Sequence[Sensors],
    cameras: Sequence[GroundCamera | Lens | None],
    is_sequence: bool,
) -> list[InputFrame]:
    frames = []
    for index, (name, own, camera) in enumerate(zip(source.names, sensors, cameras, strict=True)):
        t = index * DEFAULT_FRAME_TIME if own.t is None else own.t
        read, image = partial(source.read, index), partial(source.image, index)
        frames.append(InputFrame(name, read, camera, t if is_sequence else None, image))
    return frames


def pose_on_robot(sensors: Sensors, mount: Mount) -> Pose:
    """Return the camera's pose above the robot's virtual base, or else above the origin."""
    pairs = (sensors.z, mount.height), (sensors.pitch, mount.pitch), (sensors.roll, mount.roll)
    z, pitch, roll = (nominal if own is None else own for own, nominal in pairs)
    return sensors.in_base or Pose(0, 0, z, 0, pitch, roll)
