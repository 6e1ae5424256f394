// Starts an evaluation of the built-in stack, and lists the reports.

import { ask } from "./api.js";
import { button, card, checkbox, hint, html, labelled, row, select } from "./dom.js";
import { EVALUATION_KINDS, JobList } from "./jobs.js";

const SCENARIOS = ["walk", "walk-no-odometry", "kidnap", "ball", "team", "search", "search-alone"];
const ABOUT = {
  vision: "Balls and robots are placed in views off the recorded paths. The truth is exact, so no labels are needed.",
  "against-real": "Frames are held out and asked for again. Does the detector find the same in both?",
  localization: "Robots walk through the venue, and see only the served frames.",
};

export function reports({ venue, signal }) {
  const jobs = new JobList(venue.name, ["evaluate"], signal), chosen = new Set(["walk", "kidnap"]);
  const count = html("input", { type: "number", name: "count", min: 1, max: 5000, value: 100 });
  const ball = select("ball", ["black-white", "orange"], "black-white");
  const look = select("look", ["rendered", "recorded"], "rendered"), lookField = labelled("Look", look);
  const scenarios = row(SCENARIOS.map((name) =>
    checkbox(name, chosen.has(name), (isOn) => (isOn ? chosen.add(name) : chosen.delete(name)))));
  const about = hint(), frames = row(labelled("Frames", count), labelled("Ball", ball), lookField);
  const adapt = (value) => {
    about.textContent = ABOUT[value];
    lookField.hidden = value !== "vision";
    scenarios.hidden = !(frames.hidden = value === "localization");
  };
  const kind = select("kind", EVALUATION_KINDS, "vision", adapt);
  const start = async () => {
    const own = frames.hidden ? { scenarios: [...chosen] } : { count: Number(count.value), ball: ball.value, look: look.value };
    await jobs.watch(await ask("POST", ["venues", venue.name, "evaluations"], { json: { kind: kind.value, ...own } }));
  };
  adapt(kind.value);
  return html("div", { class: "stack narrow" },
    card(
      html("h2", {}, "Evaluate the built-in stack"),
      row(labelled("What", kind)), about, frames, scenarios,
      row(button("Start", start, { class: "primary" })),
      jobs.node,
    ),
    hint("To score your own detector or localizer, run ", html("code", {}, "realitysim evaluate"), " with ", html("code", {}, "--command"), "."),
  );
}
