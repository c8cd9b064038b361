// A guest whose top level sees the outside, and so must run again in each instance.
import { getVar } from "berth";

const drawn = [`${Math.random()}`, crypto.randomUUID(), getVar("NAME")];

export default { fetch: () => Response.json(drawn) };
