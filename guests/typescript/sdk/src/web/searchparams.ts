import { textOf } from "../abi/engine";
import { Entries, pairsOf } from "./entries";

/** Unlike decodeURIComponent, it takes stray percent signs and bad UTF-8. */
const decode = (text: string): string =>
  text
    .replaceAll("+", " ")
    .replace(/(?:%[\da-f]{2})+/gi, (run) =>
      textOf(Uint8Array.from(run.slice(1).split("%"), (digits) => Number.parseInt(digits, 16))),
    );

const encode = (text: string): string =>
  encodeURIComponent(text).replace(/%20|[!'()~]/g, (found) =>
    found === "%20" ? "+" : `%${found.charCodeAt(0).toString(16).toUpperCase()}`,
  );

const wellFormed = (text: unknown): string => `${text}`.toWellFormed();

export function parseQuery(query: string): [string, string][] {
  return query
    .split("&")
    .filter(Boolean)
    .map((pair) => {
      const at = pair.indexOf("=");
      return at < 0 ? [decode(pair), ""] : [decode(pair.slice(0, at)), decode(pair.slice(at + 1))];
    });
}

export class URLSearchParams extends Entries<string> {
  #onChange: ((query: string) => void) | undefined;

  constructor(init: unknown = "") {
    super();
    if (typeof init === "object" && init !== null) {
      this.replace(pairsOf(init).map(([name, value]) => [wellFormed(name), wellFormed(value)]));
    } else {
      this.replace(parseQuery(wellFormed(init).replace(/^\?/, "")));
    }
  }

  /** Makes them those of a URL. */
  static follow(params: URLSearchParams, search: string, onChange: (query: string) => void): void {
    params.replace(parseQuery(search.slice(1)));
    params.#onChange = onChange;
  }

  protected convert(value: unknown): string {
    return wellFormed(value);
  }

  protected override changed(): void {
    this.#onChange?.(this.toString());
  }

  get size(): number {
    return [...this].length;
  }

  sort(): void {
    this.replace([...this].sort(([a], [b]) => (a < b ? -1 : Number(a > b))));
    this.changed();
  }

  override toString(): string {
    return Array.from(this, ([name, value]) => `${encode(wellFormed(name))}=${encode(value)}`).join("&");
  }
}
