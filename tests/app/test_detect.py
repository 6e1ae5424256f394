import json
from dataclasses import asdict
from pathlib import Path

import pytest

from realitysim_server.app.schemas.percepts import PerceptsSchema
from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.formats.ground_file import write_ground_mapping
from realitysim_server.formats.labels.detections_file import read_detections
from realitysim_server.formats.vision_files import read_fitness, read_weights
from realitysim_server.geometry.ground.mesh import GroundMesh
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.vision.objects.fitness import shipped_fitness
from realitysim_server.vision.objects.network import shipped_network
from tests.app.test_routes import client, store
from tests.db.recordings import FIELD
from tests.scenes import FACING_GOAL, LENS, png, scene, write_yolo

__all__ = ["client", "store"]
BALL, AHEAD = Ball(2.8, 0.5), (1.0, 0.3)
PNG = png(scene(BALL)[0])
TILT = "--camera camera.yaml --height 0.5 --pitch 0.25"
BODY = {
    "camera": {"x": 0, "y": 0, "z": 0.2, "pitch": 0.25},
    "left_foot": {"x": 0, "y": 0.05, "z": -0.25},
    "right_foot": {"x": 0, "y": -0.05, "z": -0.3},
    "left_pressure": 0,
    "right_pressure": 4,
}


@pytest.fixture
def folder(cli):
    Path("shots").mkdir()
    Path("shots/a.png").write_bytes(PNG)
    write_calibration(Path("camera.yaml"), LENS)


def lines():
    return [json.loads(line) for line in Path("detections.jsonl").read_text().splitlines()]


def ball_place(record):
    (ball,) = (each for each in record["detections"] if each["label"] == "ball")
    return pytest.approx((ball["ground"]["x"], ball["ground"]["y"]), abs=0.04)


@pytest.mark.usefixtures("folder")
class TestCommand:
    def test_a_damaged_image_is_named_and_the_others_are_done(self, cli):
        Path("shots/b.jpg").write_bytes(b"junk")
        result = cli("detect shots --pictures seen --json")
        assert (
            json.loads(result.out)["found"]["ball"] == 1 and "b.jpg: the data is not" in result.err
        )
        assert [(line["file"], "error" in line) for line in lines()] == [
            ("a.png", False),
            ("b.jpg", True),
        ]
        assert read_detections(Path("detections.jsonl"))["a.png"][0].label == "ball"
        assert decode_image(Path("seen/a.png.jpg").read_bytes()).shape == (480, 640, 3)

    def test_a_tilt_gives_places_around_the_robot_and_a_pose_on_the_field(self, cli):
        cli(f"detect shots/a.png {TILT}")
        assert ball_place(lines()[0]) == AHEAD
        Path("poses.csv").write_text("file,x,y,yaw\na.png,1.8,0.2,0\n")
        cli(f"detect shots {TILT} --field spl --poses poses.csv")
        assert ball_place(lines()[0]) == (BALL.x, BALL.y)

    def test_either_calibrated_mapping_drives_the_projection(self, cli):
        points = [(x, y) for x in (2.6, 2.75, 2.9, 3.05, 3.2, 4) for y in (-0.1, 0.2, 0.4, 0.6)]
        pixels = field_to_pixel(LENS, FACING_GOAL, points)
        rows = (f"{u},{v},{x},{y}" for (u, v), (x, y) in zip(pixels, points, strict=True))
        Path("pairs.csv").write_text("\n".join(["u,v,x,y", *rows]))
        cli("calibrate ground pairs.csv --size 640x480")
        cli("detect shots --ground ground-tsai.yaml")
        assert ball_place(lines()[0]) == (BALL.x, BALL.y)
        # A mesh is made from where the middle of a ball shows.
        middles = field_to_pixel(LENS, FACING_GOAL, [(x, y, BALL.radius) for x, y in points])
        write_ground_mapping(Path("mesh.yaml"), GroundMesh(640, 480, middles, points))
        cli("detect shots --ground mesh.yaml")
        assert ball_place(lines()[0]) == (BALL.x, BALL.y)

    def test_a_recordings_frames_follow_each_other_and_stand_on_the_virtual_base(self, cli):
        Path("shots/b.png").write_bytes(PNG)
        Path("shots/recording.yaml").write_text("camera: ../camera.yaml\nfield: spl\n")
        cells = {"left_pressure": 0, "right_pressure": 4}
        for part in ("camera", "left_foot", "right_foot"):
            pose = dict.fromkeys(asdict(FACING_GOAL), 0) | BODY[part]
            cells |= {f"{part}_{name}": value for name, value in pose.items()}
        values = ",".join(map(str, cells.values()))
        Path("shots/frames.csv").write_text(
            f"file,{','.join(cells)}\na.png,{values}\nb.png,{values}"
        )
        cli("detect shots --explain")
        assert ball_place(lines()[1]) == AHEAD
        assert lines()[1]["detections"][0]["features"]["velocity"] == 0

    def test_an_edited_fitness_file_changes_what_is_accepted(self, cli):
        Path("mine.yaml").write_text("ball:\n  ball_color: {mean: 0, deviation: 0.1}\n")
        cli("detect shots --fitness mine.yaml --explain")
        assert "ball" not in [each["label"] for each in lines()[0]["detections"]]
        assert lines()[0]["rejected"][0]["features"]["ball_color"] > 0.8

    @pytest.mark.parametrize(
        ("words", "text", "cause"),
        [
            ("nothing", "", "nothing does not exist"),
            ("shots --height 0.5", "", "need all of --camera, --height and --pitch"),
            ("shots --camera camera.yaml --height 0.5 --pitch 25", "", "--pitch"),
            ("shots --out shots/a.png", "", "no name for JSON lines"),
            ("shots --pictures shots", "", "holds the images themselves"),
            ("shots --ball-radius 5", "", "ball_radius is 5"),
            ("shots --weights given", "junk", "given: these are not weights"),
            ("shots --weights given", "", "given: these are not weights"),
            ("shots --fitness given", "bal: {}", "line 1: the key 'bal' is unknown"),
            ("shots --fitness given", "ball:\n  height: {deviation: 0}", "line 2: the deviation"),
            ("shots --fitness given", "robot: {cutoff: 30}", "between 0 and 1"),
        ],
    )
    def test_bad_input_gets_one_line_and_keeps_the_old_output(self, cli, words, text, cause):
        Path("given").write_text(text)
        Path("detections.jsonl").write_text("old")
        error = cli(f"detect {words}", status=2).err
        assert cause in error and error.count("\n") == 1
        assert Path("detections.jsonl").read_text() == "old"


