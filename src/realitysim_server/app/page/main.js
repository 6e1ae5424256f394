// Chooses the venue and the section.

import { get } from "./api.js";
import { button, card, guarded, html, setChildren, showProblem } from "./dom.js";
import { drive } from "./drive.js";
import { objects } from "./objects.js";
import { recordings } from "./recordings.js";
import { reports } from "./reports.js";
import { change, state } from "./state.js";
import { loadFrames, loadVenue } from "./venue.js";
import { signIn, welcome } from "./welcome.js";

const TABS = new Map([
  ["drive", ["Drive", (context) => drive(context, false)]],
  ["coverage", ["Coverage", (context) => drive(context, true)]],
  ["recordings", ["Recordings", recordings]],
  ["objects", ["Objects", objects]],
  ["reports", ["Reports", reports]],
]);
const OF_A_VENUE = ["x", "y", "yaw", "z", "pitch", "roll", "recording", "frame"];
const [main, tabs, chooser, problem] = ["main", "tabs", "venue", "problem"].map((id) => document.getElementById(id));
let venue, leaving = new AbortController();

async function reload(changes = {}) {
  let venues;
  try {
    venues = await get(["venues"]);
  } catch (error) {
    if (error.status !== 401) throw error;
    return setChildren(main, signIn(reload));
  }
  const wanted = changes.venue ?? state.venue;
  const name = (venues.find((each) => each.name === wanted) ?? venues[0])?.name;
  venue = name && (await loadVenue(name));
  setChildren(chooser, venues.map((each) => html("option", { value: each.name }, each.synthetic ? `${each.name} (synthetic)` : each.name)));
  [chooser.value, chooser.hidden] = [name, !venue];
  const isOther = state.venue !== undefined && state.venue !== name;
  const forgotten = isOther && { ...Object.fromEntries(OF_A_VENUE.map((key) => [key, undefined])), objects: [] };
  await show({ ...forgotten, venue: name });
  if (wanted && name && wanted !== name) problem.before(html("p", { class: "warn notice" }, `There is no venue “${wanted}”, so this is “${name}”.`));
}

async function openFrame(name, file) {
  const frames = await loadFrames(venue, venue.recordings.find((each) => each.name === name));
  await show({ tab: "recordings", recording: name, frame: frames.findIndex((each) => each.file === file) });
}

async function show(changes) {
  change(changes);
  leaving.abort();
  const { signal } = (leaving = new AbortController()), context = { venue, signal, reload, show, openFrame };
  const tab = TABS.has(state.tab) ? state.tab : "drive";
  showProblem(null);
  document.querySelector(".notice")?.remove();
  document.title = venue ? `${venue.name} · Reality Sim` : "Reality Sim";
  setChildren(tabs, venue && [...TABS].map(([name, [text]]) => button(text, () => show({ tab: name }), { "aria-current": String(name === tab) })));
  let content;
  if (!venue) content = welcome(context);
  else if (venue.lens || tab === "recordings") content = await TABS.get(tab)[1](context);
  else content = html("div", { class: "narrow" }, card(
    html("h2", {}, "This venue has no usable frame"),
    html("p", {}, "None is tracked or has a given pose. Under Recordings, see what went wrong, tag again, or add another."),
  ));
  if (!signal.aborted) setChildren(main, content);
}

chooser.addEventListener("change", guarded(() => reload({ venue: chooser.value })));
problem.lastChild.addEventListener("click", () => showProblem(null));
guarded(reload)();
