// Each building block, which must answer alike on a real host and on the fake one. /first commits before /second runs.
import * as berth from "berth";
import { observer, outcome } from "./observe";

const state = berth.store("statestore");
const keysOf = ({ entries }: berth.Page): string[] => entries.map(({ key }) => key);
const text = (bytes: Uint8Array): string => new TextDecoder().decode(bytes);
const nonce = new Uint8Array(12);
const book = (roles: string[]): berth.Access => ({ principal: { id: "u", roles }, resource: { kind: "Book", attr: { open: true } }, action: "read" });

const cart = berth.actorType("Cart").configure({ idleTimeout: 60_000 });
cart.handle("add", async (actor, item) => {
  const items = [...((await actor.state.getJSON<unknown[]>("items")) ?? []), item.json()];
  await actor.state.setJSON("items", items);
  await actor.setReminder("nag", { dueTime: "1ms", data: actor.id });
  await actor.setTimer("tick", { dueTime: "1h" });
  await actor.deleteTimer("tick");
  if (items.length > 2) throw new berth.StatusError(409, "the cart is full");
  return JSON.stringify(items);
});
cart.handleReminder((_, name, data) => state.set(name, data.text()));
berth.handleJob("job*", () => {});
berth.binding("ticker").handle(({ binding }) => state.set("ticked", binding));
berth.configuration("configstore").watch(({ colour }) => state.set("colour", `${colour?.value}`), ["colour"]);

const first = observer({
  async write() {
    await state.setJSON("t/a", { n: 3, owner: { team: "red" } });
    await state.setJSON("t/b", { n: 1, owner: { team: "blue" } }, { ttl: 3_600_000 });
    await state.setJSON("t/é", { n: "2" }, { ttl: 0 });
    await state.set("t/gone", "x".repeat(100_000));
    await state.delete("t/gone");
    await state.set("empty", new Uint8Array());
    return [await state.getJSON("t/a"), await state.getText("empty"), await state.get("t/gone"), keysOf(await state.list({ prefix: "t/" }))];
  },
  badValues: async () => [await outcome(() => state.getJSON("empty")), await outcome(() => state.setJSON("k", undefined)), await outcome(() => state.set("", "x"))],
  async schedule() {
    await berth.scheduleJob({ name: "job1", schedule: "@every 1h", data: "{}", missedRuns: "skip", retry: { interval: 5000, max: Infinity } });
    await berth.scheduleJob({ name: "job2", dueTime: "1h" });
    return outcome(() => berth.scheduleJob({ name: "job2", dueTime: "1h" }));
  },
  later: () => berth.afterCommit({ retry: { interval: 10, max: 3 } }).fetch(`${berth.getVar("SERVER")}/later`, { method: "PUT", body: "after" }),
});

const second = observer({
  etag: async () => Boolean((await state.get("t/a"))?.etag),
  many: async () => (await state.getMany(["t/b", "none", "t/a"])).map(({ key, value }) => [key, value.json()]),
  async pages() {
    const page = await state.list({ prefix: "t/", limit: 2 });
    const rest = await state.list({ prefix: "t/", after: page.next });
    const all: string[] = [];
    for await (const { key } of state.all("t/")) all.push(key);
    return [keysOf(page), keysOf(rest), rest.next, all];
  },
  async queries() {
    const filters = [
      {}, { n: { gt: 1 } }, { n: { ne: 1 } }, { "owner.team": { in: ["red", "blue"] }, n: { lte: 1 } }, { not: { n: { eq: 3 } } },
      { or: [] }, { id: { eq: "b" } }, { owner: { ne: null } }, { OR: [{ EQ: { n: "2" } }, { GTE: { n: 3 } }] }, { n: { like: 1 } }, { n: { eq: [] } },
    ];
    return Promise.all(filters.map((filter) => outcome(async () => keysOf(await state.query({ prefix: "t/", filter, sort: ["-n"] })))));
  },
  async jobs() {
    const job = await berth.getJob("job1");
    const names = (await berth.listJobs("job")).map(({ name }) => name);
    await berth.deleteJobs("job");
    return [job?.schedule, job?.data.text(), job?.missedRuns, `${job?.retry?.interval} ${job?.retry?.max}`, names, await berth.getJob("none")];
  },
  async actors() {
    const add = (item: string) => cart.invoke("c1", "add", item).then((reply) => reply.json(), (error: berth.HostError) => error.status);
    return [await add("1"), await add("not JSON"), await add("2"), await add("3")];
  },
  async locks() {
    const [mine, theirs] = [berth.lock("lockstore", "r", "me"), berth.lock("lockstore", "r", "them")];
    const token = await mine.acquire(600_000);
    const refused = [await outcome(() => theirs.acquire(1000)), await outcome(() => theirs.unlock())];
    await mine.renew(600_000);
    await mine.unlock();
    return [refused, (await theirs.acquire(1000, { wait: 1000 })) > token];
  },
  secrets: async () => [await berth.secret("secrets", "token"), await outcome(() => berth.secret("secrets", "other"))],
  vars: () => [berth.getVar("SERVER")?.startsWith("http"), berth.getVar("NONE")],
  async keys() {
    const [cards, signer] = [berth.key("keys", "cards"), berth.key("keys", "signer")];
    const sealed = await cards.seal("A256GCM", "sealed", { nonce, associatedData: "context" });
    const signature = await signer.sign("EdDSA", "signed");
    return [
      text(await cards.decrypt(await cards.encrypt("encrypted"))),
      text(await cards.open("A256GCM", sealed, "context")),
      await cards.open("A256GCM", sealed, "other").catch(() => "refused"),
      (await cards.unwrap("A256KW", await cards.wrap("A256KW", new Uint8Array(32)))).length,
      [await signer.verify("EdDSA", "signed", signature), await signer.verify("EdDSA", "other", signature)],
      (await signer.public("PEM")).split("\n")[0],
      await outcome(() => berth.key("keys", "other").encrypt("x")),
    ];
  },
  gatekeeper: async () => [await berth.check(book(["admin"])), await berth.check(book(["user"])), await berth.filter(book(["user"]))],
  async fetch() {
    const response = await fetch(`${berth.getVar("SERVER")}/hook?q=1#f`, { method: "POST", body: new URLSearchParams({ a: "b" }) });
    return [response.status, await response.text(), await outcome(() => globalThis.fetch("http://127.0.0.1:1/"))];
  },
  async bindings() {
    await berth.afterCommit().binding("hook", { operation: "post", data: "bound", metadata: { path: "/bound" } });
    const reply = await berth.binding("hook").invoke({ operation: "get", metadata: { path: "/hook" } });
    return [reply.data.text(), reply.metadata.statusCode, await outcome(() => berth.binding("other").invoke({ operation: "get" }))];
  },
  async settings() {
    const { colour, size } = await berth.configuration("configstore").get(["colour", "size"]);
    return [colour?.value, size, await state.getText("colour"), await state.getText("ticked")];
  },
  invoke: () => berth.invoke("nobody", "/x"),
});

berth.route("/first", first.fetch);
berth.route("/second", second.fetch);
for (const pattern of ["GET /r/{id}", "GET /r/new", "POST /files/{id}/{rest...}", "/tree/", "/tree/{$}"]) {
  berth.route(pattern, (_, { params }) => Response.json([pattern, params]));
}
