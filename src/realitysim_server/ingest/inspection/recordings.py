"""Lists all that a recording has and lacks. Unlike `open_recording`, this continues on errors."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.formats.sources.source import OpenedSource
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.inspection.report import InspectionReport
from realitysim_server.ingest.recording.footage import (
    Footage,
    in_sequence,
    open_source,
    thin,
    with_odometry,
    with_table,
)
from realitysim_server.ingest.recording.layout import Layout, SeveralSourcesError, locate
from realitysim_server.ingest.recording.lens import choose_lens
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.localization.options import Unknown
from realitysim_server.parsing.quantities import quoted

# The smallest gap, in median time steps. One dropped frame exceeds it, and jitter does not.
_GAP = 1.75
_ESTIMATED = "which tagging estimates if it is not given"


def inspect_recording(path: Path, options: RecordingOptions) -> InspectionReport:
    """Return a report on a recording's frames, lens, sensors, field and mount."""
    try:
        layout = locate(path)
    except SeveralSourcesError as error:
        return InspectionReport("folder of recordings", missing=[str(error)])
    report = InspectionReport("recording", {"name": layout.name})
    settings = RecordingSettings(layout.path, None, options)
    if layout.settings_file:
        report.facts["settings"] = str(layout.settings_file)
        with report.attempt():
            settings = RecordingSettings(layout.path, layout.settings_file, options)
    footage, sensors = _footage(report, layout, settings), list[Sensors]()
    if footage:
        sensors = footage.opened.sensors
        _note_frames(report, footage)
        _note_lens(report, settings, footage.sizes(), footage.opened)
        with report.attempt():
            if settings.stills():
                report.facts["stills"] = "the frames are unrelated"
        _note_sensors(report, sensors)
    _note_setup(report, settings, sensors)
    return report


def _footage(
    report: InspectionReport, layout: Layout, settings: RecordingSettings
) -> Footage | None:
    """Open the frames. Return None for a readable bag whose camera cannot be read."""
    if layout.kind == "bag":
        from realitysim_server.formats.bags.reader import describe_bag

        report.kind, report.topics = "ROS bag", describe_bag(layout.source)
    try:
        whole = open_source(layout, settings)
    except InputError as error:
        if layout.kind != "bag":
            raise
        report.missing.append(str(error))
        return None
    with report.attempt():
        whole = with_table(whole, layout, settings)
    with report.attempt():
        whole = in_sequence(whole, layout, settings)
    with report.attempt():
        whole = with_odometry(whole, layout, settings)
    report.kind, report.notices = whole.kind, list(whole.notices)
    report.facts |= whole.facts
    with report.attempt():
        return thin(layout, whole, settings)
    return Footage(layout, whole, whole)


def _note_frames(report: InspectionReport, footage: Footage) -> None:
    names, total = footage.opened.frames.names, len(footage.whole.sensors)
    share = f" of {total}" * (len(names) < total)
    report.facts["frames"] = f"{len(names)}{share}, {quoted(names[0])} to {quoted(names[-1])}"
    report.figures["frames"] = len(names)


def _note_lens(
    report: InspectionReport,
    settings: RecordingSettings,
    sizes: Counter[tuple[int, int]],
    opened: OpenedSource,
) -> None:
    (width, height), *others = (size for size, _ in sizes.most_common())
    report.facts["size"] = f"{width}×{height}" + "".join(f", some {w}×{h}" for w, h in others)
    report.figures |= {"width": width, "height": height}
    with report.attempt():
        if Unknown.FOCAL_LENGTH in settings.unknown(opened.lens, [], Mount(1.0)):
            return report.optional.append(
                f"a lens, {_ESTIMATED}: --camera FILE, or --fov-deg DEGREES"
            )
        lens, origin, notices = choose_lens(settings, sizes, opened.lens, opened.turn)
        sides = lens.unproject(np.array([[-0.5, lens.cy], [lens.width - 0.5, lens.cy]]))
        horizontal_fov = float(np.fmin(np.arccos(sides[:, 0].clip(-1, 1)), lens.max_angle).sum())
        report.facts["lens"] = f"{lens.model}, focal length {lens.focal:.1f} px, from {origin}"
        report.facts["field of view"] = f"{math.degrees(horizontal_fov):.0f}° from left to right"
        report.figures["fov"] = horizontal_fov
        report.notices += notices


