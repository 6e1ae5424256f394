// Recordings: check each frame's pose by eye, and correct what is wrong.

import { ask, get, send } from "./api.js";
import { button, card, checkbox, coalesced, guarded, hint, html, labelled, onDrag, row, select, setChildren } from "./dom.js";
import { JobList } from "./jobs.js";
import { FieldMap, trail } from "./map.js";
import { Picture, projected } from "./picture.js";
import { change, degrees, rounded, state } from "./state.js";
import { Timeline } from "./timeline.js";
import { uploader } from "./upload.js";
import { fieldOfView, isUsable, loadFrames, statusOf } from "./venue.js";

const STATUSES = ["tracked", "given", "predicted", "lost", "excluded"];

export async function recordings(context) {
  const { venue, signal, reload, show } = context;
  const jobs = new JobList(venue.name, ["retag", "upload"], signal, () => reload());
  const adding = card(html("h2", {}, "Add a recording"), uploader(venue.name, jobs.watch), jobs.node);
  const recording = venue.recordings.find((each) => each.name === state.recording) ?? venue.recordings[0];
  if (!recording) return html("div", { class: "narrow" }, adding);

  const route = ["venues", venue.name, "recordings", recording.name], frames = await loadFrames(venue, recording);
  const map = new FieldMap(venue, ["lines", "trails", "camera", "start"]), picture = new Picture();
  const timeline = new Timeline(seek), caption = row();
  let anchor = 0, withModel = true, isPlacing = false, start = null;
  const chosen = () => [Math.min(anchor, state.frame), Math.max(anchor, state.frame)];
  const isExcluding = () => frames.slice(chosen()[0], chosen()[1] + 1).some(isUsable);

  const refresh = coalesced(async () => {
    const frame = frames[state.frame];
    const [reply, model] = await Promise.all([
      send("GET", [...route, "frames", frame.number, "image"]),
      withModel && frame.pose && get(["venues", venue.name, "projection"], { ...frame.pose, recording: recording.name }),
    ]);
    await picture.show(await reply.blob(), [model && projected(model, "model")]);
    setChildren(caption,
      html("strong", { class: `key ${statusOf(frame)}` }, statusOf(frame)),
      html("p", { class: "file" }, frame.file),
      hint(`frame ${frame.number} of 0–${frames.length - 1} · confidence ${frame.confidence.toFixed(2)}`));
  });

  function seek(number, extend) {
    change({ recording: recording.name, frame: Math.min(Math.max(Math.round(number), 0), frames.length - 1) });
    if (!extend) anchor = state.frame;
    const [first, last] = chosen(), { pose } = frames[state.frame];
    timeline.point(state.frame, first, last);
    setChildren(map.layers.camera, pose && map.marker(pose, "", fieldOfView(recording.lens)));
    const canTakeBack = !isExcluding() && frames.slice(first, last + 1).some((each) => each.excluded);
    exclude.textContent = `${canTakeBack ? "Include" : "Exclude"} ${first === last ? "this frame" : `frames ${first}–${last}`}`;
    exclude.disabled = !canTakeBack && !isExcluding();
    driveHere.disabled = !pose;
    refresh();
  }

  const exclude = button("", async () => {
    const [first, last] = chosen();
    await send("PATCH", [...route, "frames"], { json: { first, last, excluded: isExcluding() } });
    await reload();
  });
  const driveHere = button("Drive from here", () => show({ tab: "drive", ...frames[state.frame].pose, scene: "recorded" }));
  const flip = button("Flip to the other side", async () => {
    await send("POST", [...route, "flip"]);
    await reload();
  });
  const startText = hint(), retag = button("Tag again", async () => {
    await jobs.watch(await ask("POST", [...route, "retag"], { json: { start } }));
    place(false);
    jobs.node.scrollIntoView({ block: "nearest" });
  }, { class: "primary" });
  const placing = html("div", { class: "row spread", hidden: true }, startText, row(button("Cancel", () => place(false)), retag));
  const again = button("Tag again from a start…", () => place(true));

  function place(isOn, pose = null) {
    if (isOn && !isPlacing) seek(0);
    [isPlacing, start, placing.hidden, retag.disabled, again.disabled] = [isOn, pose, !isOn, !pose, isOn];
    setChildren(map.layers.start, pose && map.marker(pose, "start"));
    startText.textContent = pose
      ? `From ${pose.x.toFixed(2)}, ${pose.y.toFixed(2)} m at ${Math.round(degrees(pose.yaw))}°. This replaces the recording's poses.`
      : "Press where the first frame was taken, and drag the way it looks.";
  }

  onDrag(map.node, (down) => {
    if (!isPlacing) return (event) => seek(nearest(frames, map.pointer(event)) ?? state.frame);
    const at = start && down.target.matches(".start .handle") ? start : map.onCarpet(map.pointer(down));
    return (event) => {
      const { x, y } = map.pointer(event), isAimed = Math.hypot(x - at.x, y - at.y) > map.unit;
      // A mere click looks at the center mark.
      place(true, { x: at.x, y: at.y, yaw: rounded(isAimed ? Math.atan2(y - at.y, x - at.x) : Math.atan2(-at.y, -at.x)) });
    };
  });
  addEventListener("keydown", guarded((event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10 }[event.key];
    if (!step || event.altKey || event.target.matches?.("select, input:not([type=checkbox])")) return;
    event.preventDefault();
    seek(state.frame + step, event.shiftKey);
  }), { signal });

  setChildren(map.layers.trails, trail(frames));
  timeline.load(frames);
  seek(state.recording === recording.name ? (state.frame ?? 0) : 0);
  const counts = STATUSES.map((status) => [status, frames.filter((each) => statusOf(each) === status).length]);
  const names = venue.recordings.map((each) => each.name);
  return html("div", { class: "columns" },
    html("div", { class: "stack" },
      card(
        row(labelled("Recording", select("recording", names, recording.name, (name) => show({ recording: name, frame: 0 })))),
        map.node,
        recording.side_is_guess && html("p", { class: "warn" }, "It had no start, so its side of the field is a guess. Flip it if the goals are swapped."),
        row(flip, again),
        placing,
      ),
      adding,
    ),
    card(
      picture.node, caption, timeline.node,
      row(counts.filter(([, count]) => count).map(([status, count]) => html("span", { class: `key hint ${status}` }, `${count} ${status}`))),
      html("div", { class: "row spread" },
        row(exclude, driveHere),
        checkbox("Field model", withModel, (isOn) => {
          withModel = isOn;
          refresh();
        })),
      hint("The bars are each frame's confidence. Drag them or use ", html("kbd", {}, "←"), " ", html("kbd", {}, "→"), "; with ", html("kbd", {}, "Shift"), " choose a range."),
    ),
  );
}

function nearest(frames, { x, y }) {
  const distance = ({ pose }) => Math.hypot(pose.x - x, pose.y - y);
  return frames.filter((each) => each.pose).reduce((best, each) => (!best || distance(each) < distance(best) ? each : best), null)?.number;
}
