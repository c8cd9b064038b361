/**
 * berth/policy is for a module that the gatekeeper or a resiliency target consults. It is built like an app.
 *
 *     onCheck(({ principal }) => (principal.roles.includes("admin") ? { effect: "allow", rule: "admins" } : undefined));
 *
 * Hooks can log, and make no other host call. Throwing denies a check, and leaves a resiliency decision to the built-in module.
 * @module
 */
import { calls, effects } from "./abi/frames";
import { type Awaitable, handle, manifest } from "./abi/link";
import { type Access, type Attributes, accessOf, type Filter } from "./gatekeeper";
import { optionalJSON, parseOptional } from "./payload";

export type { Access, Filter };

export interface Decision {
  effect: "allow" | "deny";
  rule?: string | undefined;
}

/** What the check hook allows and denies, as conditions. One that is left out never holds. */
export interface Conditions {
  allow?: Filter | undefined;
  deny?: Filter | undefined;
}

/** Times are in milliseconds. */
export interface Situation {
  target: string;
  params: Attributes;
  /** For a retry. */
  attempt: number;
  elapsed: number;
  status: number;
  retryAfter: number;
  timedOut: boolean;
  /** For a circuit breaker. */
  requests: number;
  totalSuccesses: number;
  totalFailures: number;
  consecutiveFailures: number;
  /** For admission. */
  inFlight: number;
  lastSecond: number;
}

export interface Verdict {
  yes: boolean;
  /** In milliseconds. */
  wait?: number | undefined;
}

/** Has the hook take part in every check. Returning undefined is having no opinion. */
export function onCheck(hook: (access: Access) => Awaitable<Decision | undefined>): void {
  manifest.hooks.push("check");
  handle(calls.check, async (frame) => {
    const decision = await hook(accessOf(frame));
    if (decision === undefined) return {};
    return { effect: decision.effect === "allow" ? effects.allow : effects.deny, rule: decision.rule };
  });
}

/** Without this hook the host can give no filters. */
export function onFilter(hook: (access: Access) => Awaitable<Conditions>): void {
  manifest.hooks.push("filter");
  handle(calls.filter, async (frame) => {
    const { allow, deny } = await hook(accessOf(frame));
    return { allow: optionalJSON(allow), deny: optionalJSON(deny) };
  });
}

/** Returning undefined leaves the decision to the built-in module. */
export type ResiliencyHook = (situation: Situation) => Awaitable<Verdict | undefined>;

const resiliencyHook =
  (name: "retry" | "trip" | "admit") =>
  (hook: ResiliencyHook): void => {
    manifest.hooks.push(name);
    handle(calls[name], async (frame) => {
      const verdict = await hook({ ...frame, params: parseOptional<Attributes>(frame.params) ?? {} });
      return { ...verdict, decided: verdict !== undefined };
    });
  };

/** Has the hook decide whether a failed attempt is retried, and when. */
export const onRetry = resiliencyHook("retry");

/** Has the hook decide whether a failure opens the circuit breaker. */
export const onTrip = resiliencyHook("trip");

/** Has the hook decide, before each attempt, whether it is made. */
export const onAdmit = resiliencyHook("admit");
