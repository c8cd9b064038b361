import type * as Streams from "web-streams-polyfill";
import { type Bytes, type Data, engine } from "../abi/engine";
import { concat } from "./bytes";

declare function require(name: "web-streams-polyfill"): typeof Streams;

export const streamNames = [
  "ReadableStream",
  "ReadableStreamDefaultReader",
  "ReadableStreamDefaultController",
  "ReadableStreamBYOBReader",
  "WritableStream",
  "WritableStreamDefaultWriter",
  "TransformStream",
  "ByteLengthQueuingStrategy",
  "CountQueuingStrategy",
] as const;

let loaded: typeof Streams | undefined;

/** Few apps use streams, so their package is evaluated on first use. */
export function streams(): typeof Streams {
  if (!loaded) {
    loaded = require("web-streams-polyfill");
    const { prototype } = loaded.ReadableStream;
    Object.defineProperty(loaded.ReadableStream, Symbol.hasInstance, {
      value(this: typeof ReadableStream, value: object): boolean {
        const kind = this.prototype;
        return (
          Object.prototype.isPrototypeOf.call(kind, value) ||
          ((kind as object) === prototype && value instanceof HeldStream)
        );
      },
    });
  }
  return loaded;
}

export type ByteStream = Streams.ReadableStream<Uint8Array>;

export const isStream = (value: unknown): value is ByteStream =>
  typeof (value as Partial<ByteStream>).getReader === "function";

/**
 * HeldStream stands for a ReadableStream of data that is all there. Frameworks pass a body from one Response
 * to the next, and that should cost nothing. It becomes a real stream when any of its methods is called.
 */
export class HeldStream {
  #data: Data | undefined;
  #real: ByteStream | undefined;

  constructor(data: Data) {
    this.#data = data;
  }

  get locked(): boolean {
    return this.#real ? this.#real.locked : this.#data === undefined;
  }

  /** Returns the data, if nothing has used it. */
  static peek(stream: unknown): Data | undefined {
    return stream instanceof HeldStream ? stream.#data : undefined;
  }

  static take(stream: unknown): Data | undefined {
    const data = HeldStream.peek(stream);
    if (stream instanceof HeldStream) stream.#data = undefined;
    return data;
  }

  #stream(): ByteStream {
    if (this.#real) return this.#real;
    const data = HeldStream.take(this);
    if (data === undefined) throw new TypeError("the stream has already been read");
    this.#real = new (streams().ReadableStream)<Uint8Array>({
      start(controller) {
        if (data.length) controller.enqueue(typeof data === "string" ? engine.encode(data) : data.slice());
        controller.close();
      },
    });
    return this.#real;
  }

  static {
    for (const name of ["cancel", "getReader", "pipeThrough", "pipeTo", "tee", "values", Symbol.asyncIterator]) {
      Object.defineProperty(HeldStream.prototype, name, {
        value(this: HeldStream, ...args: unknown[]): unknown {
          return Reflect.apply(Reflect.get(this.#stream(), name), this.#stream(), args);
        },
      });
    }
  }
}

export const streamOf = (data: Data): ByteStream => new HeldStream(data) as unknown as ByteStream;

export async function readAll(stream: ByteStream): Promise<Bytes> {
  const reader = stream.getReader();
  const chunks: Uint8Array[] = [];
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    if (!(read.value instanceof Uint8Array)) throw new TypeError("a body's stream must give Uint8Arrays");
    chunks.push(read.value.slice());
  }
  return concat(chunks);
}
