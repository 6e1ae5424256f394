"""A user's program for the first release's client: `python simulator.py URL VENUE RECORDING`.

The venue has the walk of tests/live_server.py. The recording has two frames with given poses.
"""

import math
import sys
import zipfile

import realitysim
from realitysim import BadRequestError, Ball, Client, NotFoundError, Robot


def distance(a, b):
    return math.hypot(a.x - b.x, a.y - b.y)


def error_of(kind, call):
    try:
        call()
    except kind as error:
        return error
    raise AssertionError(f"there was no {kind.__name__}")


url, name, recording = sys.argv[1:]
with Client(url, timeout=120) as client:
    [venue] = [each for each in client.venues() if each.name == name]
    assert (venue.field.length, venue.lens.width, venue.frames.given) == (9, 400, 12)
    assert [each.name for each in client.recordings(name)] == ["walk"]

    pose = venue.example_pose
    stored = client.image(name, **client.image(name, **pose, method="nearest").pose)
    assert (stored.source, stored.format, stored.frames[0].recording) == ("stored", "jpeg", "walk")
    pose = stored.pose
    beside = {**pose, "x": pose.x + 0.05}
    view = client.image(name, **beside, format="raw")
    assert (view.source, view.pixels.shape) == ("interpolated", (300, 400, 3))
    assert abs(view.pose.x - beside["x"]) < 1e-3 and view.coverage > 0.8

    ball = Ball(pose.x + math.cos(pose.yaw), pose.y + math.sin(pose.yaw), radius=0.08)
    robot = Robot(pose.x + 2 * math.cos(pose.yaw + 0.5), pose.y + 2 * math.sin(pose.yaw + 0.5))
    placed = client.image(name, **pose, objects=[ball, robot])
    labels = [(each.label, round(each.distance, 2)) for each in placed.objects]
    assert labels == [("ball", 1), ("robot", 2)]
    assert placed.line_mask.any() and placed.field_mask.sum() > placed.line_mask.sum()

    path = list(client.path(name, [pose, beside]))
    assert [each.source for each in path] == ["stored", "interpolated"]
    client.save_path(name, [pose, beside], "path.zip")
    with zipfile.ZipFile("path.zip") as saved:
        assert stored.data in map(saved.read, saved.namelist())

    with client.stream(name) as stream:
        error_of(BadRequestError, lambda: stream.image(x=900, y=0, yaw=0))
        assert stream.image(**pose).data == stored.data

    sent = client.detect(placed, camera=venue.lens, pose=pose, picture="annotated")
    assert distance(sent.best("ball").ground, ball) < 0.15
    assert sent.lines and sent.picture.ndim == 3
    served = client.detect_in_view(name, **pose, objects=[ball])
    assert distance(served.best("ball").ground, ball) < 0.15

    with client.team(name, "blue") as team:
        localizer = team.localizer(start=pose)
        for step in range(5):
            estimate = localizer.update(placed, t=step / 10)
        assert distance(estimate.pose, pose) < 0.2 and distance(estimate.ball, ball) < 0.3
        shared = team.estimate()
        assert shared.members[localizer.id].striker and distance(shared.ball, ball) < 0.3
        assert list(team.ball_out(1, 3).members) == [localizer.id]
    error_of(NotFoundError, localizer.estimate)

    job = client.upload(name, recording).wait(timeout=120)
    assert (job.kind, job.state) == ("upload", "done")
    assert [each.id for each in client.jobs(name)] == [job.id]
    assert client.venue(name).frames.given == 14

    error = error_of(NotFoundError, lambda: client.image("nowhere", 0, 0, yaw=0))
    assert error.status == 404 and "nowhere" in error.detail

print(realitysim.__file__)
