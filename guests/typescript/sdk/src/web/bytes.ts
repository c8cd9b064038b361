import { type Bytes, engine } from "../abi/engine";

/** Returns a view of a buffer's bytes, or undefined for anything else. */
export function viewOf(source: unknown): Bytes | undefined {
  if (source instanceof ArrayBuffer) return new Uint8Array(source);
  if (!ArrayBuffer.isView(source)) return undefined;
  return new Uint8Array(source.buffer as ArrayBuffer, source.byteOffset, source.byteLength);
}

export function bytesOf(source: unknown): Bytes {
  const bytes = viewOf(source);
  if (!bytes) throw new TypeError("expected an ArrayBuffer or a view of one");
  return bytes;
}

export function concat(parts: (string | Uint8Array)[]): Bytes {
  const encoded = parts.map((part) => (typeof part === "string" ? engine.encode(part) : part));
  const whole = new Uint8Array(encoded.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of encoded) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}
