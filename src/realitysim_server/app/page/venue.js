// All that the page knows of one venue.

import { get } from "./api.js";

const MOST_FRAMES_ON_A_MAP = 3000;

export async function loadVenue(name) {
  const [venue, lines] = await Promise.all([get(["venues", name]), get(["venues", name, "field"])]);
  const every = Math.ceil(venue.frames.total / MOST_FRAMES_ON_A_MAP) || 1;
  const list = (each) => get(["venues", name, "recordings", each.name, "frames"], { every });
  const samples = await Promise.all(venue.recordings.map(list));
  return { ...venue, lines, samples: new Map(venue.recordings.map((each, n) => [each.name, samples[n]])) };
}

export async function loadFrames(venue, recording) {
  let frames = [];
  while (frames.length < recording.frames.total) {
    const parts = ["venues", venue.name, "recordings", recording.name, "frames"];
    const more = await get(parts, { first: frames.length });
    if (!more.length) break;
    frames = frames.concat(more);
  }
  return frames;
}

export const statusOf = (frame) => (frame.excluded ? "excluded" : frame.status);
export const isUsable = (frame) => frame.status === "tracked" || frame.status === "given";

export function fieldOfView(lens) {
  const half = lens.width / 2 / lens.fx;
  return 2 * (lens.model === "equidistant" ? Math.min(half, Math.PI / 2) : Math.atan(half));
}
