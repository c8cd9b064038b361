// Frames: fields of a two-byte tag, a four-byte length and a value.
import { type Bytes, type Data, engine, utf8 } from "./engine";

const headerSize = 6;
const usualSize = 4096;

/** Writer builds a frame in a buffer that it keeps. */
export class Writer {
  bytes: Bytes = new Uint8Array(usualSize);
  view = new DataView(this.bytes.buffer);
  length = 0;

  reset(): this {
    this.length = 0;
    if (this.bytes.length > 16 * usualSize) this.resize(usualSize);
    return this;
  }

  private resize(size: number): void {
    const bytes = new Uint8Array(size);
    bytes.set(this.bytes.subarray(0, this.length));
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }

  /** Starts a field that has room for so many bytes, and returns where its value goes. */
  open(tag: number, room: number): number {
    const start = this.length + headerSize;
    if (start + room > this.bytes.length) this.resize(start + room + Math.max(this.length, usualSize));
    this.view.setUint16(this.length, tag, true);
    this.length = start;
    return start;
  }

  close(start: number, end: number): void {
    this.view.setUint32(start - 4, end - start, true);
    this.length = end;
  }

  /** Writes text or, given a value too, a pair. */
  text(tag: number, text: string, value?: string): void {
    if (engine) {
      const end = engine.putText(this.bytes, this.length, tag, text, value);
      if (end > this.bytes.length) {
        this.resize(end + Math.max(this.length, usualSize));
        engine.putText(this.bytes, this.length, tag, text, value);
      }
      this.length = end;
    } else if (value === undefined) {
      this.data(tag, utf8.encode(text));
    } else {
      pairFrame.write(this, tag, { name: text, value });
    }
  }

  data(tag: number, data: Data): void {
    if (typeof data === "string") {
      this.text(tag, data);
    } else if (data instanceof Uint8Array) {
      const start = this.open(tag, data.length);
      this.bytes.set(data, start);
      this.close(start, start + data.length);
    } else {
      throw new TypeError("data must be a string or a Uint8Array");
    }
  }

  int(tag: number, n: number): void {
    const whole = Math.ceil(n);
    if (!Number.isSafeInteger(whole)) throw new RangeError(`${n} is not a number that the host can take`);
    const start = this.open(tag, 8);
    this.view.setUint32(start, whole, true);
    this.view.setInt32(start + 4, Math.floor(whole / 2 ** 32), true);
    this.close(start, start + 8);
  }
}

/** Type is how one value is written and read. */
export interface Type<In, Out> {
  write(to: Writer, tag: number, value: In): void;
  read(bytes: Bytes, view: DataView, start: number, end: number): Out;
}

interface Field<In, Out> extends Type<In, unknown> {
  tag: number;
  /** What stands for a field that is left out. That of a list is made anew each time. */
  absent: Out;
}

type Fields = Record<string, Field<never, unknown>>;

export interface Frame<In, Out> extends Type<In, Out> {
  encode(to: Writer, value: In): Writer;
  decode(bytes: Bytes): Out;
}

export type Input<F> = F extends Frame<infer In, unknown> ? In : never;
export type Output<F> = F extends Frame<never, infer Out> ? Out : never;
type Written<F> = { [Name in keyof F]?: (F[Name] extends Field<infer In, unknown> ? In : never) | undefined };
type Read<F extends Fields> = { [Name in keyof F]: F[Name]["absent"] };

const field =
  <In, Out>(type: Type<In, Out>, absent: Out) =>
  (tag: number): Field<In, Out> => ({ tag, absent, write: type.write, read: type.read });

export const textType: Type<string, string> = {
  write: (to, tag, value) => to.text(tag, `${value}`),
  read: (bytes, _, start, end) => utf8.decode(bytes, start, end),
};

const readInt = (view: DataView, at: number): number =>
  view.getInt32(at + 4, true) * 2 ** 32 + view.getUint32(at, true);

export const text = field(textType, "");
export const bytes = field<Data, Bytes | undefined>(
  { write: (to, tag, value) => to.data(tag, value), read: (bytes, _, start, end) => bytes.subarray(start, end) },
  undefined,
);
export const int = field<number, number>(
  { write: (to, tag, value) => to.int(tag, value), read: (_, view, start) => readInt(view, start) },
  0,
);
export const bool = field<boolean, boolean>(
  { write: (to, tag, value) => to.int(tag, value ? 1 : 0), read: (_, view, start) => readInt(view, start) !== 0 },
  false,
);

export function list<In, Out>(tag: number, type: Type<In, Out>): Field<Iterable<In>, Out[]> {
  const write = (to: Writer, _: number, values: Iterable<In>): void => {
    for (const value of values) type.write(to, tag, value);
  };
  return { tag, absent: [], write, read: type.read };
}

export type Pair = [name: string, value: string];

const pairFrame = frame({ name: text(1), value: text(2) });

export const pairType: Type<Pair, Pair> = {
  write: (to, tag, pair) => to.text(tag, `${pair[0]}`, `${pair[1]}`),
  // Headers come by the dozen, so this spares each the object that pairFrame would make.
  read(bytes, view, at, end) {
    const pair: Pair = ["", ""];
    while (at < end) {
      const tag = view.getUint16(at, true);
      const start = at + headerSize;
      at = start + view.getUint32(at + 2, true);
      if (tag <= 2) pair[tag - 1] = utf8.decode(bytes, start, at);
    }
    return pair;
  },
};

export const pairs = (tag: number) => list(tag, pairType);
export const texts = (tag: number) => list(tag, textType);

/** Describes a frame by its fields. Only the host writes what is read, so that is trusted to be whole. */
export function frame<F extends Fields>(fields: F): Frame<Written<F>, Read<F>> {
  const names = Object.keys(fields);
  const nameOf = Object.fromEntries(names.map((name) => [(fields[name] as F[string]).tag, name]));
  const encode = (to: Writer, value: Written<F>): Writer => {
    for (const name of names) {
      const { tag, write } = fields[name] as F[string];
      if (value[name] !== undefined) write(to, tag, value[name] as never);
    }
    return to;
  };
  const read = (bytes: Bytes, view: DataView, at: number, end: number): Read<F> => {
    const found: Record<string, unknown> = {};
    for (const name of names) {
      const { absent } = fields[name] as F[string];
      found[name] = Array.isArray(absent) ? [] : absent;
    }
    while (at < end) {
      const name = nameOf[view.getUint16(at, true)];
      const start = at + headerSize;
      at = start + view.getUint32(at + 2, true);
      if (name === undefined) continue; // a later host's
      const value = (fields[name] as F[string]).read(bytes, view, start, at);
      const earlier = found[name];
      if (Array.isArray(earlier)) earlier.push(value);
      else found[name] = value;
    }
    return found as Read<F>;
  };
  return {
    encode,
    read,
    decode: (bytes) => read(bytes, new DataView(bytes.buffer, bytes.byteOffset, bytes.length), 0, bytes.length),
    write(to, tag, value) {
      const start = to.open(tag, 0);
      to.close(start, encode(to, value).length);
    },
  };
}
