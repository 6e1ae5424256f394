// A venue's jobs, kept up to date while any of them is open.

import { address, get, send } from "./api.js";
import { button, coalesced, hint, html, row, setChildren } from "./dom.js";

const LOOK_EVERY = 700, MOST_SHOWN = 12;
const EVALUATIONS = { vision: "Vision on served frames", "against-real": "Real against interpolated", localization: "Localization" };
export const EVALUATION_KINDS = Object.entries(EVALUATIONS);

const isOpen = (job) => job.state === "queued" || job.state === "running";

function title({ kind, request }) {
  if (kind === "evaluate") return EVALUATIONS[request.kind];
  return kind === "retag" ? `Tag ${request.recording} again` : `Add ${request.name}`;
}

function headline({ figures, recording }) {
  if (recording) return `${recording.frames.tracked + recording.frames.given} of ${recording.frames.total} frames are usable.`;
  const shown = Object.entries(figures).filter(([name, value]) => value != null && /F1$|position RMSE$/.test(name));
  const text = (name, value) => (name.endsWith("F1") ? value.toFixed(2) : `${(100 * value).toFixed(1)} cm`);
  return shown.slice(0, 8).map(([name, value]) => `${name} ${text(name, value)}`).join(" · ");
}

export class JobList {
  // `onDone` is called when one of the jobs of these `kinds` ends well.
  constructor(venue, kinds, signal, onDone = () => {}) {
    this.node = html("div", { class: "stack jobs" });
    let open = new Set(), timer, last;
    this.refresh = coalesced(async () => {
      clearTimeout(timer);
      if (signal.aborted) return;
      const jobs = (await get(["jobs"], { venue })).filter((job) => kinds.includes(job.kind));
      const ended = jobs.find((job) => open.has(job.id) && job.state === "done");
      open = new Set(jobs.filter(isOpen).map((job) => job.id));
      if (last !== (last = JSON.stringify(jobs))) setChildren(this.node, jobs.slice(0, MOST_SHOWN).map((job) => this.#entry(job)));
      if (open.size) timer = setTimeout(this.refresh, LOOK_EVERY);
      if (ended && !signal.aborted) await onDone(ended);
    });
    this.watch = (job) => {
      open.add(job.id);
      return this.refresh();
    };
    this.refresh();
  }

  #entry(job) {
    const cancel = async () => {
      await send("DELETE", ["jobs", job.id]);
      await this.refresh();
    };
    const link = (file, text, more) => html("a", { href: address(["jobs", job.id, file]), ...more }, text);
    const when = new Date(1000 * job.created_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    return html("div", { class: "job" },
      html("div", { class: "row spread" },
        row(html("span", { class: `badge ${job.state}` }, job.state), html("p", {}, html("strong", {}, title(job))), hint(when)),
        isOpen(job) && button("Cancel", cancel),
        job.result?.files && row(
          link("report.html", "Open the report", { target: "_blank" }),
          link("report.json", "JSON", { download: true }),
          link("junit.xml", "JUnit", { download: true }),
        ),
      ),
      job.state === "running" && html("progress", { max: job.total || 1, value: job.total ? job.done : null }),
      job.error && html("p", { class: "bad" }, job.error),
      job.result && hint(headline(job.result)),
      (job.result?.warnings ?? []).map((text) => html("p", { class: "warn" }, text)),
    );
  }
}
