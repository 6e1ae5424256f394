"""Two tiny recordings with their poses, which are quick to ingest. They share two images."""

from realitysim_server.ingest.given_poses import write_pose_table
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.walks import LENS, POSES

RECORDINGS = {"first": POSES[:4], "second": POSES[:2] + POSES[4:6]}


def write_recordings(root):
    for name, poses in RECORDINGS.items():
        tags = write_synthetic_recording(root / name, lens=LENS.resized(160, 120), poses=poses)
        write_pose_table(root / name / "poses.csv", tags)
        with (root / name / "recording.yaml").open("a") as settings:
            settings.write("poses: poses.csv\n")
    return [root / name for name in RECORDINGS]
