import { get, path, post } from "./api.js";
import { el } from "./dom.js";
import { button, buttons, card, faint, heading, link, table } from "./parts.js";

/**
 * @typedef {{appId: string, pubsub: string, topic: string, group: string,
 *   deadLetterTopic?: string, lag: number, pending: number, error?: string}} Subscription
 */
/** @typedef {{id: string, event?: {id?: string}, data?: string, deadLetter?: {reason: string, attempts: number, topic: string}}} Message */

const pageSize = 100;

/** Counting reads the messages, so a count is kept for a while. @type {Map<string, Promise<string>>} */
const counted = new Map();
setInterval(() => counted.clear(), 10_000);
for (const event of ["changed", "hashchange"]) addEventListener(event, () => counted.clear());

/** @param {Subscription} subscription */
function countLetters({ appId, pubsub, deadLetterTopic }) {
  if (!deadLetterTopic) return "–";
  const route = path`/apps/${appId}/pubsub/${pubsub}/messages?topic=${deadLetterTopic}`;
  /** @param {{messages: Message[]}} page */
  const count = ({ messages }) => (messages.length < pageSize ? String(messages.length) : `${pageSize}+`);
  if (!counted.has(route)) counted.set(route, get(route).then(count, () => "–"));
  return counted.get(route);
}

/** @param {URLSearchParams} query */
export async function subscriptions(query) {
  /** @type {Subscription[]} */
  const all = await get("/subscriptions");
  const counts = await Promise.all(all.map(countLetters));
  const rows = all.map((s, i) => [
    s.topic, s.pubsub, link(path`#/apps?app=${s.appId}`, s.appId), s.group,
    s.deadLetterTopic ? link(path`#/subscriptions?app=${s.appId}&pubsub=${s.pubsub}&letters=${s.deadLetterTopic}`, s.deadLetterTopic) : "–",
    counts[i], s.error ? "–" : s.pending, s.error ? faint(s.error) : s.lag,
  ]);
  return [
    heading("Subscriptions"),
    card("Running", table(["Topic", "Broker", "App", "Group", "Dead letters", "#Kept", "#In progress", "#Lag"], rows, "No app subscribes to a topic.")),
    ...(query.has("letters") ? [await deadLetters(Object.fromEntries(query))] : []),
  ];
}

/** @param {Record<string, string>} chosen */
async function deadLetters({ app, pubsub, letters, after = "" }) {
  const broker = path`/apps/${app}/pubsub/${pubsub}`;
  /** @type {{messages: Message[], next: string}} */
  const page = await get(broker + path`/messages?topic=${letters}&after=${after}`);
  /** @param {string} label @param {string} which */
  const replay = (label, which) => button(label, async () => {
    /** @type {{replayed: number}} */
    const { replayed } = await post(broker + path`/replay?topic=${letters}` + which);
    return `Replayed ${replayed}`;
  });
  const rows = page.messages.map(({ id, event, data, deadLetter }) => [
    el("details", {}, el("summary", {}, el("code", {}, id)), el("pre", {}, event ? JSON.stringify(event, null, 2) : `base64: ${data ?? ""}`)),
    deadLetter?.topic, deadLetter?.reason, deadLetter?.attempts, deadLetter && replay("Replay", path`&id=${id}`),
  ]);
  return card(`Dead letters in ${letters}`, table(["Message", "From", "Reason", "#Attempts", "#"], rows, "There are none."), buttons(
    rows.length === pageSize && link(path`#/subscriptions?app=${app}&pubsub=${pubsub}&letters=${letters}&after=${page.next}`, "Later ones"),
    rows.length > 0 && replay("Replay all", "")));
}
