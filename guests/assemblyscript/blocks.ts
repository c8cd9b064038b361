// State, events and jobs. The numbers are the ABI's tags.
import { Failure, Op, Reader, Writer, call } from "./frame";

/** Writes a line to the host's log. */
export function log(message: string): void {
  call(Op.Log, new Writer().text(2, message));
}

/** What a read gave. The value is null if the key is absent, or the read failed. */
export class Item {
  constructor(public value: Uint8Array | null, public failure: Failure | null) {}
}

/** With a filter or a sort it is a query of JSON values, which reads up to 5,000 keys. */
export class Query {
  prefix: string = "";
  /** The next of the page before. */
  after: string = "";
  /** For a listing, 0 is 100 and the most is 1,000. */
  limit: i32 = 0;
  /** JSON such as {"owner":{"eq":"ann"}}. */
  filter: string = "";
  /** Attributes, each after a "-" to descend. */
  sort: string[] = [];
}

export class Entry {
  constructor(public key: string, public value: Uint8Array, public etag: string) {}
}

/** Some of a store's keys. Next is "" at the end. */
export class Page {
  constructor(public entries: Entry[], public next: string, public failure: Failure | null) {}
}

function entryOf(frame: Reader): Entry {
  return new Entry(frame.text(1), frame.bytes(2), frame.text(3));
}

/** A state store, by its component name. */
export class Store {
  constructor(public name: string) {}

  /** Reads a key. It sees this handler's own writes. */
  get(key: string): Item {
    const reply = call(Op.StateGet, this.key(key));
    return new Item(reply.int(1) ? reply.bytes(2) : null, reply.failure);
  }

  /** Writes a key. A TTL of 0 leaves its expiry as it is, and -1 removes it. */
  set(key: string, value: Uint8Array, ttlSeconds: i64 = 0): Failure | null {
    return call(Op.StateWrite, this.key(key).bytes(3, value).int(5, ttlSeconds)).failure;
  }

  delete(key: string): Failure | null {
    return call(Op.StateWrite, this.key(key).int(4, 1)).failure;
  }

  /** Lists keys in order. It sees this handler's own writes. */
  list(query: Query): Page {
    const frame = this.key(query.prefix).text(3, query.after).int(4, query.limit).text(5, query.filter).texts(6, query.sort);
    const reply = call(query.filter.length || query.sort.length ? Op.Query : Op.List, frame);
    return new Page(reply.all(1).map<Entry>((entry: Uint8Array): Entry => entryOf(new Reader(entry))), reply.text(2), reply.failure);
  }

  private key(key: string): Writer {
    return new Writer().text(1, this.name).text(2, key);
  }
}

/** An event to publish. The host fills in what is left out. */
export class Message {
  data: Uint8Array | null = null;
  contentType: string = "";
  id: string = "";
  source: string = "";
  type: string = "";
  subject: string = "";
  /** Events that share it are handled in order. */
  partitionKey: string = "";
  /** Whose event it is. By default it is the handler's own tenant. */
  tenant: string = "";
  /** Drops the event if it has not been handled in that time. 0 is no limit. */
  ttlSeconds: i32 = 0;
  /** Sends the data with no CloudEvent around it. */
  raw: bool = false;
}

/** A topic of a pub/sub component. */
export class Topic {
  constructor(public pubsub: string, public name: string) {}

  /** Sends an event when the handler commits. */
  publish(message: Message): Failure | null {
    const frame = new Writer().text(1, this.pubsub).text(2, this.name).text(3, message.contentType).bytes(4, message.data);
    frame.pair(5, "cloudevent.id", message.id).pair(5, "cloudevent.type", message.type);
    frame.pair(5, "cloudevent.subject", message.subject).pair(5, "partitionKey", message.partitionKey);
    frame.pair(5, "cloudevent.source", message.source).pair(5, "cloudevent.schema", message.tenant);
    if (message.ttlSeconds > 0) frame.pair(5, "ttlInSeconds", message.ttlSeconds.toString());
    if (message.raw) frame.pair(5, "rawPayload", "true");
    return call(Op.Publish, frame).failure;
  }
}

