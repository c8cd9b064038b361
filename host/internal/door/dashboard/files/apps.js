import { charts, current, history, plot } from "./activity.js";
import { get, path, post, send } from "./api.js";
import { el } from "./dom.js";
import { badge, button, bytes, card, count, duration, empty, faint, field, form, heading, link, table, time } from "./parts.js";
import { settingsCards } from "./settings.js";

/** @import { Manifest, Settings } from "./settings.js" */
/** @typedef {{number: number, digest: string, size: number, deployedAt: string}} Version */
/**
 * @typedef {{id: string, kind: string, status: string, warnings?: string[], version?: number,
 *   versions?: Version[], manifest?: Manifest, settings?: Settings, instances?: number, memory?: number}} App
 */

const logLines = 100;

/** @param {URLSearchParams} query */
export async function apps(query) {
  /** @type {App[]} */
  const all = await get("/apps");
  const chosen = all.find((app) => app.id === query.get("app"));
  if (chosen) return oneApp(chosen);

  const rows = all.map((app) => {
    const points = history(app.id);
    const now = current(points);
    return [
      link(path`#/apps?app=${app.id}`, app.id), app.kind, badge(app.status), app.version ?? "–", plot(points, "rate"),
      count(now.rate), duration(now.p99), count(now.errors), app.memory ? bytes(app.memory) : "–",
    ];
  });
  const columns = ["App", "Kind", "Status", "#Version", "Activity", "#Calls/s", "#p99", "#Errors/s", "#Memory"];
  return [
    heading("Apps"),
    charts(),
    card("On this host", table(columns, rows, "No app is running. Deploy a module below, or start one with berth run.")),
    card("Deploy a module", deployForm(all, field("App id", { name: "app", placeholder: "orders" }))),
  ];
}

/** A new version keeps the limits and grants of the current one. @param {App[]} known @param {Element} idField */
function deployForm(known, idField) {
  /** @param {FormData} data */
  const deploy = async (data) => {
    const id = String(data.get("app")).trim();
    const headers = { "Berth-Settings": JSON.stringify(known.find((app) => app.id === id)?.settings ?? {}) };
    const response = await send(path`/apps/${id}`, { method: "PUT", headers, body: /** @type {File} */ (data.get("module")) });
    return `${id} is at version ${(await response.json()).version}`;
  };
  return form({ label: "Deploy", inline: true }, deploy, idField, field("Module", { name: "module", type: "file", accept: ".wasm" }));
}

/** @param {App} app */
async function oneApp(app) {
  const about = app.kind === "wasm" ? `wasm, instances: ${app.instances ?? 0}, memory: ${bytes(app.memory ?? 0)}` : app.kind;
  return [
    heading(app.id, badge(app.status), faint(about)),
    charts(app.id),
    ...(app.warnings ?? []).map((warning) => el("p", { class: "problem" }, warning)),
    ...(app.kind === "wasm" ? [versions(app)] : []),
    ...(app.manifest && app.settings ? [settingsCards(app.manifest, app.settings)] : []),
    card("Log, newest first", await log(app.id)),
  ];
}

/** @param {App} app */
function versions(app) {
  /** @param {number} to */
  const choose = (to) => button(to < (app.version ?? 0) ? "Roll back" : "Roll forward", async () => {
    await post(path`/apps/${app.id}/rollback?to=${to}`);
    return `${app.id} is at version ${to}`;
  });
  const rows = (app.versions ?? []).toReversed().map(({ number, digest, size, deployedAt }) => [
    number, time(deployedAt), el("code", {}, digest.slice(0, 12)), bytes(size), number === app.version ? badge("current") : choose(number),
  ]);
  return card("Versions", el("div", {},
    table(["Version", "Deployed", "SHA-256", "#Size", "#"], rows, "This module runs from a file, and has no stored versions."),
    deployForm([app], el("input", { type: "hidden", name: "app", value: app.id }))));
}

/** @param {string} appId */
async function log(appId) {
  const text = await (await send(path`/apps/${appId}/logs`)).text();
  /** @type {{time: string, level: string, text: string}[]} */
  const lines = text.split("\n").filter(Boolean).slice(-logLines).reverse().map((line) => JSON.parse(line));
  if (lines.length === 0) return empty("Nothing has been logged lately.");
  return el("pre", {}, ...lines.flatMap((line) => [faint(`${new Date(line.time).toLocaleTimeString()} ${line.level.padEnd(5)} `), `${line.text}\n`]));
}
