// The handlers with no framework, as the Go guest has them.
import { route } from "berth";
import { price } from "./price";

route("/empty", () => new Response());
route("/echo", async (request) => new Response(await request.text()));
route("/price", async (request) => Response.json(price(await request.json())));
