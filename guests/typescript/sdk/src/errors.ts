/** The ABI's error codes, from 1. */
export const errorCodes = [
  "failed",
  "invalid",
  "not-found",
  "denied",
  "conflict",
  "limit",
  "timeout",
  "unsupported",
  "drop",
] as const;

export type ErrorCode = (typeof errorCodes)[number];

/** HostError is a failure that the host reported. */
export class HostError extends Error {
  override name = "HostError";
  readonly code: ErrorCode;
  /** The status of an actor's {@link StatusError}, or 0. */
  readonly status: number;

  constructor(code: ErrorCode, message: string, status = 0) {
    super(message);
    this.code = code;
    this.status = status;
  }
}

/** Thrown from a route or an actor's method, a StatusError discards its effects and answers with a status and its message. */
export class StatusError extends Error {
  override name = "StatusError";
  readonly status: number;

  constructor(status: number, message: string, options?: ErrorOptions) {
    super(message, options);
    this.status = status;
  }
}

/** Thrown from an event's handler, a DropError discards its effects and ends the event's deliveries. The event goes to the dead-letter topic, if there is one. */
export class DropError extends Error {
  override name = "DropError";
}

/** Returns the status of a StatusError, thrown here or in an actor that was called, or else 0. */
export const statusOf = (thrown: unknown): number =>
  thrown instanceof StatusError || thrown instanceof HostError ? thrown.status : 0;
