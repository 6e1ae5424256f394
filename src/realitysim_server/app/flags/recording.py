"""The flags of every command that takes a recording, declared once."""

import inspect
import math
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from typing import Annotated, Any

from typer import Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import poses as pose_flags
from realitysim_server.errors import InputError
from realitysim_server.ingest.recording.options import LENS_MODELS, RecordingOptions

_Command = Callable[..., None]
_UNSET: Any = None


class LensType(StrEnum):
    PINHOLE = "pinhole"
    FISHEYE = "fisheye"


def _options(
    camera: flags.Camera = None,
    camera_name: flags.CameraName = None,
    fov: Annotated[
        float | None,
        Option(metavar="RADIANS", help="Without a calibration: the field of view, left to right."),
    ] = None,
    fov_deg: Annotated[float | None, Option(metavar="DEGREES", help="The same in degrees.")] = None,
    lens: Annotated[
        LensType | None, Option(help="Default: pinhole with --fov, and else estimated.")
    ] = None,
    field: flags.FieldName = None,
    height: flags.Height = None,
    pitch: flags.Pitch = None,
    roll: flags.Roll = None,
    start: flags.Start = None,
    stills: flags.Stills = None,
    every: Annotated[int | None, Option(metavar="N", min=1, help="Take every Nth frame.")] = None,
    from_: Annotated[
        float | None,
        Option("--from", metavar="SECONDS", help="Begin this long after the first frame."),
    ] = None,
    to: Annotated[float | None, Option(metavar="SECONDS", help="End this long after it.")] = None,
    topic: Annotated[
        str | None, Option(metavar="NAME", help="One of several cameras in a bag or a folder.")
    ] = None,
    encoding: Annotated[
        str | None,
        Option(metavar="NAME", help="The true pixel layout, such as yuyv, nv12, ycbcr or bgr8."),
    ] = None,
    size: Annotated[
        str | None, Option(metavar="WIDTHxHEIGHT", help="The size of the frames in raw files.")
    ] = None,
    base_frame: Annotated[
        str | None, Option(metavar="NAME", help="The robot's own frame in a bag's tf.")
    ] = None,
    odometry: Annotated[
        str | None, Option(metavar="FILE|TOPIC", help="A pose file, a bag's topic, tf or none.")
    ] = None,
    pose_format: pose_flags.PoseFormat = None,
    time_offset: pose_flags.TimeOffset = _UNSET,
    pose_axes: pose_flags.PoseAxes = None,
    pose_up: pose_flags.PoseUp = None,
    match: pose_flags.Match = None,
    max_gap: pose_flags.MaxGap = _UNSET,
    pose_quaternion: pose_flags.PoseQuaternion = None,
    pose_inverse: pose_flags.PoseInverse = None,
    pose_unit: pose_flags.PoseUnit = None,
    pose_angles: pose_flags.PoseAngles = None,
    pose_frame: pose_flags.PoseFrame = None,
    refine_poses: pose_flags.RefinePoses = None,
) -> RecordingOptions:
    pose_file = {
        "format": pose_format,
        "time_offset": time_offset,
        "axes": pose_axes,
        "up": pose_up,
        "match": match,
        "max_gap": max_gap,
        "quaternion": pose_quaternion,
        "inverse": pose_inverse,
        "unit": pose_unit,
        "angles": pose_angles,
        "frame": pose_frame,
        "refine": refine_poses,
    }
    return RecordingOptions(
        camera=camera,
        field=field,
        height=height,
        pitch=pitch,
        roll=roll,
        start=flags.parse_start(start),
        stills=stills,
        fov=_field_of_view(fov, fov_deg),
        lens_model=LENS_MODELS[lens] if lens else None,
        camera_name=camera_name,
        topic=topic,
        encoding=encoding,
        size=size,
        base_frame=base_frame,
        odometry=odometry,
        every=every,
        from_time=from_,
        to_time=to,
        pose_file={name: value for name, value in pose_file.items() if value is not None},
    )


_PARAMETERS = inspect.signature(_options).parameters
NAMES = tuple(_PARAMETERS)


def recording_flags(*without: str) -> Callable[[_Command], _Command]:
    """Return a decorator that adds the recording flags to a command.

    Typer sees the flags in place of the command's parameter `given`, which receives them as one
    `RecordingOptions`. `without` names the flags that the command does not use.
    """
    shared = [each for name, each in _PARAMETERS.items() if name not in without]

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def with_flags(**values: Any) -> None:
            given = _options(**{each.name: values.pop(each.name) for each in shared})
            command(given=given, **values)

        parameters = [
            each.replace(kind=each.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for each in (shared if own.name == "given" else [own])
        ]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


def _field_of_view(radians: float | None, degrees: float | None) -> float | None:
    if degrees is None:
        if radians is not None and radians > math.tau:
            raise InputError(
                f"--fov is {radians:g}, which looks like degrees, but angles are in radians; "
                f"write --fov-deg {radians:g}"
            )
        return radians
    if radians is not None:
        raise InputError("--fov and --fov-deg are the same thing; pass only one")
    return math.radians(degrees)
