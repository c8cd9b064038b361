// Filters and sorts as docs/queries.md describes them.
import { textOf, utf8 } from "../abi/engine";
import { HostError } from "../errors";
import type { Stored } from "./state";

type Attributes = (name: string) => unknown;
type Predicate = (attribute: Attributes) => boolean;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

function malformed(why: string): never {
  throw new HostError("invalid", `the query is not valid: ${why}`);
}

/** Orders by the bytes of UTF-8, as the host does. */
export function compareText(a: string, b: string): number {
  const [x, y] = [utf8.encode(a), utf8.encode(b)];
  const at = x.findIndex((byte, i) => byte !== y[i]);
  return at < 0 ? x.length - y.length : (x[at] as number) - (y[at] ?? -1);
}

const kinds = ["undefined", "boolean", "number", "string", "object"];

function compare(a: unknown, b: unknown): number {
  if (typeof a !== typeof b || typeof a === "object" || a === undefined)
    return kinds.indexOf(typeof a) - kinds.indexOf(typeof b);
  return typeof a === "string" ? compareText(a, b as string) : Number(a) - Number(b);
}

function find(value: unknown, name: string): unknown {
  if (!isObject(value)) return undefined;
  if (Object.hasOwn(value, name)) return value[name] ?? undefined;
  const dot = name.indexOf(".");
  return dot < 0 ? undefined : find(value[name.slice(0, dot)], name.slice(dot + 1));
}

function attributesOf({ key, value }: Stored, prefix: string): Attributes {
  let document: unknown;
  try {
    document = JSON.parse(textOf(value));
  } catch {
    // It has no attributes but its id.
  }
  return (name) => find(document, name) ?? (name === "id" ? key.slice(prefix.length) : undefined);
}

const orders = new Map<string, (order: number) => boolean>([
  ["lt", (order) => order < 0],
  ["lte", (order) => order <= 0],
  ["gt", (order) => order > 0],
  ["gte", (order) => order >= 0],
]);

const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : malformed("and, or and in take a list"));

function comparison(name: string, operator: string, operand: unknown): Predicate {
  if (operator === "ne" && operand === null) return (attribute) => attribute(name) !== undefined;
  const wanted = operator === "in" ? listOf(operand) : [operand];
  if (wanted.some((value) => typeof value === "object"))
    malformed("an attribute can be compared only with a string, a number or a boolean");
  const ordered = orders.get(operator);
  if (ordered)
    return (attribute) => typeof attribute(name) === typeof operand && ordered(compare(attribute(name), operand));
  if (!["eq", "ne", "in"].includes(operator)) malformed(`"${operator}" is not an operator`);
  return (attribute) => attribute(name) !== undefined && wanted.includes(attribute(name)) === (operator !== "ne");
}

const membersOf = (value: unknown): [string, unknown][] =>
  isObject(value) ? Object.entries(value) : malformed("a filter must be an object");

const all =
  (predicates: Predicate[]): Predicate =>
  (attribute) =>
    predicates.every((holds) => holds(attribute));

function member(name: string, value: unknown): Predicate {
  if (name === "and" || name === "AND") return all(listOf(value).map(compile));
  if (name === "or" || name === "OR" || name === "not") {
    const operands = (name === "not" ? [value] : listOf(value)).map(compile);
    return (attribute) => operands.some((holds) => holds(attribute)) !== (name === "not");
  }
  const members = membersOf(value);
  if (!members.length) malformed(`"${name}" is not an attribute with an operator`);
  if (/^(?:N?EQ|[LG]TE?|IN)$/.test(name)) {
    return all(
      members.map(([attribute, operand]) => comparison(attribute, name === "NEQ" ? "ne" : name.toLowerCase(), operand)),
    );
  }
  return all(members.map(([operator, operand]) => comparison(name, operator, operand)));
}

const compile = (filter: unknown): Predicate => all(membersOf(filter).map(([name, value]) => member(name, value)));

/** Takes entries in the order of their keys. */
export function select(entries: Stored[], prefix: string, filter: unknown, sort: string[]): Stored[] {
  const holds = compile(filter);
  const order = (a: Attributes, b: Attributes, name: string): number =>
    name.startsWith("-") ? order(b, a, name.slice(1)) : compare(a(name), b(name));
  return entries
    .map((entry) => ({ entry, attribute: attributesOf(entry, prefix) }))
    .filter(({ attribute }) => holds(attribute))
    .sort((a, b) => sort.reduce((found, name) => found || order(a.attribute, b.attribute, name), 0))
    .map(({ entry }) => entry);
}
