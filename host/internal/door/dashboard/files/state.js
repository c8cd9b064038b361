import { get, path, send } from "./api.js";
import { chooseApp } from "./chooser.js";
import { el } from "./dom.js";
import { card, empty, field, form, heading, link, table } from "./parts.js";

/** @typedef {{app: string, store: string, tenant: string, prefix: string, after: string}} Place */
/** @typedef {{items: {key: string, etag?: string}[], after?: string}} Page */

const mostShown = 64 << 10;

/** @param {string} app */
async function storesOf(app) {
  /** @type {{components?: {name: string, capabilities?: string[]}[]}} */
  const { components = [] } = await get(path`/apps/${app}/api/v1.0/metadata`);
  return components.filter((c) => c.capabilities?.includes("QUERY_API")).map((c) => c.name);
}

/** @param {Place & {key?: string}} place */
const address = (place) => `#/state?${new URLSearchParams(place)}`;

/** @param {URLSearchParams} query */
export async function state(query) {
  // Nothing is listed until it is asked for, since a cluster's first listing builds an index.
  const { app, menu } = await chooseApp("state", query, async () => true);
  if (!app) return [heading("State"), card("Keys", empty("No app is running."))];
  const stores = await storesOf(app);
  if (stores.length === 0) return [heading("State", menu), card("Keys", empty(`${app} has no store that can be listed.`))];

  const { store = "", tenant = "", prefix = "", after = "", key } = Object.fromEntries(query);
  const place = { app, store, tenant, prefix, after };
  /** @param {FormData} data */
  const find = async (data) => {
    location.hash = address({ app, store: String(data.get("store")), tenant: String(data.get("tenant")), prefix: String(data.get("prefix")), after: "" });
  };
  return [
    heading("State", menu),
    card("Find keys", form({ label: "List", inline: true }, find,
      el("label", {}, "Store", el("select", { name: "store" }, ...stores.map((name) => el("option", { selected: name === store }, name)))),
      field("Tenant", { name: "tenant", value: tenant, required: false }), field("Prefix", { name: "prefix", value: prefix, required: false }))),
    ...(key ? [await value(place, key)] : []),
    ...(store ? [await keys(place)] : []),
  ];
}

/** @param {Place} place */
async function keys(place) {
  const { app, store, tenant, prefix, after } = place;
  /** @type {Page} */
  const page = await get(path`/apps/${app}/api/v1.0/state/${store}?metadata.tenant=${tenant}&prefix=${prefix}&after=${after}`);
  const rows = page.items.map(({ key, etag }) => [link(address({ ...place, key }), key), etag]);
  return card("Keys", table(["Key", "#ETag"], rows, "There are none."), page.after && link(address({ ...place, after: page.after }), "More"));
}

/** The value is shown as it is stored, since parsing would round large numbers. @param {Place} place @param {string} key */
async function value({ app, store, tenant }, key) {
  const response = await send(path`/apps/${app}/api/v1.0/state/${store}/${key}?metadata.tenant=${tenant}`);
  const text = await response.text();
  return card(key, response.status === 204 ? empty("The key is gone.") : el("pre", {}, text.slice(0, mostShown), text.length > mostShown && "…"));
}
