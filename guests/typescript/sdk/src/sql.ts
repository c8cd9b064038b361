import { textOf } from "./abi/engine";
import { ops } from "./abi/frames";
import { ask } from "./abi/link";
import type { Filter } from "./gatekeeper";
import { toJSON } from "./payload";

export type Row = Record<string, unknown>;

/**
 * Database is the app's own tables in PostgreSQL. Its statements commit together with the handler's state, events and acknowledgement.
 * Arguments and rows pass as JSON, so select a bigint that may be over 2^53 as text. Nothing checks that a row is a T.
 */
export interface Database {
  /** Runs a statement, and returns how many rows it changed. One that fails changes nothing, and the handler may go on. */
  exec(statement: string, ...args: unknown[]): Promise<number>;
  query<T = Row>(statement: string, ...args: unknown[]): Promise<T[]>;
  /** Returns the first row alone. */
  queryRow<T = Row>(statement: string, ...args: unknown[]): Promise<T | undefined>;
}

/** No JSON that a caller sends can pass for one. */
class Where {
  readonly filter: Filter;

  constructor(filter: Filter) {
    this.filter = filter;
  }
}

/** Returns an argument that stands for a condition: what `filter` gave, over columns that have its attributes' names. */
export const where = (filter: Filter): object => new Where(filter);

function argumentOf(value: unknown): { value: string; filter?: boolean } {
  if (value instanceof Where) return { value: toJSON(value.filter), filter: true };
  if (typeof value === "bigint") return { value: `${value}` };
  if (!(value instanceof Uint8Array)) return { value: toJSON(value) };
  return { value: toJSON(btoa(Array.from(value, (byte) => String.fromCharCode(byte)).join(""))) };
}

/** The name is that of a state store on PostgreSQL. It needs a grant. */
export function sql(store: string): Database {
  const run = (statement: string, args: unknown[]) => ask(ops.sql, { store, statement, args: args.map(argumentOf) });
  const query = async <T>(statement: string, ...args: unknown[]): Promise<T[]> =>
    JSON.parse(textOf((await run(statement, args)).rows) || "[]");
  return {
    query,
    exec: async (statement, ...args) => (await run(statement, args)).count,
    queryRow: async <T>(statement: string, ...args: unknown[]) => (await query<T>(statement, ...args))[0],
  };
}
