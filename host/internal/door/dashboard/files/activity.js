// Turns the host's running totals into the last two minutes of rates and latencies, and draws those.
import { get } from "./api.js";
import { el } from "./dom.js";
import { count, duration, faint } from "./parts.js";

/** @typedef {{appId: string, errors: number, bounds: number[], buckets: number[]}} Totals */
/** @typedef {{at: number, rate: number, errors: number, p50: number, p99: number}} Point */

const longest = 120_000;
const shortest = 20_000;

/** @type {{at: number, apps: Totals[]} | undefined} */
let latest;
/** @type {{at: number, seconds: number, apps: Totals[]}[]} what each interval added */
let intervals = [];

export async function sample() {
  /** @type {Totals[]} */
  const apps = await get("/activity");
  const at = Date.now();
  if (latest) intervals.push({ at, seconds: (at - latest.at) / 1000, apps: added(latest.apps, apps) });
  intervals = intervals.filter((interval) => interval.at > at - longest);
  latest = { at, apps };
}

/** @param {Totals[]} before @param {Totals[]} after */
function added(before, after) {
  const earlier = Map.groupBy(before, (app) => app.appId);
  return after.flatMap((app) => {
    const last = earlier.get(app.appId)?.shift(); // replicas come in a steady order
    if (last?.buckets.length !== app.buckets.length) return [];
    const buckets = app.buckets.map((calls, i) => calls - last.buckets[i]);
    const restarted = buckets.some((calls) => calls < 0);
    return restarted ? [] : [{ ...app, errors: app.errors - last.errors, buckets }];
  });
}

/** Estimates a quantile in milliseconds, as Prometheus does. @param {Totals[]} apps @param {number} share */
function quantile(apps, share) {
  /** @type {Map<number, {from: number, calls: number}>} */
  const merged = new Map();
  for (const { bounds, buckets } of apps) {
    buckets.forEach((calls, i) => {
      const to = bounds[Math.min(i, bounds.length - 1)];
      if (calls > 0) merged.set(to, { from: bounds[i - 1] ?? 0, calls: calls + (merged.get(to)?.calls ?? 0) });
    });
  }
  let rank = share * sum([...merged.values()].map(({ calls }) => calls));
  for (const [to, { from, calls }] of [...merged].sort(([a], [b]) => a - b)) {
    if (rank <= calls) return from + ((to - from) * rank) / calls;
    rank -= calls;
  }
  return NaN;
}

/** @param {number[]} values */
const sum = (values) => values.reduce((a, b) => a + b, 0);

/** @param {string} [appId] all apps if absent @returns {Point[]} */
export function history(appId) {
  return intervals.map(({ at, seconds, apps: all }) => {
    const apps = all.filter((app) => !appId || app.appId === appId);
    return {
      at,
      rate: sum(apps.flatMap((app) => app.buckets)) / seconds,
      errors: sum(apps.map((app) => app.errors)) / seconds,
      p50: quantile(apps, 0.5),
      p99: quantile(apps, 0.99),
    };
  });
}

/** @param {Point[]} points @returns {Point} */
export const current = (points) => points.at(-1) ?? { at: 0, rate: 0, errors: 0, p50: NaN, p99: NaN };

/** @typedef {"rate" | "errors" | "p50" | "p99"} Measure */

const tones = { rate: "", errors: "bad", p50: "", p99: "second" };

/** @param {Point[]} points */
const span = (points) => Math.max(current(points).at - (points[0]?.at ?? 0), shortest);

/** A round number that no value is above. @param {Point[]} points @param {Measure} measure */
function ceiling(points, measure) {
  const most = Math.max(0, ...points.map((point) => point[measure] || 0)) || 1;
  const step = 10 ** Math.floor(Math.log10(most));
  return Math.ceil(most / step) * step;
}

/** @param {Point[]} points @param {...Measure} measures the largest first */
export function plot(points, ...measures) {
  const top = ceiling(points, measures[0]);
  /** @param {Point} point */
  const x = (point) => (100 - (100 * (current(points).at - point.at)) / span(points)).toFixed(2);
  const shapes = measures.flatMap((measure) => {
    const known = points.filter((point) => !Number.isNaN(point[measure]));
    if (known.length === 0) return [];
    const line = known.map((point) => `${x(point)},${(100 - (100 * point[measure]) / top).toFixed(2)}`).join(" ");
    return [
      el("polygon", { class: tones[measure], points: `${x(known[0])},100 ${line} ${x(current(known))},100` }),
      el("polyline", { class: tones[measure], points: known.length > 1 ? line : `${line} ${line}` }),
    ];
  });
  return el("svg", { class: "plot", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" }, ...shapes);
}

/** The three charts of one app, or of all. @param {string} [appId] */
export function charts(appId) {
  const points = history(appId);
  const now = current(points);
  /** @param {string} title @param {(value: number) => string} format @param {string} note @param {...Measure} measures */
  const chart = (title, format, note, ...measures) =>
    el("section", { class: "chart" },
      el("h2", {}, title),
      el("strong", {}, format(now[measures[0]])), faint(note),
      el("small", {}, format(ceiling(points, measures[0]))),
      plot(points, ...measures),
      el("small", {}, el("span", {}, `${Math.round(span(points) / 1000)} s ago`), el("span", {}, "now")));
  return el("div", { class: "columns" },
    chart("Calls", count, "a second", "rate"),
    chart("Latency, 99th percentile", duration, `median ${duration(now.p50)}`, "p99", "p50"),
    chart("Errors", count, `a second, ${count((100 * now.errors) / (now.rate || 1))}% of calls`, "errors"));
}
