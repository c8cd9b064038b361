import type { Data } from "../abi/engine";
import { calls, ops } from "../abi/frames";
import { manifest } from "../abi/link";
import { type Payload, payload } from "../payload";
import type { PublishOptions } from "../pubsub";
import { call, next, onCommit, provide } from "./run";

/** Published is an event that a handler has committed. */
export interface Published extends PublishOptions {
  pubsub: string;
  topic: string;
  data: Payload;
}

export const published: Published[] = [];

provide(ops.publish, ({ pubsub, topic, data, contentType, metadata }, run) => {
  const given = Object.fromEntries(metadata);
  const event: Published = {
    ...{ pubsub, topic, contentType },
    data: payload(data, "the event's data"),
    id: given["cloudevent.id"],
    source: given["cloudevent.source"],
    type: given["cloudevent.type"],
    subject: given["cloudevent.subject"],
    tenant: given["cloudevent.schema"],
    partitionKey: given.partitionKey,
    ttl: Number(given.ttlInSeconds ?? 0) * 1000,
    raw: "rawPayload" in given,
  };
  return onCommit(run, () => published.push(event));
});

export interface DeliverOptions extends PublishOptions {
  /** Chooses the handler that subscribed with this very match. The fake host does not evaluate CEL. */
  match?: string;
}

export async function deliver(
  pubsub: string,
  topic: string,
  data: Data | undefined,
  options: DeliverOptions,
): Promise<void> {
  const { match = "", tenant = "", partitionKey, id = `event-${next()}` } = options;
  const subscription = manifest.subscriptions.findIndex(
    (s) => s.pubsub === pubsub && s.topic === topic && s.match === match,
  );
  if (subscription < 0) throw new Error(`no handler subscribes to ${pubsub}/${topic} with match "${match}"`);
  await call({ tenant }, calls.event, {
    ...options,
    ...{ subscription, pubsub, topic, data, id, attempt: 1 },
    time: new Date().toISOString(),
    metadata: partitionKey ? [["partitionKey", partitionKey]] : [],
  });
}
