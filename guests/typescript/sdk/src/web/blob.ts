import { type Bytes, textOf, withoutBOM } from "../abi/engine";
import { concat, viewOf } from "./bytes";
import { type ByteStream, streamOf } from "./streams";

export class Blob {
  readonly #bytes: Bytes;
  readonly #type: string;

  constructor(parts: Iterable<unknown> = [], { type = "" }: BlobPropertyBag = {}) {
    this.#bytes = concat([...parts].map((part) => (part instanceof Blob ? part.#bytes : (viewOf(part) ?? `${part}`))));
    this.#type = /^[ -~]*$/.test(type) ? `${type}`.toLowerCase() : "";
  }

  /** Returns the bytes themselves, which must not be changed. */
  static contentOf(blob: Blob): Bytes {
    return blob.#bytes;
  }

  get size(): number {
    return this.#bytes.length;
  }

  get type(): string {
    return this.#type;
  }

  slice(start?: number, end?: number, type = ""): Blob {
    return new Blob([this.#bytes.subarray(start, end)], { type });
  }

  async bytes(): Promise<Bytes> {
    return this.#bytes.slice();
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return this.#bytes.slice().buffer;
  }

  async text(): Promise<string> {
    return withoutBOM(textOf(this.#bytes));
  }

  stream(): ByteStream {
    return streamOf(this.#bytes);
  }
}

export class File extends Blob {
  readonly name: string;
  readonly lastModified: number;

  constructor(parts: Iterable<unknown>, name: string, options: FilePropertyBag = {}) {
    super(parts, options);
    this.name = `${name}`;
    this.lastModified = options.lastModified ?? Date.now();
  }
}