def _note_sensors(report: InspectionReport, sensors: Sequence[Sensors]) -> None:
    def share(values: Sequence[object]) -> str:
        return "all frames" if len(values) == len(sensors) else f"{len(values)} frames"

    times = [each.t for each in sensors if each.t is not None]
    report.facts["times"] = (
        f"{share(times)}, {times[0]:.3f} to {times[-1]:.3f} s" if times else "none"
    )
    if len(times) > 1:
        _note_rate(report, times)
    positions = [each.odometry[:2] for each in sensors if each.odometry]
    length = sum(map(math.dist, positions, positions[1:]))
    origin = (
        f", from {odometry_source}"
        if (odometry_source := report.facts.pop("odometry", None))
        else ""
    )
    report.facts["odometry"] = (
        f"{share(positions)}, {length:.2f} m of path{origin}" if positions else "none"
    )
    pitches = [math.degrees(each.pitch) for each in sensors if each.pitch is not None]
    report.facts["tilt"] = "none"
    if pitches:
        span = f"pitch {min(pitches):.1f}° to {max(pitches):.1f}°"
        report.facts["tilt"] = f"{share(pitches)}, {span}"
    if "stills" not in report.facts:
        report.optional += ["times: a column t in frames.csv"] * (not times)
        report.optional += ["odometry: --odometry FILE|TOPIC, or frames.csv"] * (not positions)


def _note_rate(report: InspectionReport, times: list[float]) -> None:
    steps = np.diff(times)
    if backward := int((steps <= 0).sum()):
        report.notices.append(f"the time stands still or goes back at {backward} frames")
    if not (steps > 0).any():
        return
    median_step, seconds = float(np.median(steps[steps > 0])), max(times) - min(times)
    gaps, longest = int((steps > _GAP * median_step).sum()), int(steps.argmax())
    report.facts["rate"] = f"{1 / median_step:.4g} Hz (median), over {seconds:.2f} s"
    report.facts["gaps"] = "none"
    if gaps:
        at = times[longest] - times[0]
        report.facts["gaps"] = f"{gaps}; the longest lasts {steps[longest]:.2f} s, from {at:.2f} s"
    report.figures |= {"seconds": seconds, "rate": 1 / median_step, "gaps": gaps}


def _note_setup(
    report: InspectionReport, settings: RecordingSettings, sensors: list[Sensors]
) -> None:
    field, mount = None, Mount(1.0)
    with report.attempt():
        field = settings.field(None)
        report.facts["field"] = field_in_words(field)
    with report.attempt():
        mount = settings.mount(None, sensors, any_height=True)[0]
        parts = [f"height {mount.height:.3f} m", f"pitch {math.degrees(mount.pitch):.1f}°"]
        for key, flag in (("pitch", "--pitch RADIANS"), ("height", "--height METERS")):
            if not settings.has_mount_value(key, sensors):
                report.optional.append(f"the camera's {key}, {_ESTIMATED}: {flag}")
                parts = [part for part in parts if not part.startswith(key)]
        if parts:
            report.facts["mount"] = ", ".join([*parts, f"roll {math.degrees(mount.roll):.1f}°"])
    with report.attempt():
        largest = max(PRESETS.values(), key=lambda each: each.length)
        if start := settings.start(field or largest, mount):
            x, y, yaw = start
            report.facts["start"] = f"x {x:g} m, y {y:g} m, yaw {math.degrees(yaw):.0f}°"
        else:
            report.optional.append("a start, which settles the side of the field: --start X,Y,YAW")
    with report.attempt():
        settings.synthetic()


def field_in_words(field: Field) -> str:
    presets = [f"{name}, " for name, preset in PRESETS.items() if preset == field]
    return f"{''.join(presets)}{field.length:g}×{field.width:g} m"
