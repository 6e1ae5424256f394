"""A robot that dribbles a ball. MuJoCo steps the physics, and Reality Sim is the robot's camera.

    realitysim demo
    python mujoco_loop.py --frames seen/

It needs `mujoco` and the client. MuJoCo renders nothing, so it needs no display and no GPU. The
robot steers by the ball that is detected in each frame, and never learns where MuJoCo has it.
"""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path

import numpy as np
from realitysim import (
    Ball,
    Client,
    Frame,
    RealitySimError,
    camera_from_mujoco,
    pose_from_mujoco,
)
from realitysim.percepts import Ground

try:
    import mujoco
except ImportError:
    sys.exit("mujoco_loop: this example needs MuJoCo: pip install mujoco")

FRAME_TIME, WIDTH, HEIGHT = 0.25, 480, 360
SPEED, TURN_SPEED, BALL_RADIUS = 0.5, 1.2, 0.07

# The world's origin is the center mark. For another layout, give pose_from_mujoco a Placement.
WORLD = f"""
<mujoco>
  <option timestep="0.005" integrator="implicitfast"/>
  <worldbody>
    <geom type="plane" size="6 4 0.1"/>
    <body name="robot">
      <joint name="x" type="slide" axis="1 0 0"/>
      <joint name="y" type="slide" axis="0 1 0"/>
      <joint name="yaw" type="hinge" axis="0 0 1"/>
      <geom type="box" pos="0.1 0 0.06" size="0.15 0.12 0.05" mass="4"/>
      <camera name="eye" pos="0 0 0.6" xyaxes="0 -1 0  0.6 0 0.8" fovy="75"/>
    </body>
    <body name="ball">
      <freejoint name="ball"/>
      <geom size="{BALL_RADIUS}" mass="0.2" condim="6" friction="0.8 0.005 0.004"/>
    </body>
  </worldbody>
  <actuator>
    <velocity joint="x" kv="80"/>
    <velocity joint="y" kv="80"/>
    <velocity joint="yaw" kv="10"/>
  </actuator>
</mujoco>
"""


def look(client: Client, venue: str, model: mujoco.MjModel, data: mujoco.MjData) -> Frame:
    """The simulator's side: what the camera sees of the world as it is now."""
    mujoco.mj_forward(model, data)
    eye = data.camera("eye")
    return client.image(
        venue,
        **pose_from_mujoco(eye.xpos, eye.xmat),
        **camera_from_mujoco(model.camera("eye").fovy, WIDTH, HEIGHT),
        objects=[Ball(*data.body("ball").xpos, radius=BALL_RADIUS)],
    )


def find_ball(client: Client, frame: Frame, fovy_deg: float) -> Ground | None:
    """The robot's side, which knows its lens, height and tilt. Put your own vision here."""
    focal = camera_from_mujoco(fovy_deg, WIDTH, HEIGHT)["fx"]
    center = {"cx": (WIDTH - 1) / 2, "cy": (HEIGHT - 1) / 2}
    lens = {"width": WIDTH, "height": HEIGHT, "fx": focal, "fy": focal, **center}
    percepts = client.detect(
        frame, camera=lens, z=frame.pose.z, pitch=frame.pose.pitch, ball_radius=BALL_RADIUS
    )
    return ball.ground if (ball := percepts.best("ball")) else None


def steer(ball: Ground | None) -> tuple[float, float]:
    """Speed and turn: toward the ball, or on the spot to look for it."""
    if ball is None:
        return 0.0, TURN_SPEED
    turn = float(np.clip(2.5 * ball.bearing, -TURN_SPEED, TURN_SPEED))
    return SPEED * max(math.cos(2 * ball.bearing), 0.0), turn


def dribble(client: Client, venue: str, seconds: float, folder: Path | None) -> float:
    """The meters by which the ball moved."""
    model = mujoco.MjModel.from_xml_string(WORLD)
    data = mujoco.MjData(model)
    data.qpos[:3] = -1.0, -0.6, 0.0
    data.joint("ball").qpos[:3] = first_place = -0.3, 0.3, BALL_RADIUS
    for number in range(round(seconds / FRAME_TIME)):
        frame = look(client, venue, model, data)
        ball = find_ball(client, frame, model.camera("eye").fovy[0])
        seen = f"{ball.distance:.2f} m, {math.degrees(ball.bearing):+3.0f} deg" if ball else "none"
        print(f"{data.time:5.2f} s  ball seen: {seen}  (truly {frame.objects[0].distance:.2f} m)")
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            frame.save(folder / f"{number:04d}.jpg")
        speed, turn = steer(ball)
        yaw = data.joint("yaw").qpos[0]
        data.ctrl[:] = speed * math.cos(yaw), speed * math.sin(yaw), turn
        mujoco.mj_step(model, data, nstep=round(FRAME_TIME / model.opt.timestep))
    return math.dist(data.joint("ball").qpos[:2], first_place[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--venue", default="demo")
    parser.add_argument("--seconds", type=float, default=6.0, help="of simulated time")
    parser.add_argument("--frames", type=Path, metavar="DIR", help="save what the robot sees")
    arguments = parser.parse_args()
    try:
        with Client(arguments.url) as client:
            moved = dribble(client, arguments.venue, arguments.seconds, arguments.frames)
    except (RealitySimError, OSError) as error:
        sys.exit(f"mujoco_loop: {error}")
    print(f"The robot moved the ball by {moved:.2f} m.")


if __name__ == "__main__":
    main()
