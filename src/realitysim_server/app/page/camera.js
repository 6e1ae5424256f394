// The camera's effects in Drive: motion blur, a seed and the robot's own body, and what was measured.

import { get } from "./api.js";
import { checkbox, hint, html, labelled, row } from "./dom.js";
import { state } from "./state.js";

const NUMBERS = [
  ["yaw_rate", "Turn, rad/s", { step: 0.5 }],
  ["pitch_rate", "Nod, rad/s", { step: 0.5 }],
  ["speed", "Forward, m/s", { step: 0.1 }],
  ["seed", "Seed", { step: 1, min: 0 }],
];

export function effects() {
  const { yaw, yaw_rate, pitch_rate, speed, seed, own_body } = state;
  const [vx, vy] = speed ? [Math.cos(yaw), Math.sin(yaw)].map((share) => Number((speed * share).toFixed(3))) : [];
  return { vx, vy, yaw_rate, pitch_rate, seed, own_body: own_body ? true : undefined };
}

export function cameraPanel(venue, move) {
  const inputs = NUMBERS.map(([name, text, limits]) => labelled(text, html("input", {
    type: "number", name, value: state[name], ...limits,
    oninput: ({ target: { value } }) => move({ [name]: value === "" ? undefined : Number(value) }),
  })));
  const body = checkbox("Own body", Boolean(state.own_body), (isOn) => move({ own_body: isOn ? 1 : undefined }));
  const measured = hint("Measuring the camera…");
  // Measuring reads frames, so it waits until the panel is opened.
  const ontoggle = async () => {
    const camera = await get(["venues", venue.name, "camera"]);
    measured.textContent = inWords(camera);
    body.firstChild.disabled = camera.own_body == null && !state.own_body;
  };
  const open = Object.values(effects()).some((value) => value != null);
  return html("details", { class: "effects", open, ontoggle }, html("summary", {}, "Camera effects"), row(inputs, body), measured);
}

function inWords({ exposure_time, blur, frame_rate, is_rate_assumed, noise, sharpening, swings, own_body }) {
  const sigmas = noise.map((each) => each.sigma), percent = (share) => `${(100 * share).toFixed(1)}%`;
  const assumed = is_rate_assumed ? `, if it took ${frame_rate} frames a second` : "";
  return [
    exposure_time == null
      ? "The frames do not show the exposure time, so a default is used."
      : `The camera exposes for ${(1000 * exposure_time).toFixed(1)} ms and blurs ${blur.toFixed(1)} px at 1 rad/s${assumed}.`,
    sigmas.length && `Its noise is ${Math.min(...sigmas).toFixed(1)} to ${Math.max(...sigmas).toFixed(1)} gray levels.`,
    sharpening != null && `Its sharpening is ${sharpening.toFixed(2)}.`,
    swings && `Its exposure swings by ±${percent(swings.brightness)}.`,
    own_body == null ? "It does not see its own body." : `Its own body hides ${percent(own_body)} of the image.`,
  ].filter(Boolean).join(" ");
}
