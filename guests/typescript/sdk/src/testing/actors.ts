import { type Data, textOf } from "../abi/engine";
import { calls, ops, turnKinds } from "../abi/frames";
import { type Awaitable, manifest } from "../abi/link";
import type { Alarm } from "../actors";
import { HostError } from "../errors";
import { type Payload, payload } from "../payload";
import { call, type Owner, onCommit, passedOn, provide, type Run, tenantOfCall } from "./run";
import { committed } from "./state";

/** ActorPeer plays the actors of one type. */
export type ActorPeer = (id: string, method: string, data: Payload) => Awaitable<Data | undefined>;

export const actorPeers = new Map<string, ActorPeer>();
const alarms = new Map<string, Alarm>();
const alarmName = (owner: Owner, kind: number, name: string): string =>
  `${owner.tenant}||${owner.actor}||${kind}||${name}`;

const hasMethod = (type: string, method: string): boolean =>
  manifest.actors.some(({ name, methods }) => name === type && methods.includes(method));

/** FakeActor is one of the app's actors. A turn that fails rejects with what its handler threw. */
export class FakeActor {
  readonly #named: { type: string; id: string; tenant: string };
  readonly #owner: Owner;

  constructor(type: string, id: string, tenant: string) {
    this.#named = { type, id, tenant };
    this.#owner = { tenant, actor: `${type}||${id}`, called: true };
  }

  async invoke(method: string, data?: Data): Promise<Payload> {
    if (!hasMethod(this.#named.type, method)) throw new Error(`actor type ${this.#named.type} has no method ${method}`);
    const reply = await call(this.#owner, calls.actor, { ...this.#named, name: method, data });
    return payload(reply.data, "the actor's reply");
  }

  /** Returns a committed value of the actor's. */
  state(key: string): string | undefined {
    return committed(this.#owner, "", key);
  }

  reminder(name: string): Alarm | undefined {
    return alarms.get(alarmName(this.#owner, turnKinds.reminder, name));
  }

  timer(name: string): Alarm | undefined {
    return alarms.get(alarmName(this.#owner, turnKinds.timer, name));
  }

  /** The reminder stays set. */
  fireReminder(name: string): Promise<void> {
    return this.#fire(turnKinds.reminder, name);
  }

  /** The timer stays set. */
  fireTimer(name: string): Promise<void> {
    return this.#fire(turnKinds.timer, name);
  }

  async #fire(kind: number, name: string): Promise<void> {
    const alarm = alarms.get(alarmName(this.#owner, kind, name));
    if (!alarm) throw new Error(`actor ${this.#named.type}/${this.#named.id} has not set "${name}"`);
    await call(this.#owner, calls.actor, { ...this.#named, kind, name, data: alarm.data });
  }
}

const inChain = (run: Run | undefined, actor: string, tenant: string): boolean =>
  run !== undefined && ((run.actor === actor && run.tenant === tenant) || inChain(run.outer, actor, tenant));

provide(ops.invokeActor, async ({ type, id, name, data, ...turn }, run) => {
  const tenant = tenantOfCall(run, turn.tenant);
  const peer = actorPeers.get(type);
  if (!peer && !hasMethod(type, name))
    throw new HostError("not-found", `nothing answers for ${type}.${name}: add it with setActorPeer`);
  if (!peer && inChain(run, `${type}||${id}`, tenant)) {
    throw new HostError("failed", `actor ${type}/${id} is called from its own turn, and a wasm actor is not reentrant`);
  }
  try {
    if (peer) return { data: await peer(id, name, payload(data, "the call's data")) };
    return { data: (await new FakeActor(type, id, tenant).invoke(name, data)).bytes };
  } catch (thrown) {
    throw passedOn(thrown);
  }
});

provide(ops.alarm, ({ kind, name, delete: deleted, data, ...times }, run) => {
  if (!run.actor) throw new HostError("invalid", "only an actor can set a reminder or a timer");
  const key = alarmName(run, kind, name);
  return onCommit(run, () => (deleted ? alarms.delete(key) : alarms.set(key, { ...times, data: textOf(data) })));
});
