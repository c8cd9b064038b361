// The blocks guest in TypeScript. Its twins in the folders beside it must answer alike.
import * as berth from "berth";

const hour = 3_600_000;
const state = berth.store("statestore");
const cart = berth.actorType("Cart").configure({ idleTimeout: 2 * hour });
const settings = berth.configuration("configstore");
const [key, signer] = [berth.key("keys", "k"), berth.key("keys", "signer")];
const later = berth.afterCommit({ retry: { interval: 10, max: Infinity } });
const textOf = (bytes: Uint8Array): string => new TextDecoder().decode(bytes);

/** Registers a route that answers with text. Its one wildcard is the handler's first argument. */
function answer(pattern: string, handler: (wildcard: string, body: string, request: Request, call: berth.Call) => unknown): void {
  berth.route(pattern, async (request, call) => {
    return new Response(String((await handler(Object.values(call.params).join(), await request.text(), request, call)) ?? ""));
  });
}

const keysOf = (entries: berth.Entry[]): string => `${entries.map((entry) => `${entry.key} `).join("")}|`;
const show = (page: berth.Page): string => keysOf(page.entries) + (page.next ?? "");
const query = async (filter: berth.Filter): Promise<string> => show(await state.query({ prefix: "item-", filter, sort: ["-n"] }));
const door = (owner: string): berth.Lock => berth.lock("lockstore", "door", owner);
const access = (role: string, attr?: berth.Attributes): berth.Access => ({
  principal: { id: "ann", roles: ["user", role] },
  resource: { kind: "Item", attr },
  action: "read",
});

const early = berth.getVar("GREETING");
const there = (name: string): string => (berth.getVar(name) === undefined ? "not" : "there");
answer("/var", () => `early=${early}, EMPTY is ${there("EMPTY")}, ABSENT is ${there("ABSENT")}`);
answer("/secret", async () => (await berth.secret("vault", "password")).password);
answer("/forbidden-secret", () => berth.secret("vault", "other"));
answer("/lock/{owner}", async (owner) => {
  const token = await door(owner).acquire(hour);
  await door(owner).renew(hour);
  return token > 0;
});
answer("/unlock/{owner}", (owner) => door(owner).unlock());
answer("PUT /state/{key}", (name, body) => state.set(name, body));
answer("GET /state/{key}", async (name) => (await state.get(name))?.value.text());
answer("/list", async (_, __, { url }) => show(await state.list({ prefix: "item-", after: new URL(url).search.slice(1), limit: 2 })));
answer("/query", (_, body) => query(JSON.parse(body)));
answer("/whose", (_, __, ___, { tenant }) => tenant);
answer("/as/{tenant}", async (tenant) => (await berth.invoke("guest", "/whose", { tenant })).text());
answer("/later/{status}", async (status, body) => {
  await later.invoke("guest", `/state/later-${status}`, { method: "PUT", body });
  if (status === "409") throw new berth.StatusError(409, "refused");
});
answer("/fetch-later", (_, url) => later.fetch(url, { method: "POST", body: "fetched" }));
answer("/crypt", async (_, body) => {
  const message = await key.encrypt(body);
  return `${textOf(message.subarray(0, 14))} ${textOf(await key.decrypt(message))}`;
});
answer("/check/{role}", (role) => berth.check(access(role, { owner: "ann" })));
answer("/mine/{role}", async (role) => query(await berth.filter(access(role))));
berth.handleJob("job-*", () => {});
answer("/schedule/{name}", (name) => berth.scheduleJob({ name, dueTime: "1h", retry: { interval: 1000, max: 4 } }));
answer("/forget", () => berth.deleteJobs("job-"));

answer("/jobs", async () => {
  const job = await berth.getJob("job-2");
  return `${(await berth.listJobs("job-")).map(({ name }) => `${name} `).join("")}|${job?.dueTime} ${job?.retry?.max}`;
});
answer("/many", async () => {
  const [some, all] = [await state.getMany(["item-c", "absent", "item-a"]), [] as berth.Entry[]];
  for await (const entry of state.all("item-")) all.push(entry);
  return `${keysOf(some)}${keysOf(all)}${some[0]?.etag !== "" && some[0]?.etag === (await state.get("item-c"))?.etag}`;
});
answer("/seal", async (_, body) => {
  const utf8 = new TextEncoder();
  const sealed = await key.seal("A256GCM", body, { nonce: utf8.encode("twelve bytes"), associatedData: "context" });
  const wrapped = await key.wrap("A256GCM", utf8.encode(body), { nonce: utf8.encode("twelve other") });
  return `${sealed.key} ${textOf(await key.open("A256GCM", sealed, "context"))} ${textOf(await key.unwrap("A256GCM", wrapped))}`;
});
answer("/sign", async (_, body) => {
  const signature = await signer.sign("EdDSA", body);
  const [good, forged] = [await signer.verify("EdDSA", body, signature), await signer.verify("EdDSA", "other", signature)];
  return `${good} ${forged} ${(await signer.public("PEM")).slice(0, 26)}`;
});
answer("/output", async (_, data) => {
  const reply = await berth.binding("hook").invoke({ operation: "post", data, metadata: { path: "/now" } });
  await later.binding("hook", { operation: "post", data: "bound", metadata: { path: "/bound" } });
  return `${reply.data.text()} ${reply.metadata.statusCode}`;
});
berth.binding("clock").handle((event) => state.set("input", event.binding));
answer("/settings", async () => Object.entries(await settings.get(["colour", "absent"])).map(([name, item]) => `${name}=${item?.value}`));
settings.watch((changed) => state.set("watched", changed.colour?.value ?? ""), ["colour"]);

const last = async (actor: berth.Actor): Promise<string | undefined> => (await actor.state.get("last"))?.value.text();
const note =
  (where: string): berth.AlarmHandler =>
  async (actor, name, data) =>
    state.set(where, `${name} ${data.text()} ${await last(actor)}`);
answer("/cart/{method}", async (method, body) => (await cart.invoke("c1", method, body)).text());
cart.handle("last", last).handleReminder(note("reminder")).handleTimer(note("timer"));
cart.handle("add", async (actor, item) => {
  if (!item.text()) throw new berth.StatusError(409, "nothing to add");
  await actor.state.set("last", item.text());
  return `${actor.id} ${item.text()} ${actor.caller}`;
});
cart.handle("remind", async (actor, data) => {
  const alarm = { dueTime: "1ms", data: data.text() };
  await Promise.all([actor.setReminder("soon", alarm), actor.setTimer("tick", alarm), actor.deleteReminder("none"), actor.deleteTimer("none")]);
});
