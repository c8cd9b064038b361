import { type Bytes, type Data, textOf, utf8 } from "../abi/engine";
import { ops } from "../abi/frames";
import { HostError } from "../errors";
import { parseOptional } from "../payload";
import { compareText, select } from "./query";
import { next, type Owner, onCommit, provide, type Run } from "./run";

export interface Stored {
  key: string;
  value: Bytes;
  etag: string;
}

const stored = new Map<string, Omit<Stored, "key">>();

/** The store with no name is the actor's own. */
const placeOf = (owner: Owner, store: string, key: string): string =>
  `${owner.tenant}||${store}||${store ? "" : owner.actor}||${key}`;

export function committed(owner: Owner, store: string, key: string): string | undefined {
  const found = stored.get(placeOf(owner, store, key));
  return found && textOf(found.value);
}

export function commit(owner: Owner, store: string, key: string, value: Data | undefined): void {
  const place = placeOf(owner, store, key);
  if (value === undefined) stored.delete(place);
  else stored.set(place, { value: typeof value === "string" ? utf8.encode(value) : value.slice(), etag: `${next()}` });
}

function checkKey(key: string): void {
  if (!key || key.includes("||")) throw new HostError("invalid", `key "${key}" is empty or contains ||`);
}

/** Returns a key as the handler sees it, in a list that is empty if it is absent. */
function read(run: Run, store: string, key: string): Stored[] {
  checkKey(key);
  const place = placeOf(run, store, key);
  const value = run.written.get(place);
  const found = run.written.has(place) ? value && { value, etag: "" } : stored.get(place);
  return found ? [{ key, ...found }] : [];
}

function entriesOf(run: Run, store: string, prefix: string): Stored[] {
  const base = placeOf(run, store, "");
  return [...new Set([...stored.keys(), ...run.written.keys()])]
    .filter((place) => place.startsWith(base + prefix))
    .sort(compareText)
    .flatMap((place) => read(run, store, place.slice(base.length)));
}

// These are a real host's.
const limits = { page: 100, maxPage: 1000, maxResults: 10_000, maxScanned: 5000 };

provide(ops.get, ({ store, key }, run) => {
  const [entry] = read(run, store, key);
  return { ...entry, found: Boolean(entry) };
});

provide(ops.getMany, ({ store, keys }, run) => ({ entries: keys.flatMap((key) => read(run, store, key)) }));

provide(ops.write, (write, run) => {
  checkKey(write.key);
  const value = write.delete ? undefined : (write.value ?? new Uint8Array());
  run.written.set(placeOf(run, write.store, write.key), value);
  return onCommit(run, () => commit(run, write.store, write.key, value));
});

provide(ops.list, ({ store, prefix, after, limit }, run) => {
  if (limit < 0 || limit > limits.maxPage)
    throw new HostError("invalid", `a page has from 1 to ${limits.maxPage} keys`);
  const rest = entriesOf(run, store, prefix).filter(({ key }) => compareText(key, after) > 0);
  const entries = rest.slice(0, limit || limits.page);
  return { entries, next: entries.length < rest.length ? entries.at(-1)?.key : "" };
});

provide(ops.query, ({ store, prefix, after, limit, filter, sort }, run) => {
  const all = entriesOf(run, store, prefix);
  if (sort.length && all.length > limits.maxScanned)
    throw new HostError("limit", `a sorted query may read ${limits.maxScanned} keys`);
  if (!/^\d*$/.test(after)) throw new HostError("invalid", "the query's token is not one that it gave");
  const found = select(all, prefix, parseOptional(filter) ?? {}, sort);
  const end = Number(after) + (limit || limits.maxResults);
  return { entries: found.slice(Number(after), end), next: end < found.length ? `${end}` : "" };
});
