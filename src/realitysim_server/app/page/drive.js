// Drive and Coverage: the map beside the camera's view.

import { cameraPanel } from "./camera.js";
import { Coverage } from "./coverage.js";
import { button, card, checkbox, coalesced, guarded, hint, html, labelled, row, select, setChildren, showProblem, svg } from "./dom.js";
import { FieldMap, dots, placed, trail } from "./map.js";
import { asCurl, asPython, copied } from "./snippets.js";
import { change, degrees, rounded, state, wrapped } from "./state.js";
import { steerByKeys, steerOnMap, steerOnPicture } from "./steering.js";
import { fieldOfView, isUsable } from "./venue.js";
import { Views, hasOverlay, parameters } from "./views.js";

const METHODS = ["blend", "least-squares", "nearest"];
const OVERLAYS = { field: "Field model", detections: "Detections", localizer: "Localizer" };
const FIELDS = [["x", "m", 0.05], ["y", "m", 0.05], ["yaw", "rad", 0.05], ["z", "m", 0.01], ["pitch", "rad", 0.02], ["roll", "rad", 0.02]];
// After a jump, the localizer needs a few frames, though the camera stands still.
const MOST_REPEATS = 8;

export function drive({ venue, signal, openFrame }, withCoverage) {
  const map = new FieldMap(venue, ["heat", "lines", "trails", "used", "objects", "estimate", "camera"]);
  const views = new Views(venue, openFrame), fov = fieldOfView(venue.lens), example = venue.example_pose;
  const coverage = withCoverage && new Coverage(venue, map, move), verdict = hint();
  let shownPose = example, repeats = 0, tool = "Camera";

  const refresh = coalesced(async () => {
    if (signal.aborted) return;
    const { shown, estimate } = await views.refresh();
    if (signal.aborted) return views.follower.stop();
    showProblem(null);
    shownPose = shown.pose;
    for (const input of inputs) input.placeholder = shownPose[input.name].toFixed(2);
    const used = shown.frames.map(([name, file]) => venue.samples.get(name)?.find((each) => each.file === file)?.pose);
    setChildren(map.layers.used, svg("path", { class: "used", d: dots(used.filter(Boolean)) }));
    setChildren(map.layers.estimate, estimate && map.marker(estimate.pose, "estimate"));
    verdict.hidden = !estimate;
    if (!estimate) return;
    const [meters, turn, side] = errorOf(estimate.pose, shown.pose);
    verdict.textContent = `The localizer sees only these images. It is ${(100 * meters).toFixed(0)} cm and ` +
      `${degrees(turn).toFixed(1)}° off${side}, with validity ${estimate.validity.toFixed(2)}.`;
    if (meters > 0.1 && repeats++ < MOST_REPEATS) refresh();
  });

  function move(changes) {
    // Recorded balls and robots would be mistaken for the placed ones.
    if (changes.objects?.length && !state.objects.length) scene.value = changes.scene = "empty";
    // A recorded scene has the body of its own frame.
    if (changes.own_body) scene.value = changes.scene = "empty";
    change(changes);
    repeats = 0;
    for (const input of inputs) if (input !== document.activeElement) input.value = state[input.name] ?? "";
    setChildren(map.layers.camera, map.marker(state, "", fov));
    setChildren(map.layers.objects, state.objects.map((each, n) => objectShape(each, n, map.unit)));
    clear.disabled = !state.objects.length;
    columns.classList.toggle("wide-view", Boolean(state.compare));
    if (coverage) coverage.draw();
    code.hidden = true;
    refresh();
  }

  const inputs = FIELDS.map(([name, unit, step], n) => html("input", {
    type: "number", name, step, title: n < 3 ? unit : `${unit}; empty is the venue's usual`,
    oninput: ({ target: { value, validity } }) => {
      if (value !== "") move({ [name]: Number(value) });
      else if (n >= 3 && !validity.badInput) move({ [name]: undefined });
    },
  }));
  // A recorded object has its measured size, and a rendered one a size that suits the camera.
  const sizes = {
    ball: { radius: rounded(Math.min(Math.max(example.z / 10, 0.02), 0.11)) },
    robot: { height: rounded(Math.min(Math.max(1.2 * example.z, 0.1), 2.5)) },
  };
  const withLook = ({ radius, height, look: _, ...rest }) =>
    ({ ...rest, ...(look.value === "recorded" ? { look: "recorded" } : sizes[rest.label]) });
  const look = select("look", ["rendered", "recorded"], state.objects[0]?.look, () => move({ objects: state.objects.map(withLook) }));
  const newObject = () => ({
    Ball: withLook({ label: "ball" }),
    Robot: withLook({ label: "robot", yaw: rounded(wrapped(state.yaw + Math.PI)) }),
  })[tool];
  const tools = ["Camera", "Ball", "Robot"].map((name) => button(name, () => {
    tool = name;
    for (const each of tools) each.ariaPressed = each.textContent === name;
  }, { "aria-pressed": String(name === tool) }));
  const clear = button("Clear objects", () => move({ objects: [] }));
  const scene = select("scene", ["recorded", "empty"], state.scene, (value) => move({ scene: value }));
  const code = html("pre", { hidden: true }), copy = (text, make) => button(text, async ({ target }) => {
    code.textContent = make(venue.name, parameters(), state.objects);
    code.hidden = false;
    if (!(await copied(code.textContent))) return getSelection().selectAllChildren(code);
    target.textContent = "Copied";
    setTimeout(() => (target.textContent = text), 1200);
  });
  const overlays = Object.entries(OVERLAYS).map(([name, text]) => checkbox(text, hasOverlay(name), (isOn) =>
    move({ overlays: Object.keys(OVERLAYS).filter((each) => (each === name ? isOn : hasOverlay(each))).join(",") })));
  const key = (text) => html("kbd", {}, text);

  const columns = html("div", { class: "columns" },
    card(
      html("div", { class: "row spread" }, html("div", { class: "switch", role: "group", "aria-label": "A click places" }, tools), row(labelled("Look", look), clear)),
      map.node,
      coverage && coverage.node,
      html("div", { class: "pose" }, inputs.map((input) => labelled(input.name, input))),
      hint("Click or drag to move, and drag the knob or the image to turn. ", key("W"), " ", key("A"), " ", key("S"), " ", key("D"),
        " walk, ", key("←"), " ", key("→"), " turn, ", key("R"), " ", key("F"), " tilt. Meters and radians."),
    ),
    card(
      row(
        labelled("Method", select("method", METHODS, state.method, (method) => move({ method }))),
        labelled("Compare", select("compare", [["", "off"], ...METHODS], state.compare ?? "", (compare) => move({ compare }))),
        labelled("Scene", scene),
      ),
      views.node,
      html("div", { class: "row spread" }, row(overlays), row(copy("Copy as curl", asCurl), copy("Copy as Python", asPython))),
      cameraPanel(venue, move),
      verdict,
      code,
    ),
  );

  setChildren(map.layers.trails, [...venue.samples.values()].map((frames) => trail(frames.filter(isUsable))));
  const shownPitch = () => state.pitch ?? shownPose.pitch;
  steerOnMap(map, newObject, move);
  steerByKeys(map, shownPitch, move, signal);
  for (const { picture } of views.panes) steerOnPicture(picture.node, fov, shownPitch, move);
  signal.addEventListener("abort", () => views.follower.stop());
  addEventListener("pagehide", () => views.follower.stop(), { signal });
  views.panes[1].node.hidden = verdict.hidden = true;
  move({ x: state.x ?? rounded(example.x), y: state.y ?? rounded(example.y), yaw: state.yaw ?? rounded(example.yaw) });
  if (coverage) guarded(() => coverage.load())();
  return columns;
}

function objectShape(object, number, unit) {
  const common = { "data-object": number, transform: placed(object) };
  if (object.label === "ball") return svg("circle", { ...common, class: `object ${object.style === "orange" ? "orange" : ""}`, r: 0.8 * unit });
  return svg("path", { ...common, class: "object robot", d: `M${1.5 * unit} 0L${-unit} ${1.2 * unit}V${-1.2 * unit}Z` });
}

// Lines cannot tell the field's two sides apart.
function errorOf(found, truth) {
  const [same, mirrored] = [1, -1].map((sign) => [
    Math.hypot(sign * found.x - truth.x, sign * found.y - truth.y),
    Math.abs(wrapped(found.yaw + (sign < 0 ? Math.PI : 0) - truth.yaw)),
    sign < 0 ? " the mirror image of the pose" : "",
  ]);
  return same[0] + same[1] <= mirrored[0] + mirrored[1] ? same : mirrored;
}
