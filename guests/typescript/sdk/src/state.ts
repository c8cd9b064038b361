import type { Output } from "./abi/codec";
import type { Data } from "./abi/engine";
import { ops, type page } from "./abi/frames";
import { ask } from "./abi/link";
import type { Filter } from "./gatekeeper";
import { optionalJSON, type Payload, payload, toJSON } from "./payload";

/** Entry is a key with its value. */
export interface Entry {
  key: string;
  value: Payload;
  /** The one that the HTTP API shows. Handlers need none for their own safety: the host checks every key that they read. */
  etag: string;
}

/** Page is some of a store's keys. `next` is undefined at the end, and is otherwise the `after` of the next call. */
export interface Page {
  entries: Entry[];
  next: string | undefined;
}

export interface ListOptions {
  prefix?: string | undefined;
  after?: string | undefined;
  /** The default is 100, and the most is 1,000. */
  limit?: number | undefined;
}

export interface Query extends ListOptions {
  /** A condition such as `{ owner: { eq: "ann" } }`, which is also what `filter` returns. */
  filter?: Filter | undefined;
  /** Names attributes, each after a "-" to sort descending. Without it the order is that of the keys. */
  sort?: string[] | undefined;
}

export interface SetOptions {
  /** Milliseconds until the key expires, rounded up to a second. With 0 it never does. Left out, any expiry stays as it is. */
  ttl?: number | undefined;
}

const entryOf = ({ key, value, etag }: Output<typeof page>["entries"][number]): Entry => ({
  key,
  value: payload(value, `key "${key}"`),
  etag,
});

const pageOf = ({ entries, next }: Output<typeof page>): Page => ({
  entries: entries.map(entryOf),
  next: next || undefined,
});

/** Store is a state store. Reads see the handler's own writes, which take effect when it commits. */
export class Store {
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  async get(key: string): Promise<Entry | undefined> {
    const { found, value, etag } = await ask(ops.get, { store: this.name, key });
    return found ? entryOf({ key, value, etag }) : undefined;
  }

  async getText(key: string): Promise<string | undefined> {
    return (await this.get(key))?.value.text();
  }

  /** Nothing checks that the JSON is a T. */
  async getJSON<T = unknown>(key: string): Promise<T | undefined> {
    return (await this.get(key))?.value.json<T>();
  }

  /** Reads keys side by side, and returns those that are there, in the order given. */
  async getMany(keys: string[]): Promise<Entry[]> {
    return pageOf(await ask(ops.getMany, { store: this.name, keys })).entries;
  }

  async set(key: string, value: Data, { ttl }: SetOptions = {}): Promise<void> {
    if (value === undefined) throw new TypeError(`the value for key "${key}" is undefined`);
    const ttlSeconds = ttl === undefined ? 0 : ttl <= 0 ? -1 : ttl / 1000;
    await ask(ops.write, { store: this.name, key, value, ttlSeconds });
  }

  async setJSON(key: string, value: unknown, options?: SetOptions): Promise<void> {
    await this.set(key, toJSON(value), options);
  }

  async delete(key: string): Promise<void> {
    await ask(ops.write, { store: this.name, key, delete: true });
  }

  /** Lists keys in order. If one enters or leaves the part that was listed before the handler commits, the handler runs again. */
  async list({ prefix, after, limit }: ListOptions = {}): Promise<Page> {
    return pageOf(await ask(ops.list, { store: this.name, prefix, after, limit }));
  }

  /** Lists every key that has the prefix. */
  async *all(prefix = ""): AsyncGenerator<Entry, void> {
    for (let after: string | undefined = ""; after !== undefined; ) {
      const page: Page = await this.list({ prefix, after });
      yield* page.entries;
      after = page.next;
    }
  }

  /** Reads up to 5,000 keys and returns those that match. To sort, it must read all that have the prefix. Otherwise a page may be short before the end. */
  async query(query: Query): Promise<Page> {
    return pageOf(await ask(ops.query, { ...query, store: this.name, filter: optionalJSON(query.filter) }));
  }
}

/** Returns the state store that is the component of that name. */
export const store = (name: string): Store => new Store(name);
