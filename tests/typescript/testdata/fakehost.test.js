// What only the fake host has, tried on the conformance guest.
import assert from "node:assert/strict";
import { test } from "node:test";
import { start } from "berth/testing";

test("a handler that fails leaves nothing, and hosts share nothing", async () => {
  const [host, other] = [await start(), await start()];
  assert.equal((await host.fetch("/dirty/fail", { method: "POST", body: "x" })).status, 500);
  assert.equal((await host.fetch("/dirty/refuse", { method: "POST", body: "x" })).status, 409);
  assert.equal(host.state("statestore", "dirty"), undefined);

  await host.fetch("/state/k", { method: "PUT", body: "v", tenant: "acme" });
  assert.equal(host.state("statestore", "k", { tenant: "acme" }), "v");
  assert.equal(host.state("statestore", "k"), undefined);
  assert.equal(other.state("statestore", "k", { tenant: "acme" }), undefined);
});

test("events and jobs reach their handlers", async () => {
  const host = await start();
  await host.deliver("pubsub", "loop", "data", { type: "good", subject: "s" });
  assert.equal(host.state("statestore", "event"), "good s 1 data");
  await assert.rejects(host.deliver("pubsub", "loop", "", { match: 'event.type == "bad"' }), { name: "DropError" });
  await assert.rejects(host.deliver("pubsub", "unknown"), /no handler subscribes/);

  await host.runJob("job-a", '{"type":"t","schema":"acme","data":7}');
  assert.equal(host.state("statestore", "job", { tenant: "acme" }), "job-a 1 7");
  await assert.rejects(host.runJob("stubborn"), /not yet/);

  await host.fetch("/announce", { method: "POST", body: "news" });
  const [{ data, tenant, partitionKey, ttl }] = host.published("pubsub", "news");
  assert.deepEqual([data.text(), tenant, partitionKey, ttl], ["news", "acme", "p1", 3_600_000]);
  await host.fetch("/schedule/job-b?1h", { method: "POST" });
  assert.equal(host.job("job-b").dueTime, "1h");
});

test("a peer answers a call", async () => {
  const host = await start();
  host.setPeer("shop", async (request) => new Response(await request.text(), { headers: { "x-seen": request.headers.get("x-test") } }));
  assert.equal(await (await host.fetch("/call/shop", { method: "POST", body: "hi" })).text(), "200 inner hi");
});

test("policy hooks can be asked", async () => {
  const host = await start();
  const access = { principal: { id: "u", roles: ["admin"] }, resource: { kind: "Book" }, action: "read" };
  assert.deepEqual(await host.checkHook(access), { effect: "allow", rule: "admins" });
  assert.deepEqual((await host.filterHook(access)).allow, { open: { eq: true } });
  assert.deepEqual(await host.resiliencyHook("retry", { status: 503, attempt: 1 }), { yes: true, wait: 1 });
  assert.equal(await host.resiliencyHook("admit", { target: "app/open" }), undefined);
});
