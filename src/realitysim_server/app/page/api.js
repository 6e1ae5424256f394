// The server's routes, as the API reference describes them.

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export function address(parts, query = {}) {
  const url = new URL(`v1/${parts.map(encodeURIComponent).join("/")}`, document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    if (value != null && value !== "") url.searchParams.set(name, value);
  }
  return url.href;
}

export function refusal(status, text) {
  try {
    return new Refusal(status, JSON.parse(text).detail);
  } catch {
    return new Refusal(status, status ? `The server answered ${status}.` : "The server does not answer.");
  }
}

export async function send(method, parts, { query, json, body, headers = {}, keepalive } = {}) {
  if (json !== undefined) {
    body = JSON.stringify(json);
    headers["Content-Type"] = "application/json";
  }
  const reply = await fetch(address(parts, query), { method, body, headers, keepalive }).catch(() => null);
  if (!reply?.ok) throw refusal(reply?.status ?? 0, await reply?.text());
  return reply;
}

export const ask = async (...request) => (await send(...request)).json();
export const get = (parts, query) => ask("GET", parts, { query });

// An image and what it shows. Only the POST route can place objects.
export async function view(venue, parameters, objects) {
  const parts = ["venues", venue, "image"];
  const split = (names) => names.filter(Boolean).map((name) => name.split("/").map(decodeURIComponent));
  if (objects.length) {
    const reply = await ask("POST", parts, { json: { ...parameters, objects, format: "jpeg" } });
    const bytes = Uint8Array.from(atob(reply.image), (character) => character.charCodeAt(0));
    return { ...reply, blob: new Blob([bytes], { type: "image/jpeg" }), frames: split(reply.frames) };
  }
  const reply = await send("GET", parts, { query: { ...parameters, format: "jpeg" } });
  const header = (name) => reply.headers.get(`X-RealitySim-${name}`);
  const [x, y, z, yaw, pitch, roll] = header("Pose").split(",").map(Number);
  return {
    blob: await reply.blob(),
    source: header("Source"),
    pose: { x, y, z, yaw, pitch, roll },
    frames: split(header("Frames").split(",")),
    coverage: Number(header("Coverage")),
    near: Number(header("Near")),
  };
}
