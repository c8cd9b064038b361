import type { Output } from "../abi/codec";
import type { Data } from "../abi/engine";
import { calls, ops } from "../abi/frames";
import { type Awaitable, manifest } from "../abi/link";
import { HostError } from "../errors";
import { type Payload, payload } from "../payload";
import { call, next, onCommit, passedOn, provide } from "./run";

export interface BindingMessage {
  data?: Data;
  metadata?: Record<string, string>;
  contentType?: string;
}

/** BindingOutput stands in for an output binding. */
export type BindingOutput = (request: {
  operation: string;
  data: Payload;
  metadata: Record<string, string>;
}) => Awaitable<BindingMessage | undefined>;

export const outputs = new Map<string, BindingOutput>();

function prepare({
  name,
  operation,
  data,
  metadata,
}: Output<typeof ops.binding.request>): () => ReturnType<BindingOutput> {
  const output = outputs.get(name);
  if (!output) throw new HostError("denied", `binding ${name} is not granted: add it with setOutput`);
  return () => output({ operation, data: payload(data, "the request's data"), metadata: Object.fromEntries(metadata) });
}

const frameOf = <T extends BindingMessage>(message: T) => ({
  ...message,
  metadata: Object.entries(message.metadata ?? {}),
});

provide(ops.binding, async (request) => {
  const carryOut = prepare(request);
  try {
    return frameOf((await carryOut()) ?? {});
  } catch (thrown) {
    throw passedOn(thrown);
  }
});

provide(ops.bindingLater, (request, run) =>
  onCommit(run, prepare({ ...request, metadata: [["Idempotency-Key", `${next()}`], ...request.metadata] })),
);

export async function deliverBinding(name: string, event: BindingMessage & { id?: string }): Promise<Payload> {
  const handler = manifest.bindings.indexOf(name);
  if (handler < 0) throw new Error(`no handler takes binding ${name}`);
  return payload(
    (await call({ tenant: "" }, calls.binding, { ...frameOf(event), name, handler })).data,
    "the handler's reply",
  );
}
