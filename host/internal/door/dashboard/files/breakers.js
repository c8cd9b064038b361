import { get } from "./api.js";
import { badge, card, heading, table } from "./parts.js";

/** @typedef {{appId: string, breakers: {target: string, key?: string, state: string}[], events: Record<string, number>}} Resiliency */

const mostShown = 200;

export async function breakers() {
  /** @type {Resiliency[]} */
  const apps = await get("/resiliency");
  const all = apps.flatMap((app) => app.breakers.map((breaker) => ({ ...breaker, appId: app.appId })));
  all.sort((a, b) => Number(a.state === "closed") - Number(b.state === "closed"));
  const rows = all.slice(0, mostShown).map(({ appId, target, key, state }) => [appId, target, key ?? "–", badge(state)]);
  const counts = apps.map(({ appId, events }) => [appId, events.retried, events.timed_out, events.refused, events.module_failed]);
  return [
    heading("Breakers"),
    card("Circuit breakers, tripped first", table(["App", "Target", "Method or actor", "State"], rows, "No call has gone through a circuit breaker.")),
    card("Since the policies were loaded", table(["App", "#Retries", "#Timeouts", "#Calls refused", "#Module failures"], counts, "No app has a Resiliency resource.")),
  ];
}
