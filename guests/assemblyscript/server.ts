// Registers handlers and answers the host's calls. The numbers are the ABI's tags.
import { Event, Job, Topic } from "./blocks";
import { Code, Failure, Reader, Writer, read } from "./frame";
import { Request, Response } from "./http";
import { Access, Decision, Filter, Situation, Verdict } from "./policy";

enum Call { Describe = 1, Invoke, Event, Job = 30, Check = 50, Filter, Retry, Trip, Admit }

type VerdictHook = (situation: Situation) => Verdict | null;

const manifest: Writer = new Writer();
const routes: Array<(request: Request) => Response> = [];
const subscribers: Array<(event: Event) => Failure | null> = [];
const jobHandlers: Array<(job: Job) => Failure | null> = [];
const verdictHooks: Map<Call, VerdictHook> = new Map();
let checkHook: ((access: Access) => Decision) | null = null;
let filterHook: ((access: Access) => Filter) | null = null;

/** Answers calls. Patterns are such as "/echo", "GET /orders/{id}" and "/files/{path...}". */
export function route(pattern: string, handler: (request: Request) => Response): void {
  manifest.text(1, pattern);
  routes.push(handler);
}

/** The choices that a subscriber has. */
export class Subscription {
  /** A CEL condition such as `event.type == "refund"`. */
  match: string = "";
  deadLetterTopic: string = "";
  /** Skips the events that were published before the app first subscribed. */
  latest: bool = false;
  /** Takes messages that are not CloudEvents. */
  raw: bool = false;
}

/** Consumes a topic's events. A failure has one delivered again, unless its code is Drop. */
export function subscribe(topic: Topic, handler: (event: Event) => Failure | null, choices: Subscription = new Subscription()): void {
  const frame = new Writer().text(1, topic.pubsub).text(2, topic.name).text(3, choices.match).text(4, choices.deadLetterTopic);
  if (choices.latest) frame.pair(5, "startFrom", "latest");
  if (choices.raw) frame.pair(5, "rawPayload", "true");
  manifest.frame(2, frame);
  subscribers.push(handler);
}

/** Runs the job of that name or, if the pattern ends in "*", all whose names start that way. */
export function onJob(pattern: string, handler: (job: Job) => Failure | null): void {
  manifest.text(30, pattern);
  jobHandlers.push(handler);
}

export function onCheck(hook: (access: Access) => Decision): void {
  manifest.text(50, "check");
  checkHook = hook;
}

export function onFilter(hook: (access: Access) => Filter): void {
  manifest.text(50, "filter");
  filterHook = hook;
}

function onVerdict(name: string, call: Call, hook: VerdictHook): void {
  manifest.text(50, name);
  verdictHooks.set(call, hook);
}

export function onRetry(hook: VerdictHook): void { onVerdict("retry", Call.Retry, hook); }
export function onTrip(hook: VerdictHook): void { onVerdict("trip", Call.Trip, hook); }
export function onAdmit(hook: VerdictHook): void { onVerdict("admit", Call.Admit, hook); }

// The reply must stay in place until the host has read it.
let reply: Writer = manifest;

function answer(frame: Writer, failure: Failure | null = null): u64 {
  reply = failure ? new Writer().int(1, failure.code).text(2, failure.message) : frame;
  return (<u64>reply.buffer.dataStart << 32) | <u64><u32>(failure ? -reply.length : reply.length);
}

/** A host calls only what the manifest declares. */
export function handle(call: i32, length: i32): u64 {
  const frame: Reader = read(length);
  switch (call) {
    case Call.Describe:
      return answer(manifest);
    case Call.Invoke: {
      const response = routes[<i32>frame.int(7)](Request.decode(frame));
      return answer(response.encode(), response.failure);
    }
    case Call.Event:
      return answer(new Writer(), subscribers[<i32>frame.int(1)](new Event(frame)));
    case Call.Job:
      return answer(new Writer(), jobHandlers[<i32>frame.int(1)](new Job(frame)));
    case Call.Check: {
      const decision = checkHook!(new Access(frame));
      return answer(new Writer().int(1, decision.effect).text(2, decision.rule));
    }
    case Call.Filter: {
      const filter = filterHook!(new Access(frame));
      return answer(new Writer().text(1, filter.allow).text(2, filter.deny));
    }
  }
  if (!verdictHooks.has(call)) return answer(manifest, new Failure("this guest does not handle the call", Code.Unsupported));
  const verdict = verdictHooks.get(call)(new Situation(frame));
  return answer(verdict ? new Writer().int(1, 1).int(2, i64(verdict.yes)).int(3, verdict.waitMs) : new Writer());
}