/** A CloudEvent. */
export class Event {
  constructor(private frame: Reader) {}

  get pubsub(): string { return this.frame.text(2); }
  get topic(): string { return this.frame.text(3); }
  get id(): string { return this.frame.text(4); }
  get source(): string { return this.frame.text(5); }
  get type(): string { return this.frame.text(6); }
  get subject(): string { return this.frame.text(7); }
  get time(): string { return this.frame.text(8); }
  get contentType(): string { return this.frame.text(9); }
  /** What the publisher sent, if anything. */
  get data(): Uint8Array | null { return this.frame.optional(10); }
  /** Counts the deliveries of this event, from 1. */
  get attempt(): i64 { return this.frame.int(13); }
  /** The event's schema. Each tenant has its own state. */
  get tenant(): string { return this.frame.text(14); }

  /** Returns an attribute that has no property of its own, such as "correlationid". */
  extension(name: string): string {
    return this.frame.pair(11, name);
  }

  /** Returns a value that travels beside the event, such as "partitionKey". */
  metadata(name: string): string {
    return this.frame.pair(12, name);
  }
}

/** One attempt at a run of a job. */
export class Job {
  constructor(private frame: Reader) {}

  get name(): string { return this.frame.text(2); }
  /** The payload or, if that is an envelope, its data. */
  get data(): Uint8Array { return this.frame.bytes(3); }
  /** The envelope's type. */
  get type(): string { return this.frame.text(4); }
  /** The envelope's schema. Each tenant has its own state. */
  get tenant(): string { return this.frame.text(5); }
  /** The same in each attempt at a run. */
  get runId(): string { return this.frame.text(6); }
  /** From 1. */
  get attempt(): i64 { return this.frame.int(7); }
  /** When the run was due, in RFC 3339. */
  get scheduledAt(): string { return this.frame.text(8); }
  /** This and the rest are as the job was given them. */
  get schedule(): string { return this.frame.text(9); }
  get dueTime(): string { return this.frame.text(10); }
  get ttl(): string { return this.frame.text(11); }
  get repeats(): i64 { return this.frame.int(12); }
}

/** A job's failure policy. A negative max is no limit on the number of retries. */
export class Retry {
  constructor(public intervalMs: i64, public max: i64) {}
}

/** A job needs a schedule, a due time or both. They are written as in the HTTP API. */
export class JobSpec {
  name: string = "";
  data: Uint8Array | null = null;
  schedule: string = "";
  dueTime: string = "";
  ttl: string = "";
  /** The number of runs, or 0 for no limit. */
  repeats: i64 = 0;
  overwrite: bool = false;
  /** "once" (the default), "skip" or "all". */
  missedRuns: string = "";
  /** Null is three retries, a second apart. */
  retry: Retry | null = null;
}

/** Creates a job when the handler commits. */
export function schedule(job: JobSpec): Failure | null {
  const frame = new Writer().text(1, job.name).bytes(2, job.data).text(3, job.schedule).text(4, job.dueTime);
  frame.text(5, job.ttl).int(6, job.repeats).int(7, i64(job.overwrite)).text(8, job.missedRuns);
  const retry = job.retry;
  if (retry) frame.text(9, "constant").int(10, retry.intervalMs).int(11, retry.max);
  return call(Op.JobSchedule, frame).failure;
}

/** Deletes a job, if there is one, when the handler commits. */
export function deleteJob(name: string): Failure | null {
  return call(Op.JobDelete, new Writer().text(1, name)).failure;
}

/** Deletes each job whose name starts with the prefix, when the handler commits. */
export function deleteJobs(prefix: string): Failure | null {
  return call(Op.JobDelete, new Writer().text(1, prefix).int(2, 1)).failure;
}
