// The field from above, in meters, with x to the right and y up.

import { polylines, svg } from "./dom.js";
import { degrees, rounded } from "./state.js";
import { statusOf } from "./venue.js";

const LONGEST_STEP = 0.6;

export class FieldMap {
  // `layers` are named in the order in which they are drawn; the one called "lines" is the field.
  constructor(venue, layers) {
    const { length, width, border } = venue.field, margin = Math.max(border, 0.05 * length);
    this.reach = [length / 2 + margin, width / 2 + margin];
    this.unit = length / 60;
    this.layers = Object.fromEntries(layers.map((name) => [name, svg("g", { "data-layer": name })]));
    this.world = svg("g", { transform: "scale(1 -1)" }, Object.values(this.layers));
    const [x, y] = this.reach, viewBox = `${-x} ${-y} ${2 * x} ${2 * y}`;
    this.node = svg("svg", { class: "map", viewBox, role: "img", "aria-label": "The field" }, this.world);
    this.layers.lines.append(
      svg("path", { class: "paint", d: polylines(venue.lines.markings) }),
      svg("path", { class: "goal", d: polylines(venue.lines.goals) }),
    );
  }

  onCarpet({ x, y }) {
    const within = (value, most) => rounded(Math.min(Math.max(value, -most), most));
    return { x: within(x, this.reach[0]), y: within(y, this.reach[1]) };
  }

  pointer(event) {
    return new DOMPoint(event.clientX, event.clientY).matrixTransform(this.world.getScreenCTM().inverse());
  }

  // A dot with an arm along its heading. The knob at the arm's end has the class "handle".
  marker(pose, kind = "", fov = 0) {
    const { unit } = this, far = 11 * unit, x = far * Math.cos(fov / 2), y = far * Math.sin(fov / 2);
    return svg(
      "g",
      { class: `marker ${kind}`, transform: placed(pose) },
      fov > 0 && svg("path", { class: "cone", d: `M0 0L${x} ${-y}A${far} ${far} 0 0 1 ${x} ${y}Z` }),
      svg("path", { class: "arm", d: `M0 0H${5 * unit}` }),
      svg("circle", { r: unit }),
      svg("circle", { class: "handle", cx: 5 * unit, r: 0.65 * unit }),
    );
  }
}

export const placed = ({ x, y, yaw = 0 }) => `translate(${x} ${y}) rotate(${degrees(yaw)})`;
export const dots = (poses) => poses.map(({ x, y }) => `M${x} ${y}h0`).join("");

// A recording's path in the colors of its frames' statuses. Stills show as dots.
export function trail(frames) {
  const groups = new Map();
  frames.forEach((frame, n) => {
    if (!frame.pose) return;
    const status = statusOf(frame), { x, y } = frame.pose, last = frames[n - 1]?.pose;
    if (!groups.has(status)) groups.set(status, { steps: [], alone: [] });
    const isStep = last && Math.hypot(x - last.x, y - last.y) < LONGEST_STEP;
    if (isStep) groups.get(status).steps.push([[last.x, last.y], [x, y]]);
    else groups.get(status).alone.push(frame.pose);
  });
  return [...groups].map(([status, { steps, alone }]) => [
    svg("path", { class: `trail ${status}`, d: polylines(steps) }),
    svg("path", { class: `trail dots ${status}`, d: dots(alone) }),
  ]);
}
