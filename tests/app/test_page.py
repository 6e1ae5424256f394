"""The page, in headless Chromium."""

import json
import re
import shlex
import shutil
from importlib.util import find_spec
from urllib.parse import parse_qs, quote, urlsplit

import httpx
import pytest

from realitysim_server.db.store import NewFrame, Store
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.imaging.encoding import Format, encode_image
from tests.conftest import missing
from tests.live_server import HANG_LIMIT, STORED_POSES, running_server
from tests.recorded_objects import add_scenes, scene
from tests.walks import FIELD, LENS, MOUNT, render

VENUE, RECORDING, FILE = "<img src=x onerror=alert(1)> it's", "<i>walk", "<b onclick=x>{}.jpg"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not (program and find_spec("playwright")):
        missing("needs Chromium on the PATH, and playwright from the extra `all-tests`")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * HANG_LIMIT)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def page(browser):
    """`page.problems` must be empty at the end: console errors, dialogs and outside requests."""
    context = browser.new_context(
        viewport={"width": 1366, "height": 768}, permissions=["clipboard-read", "clipboard-write"]
    )
    page = context.new_page()
    page.problems = problems = []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    inside = re.compile(r"(blob:)?http://127\.0\.0\.1:|data:")
    context.on("request", lambda request: inside.match(request.url) or problems.append(request.url))
    yield page
    context.close()
    assert problems == []


@pytest.fixture(scope="module")
def url(live_server):
    with Store(live_server.data) as store:
        frames = [
            NewFrame(
                Tag(FILE.format(n), pose, Status.GIVEN, 1.0),
                store.put_image(encode_image(render(pose), Format.JPEG)),
                "jpeg",
                Sensors(),
            )
            for n, pose in enumerate(STORED_POSES)
        ]
        store.add_recording(VENUE, FIELD, RECORDING, "page", LENS, MOUNT, frames)
    yield f"{live_server.url}/?venue={quote(VENUE)}"
    with Store(live_server.data) as store:
        store.delete_venue(VENUE)


def click_field(page, x, y):
    script = "(node, [x, y]) => new DOMPoint(x, y).matrixTransform(node.getScreenCTM()).toJSON()"
    at = page.locator(".map > g").evaluate(script, [x, y])
    page.mouse.click(at["x"], at["y"])


def test_the_camera_s_effects_are_measured_and_requested(page, url, expect):
    page.goto(url)
    expect(page.locator(".badge")).to_have_text("stored")
    page.get_by_text("Camera effects").click()
    expect(page.locator(".effects .hint")).to_contain_text("It does not see its own body.")
    expect(page.get_by_label("Own body")).to_be_disabled()
    with page.expect_request(re.compile("yaw_rate=2")):
        page.get_by_label("Turn, rad/s").fill("2")
    expect(page.locator(".badge")).to_have_text("interpolated")


def test_move_compare_overlay_and_copy(page, url, expect):
    page.goto(url)
    expect(page.locator(".badge")).to_have_text("stored")
    expect(page.locator(".caption .link")).to_have_text(FILE.format(0))
    expect(page.locator(".caption").first).to_contain_text("near 100%")
    expect(page.locator("#venue option:checked")).to_have_text(VENUE)

    click_field(page, -1.5, 0.5)
    expect(page.locator(".badge")).to_have_text("interpolated")
    page.get_by_label("yaw", exact=True).fill("0")
    page.locator("h1").click()
    for key in ("w", "w", "ArrowLeft"):
        page.keyboard.press(key)
    expect(page).to_have_url(re.compile("yaw=0.052"))
    query = parse_qs(urlsplit(page.url).query)
    assert (float(query["x"][0]), float(query["y"][0])) == pytest.approx((-1.4, 0.5), abs=0.03)

    page.get_by_role("button", name="Copy as curl").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    copied = shlex.split(page.evaluate("navigator.clipboard.readText()"))[-1]
    assert httpx.get(copied, trust_env=False).headers["x-realitysim-pose"].startswith(query["x"][0])

    page.get_by_label("Compare").select_option("nearest")
    expect(page.locator(".caption strong")).to_have_text(["blend", "nearest"])
    page.get_by_label("Compare").select_option("off")

    page.get_by_role("button", name="Ball", exact=True).click()
    click_field(page, -0.5, 0.4)
    for overlay in ("Field model", "Detections", "Localizer"):
        page.get_by_label(overlay).check()
    for shape in ("path.model", "rect.ball", "path.estimate"):
        expect(page.locator(f".picture:visible {shape}").first).to_be_visible()
    expect(page.get_by_text(re.compile(r"It is \d cm and"))).to_be_visible()

    page.get_by_role("button", name="Copy as Python").click()
    assert json.dumps(VENUE) in page.locator("pre").inner_text()
    expect(page).to_have_url(re.compile("localizer"))
    page.reload()
    expect(page.locator(".picture:visible rect.ball").first).to_be_visible()
    assert page.locator("#main b, #main i, #venue img").count() == 0


