// What the pages have in common: cards, tables, buttons, and figures as people read them.
import { el } from "./dom.js";

/** @import { Child, Props } from "./dom.js" */

/** @param {string} title @param {...Child} beside */
export const heading = (title, ...beside) => el("header", {}, el("h1", {}, title), ...beside);

/** @param {string} title @param {Child} body @param {Child} [beside] */
export const card = (title, body, beside) => el("section", {}, el("header", {}, el("h2", {}, title), beside), body);

/** @param {string} text */
export const empty = (text) => el("p", { class: "empty" }, text);

/** @param {string} text */
export const faint = (text) => el("span", { class: "faint" }, text);

/** @param {string} href @param {string} text */
export const link = (href, text) => el("a", { href }, text);

/** @param {...Child} children */
export const buttons = (...children) => el("div", { class: "buttons" }, ...children);

/**
 * @param {string[]} columns those that start with "#" hold numbers
 * @param {Child[][]} rows @param {string} whenEmpty
 */
export function table(columns, rows, whenEmpty) {
  if (rows.length === 0) return empty(whenEmpty);
  /** @param {string} tag @param {Child[]} cells */
  const row = (tag, cells) => el("tr", {}, ...cells.map((cell, i) => el(tag, { class: columns[i].startsWith("#") && "number" }, cell)));
  const head = row("th", columns.map((name) => name.replace("#", "")));
  return el("table", {}, el("thead", {}, head), el("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

const tones = Object.entries({
  good: ["running", "current", "completed", "closed", "allow"],
  warn: ["starting", "half-open", "draining", "cancelled"],
  bad: ["unhealthy", "failed", "open", "deny", "silent"],
});

/** @param {string} status */
export function badge(status) {
  const word = status.toLowerCase();
  return el("span", { class: `badge ${tones.find(([, words]) => words.includes(word))?.[0] ?? ""}` }, word);
}

let noticeTimer = 0;

/** Runs what the user asked for, and says how it went. @param {() => Promise<string | void>} action */
async function attempt(action) {
  const notice = /** @type {HTMLOutputElement} */ (document.querySelector("output"));
  clearTimeout(noticeTimer);
  Object.assign(notice, { className: "warn", textContent: "Working…" });
  try {
    Object.assign(notice, { className: "good", textContent: (await action()) ?? "" });
  } catch (error) {
    Object.assign(notice, { className: "bad", textContent: /** @type {Error} */ (error).message });
  }
  noticeTimer = setTimeout(() => (notice.textContent = ""), notice.className === "bad" ? 15_000 : 4000);
  dispatchEvent(new Event("changed"));
}

/** @param {string} label @param {() => Promise<string>} action returns what to tell the user */
export const button = (label, action) => el("button", { type: "button", onclick: () => attempt(action) }, label);

/** @param {{label: string, inline?: boolean}} look @param {(data: FormData) => Promise<string | void>} action @param {...Child} fields */
export function form({ label, inline }, action, ...fields) {
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(() => action(new FormData(/** @type {HTMLFormElement} */ (event.target))));
  };
  return el("form", { class: inline && "inline", onsubmit }, ...fields, el("button", { type: "submit" }, label));
}

/** @param {string} label @param {Props} props */
export const field = (label, props) => el("label", {}, label, el("input", { required: true, ...props }));

const threeDigits = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3, maximumFractionDigits: 2, roundingPriority: "lessPrecision" });

/** @param {number} value */
export const count = (value) => threeDigits.format(value);

/** @param {number} ms NaN if there is none */
export function duration(ms) {
  if (Number.isNaN(ms)) return "–";
  if (ms < 1) return `${Math.round(ms * 1000)} µs`;
  return ms < 999.5 ? `${count(ms)} ms` : `${count(ms / 1000)} s`;
}

/** @param {number} size */
export const bytes = (size) => (size < 1 << 20 ? `${(size / 1024).toFixed(1)} KiB` : `${(size / (1 << 20)).toFixed(1)} MiB`);

/** @param {string | number | undefined} when */
export const time = (when) => (when ? new Date(when).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" }) : "–");
