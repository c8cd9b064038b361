// Lets a page be about one app.
import { get, path } from "./api.js";
import { el } from "./dom.js";

/** @import { App } from "./apps.js" */

/** Apps past this many are not asked whether they have something to show. */
const mostAsked = 50;

/**
 * Returns the app that the address names, or else the first that has something to show, and a menu of all apps.
 * @param {string} page @param {URLSearchParams} query @param {(app: string) => Promise<boolean>} hasSome
 * @returns {Promise<{app?: string, menu: Element}>}
 */
export async function chooseApp(page, query, hasSome) {
  const ids = [...new Set(/** @type {App[]} */ (await get("/apps")).map((app) => app.id))];
  let app = query.get("app") ?? undefined;
  for (const id of ids.slice(0, mostAsked)) {
    if (app === undefined && (await hasSome(id).catch(() => false))) app = id;
  }
  app ??= ids[0];
  /** @param {Event} event */
  const onchange = (event) => {
    location.hash = path`#/${page}?app=${/** @type {HTMLSelectElement} */ (event.target).value}`;
  };
  return { app, menu: el("select", { "aria-label": "App", onchange }, ...ids.map((id) => el("option", { selected: id === app }, id))) };
}
