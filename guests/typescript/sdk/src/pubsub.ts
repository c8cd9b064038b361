import type { Pair } from "./abi/codec";
import type { Data } from "./abi/engine";
import { calls, ops } from "./abi/frames";
import { ask, handle, manifest } from "./abi/link";
import { DropError } from "./errors";
import { type Payload, payload, toJSON } from "./payload";

/** TopicEvent is a CloudEvent. */
export interface TopicEvent {
  pubsub: string;
  topic: string;
  id: string;
  source: string;
  type: string;
  subject: string;
  /** In RFC 3339. */
  time: string;
  contentType: string;
  /** What the publisher sent. If `json()` fails it throws a DropError, since no retry would mend that. */
  data: Payload;
  /** Counts the deliveries of this event, from 1. */
  attempt: number;
  /** The event's "schema". Each tenant has its own state. */
  tenant: string;
  /** The attributes that have no field of their own, such as "correlationid". */
  extensions: Record<string, string>;
  /** What travels beside the event, such as "partitionKey". */
  metadata: Record<string, string>;
}

/** Its effects commit together with the acknowledgement, once, however often the event arrives. Any error but a DropError has the event delivered again. */
export type EventHandler = (event: TopicEvent) => unknown;

export interface SubscribeOptions {
  /** A CEL condition such as `event.type == "refund"`. Of a topic's handlers, the first that matches gets the event, or else the one without a match. */
  match?: string | undefined;
  /** Takes the events that fail or are dropped. */
  deadLetterTopic?: string | undefined;
  /** Skips the events that were published before the app first subscribed. */
  latest?: boolean | undefined;
  /** Takes messages that are not CloudEvents. */
  raw?: boolean | undefined;
}

/** The host fills in what is left out. */
export interface PublishOptions {
  /** The default is text/plain. With application/cloudevents+json, the data is a whole CloudEvent. */
  contentType?: string | undefined;
  id?: string | undefined;
  source?: string | undefined;
  type?: string | undefined;
  subject?: string | undefined;
  /** Events that share it are handled in order. */
  partitionKey?: string | undefined;
  /** Whose event it is. The default is the handler's own tenant. */
  tenant?: string | undefined;
  /** Milliseconds after which the event is dropped, if it has not been handled. */
  ttl?: number | undefined;
  /** Sends the data with no CloudEvent around it. */
  raw?: boolean | undefined;
}

const subscribers: EventHandler[] = [];

handle(calls.event, async ({ subscription, data, extensions, metadata, ...attributes }) => {
  await subscribers[subscription]?.({
    ...attributes,
    data: payload(data, "the event's data", (message, options) => new DropError(message, options)),
    extensions: Object.fromEntries(extensions),
    metadata: Object.fromEntries(metadata),
  });
  return {};
});

const given = (values: Record<string, string | false | undefined>): Pair[] =>
  Object.entries(values).filter((pair): pair is Pair => Boolean(pair[1]));

export class Topic {
  readonly pubsub: string;
  readonly name: string;

  constructor(pubsub: string, name: string) {
    this.pubsub = pubsub;
    this.name = name;
  }

  /** Registers a handler for the topic's events. Call it at the top level. */
  subscribe(handler: EventHandler, { match = "", deadLetterTopic = "", latest, raw }: SubscribeOptions = {}): void {
    const metadata = given({ startFrom: latest && "latest", rawPayload: raw && "true" });
    manifest.subscriptions.push({ pubsub: this.pubsub, topic: this.name, match, deadLetterTopic, metadata });
    subscribers.push(handler);
  }

  /** Sends an event when the handler commits. */
  async publish(data: Data, options: PublishOptions = {}): Promise<void> {
    const { contentType, ttl = 0 } = options;
    const metadata = given({
      "cloudevent.id": options.id,
      "cloudevent.source": options.source,
      "cloudevent.type": options.type,
      "cloudevent.subject": options.subject,
      "cloudevent.schema": options.tenant,
      partitionKey: options.partitionKey,
      ttlInSeconds: ttl > 0 && `${Math.ceil(ttl / 1000)}`,
      rawPayload: options.raw && "true",
    });
    await ask(ops.publish, { pubsub: this.pubsub, topic: this.name, contentType, data, metadata });
  }

  async publishJSON(value: unknown, options?: PublishOptions): Promise<void> {
    await this.publish(toJSON(value), { contentType: "application/json", ...options });
  }
}

/** Returns a topic of a pub/sub component. */
export const topic = (pubsub: string, name: string): Topic => new Topic(pubsub, name);
