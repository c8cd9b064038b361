import type { Input, Output } from "../abi/codec";
import { ops, type request as requestFrame, type response as responseFrame } from "../abi/frames";
import { type Awaitable, failureOf } from "../abi/link";
import { HostError, statusOf } from "../errors";
import type { Principal } from "../gatekeeper";
import { checkResponse, RunningCall } from "../server";
import { matchRoute } from "./routes";
import { next, onCommit, provide, tenantOfCall, transact } from "./run";

export interface FetchOptions extends RequestInit {
  /** The id of the app that makes the call. */
  caller?: string;
  tenant?: string;
  /** Whom the request's verified token names. */
  principal?: Principal;
}

export async function serveRequest(
  path: string,
  { caller = "", tenant = "", principal, ...init }: FetchOptions,
): Promise<Response> {
  const request = new Request(new URL(path, "http://localhost"), init);
  request.headers.delete("berth-principal");
  if (principal) request.headers.set("berth-principal", JSON.stringify(principal).replace(/[^ -~]/g, escaped));
  const match = matchRoute(request.method, new URL(request.url).pathname);
  if (match instanceof Response) return match;

  const { route, params } = match;
  const call = new (class extends RunningCall {
    caller = caller;
    tenant = tenant;
    params = Object.fromEntries(params);
    header = (name: string): string | undefined => request.headers.get(name) ?? undefined;
  })();
  const handler = async (): Promise<Response> => {
    const response = checkResponse(await call.run(route, request));
    const body = response.body && (await response.arrayBuffer());
    for (const work of call.awaited ?? []) await work;
    return new Response(body, response);
  };
  try {
    return await transact({ tenant, called: true }, handler, ({ status }) => status < 500 && !call.rolledBack);
  } catch (thrown) {
    if (!statusOf(thrown)) console.error("a handler threw", thrown);
    return new Response(`${failureOf(thrown).message}\n`, { status: statusOf(thrown) || 500 });
  }
}

const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Peer plays another app, or a web server. */
export type Peer = (request: Request, call: { tenant: string }) => Awaitable<Response>;

/** Sent is a request that a handler had sent after its commit. */
export interface Sent {
  /** It is empty for an HTTP request. */
  appId: string;
  tenant: string;
  request: Request;
}

export const peers = new Map<string, Peer>();
export const sent: Sent[] = [];

type Outgoing = Output<typeof requestFrame>;

function requestOf({ peer, method, path, query, headers, body }: Outgoing): Request {
  const url = peer ? `http://${peer}${path}${query && "?"}${query}` : path;
  return new Request(url, { method: method || "POST", headers, body: body?.length ? body : null });
}

async function callPeer(peer: Peer, request: Request, tenant: string): Promise<Input<typeof responseFrame>> {
  const response = await peer(request, { tenant });
  return {
    status: response.status,
    headers: [...response.headers],
    body: new Uint8Array(await response.arrayBuffer()),
  };
}

provide(ops.invoke, (outgoing, run) => {
  const peer = peers.get(outgoing.peer);
  if (!peer) throw new HostError("not-found", `nothing answers as "${outgoing.peer}": add it with setPeer`);
  return callPeer(peer, requestOf(outgoing), tenantOfCall(run, outgoing.tenant));
});

provide(ops.fetch, (outgoing) => {
  const { host } = new URL(outgoing.path);
  const peer = peers.get(host);
  if (!peer) throw new HostError("denied", `nothing answers as "${host}": add it with setPeer`);
  return callPeer(peer, requestOf(outgoing), "");
});

provide(ops.sendLater, (outgoing, run) => {
  const request = requestOf(outgoing);
  const tenant = outgoing.peer && tenantOfCall(run, outgoing.tenant);
  if (!request.headers.has("idempotency-key")) request.headers.set("idempotency-key", `${next()}`);
  return onCommit(run, () => sent.push({ appId: outgoing.peer, tenant, request }));
});
