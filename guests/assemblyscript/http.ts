import { Retry } from "./blocks";
import { Code, Failure, Op, Reader, Writer, call, read, toBytes, toText } from "./frame";

/** HTTP headers. Names match in any letter case. */
export class Headers {
  // They stay as the ABI's pairs until one is asked for.
  constructor(private pairs: Uint8Array[] = []) {}

  /** Returns the first value of the named header, or "". */
  get(name: string): string {
    const wanted = name.toLowerCase();
    for (let i = 0; i < this.pairs.length; i++) {
      const pair = new Reader(this.pairs[i]);
      if (pair.text(1).toLowerCase() == wanted) return pair.text(2);
    }
    return "";
  }

  add(name: string, value: string): void {
    const pair = new Writer().text(1, name).text(2, value);
    this.pairs.push(pair.buffer.subarray(0, pair.length));
  }

  encode(frame: Writer, tag: u16): Writer {
    for (let i = 0; i < this.pairs.length; i++) frame.bytes(tag, this.pairs[i]);
    return frame;
  }
}

/** A call to a handler, or one to make with invoke or fetch. */
export class Request {
  query: string = "";
  headers: Headers = new Headers();
  /** The app that made the call. The host vouches for it. */
  caller: string = "";
  /** Whose call this is, if anyone's. A handler's state, events, jobs and calls are then that tenant's. */
  tenant: string = "";
  private frame: Reader = read(0);

  constructor(public method: string, public path: string, public body: Uint8Array = new Uint8Array(0)) {}

  static decode(frame: Reader): Request {
    const request = new Request(frame.text(1), frame.text(2), frame.bytes(5));
    request.query = frame.text(3);
    request.headers = new Headers(frame.all(4));
    request.caller = frame.text(6);
    request.tenant = frame.text(20);
    request.frame = frame;
    return request;
  }

  /** Returns the value of a wildcard in the route's pattern. */
  param(name: string): string {
    return this.frame.pair(8, name);
  }

  text(): string {
    return toText(this.body);
  }
}

/** A reply, which is sent once the handler has committed. */
export class Response {
  headers: Headers = new Headers();
  /** Discards the handler's effects, as a status of 500 or more does. */
  rollback: bool = false;
  /** Set if there is no reply: the call failed, or the handler does. */
  failure: Failure | null = null;

  constructor(public status: i32, public body: Uint8Array = new Uint8Array(0)) {}

  static text(status: i32, body: string): Response {
    return new Response(status, toBytes(body));
  }

  /** Returns a reply that discards the handler's effects. */
  static refusal(status: i32, body: string): Response {
    const response = Response.text(status, body);
    response.rollback = true;
    return response;
  }

  /** Fails the handler if there is a failure, and otherwise answers 204. */
  static from(failure: Failure | null): Response {
    const response = new Response(204);
    response.failure = failure;
    return response;
  }

  withHeader(name: string, value: string): Response {
    this.headers.add(name, value);
    return this;
  }

  encode(): Writer {
    return this.headers.encode(new Writer(), 2).int(1, this.status).bytes(3, this.body).int(4, i64(this.rollback));
  }
}

/** Without an app it is a request to a URL, which has no tenant. */
function outgoing(app: string, request: Request): Writer {
  const frame = new Writer().text(1, request.method).text(2, request.path).text(3, request.query);
  return request.headers.encode(frame, 4).bytes(5, request.body).text(6, app).text(20, app.length ? request.tenant : "");
}

function send(op: Op, app: string, request: Request): Response {
  const reply = call(op, outgoing(app, request));
  const response = new Response(<i32>reply.int(1), reply.bytes(3));
  response.headers = new Headers(reply.all(2));
  response.failure = reply.failure;
  return response;
}

/** Calls another app. It acts at once, outside the transaction, and so may repeat. */
export function invoke(app: string, request: Request): Response {
  return send(Op.Invoke, app, request);
}

/** Sends a request whose path is a whole URL. Its host needs a grant. Like invoke, it may repeat. */
export function fetch(request: Request): Response {
  return send(Op.Fetch, "", request);
}

function sendLater(frame: Writer, retry: Retry | null): Failure | null {
  if (retry) frame.int(100, 1).int(101, retry.intervalMs).int(102, retry.max);
  return call(Op.SendLater, frame).failure;
}

/**
 * Calls another app if the handler commits, until it answers with a status below 400. Each attempt
 * has the same Idempotency-Key header. A null retry is twelve retries, five seconds apart.
 */
export function invokeLater(app: string, request: Request, retry: Retry | null = null): Failure | null {
  return app.length ? sendLater(outgoing(app, request), retry) : new Failure("the call names no app", Code.Invalid);
}

/** Is to fetch what invokeLater is to invoke. */
export function fetchLater(request: Request, retry: Retry | null = null): Failure | null {
  return sendLater(outgoing("", request), retry);
}
