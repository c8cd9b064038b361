import { get, path, post } from "./api.js";
import { chooseApp } from "./chooser.js";
import { el } from "./dom.js";
import { badge, button, card, duration, empty, heading, link, table, time } from "./parts.js";

/** @typedef {{name: string, schedule?: string, status: string, nextRun?: string, runs: number}} Job */
/** @typedef {{name: string, attempt: number, status: string, scheduledAt: string, startedAt?: string, error?: string}} Attempt */

/** @param {URLSearchParams} query */
export async function jobs(query) {
  const { app, menu } = await chooseApp("jobs", query, async (id) => /** @type {{jobs: Job[]}} */ (await get(path`/apps/${id}/jobs`)).jobs.length > 0);
  const { job = "", after = "" } = Object.fromEntries(query);
  if (!app) return [heading("Jobs"), card("Scheduled", empty("No app is running."))];

  /** @type {[{jobs: Job[], after?: string}, Attempt[]]} */
  const [page, attempts] = await Promise.all([get(path`/apps/${app}/jobs?after=${after}`), get(path`/apps/${app}/job-history?name=${job}&limit=50`)]);
  /** @param {string} label @param {string} verb @param {string} name @param {string} done */
  const action = (label, verb, name, done) => button(label, async () => {
    await post(path`/apps/${app}/jobs/${name}/${verb}`);
    return `${name} ${done}`;
  });
  const scheduled = page.jobs.map(({ name, schedule, status, nextRun, runs }) => [
    link(path`#/jobs?app=${app}&job=${name}`, name), schedule ? el("code", {}, schedule) : "once", badge(status), time(nextRun), runs,
    status === "Running" ? action("Cancel", "cancel", name, "is cancelled") : action("Run now", "run", name, "has been started"),
  ]);
  const history = attempts.map(({ name, attempt, status, scheduledAt, startedAt, error }) => [
    name, badge(status), time(startedAt), duration(Math.max(Date.parse(startedAt ?? "") - Date.parse(scheduledAt), 0)), attempt, error,
  ]);
  return [
    heading("Jobs", menu),
    card("Scheduled", table(["Job", "Schedule", "Status", "Next run", "#Runs", "#"], scheduled, `${app} has no jobs.`),
      page.after && link(path`#/jobs?app=${app}&after=${page.after}`, "More")),
    card(job ? `History of ${job}` : "History", table(["Job", "Outcome", "Started", "#Late by", "#Attempt", "Error"], history, "Nothing has run yet.")),
  ];
}
