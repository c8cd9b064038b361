// A guest with a table of its own.
import { route, sql, where } from "berth";
import { outcome } from "./observe";

const db = sql("statestore");
const insert = "INSERT INTO books VALUES ($1, $2, $3, $4)";

route("/fill", async () => {
  await db.exec("CREATE TABLE books (id bigint PRIMARY KEY, owner text, cover bytea, added timestamptz)");
  return Response.json([
    await db.exec(insert, 2n ** 60n + 1n, "ann", new Uint8Array([0, 255]), new Date(0)),
    await db.exec(insert, 2, "bo", null, null),
    await outcome(() => db.exec(insert, 2, "bo", null, null)),
  ]);
});

route("/read", async () =>
  Response.json([
    await db.query("SELECT id::text, cover, added FROM books WHERE $1", where({ owner: { eq: "ann" } })),
    await db.queryRow("SELECT id FROM books WHERE owner = $1", "bo"),
    await db.queryRow("SELECT id FROM books WHERE owner = $1", "nobody"),
  ]),
);
