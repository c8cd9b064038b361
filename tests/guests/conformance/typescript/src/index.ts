// The conformance guest in TypeScript. Its twins in the folders beside it must answer alike.
import { DropError, deleteJob, type HostError, handleJob, invoke, type JobSpec, route, StatusError, scheduleJob, store, type TopicEvent, topic } from "berth";
import { onAdmit, onCheck, onFilter, onRetry, onTrip } from "berth/policy";

const state = store("statestore");
const [loop, news, bare] = [topic("pubsub", "loop"), topic("pubsub", "news"), topic("pubsub", "bare")];
const queryOf = (request: Request): string => new URL(request.url).search.slice(1);

/** Registers a route that answers with nothing. Its one wildcard is the action's first argument. */
function act(pattern: string, action: (wildcard: string, body: Uint8Array, request: Request) => Promise<void>): void {
  route(pattern, async (request, { params }) => {
    await action(Object.values(params).join(), await request.bytes(), request);
    return new Response();
  });
}

route("/echo", (request, { caller }) => new Response(request.body, { headers: { "X-Seen": `${request.headers.get("x-test")}/${caller}` } }));
route("GET /items/{id}", (request, { params }) => {
  return new Response(`${request.method} ${new URL(request.url).pathname} ${params.id} ${queryOf(request)}`, { status: 201 });
});
act("PUT /state/{key}", (key, body) => state.set(key, body));
act("DELETE /state/{key}", (key) => state.delete(key));
route("GET /state/{key}", async (_, { params }) => {
  const entry = await state.get(`${params.key}`);
  if (!entry) throw new StatusError(404, "absent");
  return new Response(entry.value.bytes);
});
act("/dirty/{ending}", async (ending, body) => {
  await state.set("dirty", body);
  if (ending === "refuse") throw new StatusError(409, "refused");
  if (ending !== "trap") throw new Error("failed on request");
  void Promise.reject(new Error("trapped on request"));
});
route("/call/{app}", async (request, { params }) => {
  const reply = await invoke(`${params.app}`, "/echo", { body: request.body, headers: { "X-Test": "inner" } }).catch((error: HostError) => {
    throw new StatusError(502, `error ${error.code === "not-found" ? 3 : error.code}`);
  });
  return new Response(`${reply.status} ${reply.headers.get("x-seen")} ${await reply.text()}`);
});
act("/publish/{type}", (type, body) => loop.publish(body, { type, subject: "s" }));
act("/schedule/{name}", (name, data, request) => scheduleJob({ name, data, dueTime: queryOf(request) }));
act("/cancel/{name}", deleteJob);

loop.subscribe(() => Promise.reject(new DropError("dropped on request")), { match: 'event.type == "bad"', deadLetterTopic: "dead" });
loop.subscribe(({ type, subject, attempt, data }) => {
  console.log("got an event");
  return state.set("event", `${type} ${subject} ${attempt} ${data.text()}`);
});
handleJob("job-*", ({ name, attempt, data }) => state.set("job", `${name} ${attempt} ${data.text()}`));

act("/announce", (_, body) => news.publish(body, { source: "desk", tenant: "acme", partitionKey: "p1", ttl: 3_600_000 }));
news.subscribe((e) => console.log("event", e.pubsub, e.topic, e.tenant, e.source, e.metadata.partitionKey, e.extensions.expiration));
act("/bare", (_, body) => bare.publish(body, { raw: true }));
const raw = (event: TopicEvent): void => console.log("raw %s", event.data.text());
bare.subscribe(raw, { raw: true });
topic("pubsub", "recent").subscribe(raw, { latest: true });
act("/stubborn/{missed}", (missed, data) =>
  scheduleJob({
    name: "stubborn", data, schedule: "@every 1h", dueTime: "1ms", ttl: "24h", repeats: 2,
    missedRuns: missed as JobSpec["missedRuns"], retry: { interval: 10, max: 4 },
  }),
);
handleJob("stubborn", (job) => {
  if (job.attempt < 5) throw new Error("not yet");
  console.log("job", job.type, job.tenant, job.data.text(), job.schedule, job.dueTime, job.ttl, job.repeats, job.scheduledAt);
});

onCheck(({ action, principal }) => {
  if (action === "burn") return { effect: "deny", rule: "no-burning" };
  return principal.roles.includes("admin") ? { effect: "allow", rule: "admins" } : undefined;
});
onFilter(() => ({ allow: { open: { eq: true } } }));
onRetry(({ status, attempt }) => ({ yes: status === 503 && attempt < 3, wait: 1 }));
onTrip(({ consecutiveFailures }) => ({ yes: consecutiveFailures >= 4 }));
onAdmit(({ target }) => (target === "app/closed" ? { yes: false, wait: 1000 } : undefined));
