// What shows before there is a venue, and before a token is given.

import { send } from "./api.js";
import { card, hint, html, labelled, row } from "./dom.js";
import { JobList } from "./jobs.js";
import { uploader } from "./upload.js";

export function welcome({ signal, reload }) {
  const jobs = new JobList(undefined, ["upload"], signal, (job) => reload({ venue: job.venue }));
  return html("div", { class: "stack narrow" },
    card(
      html("h2", {}, "There is no venue yet"),
      html("p", {}, "Add a recording of your robot's camera. Its poses are found from the field lines, and then you can ask for an image from anywhere on that field."),
      html("pre", {}, "realitysim ingest my-frames --venue lab --camera camera.yaml \\\n    --field spl --height 0.48 --pitch 0.25"),
      hint("Then load this page again. To look around first, ", html("code", {}, "realitysim demo"), " serves a synthetic venue."),
    ),
    card(html("h2", {}, "Or upload one"), uploader("lab", jobs.watch), jobs.node),
  );
}

export function signIn(reload) {
  const token = html("input", { type: "password", required: true, autocomplete: "current-password" });
  const onsubmit = async (event) => {
    event.preventDefault();
    await send("POST", ["session"], { headers: { Authorization: `Bearer ${token.value.trim()}` } });
    await reload();
  };
  return html("form", { class: "card narrow", onsubmit },
    html("h2", {}, "This server needs its token"),
    row(labelled("Token", token), html("button", { class: "primary" }, "Sign in")),
    hint("It is the REALITYSIM_TOKEN that the server was started with."));
}
