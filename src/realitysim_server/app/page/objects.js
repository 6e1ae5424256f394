// The venue's recorded balls and robots: see them, remove some, and add more.

import { address, ask, get, send } from "./api.js";
import { button, card, hint, html, labelled, onDrag, row, select, setChildren } from "./dom.js";
import { degrees } from "./state.js";

const KINDS = [["ball", "Balls", "radius", "ball_radius"], ["robot", "Robots", "height", "robot_height"]];

export function objects({ venue, signal }) {
  const parts = ["venues", venue.name, "objects"], outcome = hint();
  const lists = html("div", { class: "stack" }, card(hint("Searching the recordings. This takes some seconds, once.")));

  const show = (collection) => signal.aborted || setChildren(lists, KINDS.map(([label, title, size, key]) => {
    const own = collection.objects.filter((each) => each.label === label);
    const measured = collection[key] ? `, with a ${size} of ${collection[key].toFixed(3)} m` : "";
    return card(
      html("h2", {}, title),
      hint(own.length ? `Images: ${own.length}${measured}.` : `This venue has no recorded ${label}. Mark one in a frame, or add a labelled set.`),
      html("div", { class: "cutouts" }, own.map(tile)),
    );
  }));
  const refresh = async () => show(await get(parts));
  const tile = (each) => html("figure", { title: `${each.id}: ${each.recording ? `${each.recording}/` : ""}${each.file}` },
    html("img", { src: address([...parts, each.id, "image"]), alt: each.label, loading: "lazy" }),
    hint(each.distance == null ? "no pose" : `${each.distance.toFixed(1)} m, ${degrees(each.direction).toFixed(0)}°`),
    button("Remove", async () => {
      await send("DELETE", [...parts, each.id]);
      await refresh();
    }, { class: "link" }),
  );
  const added = async (request) => {
    outcome.textContent = "Cutting out…";
    const { ids, known, unusable } = await request.finally(() => (outcome.textContent = ""));
    outcome.textContent = `Added ${ids.length}. Already there: ${known}. Cut off, too small or unclear: ${unusable}.`;
    await refresh();
  };

  const file = html("input", { type: "file", name: "set", accept: ".zip", onchange: async () => {
    if (!file.files.length) return;
    const body = new FormData();
    body.append("file", file.files[0]);
    file.value = "";
    await added(ask("POST", [...parts, "labelled"], { body }));
  } });
  const again = button("Search again", async () => {
    again.disabled = true;
    show(await ask("POST", [...parts, "collect"]).finally(() => (again.disabled = false)));
  }, { title: "Brings back what was removed, and keeps what was added" });

  refresh().catch((error) => setChildren(lists, card(html("p", { class: "bad" }, error.message))));
  return html("div", { class: "columns" }, lists, card(
    html("h2", {}, "Add"),
    boxPicker(venue, (json) => added(ask("POST", parts, { json }))),
    html("div", { class: "row spread" }, labelled("A labelled set, zipped", file), again),
    outcome,
  ));
}

// A stored frame on which the user drags a box.
function boxPicker(venue, add) {
  const image = html("img", { alt: "A stored frame", draggable: "false" }), outline = html("div", { hidden: true });
  const frame = html("input", { type: "range", name: "frame", min: 0, value: 0, oninput: load });
  const recording = select("recording", venue.recordings.map((each) => each.name), "", load);
  const label = select("label", ["ball", "robot"], "ball"), canvas = html("div", { class: "boxing" }, image, outline);
  let box;
  const confirm = button("Add what is in the box", () =>
    add({ recording: recording.value, frame: Number(frame.value), label: label.value, box }), { class: "primary" });

  function load() {
    frame.max = venue.recordings.find((each) => each.name === recording.value).frames.total - 1;
    image.src = address(["venues", venue.name, "recordings", recording.value, "frames", frame.value, "image"]);
    outline.hidden = confirm.disabled = true;
  }
  const shares = ({ clientX, clientY }) => {
    const { left, top, width, height } = image.getBoundingClientRect();
    return [(clientX - left) / width, (clientY - top) / height].map((each) => Math.min(Math.max(each, 0), 1));
  };
  onDrag(canvas, (down) => (move) => {
    const [[a, b], [c, d]] = [down, move].map(shares);
    const [x0, y0, x1, y1] = [Math.min(a, c), Math.min(b, d), Math.max(a, c), Math.max(b, d)];
    outline.style.inset = [y0, 1 - x1, 1 - y1, x0].map((each) => `${100 * each}%`).join(" ");
    box = [x0, y0, x1, y1].map((each, n) => each * (n % 2 ? image.naturalHeight : image.naturalWidth) - 0.5);
    outline.hidden = confirm.disabled = x0 === x1 || y0 === y1;
  });
  load();
  return [
    row(labelled("Recording", recording), labelled("Frame", frame)),
    canvas,
    row(hint("Drag a box around a whole"), label, confirm),
  ];
}
