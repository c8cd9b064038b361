// The conformance guest in AssemblyScript. Its twins in the folders beside it must answer alike.
import * as berth from "./sdk";
import { Code, Decision, Effect, Event, Failure, Filter, Request, Response, Retry, Store, Topic, Verdict, toBytes, toText } from "./sdk";

const state = new Store("statestore");
const loop = new Topic("pubsub", "loop");
const news = new Topic("pubsub", "news");
const bare = new Topic("pubsub", "bare");

function done(failure: Failure | null): Response {
  return failure ? Response.from(failure) : new Response(200);
}

function raw(e: Event): Failure | null {
  berth.log("raw " + toText(e.data));
  return null;
}

berth.route("/echo", (r) => new Response(200, r.body).withHeader("X-Seen", r.headers.get("x-test") + "/" + r.caller));
berth.route("GET /items/{id}", (r) => Response.text(201, `${r.method} ${r.path} ${r.param("id")} ${r.query}`));
berth.route("PUT /state/{key}", (r) => done(state.set(r.param("key"), r.body)));
berth.route("DELETE /state/{key}", (r) => done(state.delete(r.param("key"))));
berth.route("GET /state/{key}", (r) => {
  const item = state.get(r.param("key"));
  if (item.failure) return Response.from(item.failure);
  return item.value ? new Response(200, item.value!) : new Response(404);
});
berth.route("/dirty/{ending}", (r) => {
  state.set("dirty", r.body);
  if (r.param("ending") == "trap") throw new Error("trapped on request");
  return r.param("ending") == "refuse" ? Response.refusal(409, "refused") : Response.from(new Failure("failed on request"));
});
berth.route("/call/{app}", (r) => {
  const request = new Request("POST", "/echo", r.body);
  request.headers.add("X-Test", "inner");
  const reply = berth.invoke(r.param("app"), request);
  if (reply.failure) return Response.text(502, `error ${reply.failure!.code}`);
  return Response.text(200, `${reply.status} ${reply.headers.get("x-seen")} ${toText(reply.body)}`);
});
berth.route("/publish/{type}", (r) => done(loop.publish({ data: r.body, type: r.param("type"), subject: "s" })));
berth.route("/schedule/{name}", (r) => done(berth.schedule({ name: r.param("name"), data: r.body, dueTime: r.query })));
berth.route("/cancel/{name}", (r) => done(berth.deleteJob(r.param("name"))));

berth.subscribe(loop, () => new Failure("dropped on request", Code.Drop), { match: 'event.type == "bad"', deadLetterTopic: "dead" });
berth.subscribe(loop, (e) => {
  berth.log("got an event");
  return state.set("event", toBytes(`${e.type} ${e.subject} ${e.attempt} ${toText(e.data)}`));
});
berth.onJob("job-*", (j) => state.set("job", toBytes(`${j.name} ${j.attempt} ${toText(j.data)}`)));

berth.route("/announce", (r) => done(news.publish({ data: r.body, source: "desk", tenant: "acme", partitionKey: "p1", ttlSeconds: 3600 })));
berth.subscribe(news, (e) => {
  berth.log(`event ${e.pubsub} ${e.topic} ${e.tenant} ${e.source} ${e.metadata("partitionKey")} ${e.extension("expiration")}`);
  return null;
});
berth.route("/bare", (r) => done(bare.publish({ data: r.body, raw: true })));
berth.subscribe(bare, raw, { raw: true });
berth.subscribe(new Topic("pubsub", "recent"), raw, { latest: true });
berth.route("/stubborn/{missed}", (r) => done(berth.schedule({
  name: "stubborn", data: r.body, schedule: "@every 1h", dueTime: "1ms", ttl: "24h", repeats: 2,
  missedRuns: r.param("missed"), retry: new Retry(10, 4),
})));
berth.onJob("stubborn", (j) => {
  if (j.attempt < 5) return new Failure("not yet");
  berth.log(`job ${j.type} ${j.tenant} ${toText(j.data)} ${j.schedule} ${j.dueTime} ${j.ttl} ${j.repeats} ${j.scheduledAt}`);
  return null;
});

berth.onCheck((a) => {
  if (a.action == "burn") return new Decision(Effect.Deny, "no-burning");
  return a.roles.includes("admin") ? new Decision(Effect.Allow, "admins") : new Decision(Effect.NoOpinion);
});
berth.onFilter(() => new Filter('{"open":{"eq":true}}'));
berth.onRetry((s) => new Verdict(s.status == 503 && s.attempt < 3, 1));
berth.onTrip((s) => new Verdict(s.consecutiveFailures >= 4));
berth.onAdmit((s) => (s.target == "app/closed" ? new Verdict(false, 1000) : null));
