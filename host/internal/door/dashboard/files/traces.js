import { get, path, post } from "./api.js";
import { el } from "./dom.js";
import { badge, button, card, duration, faint, heading, link, table, time } from "./parts.js";

/**
 * @typedef {{id: string, parent?: string, appId: string, name: string, start: number, duration: number,
 *   error?: string, attributes: Record<string, string>}} Span times are in microseconds
 */
/** @typedef {{id: string, spans: Span[]}} Trace */

/** @type {Trace[]} those last listed, which a busy host may have dropped by the time one is opened */
let listed = [];

/** @param {Trace} trace */
const length = ({ spans }) => Math.max(1, ...spans.map((span) => span.start + span.duration - spans[0].start));

/** @param {URLSearchParams} query */
export async function traces(query) {
  /** @type {{traces: Trace[], capturing: boolean}} */
  const { traces: recent, capturing } = await get("/traces");
  const id = query.get("id");
  const [chosen] = [...recent, ...listed].filter((trace) => trace.id === id).sort((a, b) => b.spans.length - a.spans.length);
  if (chosen) {
    listed = [chosen];
    return [heading(chosen.spans[0].name, link("#/traces", "All traces")), waterfall(chosen)];
  }

  // The list holds still under the pointer, or a busy host's rows could not be clicked.
  if (!document.querySelector("tbody:hover")) listed = recent;
  const capture = button("Trace every call for a minute", () => post("/traces/capture").then(() => "Every call is being traced"));
  const rows = listed.map((trace) => [
    link(path`#/traces?id=${trace.id}`, trace.spans[0].name), [...new Set(trace.spans.map((span) => span.appId))].join(", "),
    time(trace.spans[0].start / 1000), trace.spans.some((span) => span.error) && badge("failed"), trace.spans.length, duration(length(trace) / 1000),
  ]);
  return [
    heading("Traces", capturing ? faint("Every call is being traced") : capture),
    card("Recent", table(["Trace", "Apps", "Started", "", "#Spans", "#Duration"], rows, "No trace has been kept. By default, one call in 10,000 is.")),
  ];
}

/** Orders spans so that each follows its parent. @param {Span[]} spans */
function nested(spans) {
  const ids = new Set(spans.map((span) => span.id));
  const children = Map.groupBy(spans, (span) => (span.parent && ids.has(span.parent) ? span.parent : ""));
  /** @param {string} parent @param {number} depth @returns {{span: Span, depth: number}[]} */
  const under = (parent, depth) => (children.get(parent) ?? []).flatMap((span) => [{ span, depth }, ...under(span.id, depth + 1)]);
  return under("", 0);
}

/** @param {Trace} trace */
function waterfall(trace) {
  const [start, total] = [trace.spans[0].start, length(trace)];
  const apps = [...new Set(trace.spans.map((span) => span.appId))];
  const rows = nested(trace.spans).map(({ span, depth }) => {
    const bar = el("rect", {
      class: span.error ? "bad" : ["second", "", "warn", "good"][apps.indexOf(span.appId) % 4], rx: 2, height: 12,
      x: `${(99.6 * (span.start - start)) / total}%`, width: `${0.4 + (99.6 * span.duration) / total}%`,
    });
    const facts = { span: span.id, ...span.attributes, ...(span.error && { error: span.error }) };
    return el("details", {},
      el("summary", {},
        el("span", {}, "   ".repeat(Math.min(depth, 12)), span.name, faint(`  ${span.appId}`)),
        el("svg", { "aria-hidden": "true" }, bar),
        el("span", { class: "number" }, duration(span.duration / 1000))),
      el("pre", {}, Object.entries(facts).map(([name, value]) => `${name}: ${value}`).join("\n")));
  });
  return card(`${trace.spans.length} spans in ${duration(total / 1000)}`, el("div", { class: "waterfall" }, ...rows), el("code", { class: "faint" }, trace.id));
}
