// What policy hooks take and give. They can log, and make no other host call.
import { Reader, toText } from "./frame";

/** Asks whether a principal may do something to a resource. The attributes and the metadata are JSON, or "". */
export class Access {
  constructor(private frame: Reader) {}

  get principal(): string { return this.frame.text(1); }
  get roles(): string[] { return this.frame.all(2).map<string>((role: Uint8Array): string => toText(role)); }
  get principalAttr(): string { return this.frame.text(3); }
  get kind(): string { return this.frame.text(4); }
  get resource(): string { return this.frame.text(5); }
  get resourceAttr(): string { return this.frame.text(6); }
  get action(): string { return this.frame.text(7); }
  get metadata(): string { return this.frame.text(8); }
}

export enum Effect {
  NoOpinion,
  Allow,
  Deny,
}

/** A check's answer, with the name of the rule that gave it. */
export class Decision {
  constructor(public effect: Effect, public rule: string = "") {}
}

/** Conditions, as JSON. One that is "" never holds. */
export class Filter {
  constructor(public allow: string, public deny: string = "") {}
}

/** What the host knows of a call. */
export class Situation {
  constructor(private frame: Reader) {}

  get target(): string { return this.frame.text(1); }
  /** The JSON that the Resiliency document gives the module. */
  get params(): string { return this.frame.text(2); }
  // For retry.
  get attempt(): i64 { return this.frame.int(3); }
  get elapsedMs(): i64 { return this.frame.int(4); }
  get status(): i64 { return this.frame.int(5); }
  get retryAfterMs(): i64 { return this.frame.int(6); }
  get timedOut(): bool { return this.frame.int(7) != 0; }
  // For trip.
  get requests(): i64 { return this.frame.int(8); }
  get successes(): i64 { return this.frame.int(9); }
  get failures(): i64 { return this.frame.int(10); }
  get consecutiveFailures(): i64 { return this.frame.int(11); }
  // For admit.
  get inFlight(): i64 { return this.frame.int(12); }
  get lastSecond(): i64 { return this.frame.int(13); }
}

/** Answers "retry?", "trip?" or "admit?". Null in its place leaves that to the built-in module. */
export class Verdict {
  /** waitMs is the pause before a retry, or when to try again after a refusal. */
  constructor(public yes: bool, public waitMs: i64 = 0) {}
}
