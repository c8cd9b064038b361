import type { Data } from "./abi/engine";
import { calls, ops, turnKinds } from "./abi/frames";
import { type Awaitable, ask, handle, manifest } from "./abi/link";
import { StatusError } from "./errors";
import { type Payload, payload } from "./payload";
import { type Store, store } from "./state";

/** Alarm says when a reminder or a timer fires. */
export interface Alarm {
  /** The first firing: a time, or a duration such as "10s". */
  dueTime?: string | undefined;
  /** A duration, or "R5/PT10S" for five firings. Without one it fires once. */
  period?: string | undefined;
  /** Ends the firings: a time or a duration. */
  ttl?: string | undefined;
  data?: Data | undefined;
}

/** Actor is the one whose turn it is. Its reminders and timers change when the turn commits. */
export interface Actor {
  type: string;
  id: string;
  /** This actor's own. */
  state: Store;
  /** The id of the app that called the method. */
  caller: string;
  /** Whose actor this is, if anyone's. Its named stores, events, jobs and calls are then that tenant's. */
  tenant: string;
  /** Creates or replaces a reminder, which survives restarts. */
  setReminder(name: string, alarm: Alarm): Promise<void>;
  /** Creates or replaces a timer, which lasts while the actor is active. */
  setTimer(name: string, alarm: Alarm): Promise<void>;
  deleteReminder(name: string): Promise<void>;
  deleteTimer(name: string): Promise<void>;
}

export type ActorMethod = (actor: Actor, data: Payload) => Awaitable<Data | undefined> | Awaitable<void>;
export type AlarmHandler = (actor: Actor, name: string, data: Payload) => unknown;

export interface ActorOptions {
  /** For how many milliseconds an actor that nothing calls keeps its timers. The default is an hour. */
  idleTimeout?: number | undefined;
  /** The number of parts in the type's reminder index. It can only grow. */
  reminderPartitions?: number | undefined;
}

const methods = new Map<string, ActorMethod>();
const alarmHandlers = new Map<string, AlarmHandler>();
const turnName = (type: string, what: string | number): string => `${type}||${what}`;

const setAlarm = (kind: number) => async (name: string, alarm: Alarm) => {
  await ask(ops.alarm, { ...alarm, kind, name });
};
const deleteAlarm = (kind: number) => async (name: string) => {
  await ask(ops.alarm, { kind, name, delete: true });
};
const everyActorHas = {
  state: store(""),
  setReminder: setAlarm(turnKinds.reminder),
  setTimer: setAlarm(turnKinds.timer),
  deleteReminder: deleteAlarm(turnKinds.reminder),
  deleteTimer: deleteAlarm(turnKinds.timer),
};

handle(calls.actor, async ({ type, id, kind, name, data, caller, tenant }) => {
  const actor: Actor = { type, id, caller, tenant, ...everyActorHas };
  if (kind === turnKinds.method) {
    const given = payload(data, "the call's data", (message, options) => new StatusError(400, message, options));
    return { data: (await methods.get(turnName(type, name))?.(actor, given)) ?? undefined };
  }
  const handler = alarmHandlers.get(turnName(type, kind));
  if (!handler) throw new Error(`actor type ${type} has no handler for ${name}; use handleReminder or handleTimer`);
  await handler(actor, name, payload(data, `the data of ${name}`));
  return {};
});

/** Each actor takes one turn at a time, and each turn is one transaction. Register its handlers at the top level. */
export class ActorType {
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  #declared(): (typeof manifest.actors)[number] {
    let declared = manifest.actors.find(({ name }) => name === this.name);
    if (!declared) {
      declared = { name: this.name, methods: [], idleTimeout: 0, reminderPartitions: 0 };
      manifest.actors.push(declared);
    }
    return declared;
  }

  configure({ idleTimeout = 0, reminderPartitions = 0 }: ActorOptions): this {
    Object.assign(this.#declared(), { idleTimeout, reminderPartitions });
    return this;
  }

  handle(method: string, handler: ActorMethod): this {
    this.#declared().methods.push(method);
    methods.set(turnName(this.name, method), handler);
    return this;
  }

  /** Registers the handler for all of the type's reminders. */
  handleReminder(handler: AlarmHandler): this {
    alarmHandlers.set(turnName(this.#declared().name, turnKinds.reminder), handler);
    return this;
  }

  /** Registers the handler for all of the type's timers. */
  handleTimer(handler: AlarmHandler): this {
    alarmHandlers.set(turnName(this.#declared().name, turnKinds.timer), handler);
    return this;
  }

  /**
   * Calls an actor of any app. It acts at once and may repeat. An actor that is already in this chain of calls cannot be called again.
   * A route or an actor that works for a tenant gets that tenant's actor, but the handler of an event or a job gets the shared one unless it names a tenant.
   */
  async invoke(id: string, method: string, data?: Data, { tenant }: { tenant?: string } = {}): Promise<Payload> {
    const reply = await ask(ops.invokeActor, { type: this.name, id, name: method, data, tenant });
    return payload(reply.data, `the reply of ${this.name}.${method}`);
  }
}

export const actorType = (name: string): ActorType => new ActorType(name);
