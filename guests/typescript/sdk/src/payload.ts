import { type Bytes, textOf, withoutBOM } from "./abi/engine";

/** Payload is the data of an event, a job or an actor's turn, or a stored value. */
export interface Payload {
  readonly bytes: Bytes;
  text(): string;
  /** Nothing checks that the JSON is a T. */
  json<T = unknown>(): T;
}

type Complaint = (message: string, options: ErrorOptions) => Error;

class Received implements Payload {
  readonly bytes: Bytes;
  readonly #what: string;
  readonly #complain: Complaint;

  constructor(bytes: Bytes, what: string, complain: Complaint) {
    this.bytes = bytes;
    this.#what = what;
    this.#complain = complain;
  }

  text(): string {
    return textOf(this.bytes);
  }

  json<T>(): T {
    try {
      return JSON.parse(withoutBOM(this.text()));
    } catch (cause) {
      throw this.#complain(`${this.#what} is not JSON: ${(cause as Error).message}`, { cause });
    }
  }
}

export const payload = (bytes: Bytes | undefined, what: string, complain: Complaint = SyntaxError): Payload =>
  new Received(bytes ?? new Uint8Array(), what, complain);

/** Is JSON.stringify, but refuses what that would silently leave out. */
export function toJSON(value: unknown): string {
  const text: string | undefined = JSON.stringify(value);
  if (text === undefined)
    throw new TypeError(`JSON cannot hold ${typeof value === "undefined" ? "" : "a "}${typeof value}`);
  return text;
}

export const optionalJSON = (value: unknown): string | undefined => (value === undefined ? undefined : toJSON(value));

export const parseOptional = <T>(bytes: Bytes | undefined): T | undefined =>
  bytes?.length ? JSON.parse(textOf(bytes)) : undefined;
