import type { Input, Output } from "./abi/codec";
import { ops, type request, type response } from "./abi/frames";
import { ask, link } from "./abi/link";
import { type BindingRequest, bindingFrame } from "./bindings";
import { HostError } from "./errors";
import { type Retry, retryFields } from "./jobs";

export interface InvokeOptions {
  /** The default is POST. */
  method?: string | undefined;
  headers?: HeadersInit | undefined;
  body?: BodyInit | null | undefined;
  /** Whose call it is. A route or an actor passes on its own tenant by default. */
  tenant?: string | undefined;
}

type Outgoing = Input<typeof request>;

/** Sends a message's headers and body. Unless that is a stream it does so at once, and an error has the caller's stack. */
function send<T>(message: Request | Response, head: Outgoing, by: (frame: Outgoing) => T | Promise<T>): T | Promise<T> {
  const headers = [...message.headers];
  const body = link.bodyOf(message);
  return body instanceof Promise ? body.then((body) => by({ ...head, headers, body })) : by({ ...head, headers, body });
}

function sendToApp<T>(appId: string, target: string, options: InvokeOptions, by: (frame: Outgoing) => T | Promise<T>) {
  if (!appId) throw new HostError("invalid", "the call names no app");
  const { method, tenant, body, headers = [] } = options;
  const [, path, query] = /^\/?([^?]*)\??(.*)$/s.exec(target) as RegExpExecArray;
  const head = { peer: appId, method: method?.toUpperCase(), path: `/${path}`, query, tenant };
  return send(new Response(body, { headers }), head, by);
}

function sendToURL<T>(request: Request, by: (frame: Outgoing) => T | Promise<T>) {
  return send(request, { method: request.method, path: request.url.split("#")[0] }, by);
}

export const bodilessStatuses = [204, 205, 304];

export const responseOf = ({ status, headers, body }: Output<typeof response>): Response =>
  new Response(bodilessStatuses.includes(status) ? null : body, { status: status || 200, headers });

/**
 * Calls another app, of any kind, at a path that may have a query. A reply is not an error, whatever its status.
 * The call is not part of this handler's transaction: it does not see the handler's writes, is not undone, and repeats if the handler runs again.
 */
export async function invoke(appId: string, path: string, options: InvokeOptions = {}): Promise<Response> {
  return responseOf(await sendToApp(appId, path, options, (frame) => ask(ops.invoke, frame)));
}

/** The global fetch. The URL's host, and that of every redirect, must be among the app's grants. */
export async function fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response> {
  const request = new Request(input, init);
  request.signal.throwIfAborted();
  try {
    const response = responseOf(await sendToURL(request, (frame) => ask(ops.fetch, frame)));
    return Object.defineProperty(response, "url", { value: request.url });
  } catch (cause) {
    throw cause instanceof HostError ? new TypeError(`fetch failed: ${cause.message}`, { cause }) : cause;
  }
}

/**
 * Sends requests only if the handler commits, and so once however often it runs. The host stores each with the handler's
 * other effects, and sends it until it gets a status below 400. Each attempt has the same Idempotency-Key header.
 */
export interface AfterCommit {
  invoke(appId: string, path: string, options?: InvokeOptions): Promise<void>;
  fetch(input: RequestInfo | URL, init?: RequestInit): Promise<void>;
  /** An output binding gets the Idempotency-Key in its metadata. */
  binding(name: string, request: BindingRequest): Promise<void>;
}

/** The default is twelve retries, five seconds apart. */
export function afterCommit({ retry }: { retry?: Retry | undefined } = {}): AfterCommit {
  const retries = { ...retryFields(retry), ownRetries: Boolean(retry) };
  const queue = (frame: Outgoing) => ask(ops.sendLater, { ...frame, ...retries });
  return {
    async binding(name, request) {
      await ask(ops.bindingLater, { ...bindingFrame(name, request), ...retries });
    },
    async invoke(appId, path, options = {}) {
      await sendToApp(appId, path, options, queue);
    },
    async fetch(input, init) {
      await sendToURL(new Request(input, init), queue);
    },
  };
}
