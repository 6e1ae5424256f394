"""Whatever is done to a text file, a reader answers with a result or an InputError."""

import random

import pytest

from realitysim_server.errors import InputError
from realitysim_server.evaluation.poses.comparison import compare_poses
from realitysim_server.ingest.given_poses import given_tags
from realitysim_server.ingest.recording.opening import open_recording

FILES = {
    "recording.yaml": "camera: camera.yaml\nfield: field.yaml\nstills: no\n"
    "mount: {height: 0.5, pitch_deg: 10}\nstart:\n  x: 1\n  y: 0\n  yaw: 1\n",
    "field.yaml": "preset: spl\nlength: 8\ngoal: {width: 2}\n"
    "segments:\n- {x0: 0, y0: 0, x1: 1, y1: 1}\narcs:\n- {x: 0, y: 0, radius: 1, end: 2}\n",
    "frames.csv": "file,t,odom_x,odom_y,odom_yaw,z\n"
    "frame1.png,1.5,0,0,0,0.5\nframe2.png,2,1,0,1,\n",
    "poses.csv": "file,x,y,yaw,confidence,status\n"
    "frame1.png,1.5,0,0,1,given\nframe2.png,,,,0,lost\n",
}
SCRAPS = [
    *(bytes([byte]) for byte in b"\0\xff\x81\x1b\n\t \"',;:-#[]{}&*!|>%?~\\/0"),
    *b'1e308 -1e999 nan null *a [] {} \xff\xfe "\\0" "\\ud800" "\\UFFFFFFFF" ---'.split(),
    b"9" * 5000,
]


def damaged(data, generator):
    for _ in range(generator.randint(1, 3)):
        at = generator.randrange(len(data) + 1)
        scrap = generator.choice([b"", generator.choice(SCRAPS), data[generator.randint(0, 80) :]])
        data = data[:at] + scrap + data[at + generator.choice([0, 1, 3, 10]) :]
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*FILES, "camera.yaml"])
def test_damage_never_gives_a_traceback(folder, write, name):
    for file, text in FILES.items():
        (folder / file).write_text(text)
    truth, clean = write(FILES["poses.csv"]), (folder / name).read_bytes()
    generator, outcomes = random.Random(0), set()
    for _ in range(150):
        (folder / name).write_bytes(damaged(clean, generator))
        try:
            given_tags(folder / "poses.csv", open_recording(folder))
            compare_poses(folder / "poses.csv", truth).summary()
            outcomes.add("read")
        except InputError as error:
            assert str(folder) in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
