import type { Pair } from "../abi/codec";
import { type Bytes, type Data, engine, textOf, withoutBOM } from "../abi/engine";
import { Blob } from "./blob";
import { viewOf } from "./bytes";
import { decodeForm, encodeForm, FormData } from "./formdata";
import { Headers, types } from "./headers";
import { URLSearchParams } from "./searchparams";
import { type ByteStream, HeldStream, isStream, readAll, streamOf } from "./streams";

type Content = Data | ByteStream | undefined;

/** Returns what a body holds, with the Content-Type that goes with that. */
export function contentOf(body: unknown): [Content, string?] {
  if (body === undefined || body === null) return [undefined];
  const bytes = viewOf(body);
  if (bytes) return [bytes.slice()];
  if (isStream(body)) {
    if (body.locked) throw new TypeError("the body's stream is locked");
    return [body];
  }
  if (body instanceof Blob) return body.type ? [Blob.contentOf(body), body.type] : [Blob.contentOf(body)];
  if (body instanceof FormData) return encodeForm(body);
  if (body instanceof URLSearchParams) return [`${body}`, "application/x-www-form-urlencoded;charset=UTF-8"];
  return [`${body}`, types.text];
}

const copyOf = (data: Data | undefined): Bytes =>
  typeof data === "object" ? (data.slice() as Bytes) : engine.encode(data ?? "");
const asText = (data: Data | undefined): string => withoutBOM(textOf(data));
const asJSON = (data: Data | undefined): unknown => JSON.parse(asText(data));

/** Body is what Request and Response share. */
export class Body {
  #content: Content;
  #used = false;
  /** Until they are asked for, they are what makes them or, if that is all, the Content-Type. */
  #headers: Headers | { headers(): Headers } | string | undefined;

  constructor(content: Content, headers: Headers | { headers(): Headers } | undefined, type?: string) {
    this.#content = content;
    this.#headers = headers ?? type;
    if (headers && type && !this.headers.has("content-type")) this.headers.append("content-type", type);
  }

  get headers(): Headers {
    const held = this.#headers;
    if (held instanceof Headers) return held;
    const headers = typeof held === "object" ? held.headers() : Headers.trusted(held ? [["content-type", held]] : []);
    this.#headers = headers;
    return headers;
  }

  static eachHeader(message: Body, visit: (pair: Pair) => void): void {
    if (typeof message.#headers === "string") visit(["content-type", message.#headers]);
    else if (message.#headers) Headers.listOf(message.headers).forEach(visit);
  }

  /** Uses the body up. Only a stream takes time. */
  static take(message: Body): Data | undefined | Promise<Bytes> {
    const content = Body.move(message);
    if (typeof content !== "object" || content instanceof Uint8Array) return content;
    return HeldStream.take(content) ?? readAll(content);
  }

  /** Returns the content for another message, which this one then cannot read. */
  static move(message: Body): Content {
    if (message.bodyUsed) throw new TypeError("the body has already been read");
    message.#used = message.#content !== undefined;
    return message.#content;
  }

  /** Returns the content for another message, and keeps it too. */
  static share(message: Body): Content {
    if (message.bodyUsed) throw new TypeError("the body has already been read");
    const content = HeldStream.peek(message.#content) ?? message.#content;
    if (content === undefined || !isStream(content)) return content;
    const [kept, shared] = content.tee();
    message.#content = kept;
    return shared;
  }

  get body(): ByteStream | null {
    if (this.#content === undefined) return null;
    if (isStream(this.#content)) return this.#content;
    this.#content = streamOf(this.#content);
    if (this.#used) HeldStream.take(this.#content);
    return this.#content;
  }

  get bodyUsed(): boolean {
    return this.#used || (typeof this.#content === "object" && (this.#content as ByteStream).locked === true);
  }

  async #read<T>(convert: (data: Data | undefined) => T): Promise<T> {
    const data = Body.take(this);
    return convert(data instanceof Promise ? await data : data);
  }

  text(): Promise<string> {
    return this.#read(asText);
  }

  json(): Promise<unknown> {
    return this.#read(asJSON);
  }

  bytes(): Promise<Bytes> {
    return this.#read(copyOf);
  }

  arrayBuffer(): Promise<ArrayBuffer> {
    return this.#read((data) => copyOf(data).buffer);
  }

  blob(): Promise<Blob> {
    return this.#read((data) => new Blob([data ?? ""], { type: this.headers.get("content-type") ?? "" }));
  }

  formData(): Promise<FormData> {
    return this.#read((data) => decodeForm(copyOf(data), this.headers.get("content-type") ?? ""));
  }
}
