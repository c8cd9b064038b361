import type { Writer } from "../abi/codec";
import { type Bytes, type Data, engine, textOf, withoutBOM } from "../abi/engine";
import { RunningCall } from "../server";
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
const asText = (data: Data | undefined): string =>
  withoutBOM(typeof data === "string" ? data.toWellFormed() : textOf(data));
const asJSON = (data: Data | undefined): unknown => JSON.parse(asText(data));

/** Unread is a request that is still in the host's frame. It is its call too, which saves an object. */
export abstract class Unread extends RunningCall {
  abstract headers(): Headers;
  abstract bytes(): Bytes | undefined;
  abstract text(): string | undefined;
}

/** Stands for content that has been read. */
const used = null;

async function read<T>(message: Body, asText: boolean, convert: (data: Data | undefined) => T): Promise<T> {
  const data = Body.take(message, asText);
  return convert(data instanceof Promise ? await data : data);
}

/** Body is what Request and Response share. Each of its fields and objects adds to the time of every call. */
export class Body {
  #content: Content | Unread | typeof used;
  /** Until they are asked for, they are what makes them or, if that is all, the Content-Type. */
  #headers: Headers | Unread | string | undefined;

  constructor(content: Content | Unread, headers: Headers | Unread | undefined, type?: string) {
    this.#content = content;
    this.#headers = headers ?? type;
    if (type && headers && !this.headers.has("content-type")) this.headers.append("content-type", type);
  }

  get headers(): Headers {
    const held = this.#headers;
    if (held instanceof Headers) return held;
    const headers = typeof held === "object" ? held.headers() : Headers.trusted(held ? [["content-type", held]] : []);
    this.#headers = headers;
    return headers;
  }

  static writeHeaders(message: Body, to: Writer, tag: number): void {
    const held = message.#headers;
    if (typeof held === "string") to.text(tag, "content-type", held);
    if (typeof held !== "object") return;
    const list = Headers.listOf(message.headers);
    for (let i = 0, pair = list[0]; pair; pair = list[++i]) to.text(tag, pair[0], pair[1]);
  }

  /** Uses the body up. Only a stream takes time. */
  static take(message: Body, asText = false): Data | undefined | Promise<Bytes> {
    const held = message.#content;
    const simple = asText && held instanceof Unread ? held.text() : held;
    if (typeof simple === "string") {
      message.#content = used;
      return simple;
    }
    const content = Body.move(message);
    if (content === undefined || !isStream(content)) return content;
    return HeldStream.take(content) ?? readAll(content);
  }

  /** Returns the content for another message, which this one then cannot read. */
  static move(message: Body): Content {
    const content = Body.unused(message);
    if (content !== undefined) message.#content = used;
    return content;
  }

  /** Returns the content for another message, and keeps it too. */
  static share(message: Body): Content {
    const content = HeldStream.peek(message.#content) ?? Body.unused(message);
    if (content === undefined || !isStream(content)) return content;
    const [kept, shared] = content.tee();
    message.#content = kept;
    return shared;
  }

  private static unused(message: Body): Content {
    if (message.#content instanceof Unread) message.#content = message.#content.bytes();
    if (message.#content !== undefined && message.bodyUsed) throw new TypeError("the body has already been read");
    return message.#content as Content;
  }

  get body(): ByteStream | null {
    if (this.#content instanceof Unread) this.#content = this.#content.bytes();
    const content = this.#content;
    if (content === undefined) return null;
    if (content !== used && isStream(content)) return content;
    this.#content = streamOf(content ?? "");
    if (content === used) HeldStream.take(this.#content);
    return this.#content;
  }

  get bodyUsed(): boolean {
    return this.#content === used || (this.#content as Partial<ByteStream> | undefined)?.locked === true;
  }

  text(): Promise<string> {
    return read(this, true, asText);
  }

  json(): Promise<unknown> {
    return read(this, true, asJSON);
  }

  bytes(): Promise<Bytes> {
    return read(this, false, copyOf);
  }

  arrayBuffer(): Promise<ArrayBuffer> {
    return read(this, false, (data) => copyOf(data).buffer);
  }

  blob(): Promise<Blob> {
    return read(this, false, (data) => new Blob([data ?? ""], { type: this.headers.get("content-type") ?? "" }));
  }

  formData(): Promise<FormData> {
    return read(this, false, (data) => decodeForm(copyOf(data), this.headers.get("content-type") ?? ""));
  }
}
