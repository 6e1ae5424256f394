// The camera's side of Drive: one or two images, their overlays, and how they were made.

import { ask, get, view } from "./api.js";
import { effects } from "./camera.js";
import { button, hint, html, row, setChildren } from "./dom.js";
import { Follower } from "./follower.js";
import { Picture, perceived, projected } from "./picture.js";
import { state } from "./state.js";

const MOST_NAMES = 3;

export const hasOverlay = (name) => (state.overlays ?? "").split(",").includes(name);

export function parameters(method = state.method) {
  const { x, y, yaw, z, pitch, roll, scene } = state;
  return { x, y, yaw, z, pitch, roll, method: method || undefined, scene: scene ?? "recorded", ...effects() };
}

export class Views {
  constructor(venue, openFrame) {
    Object.assign(this, { venue, openFrame, follower: new Follower(venue.name) });
    this.panes = [0, 1].map(() => {
      const picture = new Picture(), caption = html("div", { class: "stack caption" });
      return { picture, caption, node: html("div", { class: "stack" }, picture.node, caption) };
    });
    this.node = html("div", { class: "views" }, this.panes.map((pane) => pane.node));
  }

  // Gives what the first pane shows, and the localizer's estimate of it.
  async refresh() {
    const methods = [state.method ?? "blend", state.compare].filter(Boolean);
    if (!hasOverlay("localizer")) this.follower.stop();
    const [first] = await Promise.all(methods.map((method, n) => this.#fill(this.panes[n], method, n === 0)));
    this.panes[1].node.hidden = methods.length < 2;
    return first;
  }

  async #fill(pane, method, isFirst) {
    const { name } = this.venue, shown = await view(name, parameters(method), state.objects);
    // A frame that is shown as it was recorded has its own recording's lens.
    const isRecorded = shown.source === "stored" || (method === "nearest" && state.scene !== "empty");
    const own = isRecorded && this.venue.recordings.find((each) => each.name === shown.frames[0]?.[0]);
    const project = (pose) => get(["venues", name, "projection"], { ...pose, recording: own?.name });
    const follow = async () => {
      const estimate = await this.follower.see(shown);
      return estimate && { estimate, lines: await project(estimate.pose) };
    };
    const detect = () => ask("POST", ["detect"], {
      body: shown.blob,
      query: { venue: name, ball: state.objects.find((each) => each.style)?.style },
      headers: { "X-RealitySim-Frame": JSON.stringify({ pose: shown.pose, camera: own?.lens }) },
    });
    const [model, percepts, followed] = await Promise.all([
      hasOverlay("field") && project(shown.pose),
      hasOverlay("detections") && detect(),
      hasOverlay("localizer") && isFirst && follow(),
    ]);
    await pane.picture.show(shown.blob, [
      model && projected(model, "model"),
      followed && projected(followed.lines, "estimate"),
      percepts && perceived(percepts),
    ]);
    setChildren(pane.caption, this.#describe(shown, method));
    return { shown, estimate: followed?.estimate };
  }

  #describe({ source, coverage, near, frames }, method) {
    const links = frames.slice(0, MOST_NAMES).map(([recording, file], n) => {
      const text = this.venue.recordings.length > 1 ? `${recording}/${file}` : file;
      return [n > 0 && ", ", button(text, () => this.openFrame(recording, file), { class: "link" })];
    });
    const more = frames.length > MOST_NAMES && ` and ${frames.length - MOST_NAMES} more`;
    return [
      row(
        html("span", { class: `badge ${source}` }, source),
        html("strong", {}, method),
        html("span", { class: coverage < 0.8 && "warn" }, `coverage ${Math.round(100 * coverage)}%`),
        html("span", { class: near < 0.5 && "warn", title: "The share that comes from near frames, and not from the venue's mosaic" },
          `near ${Math.round(100 * near)}%`),
      ),
      frames.length ? hint("From ", links, more) : hint("From the venue's mosaic: no frame is near"),
    ];
  }
}
