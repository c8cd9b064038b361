// The blocks guest in AssemblyScript. Its twins in the folders beside it must answer alike.
import * as berth from "./sdk";
import { Code, Entry, Failure, Key, Lock, Page, Question, Request, Response, Retry, Store, toBytes, toText } from "./sdk";

const HOUR_MS: i64 = 3_600_000;
const state = new Store("statestore");
const key = new Key("keys", "k");
const forever = new Retry(10, -1);
const early = berth.getVar("GREETING");

function answer(failure: Failure | null, text: string = ""): Response {
  return failure ? Response.from(failure) : Response.text(200, text);
}

function there(name: string): string {
  return berth.getVar(name) === null ? "not" : "there";
}

function secret(r: Request): Response {
  const found = berth.secret("vault", r.path == "/secret" ? "password" : "other");
  return answer(found.failure, found.value);
}

function door(r: Request): Lock {
  return new Lock("lockstore", "door", r.param("owner"));
}

function show(page: Page): Response {
  return answer(page.failure, page.entries.map<string>((entry: Entry): string => entry.key + " ").join("") + "|" + page.next);
}

function query(filter: string): Response {
  return show(state.list({ prefix: "item-", filter, sort: ["-n"] }));
}

function question(r: Request, attr: string): Question {
  return { principal: "ann", roles: ["user", r.param("role")], kind: "Item", resourceAttr: attr, action: "read" };
}

berth.route("/var", () => answer(null, `early=${early!}, EMPTY is ${there("EMPTY")}, ABSENT is ${there("ABSENT")}`));
berth.route("/secret", secret);
berth.route("/forbidden-secret", secret);
berth.route("/lock/{owner}", (r) => {
  const token = door(r).acquire(HOUR_MS);
  return answer(token.failure ? token.failure : door(r).renew(HOUR_MS), `${token.value > 0}`);
});
berth.route("/unlock/{owner}", (r) => answer(door(r).unlock()));
berth.route("PUT /state/{key}", (r) => answer(state.set(r.param("key"), r.body)));
berth.route("GET /state/{key}", (r) => answer(null, toText(state.get(r.param("key")).value)));
berth.route("/list", (r) => show(state.list({ prefix: "item-", after: r.query, limit: 2 })));
berth.route("/query", (r) => query(r.text()));
berth.route("/whose", (r) => answer(null, r.tenant));
berth.route("/as/{tenant}", (r) => {
  const request = new Request("POST", "/whose");
  request.tenant = r.param("tenant");
  return berth.invoke("guest", request);
});
berth.route("/later/{status}", (r) => {
  const failure = berth.invokeLater("guest", new Request("PUT", "/state/later-" + r.param("status"), r.body), forever);
  return r.param("status") == "409" ? Response.refusal(409, "refused") : answer(failure);
});
berth.route("/fetch-later", (r) => answer(berth.fetchLater(new Request("POST", r.text(), toBytes("fetched")), forever)));
berth.route("/crypt", (r) => {
  const message = key.encrypt(r.body).value;
  const plain = key.decrypt(message);
  return answer(plain.failure, toText(message.subarray(0, 14)) + " " + toText(plain.value));
});
berth.route("/check/{role}", (r) => {
  const failure = berth.askCheck(question(r, '{"owner":"ann"}'));
  return failure && failure.code == Code.Denied ? answer(null, "false") : answer(failure, "true");
});
berth.route("/mine/{role}", (r) => {
  const filter = berth.askFilter(question(r, ""));
  return filter.failure ? answer(filter.failure) : query(filter.value);
});
berth.onJob("job-*", () => null);
berth.route("/schedule/{name}", (r) => answer(berth.schedule({ name: r.param("name"), dueTime: "1h" })));
berth.route("/forget", () => answer(berth.deleteJobs("job-")));
