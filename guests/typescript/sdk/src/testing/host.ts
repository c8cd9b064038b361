import type { Data } from "../abi/engine";
import { calls, effects } from "../abi/frames";
import { type Access, accessFrame, type Filter } from "../gatekeeper";
import { type ScheduledJob, scheduledJobOf } from "../jobs";
import { optionalJSON, type Payload, parseOptional } from "../payload";
import type { Conditions, Decision, Situation, Verdict } from "../policy";
import { mount } from "../server";
import { type ActorPeer, actorPeers, FakeActor } from "./actors";
import { type BindingMessage, type BindingOutput, deliverBinding, outputs } from "./bindings";
import { configure } from "./configuration";
import { type DeliverOptions, deliver, type Published, published } from "./events";
import { gatekeeper, locks, secrets, vars } from "./grants";
import { type FetchOptions, type Peer, peers, type Sent, sent, serveRequest } from "./http";
import { jobs, runJob } from "./jobs";
import { addKey } from "./keys";
import { type Context, call, connect } from "./run";
import { databases, type FakeDatabase } from "./sql";
import { commit, committed } from "./state";

interface Whose {
  tenant?: string;
}

const nobody = { tenant: "" };

/**
 * FakeHost runs an app's handlers under Node.js, and keeps everything in memory. Host calls cross the same frames as
 * on a real host, and a handler that fails leaves nothing. Limits, policies and the passing of time are not simulated.
 */
export class FakeHost {
  /** What src/index.ts exports. */
  readonly exports: Record<string, unknown>;

  private constructor(exports: Record<string, unknown>) {
    this.exports = exports;
  }

  static async start(
    load: () => Promise<Record<string, unknown>>,
    given: Record<string, string>,
    context: Context,
  ): Promise<FakeHost> {
    connect(context);
    for (const [name, value] of Object.entries(given)) vars.set(name, value);
    const exports = await load();
    mount(exports);
    return new FakeHost(exports);
  }

  /** Calls the app at a path, which may have a query. A handler's error comes back as status 500 with its message. */
  fetch(path: string, options: FetchOptions = {}): Promise<Response> {
    return serveRequest(path, options);
  }

  /** Hands an event to the topic's handler, and fails with what that throws. */
  deliver(pubsub: string, topic: string, data?: Data, options: DeliverOptions = {}): Promise<void> {
    return deliver(pubsub, topic, data, options);
  }

  /** Hands a payload to the job's handler, and fails with what that throws. An envelope is unwrapped. */
  runJob(name: string, payload = ""): Promise<void> {
    return runJob(name, payload);
  }

  /** Hands an event to an input binding's handler, and returns what that does. */
  deliverBinding(name: string, event: BindingMessage & { id?: string } = {}): Promise<Payload> {
    return deliverBinding(name, event);
  }

  /** Sets an item of a configuration store, or deletes it if the value is empty. It calls the handlers that watch the item. */
  configure(store: string, key: string, value: string): Promise<void> {
    return configure(store, key, value);
  }

  actor(type: string, id: string, { tenant = "" }: Whose = {}): FakeActor {
    return new FakeActor(type, id, tenant);
  }

  /** Returns a committed value. */
  state(store: string, key: string, { tenant = "" }: Whose = {}): string | undefined {
    return committed({ tenant }, store, key);
  }

  setState(store: string, key: string, value: Data, { tenant = "" }: Whose = {}): void {
    commit({ tenant }, store, key, value);
  }

  /** Returns the committed events of a topic, oldest first. */
  published(pubsub: string, topic: string): Published[] {
    return published.filter((event) => event.pubsub === pubsub && event.topic === topic);
  }

  /** Returns a job that a handler has scheduled. The fake host neither checks its schedule nor runs it. */
  job(name: string): ScheduledJob | undefined {
    const job = jobs.get(name);
    return job && scheduledJobOf(job);
  }

  /** Returns the requests that committed handlers have queued with afterCommit, in order. */
  sentAfterCommit(): Sent[] {
    return sent.map((queued) => ({ ...queued, request: queued.request.clone() }));
  }

  /** Has peer answer the calls to an app id, or the HTTP requests to a host such as "api.example.com". */
  setPeer(name: string, peer: Peer): void {
    peers.set(name, peer);
  }

  /** Has peer answer the calls to actors of a type, even one of the app's own, which otherwise answers itself. */
  setActorPeer(type: string, peer: ActorPeer): void {
    actorPeers.set(type, peer);
  }

  /** Has output answer a binding's operations, and grants it to the app. A request for after the commit reaches it once. */
  setOutput(name: string, output: BindingOutput): void {
    outputs.set(name, output);
  }

  /** Has database answer the statements for a store, and grants them to the app. */
  setDatabase(store: string, database: FakeDatabase): void {
    databases.set(store, database);
  }

  setVar(name: string, value: string): void {
    vars.set(name, value);
  }

  /** Stores a secret and grants it to the app. */
  setSecret(store: string, name: string, value: string | Record<string, string>): void {
    secrets.set(`${store}/${name}`, typeof value === "string" ? { [name]: value } : value);
  }

  /** Makes a key and grants it to the app. */
  addKey(component: string, name: string): void {
    addKey(component, name);
  }

  /** Gives a lock to an owner, taking it from any other. */
  holdLock(store: string, resource: string, owner: string): void {
    locks.set(`${store}/${resource}`, owner);
  }

  /** Has allow answer the handlers' checks. Until then, all are denied. */
  onCheck(allow: (access: Access) => boolean): void {
    gatekeeper.check = allow;
  }

  /** Has condition answer the handlers' filters. Until then, they select nothing. */
  onFilter(condition: (access: Access) => Filter): void {
    gatekeeper.filter = condition;
  }

  /** Asks the module's own check hook. */
  async checkHook(access: Access): Promise<Decision | undefined> {
    const { effect, rule } = await call(nobody, calls.check, accessFrame(access));
    return effect === effects.none ? undefined : { effect: effect === effects.allow ? "allow" : "deny", rule };
  }

  /** Asks the module's own filter hook. */
  async filterHook(access: Access): Promise<Conditions> {
    const { allow, deny } = await call(nobody, calls.filter, accessFrame(access));
    return { allow: parseOptional(allow), deny: parseOptional(deny) };
  }

  /** Asks one of the module's own resiliency hooks. */
  async resiliencyHook(hook: "retry" | "trip" | "admit", situation: Partial<Situation>): Promise<Verdict | undefined> {
    const { decided, ...verdict } = await call(nobody, calls[hook], {
      ...situation,
      params: optionalJSON(situation.params),
    });
    return decided ? verdict : undefined;
  }
}
