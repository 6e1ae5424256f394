// Where images are good for the camera's heading, and where to record next.

import { get } from "./api.js";
import { button, hint, html, row, select, setChildren, svg } from "./dom.js";
import { degrees, state, wrapped } from "./state.js";

const HEADINGS = 12;
const RAMP = [[38, 30, 72], [33, 125, 140], [190, 225, 70]];

function color(share) {
  const step = Math.min(Math.floor(2 * share), 1), along = 2 * share - step;
  return `rgb(${RAMP[step].map((low, n) => Math.round(low + along * (RAMP[step + 1][n] - low))).join(" ")})`;
}

export class Coverage {
  constructor(venue, map, move) {
    Object.assign(this, { venue, map, move, measure: "near" });
    this.summary = hint("Measuring…");
    this.advice = row();
    const measures = [["near", "Made of near frames"], ["seen", "Seen by any frame"]];
    const chooser = select("measure", measures, this.measure, (measure) => {
      this.measure = measure;
      this.draw();
    });
    chooser.ariaLabel = "Measure";
    const ramp = row("0%", html("span", { class: "ramp" }), "100% of the view");
    this.node = html("div", { class: "stack" }, row(chooser, ramp), this.summary, this.advice);
  }

  async load() {
    // It takes seconds, and holds until the venue is loaded again.
    this.venue.coverage ??= get(["venues", this.venue.name, "coverage"], { headings: HEADINGS });
    this.grid = await this.venue.coverage.catch((error) => {
      this.venue.coverage = undefined;
      throw error;
    });
    const places = this.grid.record_next.map(({ x, y, yaw }) =>
      button(`${x.toFixed(1)}, ${y.toFixed(1)} m at ${Math.round(degrees(yaw))}°`, () => this.move({ x, y, yaw })));
    setChildren(this.advice, places.length > 0 && html("strong", {}, "Record next"), places);
    this.draw();
  }

  draw() {
    if (!this.grid) return;
    const { x: xs, y: ys, yaw: yaws } = this.grid, { length, width } = this.venue.field;
    const gaps = yaws.map((yaw) => Math.abs(wrapped(yaw - state.yaw))), turn = gaps.indexOf(Math.min(...gaps));
    if (this.drawn === (this.drawn = `${this.measure} ${turn}`)) return;
    const size = { width: length / xs.length, height: width / ys.length };
    const shares = this.grid[this.measure].map((cells) => cells.map((cell) => cell[turn]));
    setChildren(this.map.layers.heat, ys.map((y, r) => xs.map((x, c) => {
      const corner = { x: x - size.width / 2, y: y - size.height / 2 };
      return svg("rect", { class: "heat", ...corner, ...size, fill: color(shares[r][c]) });
    })));
    const mean = shares.flat().reduce((a, b) => a + b) / shares.flat().length;
    this.summary.textContent =
      `Facing ${Math.round(degrees(yaws[turn]))}°, the mean is ${Math.round(100 * mean)}%. ` +
      "Turn the camera for another heading. The blue lines are the recorded paths.";
  }
}
