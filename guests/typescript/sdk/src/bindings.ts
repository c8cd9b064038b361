import type { Input } from "./abi/codec";
import type { Data } from "./abi/engine";
import { calls, ops } from "./abi/frames";
import { type Awaitable, ask, handle, manifest } from "./abi/link";
import { DropError } from "./errors";
import { type Payload, payload } from "./payload";

export interface BindingReply {
  data: Payload;
  metadata: Record<string, string>;
  contentType: string;
}

/** BindingEvent is an event of an input binding. If its data's `json()` fails, that throws a DropError. */
export interface BindingEvent extends BindingReply {
  binding: string;
  /** The same in each delivery of the event, whose effects then happen once. It is empty if the source has none. */
  id: string;
}

/** What it returns goes to a source that takes an answer. Any error but a DropError leaves the event to its source. */
export type BindingHandler = (event: BindingEvent) => Awaitable<Data | undefined> | Awaitable<void>;

/** BindingRequest is one operation on an output binding. */
export interface BindingRequest {
  /** One of those that the binding's type has, such as "create" or "get". */
  operation: string;
  data?: Data | undefined;
  metadata?: Record<string, string> | undefined;
}

/** Binding is a component that joins the app to an outside system. */
export interface Binding {
  /** Registers the handler of an input binding. Call it at the top level. */
  handle(handler: BindingHandler): void;
  /** Carries out an operation at once, and so again if the handler runs again. It needs a grant. */
  invoke(request: BindingRequest): Promise<BindingReply>;
}

const handlers: BindingHandler[] = [];

handle(calls.binding, async ({ handler, name, id, data, metadata, contentType }) => {
  const given = payload(data, "the event's data", (message, options) => new DropError(message, options));
  const event = { binding: name, id, data: given, metadata: Object.fromEntries(metadata), contentType };
  return { data: (await handlers[handler]?.(event)) ?? undefined };
});

export function bindingFrame(
  name: string,
  { operation, data, metadata = {} }: BindingRequest,
): Input<typeof ops.binding.request> {
  return { name, operation, data, metadata: Object.entries(metadata) };
}

export const binding = (name: string): Binding => ({
  handle(handler) {
    manifest.bindings.push(name);
    handlers.push(handler);
  },
  async invoke(request) {
    const { data, metadata, contentType } = await ask(ops.binding, bindingFrame(name, request));
    return { data: payload(data, `the reply of binding ${name}`), metadata: Object.fromEntries(metadata), contentType };
  },
});
