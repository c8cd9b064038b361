/** Entries is a list of names with values, as URLSearchParams and FormData both are. */
export abstract class Entries<Value> {
  #list: [string, Value][] = [];

  protected abstract convert(value: unknown, fileName?: string): Value;

  protected changed(): void {}

  protected replace(list: [string, Value][]): void {
    this.#list = list;
  }

  append(name: string, value: unknown, fileName?: string): void {
    this.#list.push([`${name}`, this.convert(value, fileName)]);
    this.changed();
  }

  set(name: string, value: unknown, fileName?: string): void {
    const entry: [string, Value] = [`${name}`, this.convert(value, fileName)];
    const first = this.#list.findIndex(([have]) => have === entry[0]);
    this.#list = this.#list.filter(([have]) => have !== entry[0]);
    this.#list.splice(first < 0 ? this.#list.length : first, 0, entry);
    this.changed();
  }

  delete(name: string, value?: string): void {
    this.#list = this.#list.filter((entry) => !matches(entry, name, value));
    this.changed();
  }

  has(name: string, value?: string): boolean {
    return this.#list.some((entry) => matches(entry, name, value));
  }

  get(name: string): Value | null {
    return this.#list.find((entry) => matches(entry, name))?.[1] ?? null;
  }

  getAll(name: string): Value[] {
    return this.#list.filter((entry) => matches(entry, name)).map((entry) => entry[1]);
  }

  forEach(visit: (value: Value, name: string, all: this) => void, thisArg?: unknown): void {
    for (const [name, value] of this) visit.call(thisArg, value, name, this);
  }

  *entries(): Generator<[string, Value], void> {
    for (let i = 0; i < this.#list.length; i++) yield [...(this.#list[i] as [string, Value])];
  }

  *keys(): Generator<string, void> {
    for (const [name] of this) yield name;
  }

  *values(): Generator<Value, void> {
    for (const [, value] of this) yield value;
  }

  [Symbol.iterator](): Generator<[string, Value], void> {
    return this.entries();
  }
}

const matches = (entry: [string, unknown], name: string, value?: string): boolean =>
  entry[0] === `${name}` && (value === undefined || entry[1] === `${value}`);

/** Reads what the constructors of Headers and URLSearchParams take. */
export function pairsOf(init: object): [unknown, unknown][] {
  if (!(Symbol.iterator in init)) return Object.entries(init);
  return Array.from(init as Iterable<Iterable<unknown>>, (item) => {
    const pair = [...item];
    if (pair.length !== 2 || typeof item === "string") throw new TypeError("each item must be a name with a value");
    return pair as [unknown, unknown];
  });
}
