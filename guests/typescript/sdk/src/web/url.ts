// The host parses URLs, which is many times as fast as doing it here.
import { engine } from "../abi/engine";
import { URLSearchParams } from "./searchparams";

const partNames = [
  "href",
  "protocol",
  "username",
  "password",
  "hostname",
  "port",
  "pathname",
  "search",
  "hash",
] as const;
const schemesWithOrigin = ["http:", "https:", "ws:", "wss:", "ftp:"];

const parse = (text: unknown, base?: unknown): string[] | undefined =>
  engine.url(`${text}`, base === undefined ? base : `${base}`)?.split("\n");

function mustParse(text: unknown, base?: unknown): string[] {
  const parts = parse(text, base);
  if (!parts) throw new TypeError("Invalid URL");
  return parts;
}

export class URL {
  declare href: string;
  declare protocol: string;
  declare hostname: string;
  declare port: string;
  declare pathname: string;
  declare search: string;
  #parts: string[];
  #params: URLSearchParams | undefined;

  constructor(text: unknown, base?: unknown) {
    this.#parts = mustParse(text, base);
  }

  static canParse(text: unknown, base?: unknown): boolean {
    return parse(text, base) !== undefined;
  }

  static parse(text: unknown, base?: unknown): URL | null {
    return URL.canParse(text, base) ? new URL(text, base) : null;
  }

  static {
    partNames.forEach((name, index) => {
      Object.defineProperty(URL.prototype, name, {
        get(this: URL): string | undefined {
          return this.#parts[index];
        },
        set(this: URL, value: unknown): void {
          if (name === "href") this.#parts = mustParse(value);
          else this.#set(name, value);
          if (name === "href" || name === "search") this.#syncParams();
        },
        enumerable: true,
        configurable: true,
      });
    });
  }

  #set(part: string, value: unknown): void {
    const changed = engine.url(this.href, undefined, part, `${value}`);
    if (changed === undefined) throw new TypeError("the URL is too long");
    this.#parts = changed.split("\n");
  }

  #syncParams(): void {
    if (this.#params) URLSearchParams.follow(this.#params, this.search, (query) => this.#set("search", query));
  }

  get host(): string {
    return this.port ? `${this.hostname}:${this.port}` : this.hostname;
  }

  set host(value: string) {
    this.#set("host", value);
  }

  get origin(): string {
    if (this.protocol === "blob:" && /^https?:/.test(this.pathname)) return URL.parse(this.pathname)?.origin ?? "null";
    return schemesWithOrigin.includes(this.protocol) ? `${this.protocol}//${this.host}` : "null";
  }

  get searchParams(): URLSearchParams {
    if (!this.#params) {
      this.#params = new URLSearchParams();
      this.#syncParams();
    }
    return this.#params;
  }

  toString(): string {
    return this.href;
  }

  toJSON(): string {
    return this.href;
  }
}
