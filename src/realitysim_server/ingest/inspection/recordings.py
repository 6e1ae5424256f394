"""All that a recording has and lacks. Unlike opening it, this goes on after a fault."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.inspection.report import InspectionReport
from realitysim_server.ingest.recording.footage import (
    Footage,
    open_source,
    thin,
    with_odometry,
    with_table,
)
from realitysim_server.ingest.recording.layout import Layout, SeveralSourcesError, locate
from realitysim_server.ingest.recording.lens import choose_lens
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.quantities import quoted

# In usual steps: one dropped frame is a gap, and jitter is not.
_GAP = 1.75


def inspect_recording(path: Path, options: RecordingOptions) -> InspectionReport:
    try:
        layout = locate(path)
    except SeveralSourcesError as error:
        return InspectionReport("folder of recordings", missing=[str(error)])
    found = InspectionReport("recording", {"name": layout.name})
    settings = RecordingSettings(layout.path, None, options)
    if layout.settings_file:
        found.facts["settings"] = str(layout.settings_file)
        with found.attempt():
            settings = RecordingSettings(layout.path, layout.settings_file, options)
    footage, sensors = _footage(found, layout, settings), list[Sensors]()
    if footage:
        sensors = footage.opened.sensors
        _note_frames(found, footage)
        _note_lens(found, settings, footage.sizes(), footage.opened.lens)
        with found.attempt():
            if settings.stills():
                found.facts["stills"] = "the frames are unrelated"
        _note_sensors(found, sensors)
    elif not any("CameraInfo" in words for words in found.topics.values()):
        with found.attempt():
            if not settings.has_lens:
                settings.lens()
    _note_setup(found, settings, sensors)
    return found


def _footage(
    found: InspectionReport, layout: Layout, settings: RecordingSettings
) -> Footage | None:
    """None for a bag that can be read, but whose camera cannot."""
    if layout.kind == "bag":
        from realitysim_server.formats.bags.reader import describe_bag

        found.kind, found.topics = "ROS bag", describe_bag(layout.source)
    try:
        whole = open_source(layout, settings)
    except InputError as error:
        if layout.kind != "bag":
            raise
        found.missing.append(str(error))
        return None
    with found.attempt():
        whole = with_table(whole, layout, settings)
    with found.attempt():
        whole = with_odometry(whole, layout, settings)
    found.kind, found.notices = whole.kind, list(whole.notices)
    found.facts |= whole.facts
    with found.attempt():
        return thin(layout, whole, settings)
    return Footage(layout, whole, whole)


def _note_frames(found: InspectionReport, footage: Footage) -> None:
    names, total = footage.opened.frames.names, len(footage.whole.sensors)
    share = f" of {total}" * (len(names) < total)
    found.facts["frames"] = f"{len(names)}{share}, {quoted(names[0])} to {quoted(names[-1])}"
    found.figures["frames"] = len(names)


def _note_lens(
    found: InspectionReport,
    settings: RecordingSettings,
    sizes: Counter[tuple[int, int]],
    own: Lens | None,
) -> None:
    (width, height), *others = (size for size, _ in sizes.most_common())
    found.facts["size"] = f"{width}×{height}" + "".join(f", some {w}×{h}" for w, h in others)
    found.figures |= {"width": width, "height": height}
    with found.attempt():
        lens, origin, notices = choose_lens(settings, sizes, own)
        sides = lens.unproject(np.array([[-0.5, lens.cy], [lens.width - 0.5, lens.cy]]))
        across = float(np.fmin(np.arccos(sides[:, 0].clip(-1, 1)), lens.max_angle).sum())
        found.facts["lens"] = f"{lens.model}, focal length {lens.focal:.1f} px, from {origin}"
        found.facts["field of view"] = f"{math.degrees(across):.0f}° from left to right"
        found.figures["fov"] = across
        found.notices += notices


def _note_sensors(found: InspectionReport, sensors: Sequence[Sensors]) -> None:
    def share(values: Sequence[object]) -> str:
        return "all frames" if len(values) == len(sensors) else f"{len(values)} frames"

    times = [each.t for each in sensors if each.t is not None]
    found.facts["times"] = (
        f"{share(times)}, {times[0]:.3f} to {times[-1]:.3f} s" if times else "none"
    )
    if len(times) > 1:
        _note_rate(found, times)
    places = [each.odometry[:2] for each in sensors if each.odometry]
    length = sum(map(math.dist, places, places[1:]))
    origin = f", from {told}" if (told := found.facts.pop("odometry", None)) else ""
    found.facts["odometry"] = (
        f"{share(places)}, {length:.2f} m of path{origin}" if places else "none"
    )
    pitches = [math.degrees(each.pitch) for each in sensors if each.pitch is not None]
    found.facts["tilt"] = "none"
    if pitches:
        span = f"pitch {min(pitches):.1f}° to {max(pitches):.1f}°"
        found.facts["tilt"] = f"{share(pitches)}, {span}"
    if "stills" not in found.facts:
        found.optional += ["times: a column t in frames.csv"] * (not times)
        found.optional += ["odometry: --odometry FILE|TOPIC, or frames.csv"] * (not places)


def _note_rate(found: InspectionReport, times: list[float]) -> None:
    steps = np.diff(times)
    if backward := int((steps <= 0).sum()):
        found.notices.append(f"the time stands still or goes back at {backward} frames")
    if not (steps > 0).any():
        return
    nominal, seconds = float(np.median(steps[steps > 0])), max(times) - min(times)
    gaps, longest = int((steps > _GAP * nominal).sum()), int(steps.argmax())
    found.facts["rate"] = f"{1 / nominal:.4g} Hz (median), over {seconds:.2f} s"
    found.facts["gaps"] = "none"
    if gaps:
        at = times[longest] - times[0]
        found.facts["gaps"] = f"{gaps}; the longest lasts {steps[longest]:.2f} s, from {at:.2f} s"
    found.figures |= {"seconds": seconds, "rate": 1 / nominal, "gaps": gaps}


def _note_setup(
    found: InspectionReport, settings: RecordingSettings, sensors: list[Sensors]
) -> None:
    field, mount = None, Mount(1.0)
    with found.attempt():
        field = settings.field(None)
        found.facts["field"] = field_in_words(field)
    with found.attempt():
        mount, notices = settings.mount(None, sensors)
        pitch, roll = math.degrees(mount.pitch), math.degrees(mount.roll)
        found.facts["mount"] = f"height {mount.height:.3f} m, pitch {pitch:.1f}°, roll {roll:.1f}°"
        found.notices += notices
    with found.attempt():
        if not ("mount" in found.facts or settings.has_mount_value("pitch", sensors)):
            found.optional.append("the camera's usual pitch: --pitch RADIANS")
    with found.attempt():
        largest = max(PRESETS.values(), key=lambda each: each.length)
        if start := settings.start(field or largest, mount):
            x, y, yaw = start
            found.facts["start"] = f"x {x:g} m, y {y:g} m, yaw {math.degrees(yaw):.0f}°"
        else:
            found.optional.append("a start, which settles the side of the field: --start X,Y,YAW")
    with found.attempt():
        settings.synthetic()


def field_in_words(field: Field) -> str:
    presets = [f"{name}, " for name, preset in PRESETS.items() if preset == field]
    return f"{''.join(presets)}{field.length:g}×{field.width:g} m"
