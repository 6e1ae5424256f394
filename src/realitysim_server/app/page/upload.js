// Sends a zip, video or bag to the server.

import { address, refusal } from "./api.js";
import { hint, html, labelled, row, select } from "./dom.js";

const PRESETS = [
  "spl", "spl-2015", "spl-2013", "spl-2010", "kidsize", "kidsize-2019", "kidsize-2017", "kidsize-2014", "kidsize-2011",
  "adultsize", "adultsize-2019", "middle-size", "middle-size-18", "ssl-a", "ssl-b",
];

// Unlike fetch, this tells how far a large file has come.
function post(url, form, progress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.upload.onprogress = ({ loaded, total }) => (progress.value = loaded / total);
    request.onloadend = () =>
      request.status === 202 ? resolve(JSON.parse(request.response)) : reject(refusal(request.status, request.response));
    request.open("POST", url);
    request.send(form);
  });
}

export function uploader(usualVenue, onJob) {
  const number = (name, placeholder) => html("input", { type: "number", name, step: "any", placeholder });
  const files = { file: html("input", { type: "file", required: true }), camera: html("input", { type: "file" }) };
  const venue = html("input", { name: "venue", value: usualVenue, required: true });
  const options = [select("field", [["", "its own, or the venue's"], ...PRESETS], ""), number("height", "m"), number("pitch", "rad"), number("fov_deg", "°")];
  const [field, height, pitch, fov] = options;
  const progress = html("progress", { hidden: true }), submit = html("button", { class: "primary" }, "Upload and tag");
  const onsubmit = async (event) => {
    event.preventDefault();
    const form = new FormData(), query = Object.fromEntries(options.map((each) => [each.name, each.value]));
    for (const [name, input] of Object.entries(files)) if (input.files[0]) form.append(name, input.files[0]);
    progress.hidden = !(submit.disabled = true);
    try {
      await onJob(await post(address(["venues", venue.value.trim(), "recordings"], query), form, progress));
      files.file.value = "";
    } finally {
      progress.hidden = !(submit.disabled = false);
    }
  };
  return html("form", { class: "stack", onsubmit },
    html("div", { class: "form" },
      labelled("Zip, video or bag", files.file), labelled("Calibration", files.camera), labelled("Or field of view", fov),
      labelled("Camera height", height), labelled("Camera pitch", pitch), labelled("Field", field), labelled("Venue", venue)),
    hint("Leave out what the file says itself, as a zip with a recording.yaml does."),
    row(submit), progress);
}
