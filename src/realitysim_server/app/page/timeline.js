// Each frame's confidence as a bar, in the color of its status.

import { onDrag, setChildren, svg } from "./dom.js";
import { statusOf } from "./venue.js";

export class Timeline {
  // `seek` gets a frame's number, and whether the choice extends from the last one.
  constructor(seek) {
    this.bars = svg("g");
    this.range = svg("rect", { class: "range", height: 1 });
    this.cursor = svg("path", { class: "cursor" });
    const attributes = { class: "timeline", preserveAspectRatio: "none", role: "slider", tabindex: 0, "aria-label": "Frame" };
    this.node = svg("svg", attributes, this.bars, this.range, this.cursor);
    onDrag(this.node, () => ({ clientX, shiftKey }) => {
      const { left, width } = this.node.getBoundingClientRect();
      seek(Math.floor(((clientX - left) / width) * this.count), shiftKey);
    });
  }

  load(frames) {
    this.count = frames.length;
    this.node.setAttribute("viewBox", `0 0 ${frames.length} 1`);
    this.node.setAttribute("aria-valuemax", frames.length - 1);
    const shapes = {};
    frames.forEach((frame, n) => {
      // A lost frame has no confidence, but must show.
      const height = frame.status === "lost" ? 1 : Math.max(frame.confidence, 0.05), status = statusOf(frame);
      shapes[status] = `${shapes[status] ?? ""}M${n} 1v${-height}h1v${height}z`;
    });
    setChildren(this.bars, Object.entries(shapes).map(([status, d]) => svg("path", { class: status, d })));
  }

  point(number, first, last) {
    this.node.setAttribute("aria-valuenow", number);
    this.cursor.setAttribute("d", `M${number + 0.5} 0v1`);
    this.range.setAttribute("x", first);
    this.range.setAttribute("width", last - first + 1);
  }
}
