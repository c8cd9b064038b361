import { get, post, send } from "./api.js";
import { el } from "./dom.js";
import { badge, bytes, card, field, form, heading, table } from "./parts.js";

/** @typedef {{version: string, refused?: string, policies: {name: string, form: string, source: string, size: number}[]}} Listing */
/** @typedef {{actions: Record<string, string>, rules: Record<string, string>}} Decisions */

/** @type {Decisions | undefined} */
let decided;
/** The resources that each action is allowed on, as JSON. @type {string[][]} */
let filters = [];

/** @param {FormData} data */
async function check(data) {
  [decided, filters] = [undefined, []];
  /** @param {string} name */
  const text = (name) => JSON.stringify(String(data.get(name)).trim());
  /** @param {string} name */
  const items = (name) => String(data.get(name)).split(",").map((item) => item.trim()).filter(Boolean);
  /** @param {string} name */
  const list = (name) => JSON.stringify(items(name));
  /** Attributes go as they were typed, since parsing would round large numbers. @param {string} whose */
  const attributes = (whose) => {
    const typed = String(data.get(`${whose}Attr`)).trim() || "{}";
    try {
      JSON.parse(typed);
    } catch (error) {
      throw new Error(`The ${whose}'s attributes are not JSON: ${/** @type {Error} */ (error).message}`);
    }
    return typed;
  };
  const principal = `{"id": ${text("principal")}, "roles": ${list("roles")}, "attr": ${attributes("principal")}}`;
  /** @type {{results: Decisions[]}} */
  const { results } = await post("/apps/-/api/v1.0/gatekeeper/check?explain", `{
    "principal": ${principal},
    "resources": [{"resource": {"kind": ${text("kind")}, "id": ${text("resource")}, "attr": ${attributes("resource")}}, "actions": ${list("actions")}}]}`);
  [decided] = results;
  for (const action of items("actions")) {
    const body = `{"principal": ${principal}, "resource": {"kind": ${text("kind")}}, "action": ${JSON.stringify(action)}}`;
    filters.push([action, await send("/apps/-/api/v1.0/gatekeeper/filter", { method: "POST", body }).then((reply) => reply.text(), String)]);
  }
}

/** @param {string} label @param {string} name */
const jsonField = (label, name) => el("label", {}, label, el("textarea", { name, rows: 3, placeholder: "{}", spellcheck: "false" }));

export async function policies() {
  /** @type {Listing} */
  const listing = await get("/policies");
  const playground = form({ label: "Check" }, check,
    field("Principal", { name: "principal", value: "alice" }), field("Roles, with commas", { name: "roles", value: "user", required: false }),
    jsonField("The principal's attributes", "principalAttr"),
    field("Resource kind", { name: "kind" }), field("Resource id", { name: "resource", value: "1" }),
    jsonField("The resource's attributes", "resourceAttr"),
    el("label", { class: "wide" }, "Actions, with commas", el("input", { name: "actions", value: "read, update, delete", required: true })));
  const decisions = Object.entries(decided?.actions ?? {}).map(([action, effect]) => [action, badge(effect.replace("EFFECT_", "")), decided?.rules[action]]);
  const files = listing.policies.map((file) => [file.name, file.form, file.source, bytes(file.size)]);
  return [
    heading("Policies"),
    el("div", { class: "columns" },
      card("Playground", playground),
      card("Decision", table(["Action", "Effect", "Rule"], decisions, "Describe an access, and check it against the policies in force."))),
    ...(filters.length > 0 ? [card("Filters", table(["Action", "Allowed on"], filters.map(([action, filter]) => [action, el("code", {}, filter)]), ""))] : []),
    card("In force", table(["File", "Form", "Source", "#Size"], files, "There are no policies, so every check is denied."), el("code", { class: "faint" }, listing.version)),
    ...(listing.refused ? [el("p", { class: "problem" }, `A later change is not in force: ${listing.refused}`)] : []),
  ];
}
