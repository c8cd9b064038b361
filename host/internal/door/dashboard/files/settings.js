// Shows what a wasm app declares, and what it was deployed with.
import { el } from "./dom.js";
import { bytes, card, duration, table } from "./parts.js";

/**
 * @typedef {{routes?: string[], jobs?: string[], subscriptions?: {pubsub: string, topic: string}[], actors?: {name: string}[],
 *   bindings?: string[], watches?: {store: string}[]}} Manifest
 */
/** @typedef {{limits: Record<string, number>, grants: Record<string, string[]>, expose?: string[], vars?: Record<string, string>}} Settings */

/** @param {string} name @param {number} value */
function limit(name, value) {
  if (name === "deadline") return duration(value / 1e6);
  return name === "concurrency" || name === "queue" ? String(value) : bytes(value);
}

/** @param {string} kind @param {string[]} [texts] */
const rows = (kind, texts = []) => texts.map((text) => [kind, el("code", {}, text)]);

/** @param {Manifest} manifest @param {Settings} settings */
export function settingsCards(manifest, { limits, grants, expose, vars = {} }) {
  const handles = [
    ...rows("Route", manifest.routes), ...rows("Topic", manifest.subscriptions?.map((s) => `${s.pubsub}/${s.topic}`)),
    ...rows("Job", manifest.jobs), ...rows("Actor", manifest.actors?.map((actor) => actor.name)), ...rows("Exposed", expose),
    ...rows("Binding", manifest.bindings), ...rows("Watch", manifest.watches?.map((watch) => watch.store)),
  ];
  return el("div", { class: "columns" },
    card("Handles", table(["Kind", "Name"], handles, "The module declares nothing.")),
    card("Limits", table(["Limit", "#Value"], Object.entries(limits).map(([name, value]) => [name, limit(name, value)]), "All are at their defaults.")),
    card("Grants", table(["Kind", "Grant"], Object.entries(grants).flatMap(([kind, granted]) => rows(kind, granted)), "It has none.")),
    card("Vars", table(["Name", "Value"], Object.entries(vars), "It has none.")));
}
