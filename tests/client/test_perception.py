import math

import numpy as np
import pytest
from PIL import Image
from realitysim import BadRequestError, NotFoundError

from tests.client.test_images import BALL, EYE


@pytest.fixture(scope="module")
def staged(client):
    return client.image("lab", **EYE, objects=[BALL], format="png")


def miss(place):
    return math.dist((place.x, place.y), (BALL.x, BALL.y))


def test_an_image_in_any_form_gives_the_same_percepts(client, staged, tmp_path):
    staged.save(tmp_path / "a.png")
    known = {"camera": client.venue("lab").lens, "pose": staged.pose}
    percepts = client.detect(staged, **known)
    assert miss(percepts.best("ball").ground) < 0.1 and percepts.lines[0].start.ground.distance > 0
    assert percepts.best("feet") is None
    for image in (staged.pixels, Image.fromarray(staged.pixels), staged.data, tmp_path / "a.png"):
        assert client.detect(image, **known) == percepts


@pytest.mark.parametrize(
    ("image", "words"),
    [(np.zeros((4, 4, 3)), "not float64"), (b"text", "not a JPEG"), ("no.png", "cannot read no")],
)
def test_a_bad_image_is_named(client, image, words):
    with pytest.raises(BadRequestError, match=words):
        client.detect(image)


def test_a_served_view_has_percepts_true_labels_and_a_picture(client):
    percepts = client.detect_in_view("lab", **EYE, objects=[BALL], picture="annotated")
    assert percepts.best("ball").box == pytest.approx(percepts.objects[0].box, abs=3)
    assert percepts.picture.shape == (300, 400, 3)
    recorded = client.detect_in_view("lab", **EYE, explain=True)
    assert recorded.pose == EYE and recorded.lines and not recorded.objects


def test_a_localizer_finds_the_pose_and_ends_with_its_block(client):
    with client.localizer("lab", start=(EYE.x + 0.2, EYE.y, EYE.yaw)) as localizer:
        assert localizer.estimate().pose is None
        estimate = localizer.update(client.image("lab", **EYE, format="yuyv"), t=3, percepts=True)
        assert tuple(estimate.pose) == pytest.approx(tuple(EYE), abs=0.05)
        assert estimate.t == 3 and estimate.percepts.lines
    with pytest.raises(NotFoundError):
        localizer.estimate()
    localizer.close()


def test_a_team_shares_its_ball_and_ends_with_its_block(client, staged):
    with client.team("lab", "red") as team:
        seer, other = team.localizer(EYE), team.localizer({**EYE})
        assert seer.update(staged).ball.seen
        assert miss(other.update(client.image("lab", **EYE)).team_ball) < 0.1
        assert miss(team.estimate().ball) < 0.1
        assert team.ball_out(3, 3).members.keys() == team.ball_out().members.keys()
        assert team.estimate().members.keys() == {seer.id, other.id}
    with pytest.raises(NotFoundError):
        team.estimate()
