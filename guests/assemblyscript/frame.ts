// The ABI's frames, and the calls that carry them. For the SDK's own use.

// @ts-ignore: decorator
@external("berth", "call")
declare function hostCall(op: u32, frame: usize, length: u32): i32;
// @ts-ignore: decorator
@external("berth", "read")
declare function hostRead(into: usize, length: u32): void;

// A field starts with a 16-bit tag and a 32-bit length.
const HEADER: i32 = 6;

/** Returns text as UTF-8. */
export function toBytes(text: string): Uint8Array {
  return Uint8Array.wrap(String.UTF8.encode(text));
}

/** Reads bytes as UTF-8. Absent ones are "". */
export function toText(bytes: Uint8Array | null): string {
  return bytes ? String.UTF8.decodeUnsafe(bytes.dataStart, bytes.length) : "";
}

/** The kind of a failure. */
export enum Code {
  Failed = 1,
  Invalid,
  NotFound,
  Denied,
  Conflict,
  Limit,
  Timeout,
  Unsupported,
  /** From an event's handler: do not deliver it again. */
  Drop,
}

/** What went wrong. AssemblyScript cannot catch, so failures are returned. */
export class Failure {
  constructor(public message: string, public code: Code = Code.Failed) {}
}

/** What a host call gave. If it failed, the value is empty or 0. */
export class Outcome<T> {
  constructor(public value: T, public failure: Failure | null) {}
}

/** Empty text, null bytes and 0 are left out. */
export class Writer {
  buffer: Uint8Array = new Uint8Array(128);
  length: i32 = 0;

  private field(tag: u16, length: i32): usize {
    const end = this.length + HEADER + length;
    if (end > this.buffer.length) {
      const larger = new Uint8Array(end + this.buffer.length);
      memory.copy(larger.dataStart, this.buffer.dataStart, this.length);
      this.buffer = larger;
    }
    const at = this.buffer.dataStart + this.length;
    store<u16>(at, tag);
    store<u32>(at + 2, length);
    this.length = end;
    return at + HEADER;
  }

  bytes(tag: u16, value: Uint8Array | null): Writer {
    if (value) memory.copy(this.field(tag, value.length), value.dataStart, value.length);
    return this;
  }

  text(tag: u16, value: string): Writer {
    return value.length ? this.bytes(tag, toBytes(value)) : this;
  }

  texts(tag: u16, values: string[]): Writer {
    for (let i = 0; i < values.length; i++) this.bytes(tag, toBytes(values[i]));
    return this;
  }

  int(tag: u16, value: i64): Writer {
    if (value) store<i64>(this.field(tag, 8), value);
    return this;
  }

  frame(tag: u16, nested: Writer): Writer {
    return this.bytes(tag, nested.buffer.subarray(0, nested.length));
  }

  pair(tag: u16, name: string, value: string): Writer {
    return value.length ? this.frame(tag, new Writer().text(1, name).text(2, value)) : this;
  }
}

export class Reader {
  /** Set if this is a host call's reply, and the call failed. */
  failure: Failure | null = null;

  constructor(private frame: Uint8Array) {}

  /** Returns where the next field with the tag starts, or -1. */
  private seek(tag: u16, from: i32): i32 {
    for (let at = from; at + HEADER <= this.frame.length; at = this.end(at)) {
      if (load<u16>(this.frame.dataStart + at) == tag) return at;
    }
    return -1;
  }

  private end(at: i32): i32 {
    return at + HEADER + load<u32>(this.frame.dataStart + at + 2);
  }

  all(tag: u16): Uint8Array[] {
    const values: Uint8Array[] = [];
    for (let at = this.seek(tag, 0); at >= 0; at = this.seek(tag, this.end(at))) {
      values.push(this.frame.subarray(at + HEADER, this.end(at)));
    }
    return values;
  }

  optional(tag: u16): Uint8Array | null {
    const at = this.seek(tag, 0);
    return at < 0 ? null : this.frame.subarray(at + HEADER, this.end(at));
  }

  bytes(tag: u16): Uint8Array {
    const value = this.optional(tag);
    return value ? value : new Uint8Array(0);
  }

  text(tag: u16): string {
    return toText(this.optional(tag));
  }

  int(tag: u16): i64 {
    const at = this.seek(tag, 0);
    return at < 0 ? 0 : load<i64>(this.frame.dataStart + at + HEADER);
  }

  /** Returns the value of the first pair that has the name, or "". */
  pair(tag: u16, name: string): string {
    const pairs = this.all(tag);
    for (let i = 0; i < pairs.length; i++) {
      const pair = new Reader(pairs[i]);
      if (pair.text(1) == name) return pair.text(2);
    }
    return "";
  }
}

/** Fetches the frame that the host has waiting. */
export function read(length: i32): Reader {
  const frame = new Uint8Array(length);
  if (length) hostRead(frame.dataStart, length);
  return new Reader(frame);
}

export enum Op {
  StateGet = 1,
  StateWrite,
  Publish,
  Invoke,
  Fetch,
  Secret,
  Log,
  Lock,
  Renew,
  Unlock,
  List,
  Query,
  SendLater = 14,
  Var,
  Encrypt = 20,
  Decrypt,
  JobSchedule = 30,
  JobDelete = 32,
  Check = 50,
  Filter,
}

/** Makes a host call. A failed one's reply has a failure and no fields. */
export function call(op: Op, request: Writer): Reader {
  const length = hostCall(op, request.buffer.dataStart, request.length);
  const reply = read(abs(length));
  if (length >= 0) return reply;
  const failed = read(0);
  failed.failure = new Failure(reply.text(2), <Code>reply.int(1));
  return failed;
}

const ABORT_UNITS: i32 = 256;
const abortFrame: usize = memory.data(HEADER + 3 * ABORT_UNITS);

/**
 * Stands in for the runtime's abort, which would call JavaScript. It allocates
 * nothing, since it may be memory that has run out. The host logs the stack.
 */
export function abortToLog(message: string | null = null, file: string | null = null, line: u32 = 0, column: u32 = 0): void {
  if (message !== null) {
    const length = <u32>String.UTF8.encodeUnsafe(changetype<usize>(message), min(message.length, ABORT_UNITS), abortFrame + HEADER);
    store<u16>(abortFrame, 2);
    store<u32>(abortFrame + 2, length);
    hostCall(Op.Log, abortFrame, HEADER + length);
  }
  unreachable();
}
