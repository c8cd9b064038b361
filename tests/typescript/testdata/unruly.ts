// A guest that fails in each way that it can. Tests find a line by the comment at its end.
import { route, store } from "berth";

const state = store("statestore");
let calls = 0;
const sleep = (milliseconds: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, milliseconds));

function recurse(depth: number): number {
  return recurse(depth + 1) + 1; // recursion
}

const failures: Record<string, () => unknown> = {
  throw() {
    throw new RangeError("thrown on request"); // throw
  },
  async rejection() {
    await sleep(1);
    void Promise.reject(new Error("nobody catches this")); // rejection
  },
  timer() {
    setTimeout(() => JSON.parse("{")); // timer
    return sleep(5);
  },
  host: () => state.get("a||b"), // host
  async loop() {
    await null;
    try {
      for (let i = 0; ; i++) calls = i % 2;
    } catch {}
  },
  spin() {
    while (true) {}
  },
  clock() {
    while (Date.now() > 0) {}
  },
  async microtasks() {
    for (;;) await null;
  },
  executor: () =>
    new Promise(function executor() {
      for (;;) calls = -calls;
    }),
  regexp: () => /^(a+)+$/.test(`${"a".repeat(64)}b`),
  memory() {
    const hoard: Uint8Array[] = [];
    try {
      for (;;) hoard.push(new Uint8Array(1 << 16)); // memory
    } catch {}
  },
  recursion: () => recurse(0),
  sleep: () => sleep(3_600_000),
  hang: () => new Promise(() => {}),
};

route("/fail/{how}", async (_, { params }) => {
  await state.set("dirty", "x");
  await failures[`${params.how}`]?.();
  return new Response("survived");
});

route("/keys", async () => Response.json((await state.list()).entries.map(({ key }) => key)));

// Work that one call leaves for the next to set off.
const gate = Promise.withResolvers<void>();
const leftovers: Record<string, () => unknown> = {
  timer: () => setTimeout(() => state.set("leaked", "timer"), 1),
  interval: () => setInterval(() => state.set("leaked", "interval"), 1),
  sleeper: () => sleep(1).then(() => state.set("leaked", "sleeper")),
  promise: () => gate.promise.then(() => state.set("leaked", "promise")),
  async await() {
    await gate.promise;
    await state.set("leaked", "await");
  },
};
setInterval(() => state.set("leaked", "top level"), 1);

route("/leave/{what}", (_, { params }) => {
  leftovers[`${params.what}`]?.();
  return new Response();
});

route("/open", async () => {
  gate.resolve();
  await sleep(20);
  return new Response();
});

route("/count", async () => {
  // None of these is work that could go on later.
  await sleep(1).then(() => Promise.reject(new Error("caught"))).catch(() => {});
  clearTimeout(setTimeout(() => {}, 1000));
  AbortSignal.timeout(60_000);
  return Response.json(++calls);
});

route("/random", () => Response.json([`${Math.random()}`, crypto.randomUUID()]));
