import type { Pair } from "../abi/codec";
import { pairsOf } from "./entries";

/** Names that have been checked, with their lower case. A regular expression costs far more than a look-up. */
const knownNames = new Map<string, string>();
const knownValues = new Set<string>();
const maxKnown = 256;
const cookie = "set-cookie";

function checkName(name: unknown): string {
  const known = knownNames.get(name as string);
  if (known !== undefined) return known;
  const text = `${name}`;
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(text)) throw new TypeError(`${JSON.stringify(text)} is not a header's name`);
  if (knownNames.size < maxKnown && text.length < maxKnown) knownNames.set(text, text.toLowerCase());
  return text.toLowerCase();
}

function checkValue(value: unknown): string {
  if (knownValues.has(value as string)) return value as string;
  const text = `${value}`.trim();
  if (text.includes("\n") || text.includes("\r") || text.includes("\0")) {
    throw new TypeError("a header's value cannot have a line break or a NUL");
  }
  return text;
}

export const types = { text: "text/plain;charset=UTF-8", json: "application/json" };
for (const type of [...Object.values(types), "text/plain; charset=UTF-8", "text/html; charset=UTF-8"])
  knownValues.add(type);

export class Headers {
  /** In the order of their adding, with names in lower case. A message has few. */
  #list: Pair[] = [];

  constructor(init?: unknown) {
    if (init === undefined) return;
    if (typeof init !== "object" || init === null) throw new TypeError("headers must be an object or a list of pairs");
    if (#list in init) {
      this.#list = (init as Headers).#list.slice();
      return;
    }
    const pairs = pairsOf(init);
    for (let i = 0, pair = pairs[0]; pair; pair = pairs[++i]) {
      pair[0] = checkName(pair[0]);
      pair[1] = checkValue(pair[1]);
    }
    this.#list = pairs as Pair[];
  }

  /** Takes over pairs that need no checking. */
  static trusted(list: Pair[]): Headers {
    const headers = new Headers();
    headers.#list = list;
    return headers;
  }

  static listOf(headers: Headers): readonly Pair[] {
    return headers.#list;
  }

  append(name: string, value: string): void {
    this.#list.push([checkName(name), checkValue(value)]);
  }

  set(name: string, value: string): void {
    const pair: Pair = [checkName(name), checkValue(value)];
    this.delete(name);
    this.#list.push(pair);
  }

  delete(name: string): void {
    const key = checkName(name);
    if (this.#joined(key) !== null) this.#list = this.#list.filter((pair) => pair[0] !== key);
  }

  #joined(key: string): string | null {
    const list = this.#list;
    let joined: string | null = null;
    for (let i = 0; i < list.length; i++) {
      const pair = list[i] as Pair;
      if (pair[0] === key) joined = joined === null ? pair[1] : `${joined}${key === "cookie" ? ";" : ","} ${pair[1]}`;
    }
    return joined;
  }

  get(name: string): string | null {
    return this.#joined(checkName(name));
  }

  has(name: string): boolean {
    return this.#joined(checkName(name)) !== null;
  }

  getSetCookie(): string[] {
    return this.#list.filter((pair) => pair[0] === cookie).map((pair) => pair[1]);
  }

  /** They are sorted, and the values of a name are joined, except for cookies that are being set. */
  #combined(): Pair[] {
    const names = [...new Set(this.#list.map((pair) => pair[0]))].sort();
    return names.flatMap((name) =>
      (name === cookie ? this.getSetCookie() : [this.#joined(name) as string]).map((value): Pair => [name, value]),
    );
  }

  forEach(visit: (value: string, name: string, all: Headers) => void, thisArg?: unknown): void {
    for (const [name, value] of this.#combined()) visit.call(thisArg, value, name, this);
  }

  entries(): Iterator<Pair> {
    return this.#combined().values();
  }

  keys(): Iterator<string> {
    return this.#combined()
      .map((pair) => pair[0])
      .values();
  }

  values(): Iterator<string> {
    return this.#combined()
      .map((pair) => pair[1])
      .values();
  }

  [Symbol.iterator](): Iterator<Pair> {
    return this.entries();
  }
}
