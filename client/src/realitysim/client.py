"""The client, with one method for each route. `options` are the route's own parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from realitysim import paths, uploads
from realitysim.connection import Connection
from realitysim.frames import Frame, ImageLike, fetch_frame, image_request
from realitysim.jobs import Job
from realitysim.localizers import Localizer, Start, Team
from realitysim.messages import parse, plain, route
from realitysim.percepts import Percepts, fetch_percepts
from realitysim.scene import Objects, PoseLike
from realitysim.streams import Stream
from realitysim.uploads import FilePath
from realitysim.venues import CameraProfile, Lens, Recording, Venue

DEFAULT_URL = "http://127.0.0.1:8000"


class Client:
    """A client of one Reality Sim server. Threads may share it.

    It keeps its connection until `close`, or the end of its `with` block. `token` defaults to
    REALITYSIM_TOKEN. `timeout` is how many seconds it waits for data. A newly installed server
    compiles for about 20 seconds before its first view.
    """

    def __init__(
        self, url: str = DEFAULT_URL, token: str | None = None, timeout: float | None = 60.0
    ) -> None:
        self._connection = Connection(url, token, timeout)
        self.url = self._connection.url

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def venues(self) -> list[Venue]:
        return parse(list[Venue], self._connection.json("GET", route("venues")))

    def venue(self, name: str) -> Venue:
        return parse(Venue, self._connection.json("GET", route("venues", name)))

    def recordings(self, venue: str) -> list[Recording]:
        """Return a venue's recordings, oldest first."""
        listed = self._connection.json("GET", route("venues", venue, "recordings"))
        return parse(list[Recording], listed)

    def camera(self, venue: str) -> CameraProfile:
        """Return the blur, noise, sharpening and exposure swings that the venue's frames show."""
        return parse(CameraProfile, self._connection.json("GET", route("venues", venue, "camera")))

    def image(
        self,
        venue: str,
        x: float,
        y: float,
        *,
        yaw: float | None = None,
        z: float | None = None,
        pitch: float | None = None,
        roll: float | None = None,
        method: str | None = None,
        scene: str | None = None,
        objects: Objects | None = None,
        **options: Any,
    ) -> Frame:
        """Return the view from a camera's pose. Pass either `yaw` or `yaw_deg`.

        `z`, `pitch` and `roll` default to the venue's medians. With `objects`, even an empty list,
        the scene defaults to `empty`, and the frame has labels and masks. A rate such as `vx` or
        `yaw_rate` blurs the image, `seed` draws its noise, and `own_body` shows the robot's body.
        """
        pose = {"x": x, "y": y, "z": z, "yaw": yaw, "pitch": pitch, "roll": roll}
        parameters = {**pose, "method": method, "scene": scene, "objects": objects, **options}
        return fetch_frame(self._connection, venue, plain(parameters))

    def stream(self, venue: str, **options: Any) -> Stream:
        """Open a WebSocket, with `options` for all its frames. This needs the extra `stream`."""
        return Stream(self._connection, venue, options)

    def path(self, venue: str, poses: Iterable[PoseLike], **options: Any) -> Iterator[Frame]:
        """Yield a frame for each pose, fetched in batches. A dict pose may have `objects`."""
        return paths.path_frames(self._connection, venue, poses, plain(options))

    def save_path(
        self, venue: str, poses: Iterable[PoseLike], file: FilePath, **options: Any
    ) -> None:
        """Write the frames atomically as a zip or, if the name ends in `.mcap`, a ROS 2 bag."""
        paths.save_path(self._connection, venue, poses, Path(file).expanduser(), plain(options))

    def detect(
        self,
        image: ImageLike,
        *,
        camera: Lens | Mapping[str, Any] | None = None,
        pose: PoseLike | None = None,
        body: Mapping[str, Any] | None = None,
        picture: str | None = None,
        **options: Any,
    ) -> Percepts:
        """Return the percepts in a `Frame`, RGB pixels, a Pillow image, or a file's bytes or path.

        Positions on the ground need a lens (`camera` or `venue`), and also `pose`, `body`, or `z`
        and `pitch`.
        """
        sent = image_request(image, camera=camera, pose=pose, body=body)
        path = route("detect")
        return fetch_percepts(self._connection, "POST", path, picture, query=options, **sent)

    def detect_in_view(
        self, venue: str, x: float, y: float, *, picture: str | None = None, **options: Any
    ) -> Percepts:
        """Return the percepts in the view that `image` would give, without downloading it."""
        parameters, path = plain({"x": x, "y": y, **options}), route("venues", venue, "detect")
        if "objects" in parameters:
            return fetch_percepts(self._connection, "POST", path, picture, body=parameters)
        return fetch_percepts(self._connection, "GET", path, picture, query=parameters)

    def localizer(self, venue: str, start: Start = None, **options: Any) -> Localizer:
        """Create a localizer on the server. `start` is a rough pose, or x, y and yaw."""
        return Localizer(self._connection, venue, start, options)

    def team(self, venue: str, name: str) -> Team:
        """Return a handle on a team. The server creates the team with its first localizer."""
        return Team(self._connection, venue, name)

    def upload(
        self,
        venue: str,
        path: FilePath,
        *,
        camera: FilePath | None = None,
        field_file: FilePath | None = None,
        **options: Any,
    ) -> Job:
        """Send a folder, a zip, a video or a bag to be tagged and stored.

        `camera` is a calibration file. `field` is a preset's name, or a file like `field_file`.
        Write the route's parameter `from` as `from_`, because it is a Python keyword.
        """
        field = options.get("field")
        # No preset's name has a dot.
        if field_file is None and field and (not isinstance(field, str) or "." in field):
            field_file = options.pop("field")
        target = route("venues", venue, "recordings")
        options = {name.removesuffix("_"): value for name, value in options.items()}
        with uploads.opened({"camera": camera, "field_file": field_file, "file": path}) as files:
            described = self._connection.json("POST", target, query=options, files=files)
        return Job(self._connection, described)

    def evaluate(self, venue: str, kind: str = "vision", **options: Any) -> Job:
        """Start an evaluation of the built-in stack: `vision`, `against-real` or `localization`."""
        path, body = route("venues", venue, "evaluations"), {"kind": kind, **options}
        return Job(self._connection, self._connection.json("POST", path, body=body))

    def job(self, job_id: str) -> Job:
        return Job(self._connection, self._connection.json("GET", route("jobs", job_id)))

    def jobs(self, venue: str | None = None) -> list[Job]:
        """Return the jobs of one venue or of all venues, newest first."""
        listed = self._connection.json("GET", route("jobs"), query={"venue": venue})
        return [Job(self._connection, each) for each in listed]
