// Requests are most of a guest's work, so each part of one is taken from its frame only when it is asked for.
import { frame as frameOf, pairs, type Writer } from "../abi/codec";
import { type Bytes, engine } from "../abi/engine";
import { requestFields, responseFields, response as responseFrame } from "../abi/frames";
import { checkResponse, refusalOf } from "../server";
import { Body, Unread } from "../web/body";
import { Headers } from "../web/headers";
import { type Head, Request, received } from "../web/request";
import type { Response } from "../web/response";
import { Fatal, wait } from "./loop";

const { fieldAt, fieldText } = engine;
const { method, path, query, headers, body, peer, route, params, tenant } = requestFields;
const [onlyHeaders, onlyParams] = [frameOf({ pairs: pairs(headers.tag) }), frameOf({ pairs: pairs(params.tag) })];

export function serveInvoke(frame: Bytes, reply: Writer): void {
  const call = new Incoming(frame);
  const at = fieldAt(frame, route.tag);
  // There are at most a thousand routes.
  const index = at < 0 ? 0 : (frame[at] as number) + 256 * (frame[at + 1] as number);
  try {
    const request = new Request(received, call) as unknown as globalThis.Request;
    const response = checkResponse(wait(call.run(index, request))) as unknown as Response;
    const taken = Body.take(response);
    const content = typeof taken === "string" ? taken : wait(taken);
    while (call.awaited?.length) wait(call.awaited.shift());

    if (response.status !== 200) reply.int(responseFields.status.tag, response.status || 500);
    Body.writeHeaders(response, reply, responseFields.headers.tag);
    if (content !== undefined) reply.data(responseFields.body.tag, content);
    if (call.rolledBack) reply.int(responseFields.rollback.tag, 1);
  } catch (thrown) {
    if (thrown instanceof Fatal) throw thrown;
    responseFrame.encode(reply.reset(), refusalOf(thrown));
  }
}

let knownHost = "localhost";

/** A host that is not plainly one could pass for a part of the path, by which frameworks route. */
function checkHost(host = "localhost"): string {
  if (host !== knownHost && /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i.test(host)) knownHost = host;
  return host === knownHost ? host : "localhost";
}

class Incoming extends Unread implements Head {
  readonly #frame: Bytes;
  declare private knownURL?: string;
  declare private knownParams?: Record<string, string>;

  constructor(frame: Bytes) {
    super();
    this.#frame = frame;
  }

  get method(): string {
    return fieldText(this.#frame, method.tag) ?? "";
  }

  get url(): string {
    if (this.knownURL) return this.knownURL;
    const scheme = this.header("x-forwarded-proto") === "https" ? "https://" : "http://";
    const base = scheme + checkHost(this.header("x-forwarded-host")) + fieldText(this.#frame, path.tag);
    const search = fieldText(this.#frame, query.tag);
    this.knownURL = search ? `${base}?${search}` : base;
    return this.knownURL;
  }

  get caller(): string {
    return fieldText(this.#frame, peer.tag) ?? "";
  }

  get tenant(): string {
    return fieldText(this.#frame, tenant.tag) ?? "";
  }

  get params(): Record<string, string> {
    this.knownParams ??= Object.fromEntries(onlyParams.decode(this.#frame).pairs);
    return this.knownParams;
  }

  protected header(name: string): string | undefined {
    return fieldText(this.#frame, headers.tag, name);
  }

  headers(): Headers {
    const list = onlyHeaders.decode(this.#frame).pairs;
    for (const pair of list) pair[0] = pair[0].toLowerCase();
    return Headers.trusted(list);
  }

  text(): string | undefined {
    return fieldText(this.#frame, body.tag);
  }

  bytes(): Bytes | undefined {
    const start = fieldAt(this.#frame, body.tag);
    const length = start < 0 ? 0 : new DataView(this.#frame.buffer).getUint32(start - 4, true);
    return length ? this.#frame.subarray(start, start + length) : undefined;
  }
}
