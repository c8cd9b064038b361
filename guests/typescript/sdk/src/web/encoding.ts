import { type Bytes, engine, withoutBOM } from "../abi/engine";
import { bytesOf, concat } from "./bytes";

const isContinuation = (byte: number | undefined): boolean => ((byte ?? 0) & 0xc0) === 0x80;

export class TextEncoder {
  get encoding(): string {
    return "utf-8";
  }

  encode(text: unknown = ""): Bytes {
    return engine.encode(`${text}`);
  }

  encodeInto(text: string, into: Uint8Array): { read: number; written: number } {
    const bytes = this.encode(text);
    let written = Math.min(bytes.length, into.length);
    while (isContinuation(bytes[written])) written--;
    into.set(bytes.subarray(0, written));
    return { read: engine.decode(bytes, 0, written).length, written };
  }
}

/** Returns where the bytes end, less a character that is not yet whole. */
function wholeLength(bytes: Bytes): number {
  let lead = bytes.length - 1;
  while (lead > 0 && lead > bytes.length - 4 && isContinuation(bytes[lead])) lead--;
  const first = bytes[lead] ?? 0;
  const size = first > 0xf4 || first < 0xc2 ? 1 : first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;
  return lead + size > bytes.length ? lead : bytes.length;
}

/** It knows only UTF-8. */
export class TextDecoder {
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;
  #rest: Bytes | undefined;
  #begun = false;

  constructor(label = "utf-8", { fatal = false, ignoreBOM = false }: TextDecoderOptions = {}) {
    if (!/^\s*(?:unicode-1-1-)?utf-?8\s*$/i.test(label))
      throw new RangeError(`the only encoding is utf-8, not ${label}`);
    this.fatal = Boolean(fatal);
    this.ignoreBOM = Boolean(ignoreBOM);
  }

  get encoding(): string {
    return "utf-8";
  }

  decode(input: unknown = new Uint8Array(), { stream = false }: TextDecodeOptions = {}): string {
    const bytes = this.#rest ? concat([this.#rest, bytesOf(input)]) : bytesOf(input);
    const end = stream ? wholeLength(bytes) : bytes.length;
    const keepBOM = this.ignoreBOM || this.#begun;
    this.#rest = end < bytes.length ? bytes.slice(end) : undefined;
    this.#begun = stream && (this.#begun || end > 0);
    const text = engine.decode(bytes, 0, end, this.fatal);
    if (text === undefined) throw new TypeError("the data is not UTF-8");
    return keepBOM ? text : withoutBOM(text);
  }
}
