import { Body, contentOf, type Unread } from "./body";
import { AbortSignal } from "./events";
import { Headers } from "./headers";
import { streamOf } from "./streams";
import { URL } from "./url";

/** Stands for the URL of a request that has come from the host. */
export const received = Symbol("received");

interface Init {
  method?: string;
  headers?: unknown;
  body?: unknown;
  signal?: AbortSignal | null;
  redirect?: string;
}

function checkMethod(method: unknown): string {
  const text = `${method}`;
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(text)) throw new TypeError(`${JSON.stringify(text)} is not a method`);
  return /^(?:delete|get|head|options|post|put)$/i.test(text) ? text.toUpperCase() : text;
}

/** Head is what a request has beside its headers and its body. */
export interface Head {
  readonly method: string;
  readonly url: string;
  signal?: AbortSignal | undefined;
}

function partsOf(input: unknown, init: Init) {
  const other = input instanceof Request ? input : undefined;
  const url = other ? other.url : new URL(input).href;
  const method = checkMethod(init.method ?? other?.method ?? "GET");
  if (init.redirect !== undefined && init.redirect !== "follow") throw new TypeError('redirect can only be "follow"');
  const [content, type] = other && (init.body ?? null) === null ? [Body.move(other)] : contentOf(init.body);
  if (content !== undefined && (method === "GET" || method === "HEAD") && (init.method || !other)) {
    throw new TypeError(`a ${method} request cannot have a body`);
  }
  const head: Head = { method, url, signal: init.signal ?? other?.signal };
  return { head, content, type, headers: new Headers(init.headers ?? other?.headers) };
}

export class Request extends Body {
  readonly #head: Head;

  constructor(input: unknown, given?: Init | (Unread & Head) | null) {
    const made = input === received ? undefined : partsOf(input, (given ?? {}) as Init);
    super(made ? made.content : (given as Unread), made ? made.headers : (given as Unread), made?.type);
    this.#head = made ? made.head : (given as Head);
  }

  get method(): string {
    return this.#head.method;
  }

  get url(): string {
    return this.#head.url;
  }

  get signal(): AbortSignal {
    this.#head.signal ??= new AbortSignal();
    return this.#head.signal;
  }

  get redirect(): string {
    return "follow";
  }

  clone(): Request {
    const content = Body.share(this);
    // As a stream it brings no Content-Type of its own.
    return new Request(this, { body: typeof content === "string" ? streamOf(content) : content });
  }
}