def test_scrub_exclude_and_flip(page, url, expect):
    page.goto(f"{url}&tab=recordings")
    expect(page.locator(".file")).to_have_text(FILE.format(0))
    expect(page.locator("select[name=recording] option")).to_have_text(RECORDING)
    bars = page.get_by_role("slider")
    bars.click(position={"x": bars.bounding_box()["width"] * 4.5 / 12, "y": 20})
    expect(page.locator(".file")).to_have_text(FILE.format(4))
    expect(page.locator(".picture path.model")).to_be_visible()
    page.keyboard.press("Shift+ArrowRight")
    page.get_by_role("button", name="Exclude frames 4–5").click()
    expect(page.get_by_text("2 excluded")).to_be_visible()
    page.get_by_role("button", name="Include this frame").click()
    expect(page.get_by_text("1 excluded")).to_be_visible()

    camera = page.locator("[data-layer=camera] > g")
    for sign in (-1, 1):
        page.get_by_role("button", name="Flip").click()
        expect(camera).to_have_attribute(
            "transform", re.compile(re.escape(f"translate({sign * STORED_POSES[5].x} "))
        )
    page.get_by_role("button", name="Tag again from").click()
    click_field(page, 1, 1)
    expect(page.get_by_text(re.compile(r"From (0\.99|1\.0\d), .* at -13\d°"))).to_be_visible()
    assert page.locator("#main b, #main i").count() == 0


def test_a_refusal_shows_in_words(page, url, expect):
    page.goto(f"{url}&z=-1")
    expect(page.get_by_role("alert")).to_contain_text("on or below the ground")
    assert ["422" in each for each in page.problems] == [True]
    page.problems.clear()


def test_the_reference_needs_no_network(page, live_server, expect):
    page.goto(f"{live_server.url}/docs")
    expect(page.locator('[data-path="/v1/detect"]')).to_be_visible()


def test_from_a_token_and_an_empty_server_to_a_report(page, rendered, tmp_path, expect):
    with running_server(tmp_path / "store", token="secret") as server:
        page.goto(server.url)
        page.get_by_label("Token").fill("secret")
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_text("There is no venue yet")).to_be_visible()
        assert ["401" in each for each in page.problems] == [True]
        page.problems.clear()
        page.get_by_label("Zip, video or bag").set_input_files(
            shutil.make_archive(tmp_path / "walk", "zip", rendered / "walk")
        )
        page.get_by_role("button", name="Upload and tag").click()
        expect(page.locator(".caption .badge")).to_have_text("stored")

        page.get_by_role("button", name="Reports").click()
        page.get_by_role("spinbutton", name="Frames").fill("2")
        page.get_by_role("button", name="Start").click()
        expect(link := page.get_by_role("link", name="Open the report")).to_be_visible()
        with page.expect_popup() as report:
            link.click()
        expect(report.value.get_by_role("heading", name="Vision report")).to_be_visible()

        page.get_by_role("button", name="Coverage").click()
        expect(page.get_by_text("the mean is")).to_be_visible()
        assert page.locator(".heat").count() == 16 * 11


def test_mark_place_and_remove_a_recorded_ball(page, live_server, expect):
    with Store(live_server.data) as store:
        add_scenes(store, [scene(0, with_robot=False)[0]], venue="balls")
    try:
        page.goto(f"{live_server.url}/?venue=balls&tab=objects")
        expect(page.locator("main")).to_contain_text("This venue has no recorded robot")
        page.get_by_role("button", name="Remove").click()
        expect(page.locator("main")).to_contain_text("This venue has no recorded ball")
        frame = page.locator(".boxing img").bounding_box()
        x0, y0, x1, y1 = (frame["width"] / 320 * edge for edge in scene(0)[1][0].box)
        page.mouse.move(frame["x"] + x0, frame["y"] + y0)
        page.mouse.down()
        page.mouse.move(frame["x"] + x1, frame["y"] + y1)
        page.mouse.up()
        page.get_by_role("button", name="Add what is in the box").click()
        expect(page.locator(".cutouts img")).to_have_count(1)

        page.get_by_role("button", name="Drive").click()
        page.select_option("[name=look]", "recorded")
        page.get_by_role("button", name="Ball", exact=True).click()
        with page.expect_response(lambda reply: reply.request.method == "POST") as posted:
            click_field(page, -1, 0.9)
        assert posted.value.request.post_data_json["objects"][0]["look"] == "recorded"
        assert posted.value.json()["objects"][0]["box"]
        page.goto("about:blank")
    finally:
        with Store(live_server.data) as store:
            store.delete_venue("balls")
