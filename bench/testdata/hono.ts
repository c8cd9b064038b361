// The app that both Berth and workerd run. The benchmark makes each of its thousand copies different.
import { Hono } from "hono";
import { price } from "./price";

export default new Hono()
  .get("/name", (c) => c.text("app-0000"))
  .post("/echo", async (c) => c.text(await c.req.text()))
  .post("/price", async (c) => c.json(price(await c.req.json())));
