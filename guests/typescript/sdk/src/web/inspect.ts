const maxDepth = 4;
const maxItems = 100;

function listed<T>(items: Iterable<T>, show: (item: T) => string): string {
  const shown: string[] = [];
  for (const item of items) {
    if (shown.length === maxItems) return ` ${shown.join(", ")}, ... `;
    shown.push(show(item));
  }
  return shown.length ? ` ${shown.join(", ")} ` : "";
}

/** Shows a value on one line, unless it is an error. Outer holds the objects that it is inside. */
function inspect(value: unknown, outer: unknown[] = []): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return `[Function ${value.name || "(anonymous)"}]`;
  if (typeof value !== "object" || value === null) return String(value);
  if (outer.includes(value)) return "[Circular]";
  const kind: string = Reflect.get(value, Symbol.toStringTag) ?? value.constructor?.name ?? "Object";
  if (outer.length > maxDepth) return `[${kind}]`;
  const inner = (item: unknown): string => inspect(item, [...outer, value]);

  if (value instanceof Error) {
    const cause = value.cause === undefined ? "" : `\nCaused by: ${inner(value.cause)}`;
    return `${value.name}: ${value.message}\n${value.stack ?? ""}`.trimEnd() + cause;
  }
  if (value instanceof Date) return Number.isNaN(+value) ? "Invalid Date" : value.toISOString();
  if (value instanceof RegExp || value instanceof URL) return `${value}`;
  if (value instanceof Request) return `Request { ${value.method} ${value.url} }`;
  if (Array.isArray(value)) return `[${listed(value, inner)}]`;
  if (value instanceof Map) return `Map {${listed(value, ([key, item]) => `${inner(key)} => ${inner(item)}`)}}`;
  // Showing an iterator would use it up.
  if (Symbol.iterator in value && !("next" in value)) return `${kind} [${listed(value as Iterable<unknown>, inner)}]`;
  const members = listed(Object.entries(value), ([name, item]) => `${name}: ${inner(item)}`);
  return `${kind === "Object" ? "" : `${kind} `}{${members}}`;
}

const plainly = (value: unknown): string => (typeof value === "string" ? value : inspect(value));

const specifiers: Record<string, (value: unknown) => string> = {
  s: plainly,
  d: (value) => (typeof value === "bigint" ? `${value}n` : `${Number(value)}`),
  i: (value) => `${Number.parseInt(String(value), 10)}`,
  f: (value) => `${Number.parseFloat(String(value))}`,
  o: inspect,
  O: inspect,
  j: inspect,
  c: () => "",
};

/** Joins the arguments of console.log. */
export function format([first, ...rest]: unknown[]): string {
  if (typeof first !== "string" || !rest.length)
    return (first === undefined && !rest.length ? [] : [first, ...rest]).map(plainly).join(" ");
  const filled = first.replace(/%([%sdifoOjc])/g, (whole, letter: string) => {
    if (letter === "%") return "%";
    return rest.length ? (specifiers[letter] ?? plainly)(rest.shift()) : whole;
  });
  return [filled, ...rest].map(plainly).join(" ");
}
