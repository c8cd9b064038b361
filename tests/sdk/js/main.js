// @ts-check
// Drives a sidecar with Dapr's JavaScript SDK, as both a client and an app. It takes
// what berth run gives an app, and speaks APP_PROTOCOL in both directions.
"use strict";
const assert = require("node:assert/strict");
const { randomBytes } = require("node:crypto");
const net = require("node:net");
const { setTimeout: sleep } = require("node:timers/promises");
const { AbstractActor, ActorId, ActorProxyBuilder, CommunicationProtocolEnum, DaprServer, HttpMethod, Temporal } = require("@dapr/dapr");

/** @typedef {import("@dapr/dapr").DaprClient} Client */

const { APP_ID = "", APP_PORT, APP_PROTOCOL, DAPR_GRPC_PORT, DAPR_HTTP_PORT } = process.env;
const overGRPC = APP_PROTOCOL === "grpc";

// The SDK's HTTP server ignores serverHost, and would listen on every interface.
const listen = net.Server.prototype.listen;
net.Server.prototype.listen = /** @this {net.Server} @param {...any} args */ function (...args) {
  return Reflect.apply(listen, this, typeof args[0] === "number" ? [args[0], "127.0.0.1", ...args.filter((a) => typeof a === "function")] : args);
};

/** @type {string[]} */
const inbox = [];

/** @param {string} what @param {() => boolean | Promise<boolean>} condition */
async function until(what, condition) {
  for (const deadline = Date.now() + 60_000; !(await condition()); await sleep(10)) {
    assert.ok(Date.now() < deadline, `gave up waiting for ${what}; the app has had ${inbox}`);
  }
}

/** @param {...string} lines */
const delivered = (...lines) => until(lines.join(), () => lines.every((line) => inbox.includes(line)));

class Tally extends AbstractActor {
  /** @param {number} n */
  async add(n) {
    const [, sum] = await this.getStateManager().tryGetState("sum");
    await this.getStateManager().setState("sum", Number(sum ?? 0) + n);
    return Number(sum ?? 0) + n;
  }

  async arm() {
    const soon = Temporal.Duration.from({ seconds: 1 });
    const hourly = Temporal.Duration.from({ hours: 1 });
    await this.registerActorTimer("timer", "ring", soon, hourly, undefined, "bell");
    await this.registerActorReminder("reminder", soon, hourly, undefined, "wake");
  }

  /** @param {string} sound */
  async ring(sound) {
    inbox.push(`timer ${sound}`);
  }

  /** @param {string} data */
  async receiveReminder(data) {
    inbox.push(`reminder ${data}`);
  }
}

/** @param {Client} client */
async function useState({ state }) {
  await state.save("statestore", [{ key: "a", value: { n: 1 } }, { key: "b", value: "text" }]);
  assert.deepEqual(await state.get("statestore", "a"), { n: 1 });
  await state.transaction("statestore", [
    { operation: "upsert", request: { key: "c", value: "third" } },
    { operation: "delete", request: { key: "a" } },
  ]);
  const items = await state.getBulk("statestore", ["a", "b", "c"]);
  assert.deepEqual(items.map((item) => item.data || null), [null, "text", "third"]);
  await state.delete("statestore", "b");
  assert.equal(await state.get("statestore", "b"), "");
}

/** @param {Client} client */
async function usePubSub({ pubsub }) {
  assert.equal((await pubsub.publish("pubsub", "orders", { n: 1 })).error, undefined);
  assert.deepEqual((await pubsub.publishBulk("pubsub", "batches", [{ n: 2 }, { n: 3 }])).failedMessages, []);
  await delivered("order 1", "batch 2", "batch 3");
}

/** @param {Client} client */
async function useLocks({ lock }) {
  assert.equal((await lock.lock("lockstore", "r", "a", 600)).success, true);
  assert.equal((await lock.lock("lockstore", "r", "b", 600)).success, false);
  assert.equal((await lock.unlock("lockstore", "r", "a")).status, 0);
}

/** @param {Client} client */
async function useCrypto({ crypto }) {
  const plaintext = randomBytes(3 << 20);
  const sealed = await crypto.encrypt(plaintext, { componentName: "keys", keyName: "k", keyWrapAlgorithm: "AES" });
  assert.ok(plaintext.equals(await crypto.decrypt(sealed, { componentName: "keys" })));
}

/** @param {Client} client */
async function useActors(client) {
  const tally = new ActorProxyBuilder(Tally, client).build(new ActorId("t1"));
  assert.deepEqual([await tally.add(2), await tally.add(3)], [2, 5]);
  await tally.arm();
  await delivered("timer bell", "reminder wake");
}

/** The server behind the binding hook changes the item colour. @param {Client} client */
async function useBindingsAndConfiguration({ binding, configuration }) {
  await delivered("tick");
  const send = () => binding.send("hook", "post", { n: 1 });
  if (!overGRPC) return assert.deepEqual(await send(), { n: 1 }); // the SDK has configuration only over gRPC
  assert.equal((await configuration.get("configstore", ["colour"])).items.colour.value, "red");
  await configuration.subscribeWithKeys("configstore", ["colour"], async ({ items }) => void inbox.push(`colour ${items.colour?.value}`));
  // The SDK does not wait for its subscription to begin.
  await until("a change", async () => (await send()) && inbox.includes("colour blue"));
}

async function main() {
  const communicationProtocol = overGRPC ? CommunicationProtocolEnum.GRPC : CommunicationProtocolEnum.HTTP;
  const server = new DaprServer({
    serverHost: "127.0.0.1",
    serverPort: APP_PORT,
    communicationProtocol,
    clientOptions: { daprHost: "127.0.0.1", daprPort: overGRPC ? DAPR_GRPC_PORT : DAPR_HTTP_PORT, communicationProtocol },
  });
  await server.pubsub.subscribe("pubsub", "orders", async (order) => void inbox.push(`order ${order.n}`));
  await server.pubsub.subscribeBulk("pubsub", "batches", async (order) => void inbox.push(`batch ${order.n}`), { maxAwaitDurationMs: 50 });
  await server.invoker.listen("echo", async ({ body }) => ({ got: JSON.parse(body ?? "") }), { method: HttpMethod.POST });
  await server.binding.receive("tick", async () => void inbox.push("tick"));
  if (!overGRPC) {
    await server.actor.init();
    await server.actor.registerActor(Tally);
  }
  await server.start();
  const client = server.client;

  await useState(client);
  await usePubSub(client);
  assert.deepEqual(await client.invoker.invoke(APP_ID, "echo", HttpMethod.POST, { n: 1 }), { got: { n: 1 } });
  await useLocks(client);
  await useBindingsAndConfiguration(client);
  assert.deepEqual(await client.secret.get("vault", "password"), { password: "open sesame" });
  assert.ok("password" in (await client.secret.getBulk("vault")));
  await client.metadata.set("note", "kept");
  const about = await client.metadata.get();
  assert.deepEqual([about.id, about.extended.note], [APP_ID, "kept"]);
  assert.equal(await client.health.isHealthy(), true);
  // The SDK has cryptography only over gRPC, and hosts actors only over HTTP.
  await (overGRPC ? useCrypto(client) : useActors(client));
  console.log("all blocks work");
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
