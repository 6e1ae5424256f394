// A camera's image, with lines and percepts drawn over it.

import { html, polylines, setChildren, svg } from "./dom.js";

export class Picture {
  constructor() {
    this.image = html("img", { alt: "", draggable: "false" });
    this.overlay = svg("svg");
    this.node = html("div", { class: "picture" }, this.image, this.overlay);
  }

  // The image is decoded first, so that it changes together with its overlay.
  async show(blob, shapes = []) {
    const next = html("img", { alt: "The camera's view", draggable: "false", src: URL.createObjectURL(blob) });
    await next.decode();
    URL.revokeObjectURL(this.image.src);
    this.image.replaceWith(next);
    this.image = next;
    const { naturalWidth: width, naturalHeight: height } = next;
    this.node.style.setProperty("--shape", width / height);
    this.overlay.setAttribute("viewBox", `-0.5 -0.5 ${width} ${height}`);
    this.overlay.setAttribute("font-size", width / 52);
    setChildren(this.overlay, shapes);
  }
}

export const projected = (projection, kind) => svg("path", { class: kind, d: polylines(projection.paths) });

export function perceived({ detections, junctions, circle }) {
  const text = ([x, y], words) => svg("text", { x, y, dy: "-0.3em" }, words);
  const cross = ([x, y]) => `M${x - 4} ${y}h8M${x} ${y - 4}v8`;
  return [
    circle && svg("path", { class: "line", d: cross(circle.pixel) }),
    junctions.map(({ pixel, kind }) => [svg("path", { class: "line", d: cross(pixel) }), text(pixel, ` ${kind}`)]),
    detections.map(({ label, box: [x, y, right, bottom], ground }) => [
      svg("rect", { class: label, x, y, width: right - x, height: bottom - y }),
      text([x, Math.max(y, 16)], label.split("_").pop() + (ground ? ` ${ground.distance.toFixed(1)} m` : "")),
    ]),
  ];
}
