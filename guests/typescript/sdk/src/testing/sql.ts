import { ops } from "../abi/frames";
import type { Awaitable } from "../abi/link";
import { HostError } from "../errors";
import { parseOptional, toJSON } from "../payload";
import type { Row } from "../sql";
import { provide } from "./run";

/** FakeDatabase stands in for the app's tables, since the fake host runs no SQL. It returns a value for each row that a statement returns or changes. */
export type FakeDatabase = (statement: string, args: unknown[]) => Awaitable<Row[]>;

export const databases = new Map<string, FakeDatabase>();

provide(ops.sql, async ({ store, statement, args }) => {
  const database = databases.get(store);
  if (!database) throw new HostError("denied", `SQL on ${store} is not granted: add it with setDatabase`);
  const rows = await database(
    statement,
    args.map(({ value }) => parseOptional(value)),
  );
  return { rows: toJSON(rows), count: rows.length };
});
