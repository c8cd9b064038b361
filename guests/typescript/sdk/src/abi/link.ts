// Carries frames between the SDK and its host: the real one in a module, and the fake one under Node.js.
import { DropError, type ErrorCode, errorCodes, HostError, statusOf } from "../errors";
import { type Frame, type Input, type Output, Writer } from "./codec";
import type { Bytes, Data } from "./engine";
import { calls, type Exchange, failure } from "./frames";

export type Awaitable<T> = T | PromiseLike<T>;

export interface Answer {
  frame: Bytes;
  /** The frame is an Error. */
  failed: boolean;
}

interface Link {
  /** Only the fake host answers later. It must take what it needs of the frame before it returns. */
  send(op: number, frame: Writer): Answer | Promise<Answer>;
  bodyOf(message: Request | Response): Data | undefined | Promise<Data>;
}

export const link: Link = {
  send() {
    throw new Error("there is no host; in a test, load the handlers with start() from berth/testing");
  },
  bodyOf: async (message) => new Uint8Array(await message.arrayBuffer()),
};

type Operation<In, Out> = Exchange<Frame<In, unknown>, Frame<never, Out>>;

const outgoing = new Writer();

function open<Out>(reply: Frame<never, Out>, { frame, failed }: Answer): Out {
  if (!failed) return reply.decode(frame);
  const { code, message, status } = failure.decode(frame);
  throw new HostError(errorCodes[code - 1] ?? "failed", message, status);
}

/** Asks the host to do something. A real one has done it by the time this returns, so an error has its caller's stack. */
export function ask<In, Out>(op: Operation<In, Out>, request: NoInfer<In>): Out | Promise<Out> {
  const answer = link.send(op.code, op.request.encode(outgoing.reset(), request));
  return answer instanceof Promise ? answer.then((given) => open(op.reply, given)) : open(op.reply, answer);
}

/** Is ask for logs and vars, which even the fake host answers at once. */
export const askNow = ask as <In, Out>(op: Operation<In, Out>, request: NoInfer<In>) => Out;

/** What the guest has declared so far. */
export const manifest: Output<typeof calls.describe.reply> = {
  routes: [],
  subscriptions: [],
  jobs: [],
  actors: [],
  bindings: [],
  watches: [],
  hooks: [],
};

/** Serves a call, and returns what writes its reply. */
type Server = (request: Bytes) => Promise<(to: Writer) => Writer>;

const servers = new Map<number, Server>();

export function handle<In, Out>(
  call: Exchange<Frame<never, In>, Frame<Out, unknown>>,
  serve: (request: In) => Awaitable<NoInfer<Out>>,
): void {
  servers.set(call.code, async (request) => {
    const reply = await serve(call.request.decode(request));
    return (to) => call.reply.encode(to, reply);
  });
}

handle(calls.describe, () => manifest);

export const serverOf = (call: number): Server | undefined => servers.get(call);

export const codeNumber = (code: ErrorCode): number => errorCodes.indexOf(code) + 1;

/** Returns the Error frame for what a handler threw. The codes of host calls would describe this call, so they are not passed on. */
export function failureOf(thrown: unknown): Input<typeof failure> {
  return {
    code: codeNumber(thrown instanceof DropError ? "drop" : "failed"),
    message: thrown instanceof Error ? thrown.message || thrown.name : String(thrown),
    status: statusOf(thrown),
  };
}
