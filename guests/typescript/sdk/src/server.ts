import type { Input, Pair } from "./abi/codec";
import type { response } from "./abi/frames";
import { type Awaitable, manifest } from "./abi/link";
import { statusOf } from "./errors";
import type { Principal } from "./gatekeeper";

/** Call is what the host knows of a request. In Hono it is `c.env`. */
export interface Call {
  /** The id of the app that made the call. The host vouches for it. */
  readonly caller: string;
  /** Whose call this is, if anyone's. The handler's state, events, jobs and calls are then that tenant's. */
  readonly tenant: string;
  /** The wildcards of a route's pattern, decoded. */
  readonly params: Record<string, string>;
  /** Whom the bearer token names, with its claims as attr. There is one only if the request came through the ingress, and the host verified its token. */
  readonly principal: Principal | undefined;
  /** Discards the handler's effects, whatever it answers. */
  rollback(): void;
  /** Makes some work a part of this call: the commit and the reply wait for it, and fail with it. */
  waitUntil(work: PromiseLike<unknown>): void;
}

/** Throwing discards a handler's effects, and answers 500 unless it is a StatusError. A status of 500 or more also discards them. */
export type Handler = (request: Request, call: Call) => Awaitable<Response>;

/** App is the default export of src/index.ts. It gets the requests that no route takes. */
export interface App {
  fetch: Handler;
}

// Frameworks that are made for workers look for waitUntil in a third argument.
const routes: ((request: Request, call: Call, context: Call) => Awaitable<Response>)[] = [];

/** Registers a handler for a pattern of Go's ServeMux, such as "POST /orders/{id}". The host matches it, and answers 404 and 405 itself. */
export function route(pattern: string, handler: Handler): void {
  manifest.routes.push(pattern);
  routes.push(handler);
}

/** Routes the remaining requests to a module's default export, if it has one. */
export function mount({ default: app }: { default?: Partial<App> }): void {
  if (app === undefined) return;
  if (typeof app?.fetch !== "function") throw new TypeError("the default export must have a method fetch(request)");
  route("/", app.fetch.bind(app));
}

/** RunningCall is what the real host's calls and the fake one's share. */
export abstract class RunningCall implements Call {
  abstract readonly caller: string;
  abstract readonly tenant: string;
  abstract readonly params: Record<string, string>;
  declare rolledBack?: boolean;
  declare awaited?: PromiseLike<unknown>[];

  protected abstract header(name: string): string | undefined;

  get principal(): Principal | undefined {
    const verified = this.header("berth-principal");
    if (verified === undefined) return undefined;
    const principal: Principal = JSON.parse(verified);
    return { ...principal, roles: principal.roles ?? [] };
  }

  rollback(): void {
    this.rolledBack = true;
  }

  waitUntil(work: PromiseLike<unknown>): void {
    this.awaited ??= [];
    this.awaited.push(work);
    Promise.resolve(work).catch(() => {}); // it is reported once it is waited for
  }

  run(route: number, request: Request): Awaitable<Response> {
    return (routes[route] as (typeof routes)[number])(request, this, this);
  }
}

export function checkResponse(returned: unknown): Response {
  if (returned instanceof Response) return returned;
  throw new TypeError(`a handler must return a Response, not ${returned === null ? null : typeof returned}`);
}

/** Returns the reply for a StatusError, and throws anything else again. */
export function refusalOf(thrown: unknown): Input<typeof response> {
  const status = statusOf(thrown);
  if (!status) throw thrown;
  const headers: Pair[] = [["Content-Type", "text/plain; charset=utf-8"]];
  return { status, headers, body: `${(thrown as Error).message}\n`, rollback: true };
}
