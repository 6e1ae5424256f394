"""Dead reckoning, as a team would plug its localizer into an evaluation.

    realitysim evaluate localization walk --venue lab --command 'python outside_localizer.py'

It needs the standard library only, and never opens the image at `frame["path"]`: its error is
that of the start and the odometry. To score your own localizer, replace `Localizer`.
"""

import cmath
import json
import sys


class Localizer:
    """One robot in one run. Places are complex numbers, so a product turns them."""

    def __init__(self, first_frame: dict) -> None:
        self.start, self.first_odometry = first_frame["start"], first_frame["odometry"]

    def update(self, frame: dict) -> dict | None:
        """The camera's x, y and yaw on the field, or None if there is no telling."""
        start, first, now = self.start, self.first_odometry, frame["odometry"]
        if not (start and first and now):
            return start
        turned = start["yaw"] - first["yaw"]
        walked = complex(now["x"] - first["x"], now["y"] - first["y"])
        place = complex(start["x"], start["y"]) + walked * cmath.rect(1, turned)
        return {"x": place.real, "y": place.imag, "yaw": now["yaw"] + turned}


def main() -> None:
    localizers = {}
    for line in sys.stdin:
        frame = json.loads(line)
        if frame["first"]:
            localizers[frame["robot"]] = Localizer(frame)
        pose = localizers[frame["robot"]].update(frame)
        # Only answers go to stdout, each flushed at once. Log to stderr.
        print(json.dumps({"file": frame["file"], "pose": pose}), flush=True)


if __name__ == "__main__":
    main()
