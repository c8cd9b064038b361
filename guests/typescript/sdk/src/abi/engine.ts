/** What a host gives a module of JavaScript. docs/abi.md describes it. */
export interface Engine {
  imports: {
    "berth.call"(op: number, pointer: number, length: number): number;
    "berth.read"(pointer: number, length: number): void;
  };
  exports: { berth_handle?(call: number, length: number): bigint };
  runJobs(): void;
  settle<T>(promise: Promise<T>): T | Promise<T>;
  retire(): void;
  now(): number;
  sleep(milliseconds: number): void;
  random(into: Uint8Array): void;
  address(bytes: Uint8Array): number;
  encode(text: string): Bytes;
  decode(bytes: Uint8Array, start: number, end: number): string;
  decode(bytes: Uint8Array, start: number, end: number, strict: boolean): string | undefined;
  fieldAt(frame: Uint8Array, tag: number): number;
  fieldText(frame: Uint8Array, tag: number, name?: string): string | undefined;
  putText(bytes: Uint8Array, offset: number, tag: number, text: string, value?: string): number;
  digest(hash: string, bytes: Uint8Array, key?: Uint8Array): Bytes;
  url(text: string, base?: string, part?: string, value?: string): string | undefined;
  mapStack(text: string): string;
}

export type Bytes = Uint8Array<ArrayBuffer>;

/** Bytes, or text that stands for its UTF-8. */
export type Data = string | Uint8Array;

/** It is undefined under Node.js, where only the fake host's part of the SDK runs. */
export const engine = (globalThis as { __berth?: Engine }).__berth as Engine;

interface UTF8 extends Pick<Engine, "encode"> {
  decode(bytes: Uint8Array, start: number, end: number): string;
}

export const utf8: UTF8 = engine ?? {
  encode: (text: string) => new TextEncoder().encode(text),
  decode: (bytes: Uint8Array, start: number, end: number) =>
    new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes.subarray(start, end)),
};

export function textOf(data: Data | undefined): string {
  if (typeof data === "string") return data;
  return data ? utf8.decode(data, 0, data.length) : "";
}

export const withoutBOM = (text: string): string => (text[0] === "\ufeff" ? text.slice(1) : text);
