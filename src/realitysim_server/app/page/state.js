// What the page shows. It lives in the URL, so a link brings all of it back.

const NUMBERS = ["x", "y", "yaw", "z", "pitch", "roll", "frame", "yaw_rate", "pitch_rate", "speed", "seed", "own_body"];
const TEXTS = ["venue", "tab", "method", "compare", "scene", "overlays", "recording"];

function read() {
  const query = new URLSearchParams(location.search), found = { objects: [] };
  for (const name of TEXTS) found[name] = query.get(name) || undefined;
  for (const name of NUMBERS) {
    const value = Number(query.get(name) || NaN);
    found[name] = Number.isFinite(value) ? value : undefined;
  }
  try {
    const isPlaced = (each) => Number.isFinite(each?.x) && Number.isFinite(each?.y);
    found.objects = JSON.parse(query.get("objects")).filter(isPlaced);
  } catch {
    // A link without objects, or a damaged one.
  }
  return found;
}

export const state = read();
let pending;

export function change(changes) {
  Object.assign(state, changes);
  // Browsers refuse a page that rewrites its URL at the pace of a drag.
  pending ??= setTimeout(() => {
    pending = undefined;
    const query = new URLSearchParams();
    for (const name of [...TEXTS, ...NUMBERS]) {
      if (state[name] != null && state[name] !== "") query.set(name, state[name]);
    }
    if (state.objects.length) query.set("objects", JSON.stringify(state.objects));
    history.replaceState(null, "", `?${query}`);
  }, 350);
}

export const rounded = (value) => Math.round(value * 1000) / 1000;
export const wrapped = (angle) => Math.atan2(Math.sin(angle), Math.cos(angle));
export const degrees = (angle) => (angle * 180) / Math.PI;
