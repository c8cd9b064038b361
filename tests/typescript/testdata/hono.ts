// Hono and zod, as their own documentation uses them.
import { type Call, store } from "berth";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { getSignedCookie, setSignedCookie } from "hono/cookie";
import { cors } from "hono/cors";
import { etag } from "hono/etag";
import { HTTPException } from "hono/http-exception";
import { jwt, sign } from "hono/jwt";
import { logger } from "hono/logger";
import { secureHeaders } from "hono/secure-headers";
import { streamText } from "hono/streaming";
import { timeout } from "hono/timeout";
import { validator } from "hono/validator";
import { z } from "zod";

const Order = z.object({ item: z.string().min(1), quantity: z.number().int().positive(), email: z.email(), site: z.url().optional() });
const state = store("statestore");
const app = new Hono<{ Bindings: Call }>();

app.use(logger(), cors(), secureHeaders(), timeout(60_000));

app.post(
  "/orders/:id",
  bodyLimit({ maxSize: 1024 }),
  validator("json", (body, c) => {
    const parsed = Order.safeParse(body);
    return parsed.success ? parsed.data : c.json(z.flattenError(parsed.error).fieldErrors, 400);
  }),
  async (c) => {
    await state.setJSON(c.req.param("id"), c.req.valid("json"));
    if (c.req.query("then") === "throw") throw new Error("thrown in Hono"); // hono
    if (c.req.query("then") === "rollback") c.env.rollback();
    return c.json({ id: c.req.param("id"), caller: c.env.caller }, 201);
  },
);
app.get("/orders/:id", etag(), async (c) => {
  const order = await state.getJSON<z.infer<typeof Order>>(c.req.param("id"));
  if (!order) throw new HTTPException(404, { message: "no such order" });
  return c.json(order);
});
app.post("/upload", async (c) => {
  const { note, file } = await c.req.parseBody();
  return c.text(file instanceof File ? `${note} ${file.name} ${await file.text()}` : `${note}`);
});
app.get("/signin", async (c) => {
  await setSignedCookie(c, "user", "ann", "secret");
  return c.text(await sign({ sub: "ann" }, "secret"));
});
app.get("/me", jwt({ secret: "secret", alg: "HS256" }), async (c) => c.json([c.get("jwtPayload"), await getSignedCookie(c, "secret", "user")]));
app.get("/stream", (c) =>
  streamText(c, async (stream) => {
    await stream.write("one ");
    await stream.sleep(1);
    await stream.write("two");
  }),
);
app.get("/later", (c) => {
  c.executionCtx.waitUntil(new Promise((resolve) => setTimeout(resolve, 1)).then(() => state.setJSON("later", 1)));
  return c.text(c.req.url);
});

export default app;
