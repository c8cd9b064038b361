// Requests are most of a guest's work, so their frames are read and written by hand, and headers only on demand.
import { headerSize, type Pair, pairType, readInt, type Writer } from "../abi/codec";
import { type Bytes, engine } from "../abi/engine";
import { response as responseFrame } from "../abi/frames";
import { checkResponse, RunningCall, refusalOf, urlOf } from "../server";
import { Body } from "../web/body";
import { Headers } from "../web/headers";
import { Request, received } from "../web/request";
import type { Response } from "../web/response";
import { Fatal, wait } from "./loop";

const { decode } = engine;
const [hostHeader, schemeHeader] = ["x-forwarded-host", "x-forwarded-proto"];

export function serveInvoke(frame: Bytes, reply: Writer): void {
  const view = new DataView(frame.buffer);
  const headerStarts: number[] = [];
  const params: Pair[] = [];
  let method = "";
  let path = "";
  let query = "";
  let caller = "";
  let tenant = "";
  let route = 0;
  let body: Bytes | undefined;
  for (let at = 0, size = frame.length; at < size; ) {
    const tag = view.getUint16(at, true);
    const start = at + headerSize;
    at = start + view.getUint32(at + 2, true);
    if (tag === 4) headerStarts.push(start);
    else if (tag === 1) method = decode(frame, start, at);
    else if (tag === 2) path = decode(frame, start, at);
    else if (tag === 3) query = decode(frame, start, at);
    else if (tag === 5) body = at > start ? new Uint8Array(frame.buffer, start, at - start) : undefined;
    else if (tag === 6) caller = decode(frame, start, at);
    else if (tag === 7) route = readInt(view, start);
    else if (tag === 8) params.push(pairType.read(frame, view, start, at));
    else if (tag === 20) tenant = decode(frame, start, at);
  }

  const request = new Request(received, new Incoming(frame, view, headerStarts, method, path, query, body));
  const call = new RunningCall(request as unknown as globalThis.Request, caller, tenant, params);
  try {
    const response = checkResponse(wait(call.run(route))) as unknown as Response;
    const content = wait(Body.take(response));
    for (let work = call.awaited?.shift(); work; work = call.awaited?.shift()) wait(work);

    if (response.status !== 200) reply.int(1, response.status || 500);
    Body.eachHeader(response, (pair) => pairType.write(reply, 2, pair));
    if (content !== undefined) reply.data(3, content);
    if (call.rolledBack) reply.int(4, 1);
  } catch (thrown) {
    if (thrown instanceof Fatal) throw thrown;
    responseFrame.encode(reply.reset(), refusalOf(thrown));
  }
}

/** Incoming is a request that is still mostly in its frame. */
export class Incoming {
  declare private readonly frame: Bytes;
  declare private readonly view: DataView;
  declare private readonly headerStarts: number[];
  declare private readonly path: string;
  declare private readonly query: string;
  declare readonly method: string;
  declare readonly body: Bytes | undefined;

  constructor(
    frame: Bytes,
    view: DataView,
    headerStarts: number[],
    method: string,
    path: string,
    query: string,
    body: Bytes | undefined,
  ) {
    this.frame = frame;
    this.view = view;
    this.headerStarts = headerStarts;
    this.method = method;
    this.path = path;
    this.query = query;
    this.body = body;
  }

  /** The host writes a header's name and then, unless it is empty, its value. */
  private header(start: number): Pair {
    const end = start + this.view.getUint32(start - 4, true);
    const nameEnd = start + headerSize + this.view.getUint32(start + 2, true);
    const name = decode(this.frame, start + headerSize, nameEnd).toLowerCase();
    return [name, nameEnd < end ? decode(this.frame, nameEnd + headerSize, end) : ""];
  }

  headers(): Headers {
    return Headers.trusted(this.headerStarts.map((start) => this.header(start)));
  }

  url(): string {
    const { frame, headerStarts } = this;
    let host: string | null = null;
    let scheme: string | null = null;
    for (let i = 0; i < headerStarts.length; i++) {
      const start = headerStarts[i] as number;
      const nameLength = frame[start + 2];
      if (nameLength !== hostHeader.length && nameLength !== schemeHeader.length) continue;
      const pair = this.header(start);
      if (pair[0] === hostHeader) host = pair[1];
      else if (pair[0] === schemeHeader) scheme = pair[1];
    }
    return urlOf(scheme, host, this.path, this.query);
  }
}
