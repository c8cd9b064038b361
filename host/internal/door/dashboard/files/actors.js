import { get, path } from "./api.js";
import { chooseApp } from "./chooser.js";
import { card, empty, faint, heading, link, table, time } from "./parts.js";

/** @typedef {{actorId: string, tenant?: string, name: string, period?: string, nextRun?: string}} Reminder */

const mostShown = 200;

/** @param {string} app @returns {Promise<{type: string, count: number}[]>} */
const typesOf = (app) => get(path`/apps/${app}/actors`);

/** @param {URLSearchParams} query */
export async function actors(query) {
  const { app, menu } = await chooseApp("actors", query, async (id) => (await typesOf(id)).length > 0);
  if (!app) return [heading("Actors"), card("Types", empty("No app is running."))];
  const rows = (await typesOf(app)).map(({ type, count }) => [link(path`#/actors?app=${app}&type=${type}`, type), count]);
  const type = query.get("type");
  return [
    heading("Actors", menu),
    card("Types", table(["Type", "#Active on this host"], rows, `${app} hosts no actors.`)),
    ...(type ? [await reminders(app, type)] : []),
  ];
}

/** @param {string} app @param {string} type */
async function reminders(app, type) {
  /** @type {Reminder[]} */
  const all = await get(path`/apps/${app}/actors/${type}/reminders`);
  const rows = all.slice(0, mostShown).map((r) => [r.actorId, r.tenant ?? "–", r.name, r.period ?? "once", time(r.nextRun)]);
  return card(`Reminders of ${type}`, table(["Actor", "Tenant", "Name", "Period", "Next run"], rows, "There are none."),
    all.length > mostShown && faint(`${mostShown} of ${all.length}; berth actors reminders lists them all`));
}
