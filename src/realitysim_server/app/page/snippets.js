// The request behind the view, as code.

import { address } from "./api.js";

const forShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function asCurl(venue, parameters, objects) {
  const parts = ["venues", venue, "image"];
  if (!objects.length) return `curl -f -o view.jpg ${forShell(address(parts, { ...parameters, format: "jpeg" }))}`;
  const body = forShell(JSON.stringify({ ...parameters, objects }));
  return `curl -f -o view.json ${forShell(address(parts))} -H 'Content-Type: application/json' -d ${body}`;
}

// JSON's strings, numbers, lists and objects are Python's too.
export function asPython(venue, parameters, objects) {
  const named = Object.entries(objects.length ? { ...parameters, objects } : parameters);
  const words = named.filter(([, value]) => value != null).map(([name, value]) => `${name}=${value === true ? "True" : JSON.stringify(value)}`);
  const server = JSON.stringify(new URL(".", document.baseURI).href.replace(/\/$/, ""));
  return `from realitysim import Client\n\nframe = Client(${server}).image(${[JSON.stringify(venue), ...words].join(", ")})\n`;
}

// The clipboard is closed to a page that is served over a network without TLS.
export const copied = (text) => navigator.clipboard?.writeText(text).then(() => true, () => false) ?? false;