class TestTraining:
    @pytest.fixture(autouse=True)
    def labelled(self, cli):
        balls = [Ball(2.6 + 0.1 * n, 0.5 - 0.15 * n) for n in range(6)]
        write_yolo(Path("set"), 2 * [scene(ball, Robot(4, 0.9, 3.0)) for ball in balls])

    def test_the_fitted_means_are_those_of_the_labelled_objects(self, cli):
        cli("train fitness set")
        fitted, (x0, y0, x1, y1) = (
            read_fitness(Path("fitness.yaml")),
            scene(Robot(4, 0.9, 3.0))[2][0].box,
        )
        shape = fitted["robot"].features["height_over_width"]
        assert (
            shape.mean == pytest.approx((y1 - y0) / (x1 - x0), rel=0.15) and shape.deviation < 0.5
        )
        assert fitted["penalty_mark"] == shipped_fitness()["penalty_mark"]

    @pytest.mark.usefixtures("trainer")
    def test_training_teaches_the_network_a_teams_own_labels(self, cli):
        # Nothing that ships would call a ball a goal post.
        cli("train network set --classes goal_post,robot --steps 25")
        image, _, (ball,) = scene(BALL)

        def confidence(network):
            posts = [d for d in network.propose(image, 1e-4) if d.label == "goal_post"]
            x0, y0, x1, y1 = ball.box
            return max(
                [1e-4] + [d.score for d in posts if x0 < d.center[0] < x1 and y0 < d.center[1] < y1]
            )

        assert confidence(read_weights(Path("weights.onnx"))) > max(
            0.2, 4 * confidence(shipped_network())
        )


def post(client, query="", **details):
    headers = {"X-RealitySim-Frame": json.dumps(details)}
    return client.post(f"/v1/detect{query}", content=PNG, headers=headers)


def test_the_route_answers_as_its_schema_says(client):
    record = client.post("/v1/detect?explain=true", content=PNG).json()
    assert (
        PerceptsSchema.model_validate(record).model_dump(mode="json", exclude_unset=True) == record
    )
    assert record["detections"][0]["label"] == "ball" and "ground" not in record["detections"][0]
    picture = client.post("/v1/detect?picture=annotated", content=PNG)
    assert picture.headers["content-type"] == "image/jpeg"
    assert decode_image(picture.content).shape == (480, 640, 3)


def test_a_pose_a_body_or_a_tilt_puts_percepts_on_the_ground(client):
    camera = asdict(LENS)
    assert ball_place(post(client, camera=camera, pose=asdict(FACING_GOAL)).json()) == (2.8, 0.5)
    assert ball_place(post(client, camera=camera, body=BODY).json()) == AHEAD
    assert ball_place(post(client, "?z=0.5&pitch=0.25", camera=camera).json()) == AHEAD


def test_a_served_view_is_searched_with_its_pose(client):
    ball = {"label": "ball", "x": -0.6, "y": 0.1, "style": "orange"}
    record = client.post(
        "/v1/venues/lab/detect", json={"x": -1.5, "y": 0, "yaw": 0, "objects": [ball]}
    ).json()
    assert ball_place(record) == (-0.6, 0.1) and record["objects"][0]["label"] == "ball"
    stored = client.get("/v1/venues/lab/detect?x=-1.5&y=0&yaw=0&format=raw").json()
    assert stored["circle"]["radius"] == pytest.approx(FIELD.center_circle_diameter / 2, abs=0.03)


@pytest.mark.parametrize(
    ("query", "body", "header", "cause"),
    [
        ("", b"", "{}", "the body: the image is empty"),
        ("", png(scene()[0][:4]), "{}", "640×4 px image is too small"),
        ("?ball=blue", PNG, "{}", "ball is 'blue'"),
        ("?bal=orange", PNG, "{}", "no parameter 'bal'"),
        ("?z=0.5&pitch=0.2", PNG, "{}", "a pose needs a lens"),
        ("?venue=lab&z=nan&pitch=0", PNG, "{}", "z is nan"),
        ("?venue=lab&z=0.5&pitch=20", PNG, "{}", "radians"),
        ("?ball_radius=nan", PNG, "{}", "ball_radius is nan"),
        ("", PNG, "{", "X-RealitySim-Frame: this is not JSON"),
        ("", PNG, '{"camera": {"width": 1}}', "camera.height is missing"),
    ],
    ids=range(10),
)
def test_a_bad_request_names_its_cause(client, query, body, header, cause):
    reply = client.post(f"/v1/detect{query}", content=body, headers={"X-RealitySim-Frame": header})
    assert reply.status_code == 422 and cause in reply.json()["detail"]
