// The fake host's transactions. Each host has its own copy of these modules, and so of their variables.
import { type Frame, Writer } from "../abi/codec";
import type { Bytes } from "../abi/engine";
import { type Exchange, failure } from "../abi/frames";
import { type Answer, type Awaitable, codeNumber, failureOf, link, serverOf } from "../abi/link";
import { errorCodes, HostError } from "../errors";

/** Owner is whose state a handler sees: the app's, a tenant's or an actor's. */
export interface Owner {
  tenant: string;
  actor?: string;
  /** The handler is a route's or an actor's, whose calls are its tenant's too. */
  called?: boolean;
}

/** Run is what a handler has done so far. */
export interface Run extends Owner {
  effects: (() => void)[];
  /** By the key's place, or the job's name: the new value, or undefined once it is deleted. */
  written: Map<string, Bytes | undefined>;
  jobChanges: Map<string, boolean>;
  /** The run whose call has led to this one. */
  outer: Run | undefined;
  ended: boolean;
}

/** Context is Node's AsyncLocalStorage, which tells whose work a host call is. */
export interface Context {
  run<T>(run: Run, work: () => T): T;
  getStore(): Run | undefined;
}

let context: Context;
let serial = 0;

/** Counts ETags, event ids and fencing tokens. */
export const next = (): number => ++serial;

const operations = new Map<number, (request: Bytes) => Answer | Promise<Answer>>();

const written = <In>(frame: Frame<In, unknown>, value: In): Bytes => {
  const { bytes, length } = frame.encode(new Writer(), value);
  return bytes.slice(0, length);
};

function refusal(thrown: unknown): Answer {
  if (!(thrown instanceof HostError)) throw thrown; // such as a failed assertion in a peer
  const { code, message, status } = thrown;
  return { frame: written(failure, { code: codeNumber(code), message, status }), failed: true };
}

type Operation<In, Out> = Exchange<Frame<never, In>, Frame<Out, unknown>>;

/** Has serve answer one kind of host call, even outside a handler. */
export function provideAnytime<In, Out>(
  op: Operation<In, Out>,
  serve: (request: In) => NoInfer<Out> | Promise<NoInfer<Out>>,
): void {
  const answer = (reply: Out): Answer => ({ frame: written(op.reply, reply), failed: false });
  operations.set(op.code, (request) => {
    try {
      const reply = serve(op.request.decode(request));
      return reply instanceof Promise ? reply.then(answer, refusal) : answer(reply);
    } catch (thrown) {
      return refusal(thrown);
    }
  });
}

export function provide<In, Out>(
  op: Operation<In, Out>,
  serve: (request: In, run: Run) => NoInfer<Out> | Promise<NoInfer<Out>>,
): void {
  provideAnytime(op, (request) => {
    const run = context.getStore();
    if (!run) throw new HostError("denied", "only a handler can call the host, not start-up code");
    if (run.ended) throw new HostError("denied", "the handler has ended, and a real host would have dropped this work");
    return serve(request, run);
  });
}

/** Holds an effect back until the handler has succeeded, and returns the empty reply. */
export function onCommit(run: Run, effect: () => void): Record<string, never> {
  run.effects.push(effect);
  return {};
}

export function connect(given: Context): void {
  context = given;
  link.send = (op, { bytes, length }) =>
    operations.get(op)?.(bytes.slice(0, length)) ??
    refusal(new HostError("unsupported", `the fake host has no operation ${op}`));
}

let lastTurn: Promise<unknown> = Promise.resolve();

/** Runs a handler, and commits its effects if it succeeds and they stand. Calls that a test makes at once take turns. */
export function transact<T>(
  owner: Owner,
  handler: () => Awaitable<T>,
  stands: (result: T) => boolean = () => true,
): Promise<T> {
  const outer = context.getStore();
  const run: Run = { ...owner, effects: [], written: new Map(), jobChanges: new Map(), outer, ended: false };
  const turn = async (): Promise<T> => {
    try {
      const result = await context.run(run, handler);
      await new Promise((resolve) => setTimeout(resolve)); // as on a host, the work that is ready runs first
      if (stands(result)) for (const effect of run.effects) effect();
      return result;
    } finally {
      run.ended = true;
    }
  };
  if (outer && !outer.ended) return turn();
  const result = lastTurn.then(turn);
  lastTurn = result.catch(() => {});
  return result;
}

/** Makes a call through its frames. It fails with what the handler threw. */
export function call<In, Out>(
  owner: Owner,
  kind: Exchange<Frame<In, unknown>, Frame<never, Out>>,
  request: NoInfer<In>,
): Promise<Out> {
  return transact(owner, async () => {
    const server = serverOf(kind.code);
    if (!server) throw new Error(`the app does not handle call ${kind.code}`);
    const { bytes, length } = (await server(written(kind.request, request)))(new Writer());
    return kind.reply.decode(bytes.slice(0, length));
  });
}

/** Returns a handler's error as another handler would get it. */
export function passedOn(thrown: unknown): HostError {
  const { code = 1, message = "", status } = failureOf(thrown);
  return new HostError(errorCodes[code - 1] ?? "failed", message, status);
}

/** Returns the tenant of a call that a handler makes. */
export function tenantOfCall(run: Run, named: string): string {
  if (named && run.tenant && named !== run.tenant) {
    throw new HostError("denied", `a handler that works for tenant "${run.tenant}" cannot name tenant "${named}"`);
  }
  return named || (run.called ? run.tenant : "");
}
