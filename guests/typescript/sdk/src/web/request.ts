import type { Incoming } from "../runtime/invoke";
import { Body, contentOf } from "./body";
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

export class Request extends Body {
  declare readonly method: string;
  declare private target: string | Incoming;
  declare private ownSignal: AbortSignal | undefined;

  constructor(input: unknown, given?: Init | Incoming | null) {
    if (input === received) {
      const incoming = given as Incoming;
      super(incoming.body, incoming);
      this.method = incoming.method;
      this.target = incoming;
      return;
    }
    const init = (given ?? {}) as Init;
    const other = input instanceof Request ? input : undefined;
    const url = other ? other.url : new URL(input).href;
    const method = checkMethod(init.method ?? other?.method ?? "GET");
    if (init.redirect !== undefined && init.redirect !== "follow") throw new TypeError('redirect can only be "follow"');
    const [content, type] = other && (init.body ?? null) === null ? [Body.move(other)] : contentOf(init.body);
    if (content !== undefined && (method === "GET" || method === "HEAD") && (init.method || !other)) {
      throw new TypeError(`a ${method} request cannot have a body`);
    }
    super(content, new Headers(init.headers ?? other?.headers), type);
    this.method = method;
    this.target = url;
    this.ownSignal = init.signal ?? other?.ownSignal;
  }

  get url(): string {
    if (typeof this.target !== "string") this.target = this.target.url();
    return this.target;
  }

  get signal(): AbortSignal {
    this.ownSignal ??= new AbortSignal();
    return this.ownSignal;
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
