// The event loop. It turns only within a call, and nothing in it outlives that call.
import { engine } from "../abi/engine";
import type { Awaitable } from "../abi/link";

interface Timer {
  id: number;
  due: number;
  period: number | undefined;
  run(): void;
  /** Dropping it leaves nothing half done. */
  harmless: boolean;
}

/** By when they are due. */
let timers: Timer[] = [];
let lastId = 0;
let inCall = false;

/** Fatal wraps an error that no handler could have caught. It ends the instance. */
export class Fatal extends Error {}

export function beginCall(): void {
  inCall = true;
}

export function endCall(): void {
  engine.runJobs();
  inCall = false;
  if (!timers.length) return;
  // The app's variables may still count on a timer that will never fire.
  if (timers.some(({ harmless }) => !harmless)) engine.retire();
  timers = [];
}

/** Turns the loop until a value has settled, as await would. */
export function wait<T>(value: Awaitable<T>): T {
  if (!(value instanceof Promise)) {
    return typeof (value as PromiseLike<T> | undefined)?.then === "function"
      ? wait(Promise.resolve(value))
      : (value as T);
  }
  let result: T | Promise<T>;
  try {
    result = engine.settle(value);
  } catch (cause) {
    throw new Fatal("", { cause });
  }
  return result === value ? waitForTimers(value) : (result as T);
}

function waitForTimers<T>(promise: Promise<T>): T {
  let settled = false;
  let failed = false;
  let result: unknown;
  promise.then(
    (fulfilled) => {
      settled = true;
      result = fulfilled;
    },
    (thrown) => {
      settled = failed = true;
      result = thrown;
    },
  );
  try {
    for (engine.runJobs(); !settled; engine.runJobs()) fireNextTimer();
  } catch (cause) {
    throw new Fatal("", { cause });
  }
  if (failed) throw result;
  return result as T;
}

function fireNextTimer(): void {
  const timer = timers.shift();
  if (!timer) throw new Error("the handler waits for a promise that nothing is left to settle");
  const early = timer.due - engine.now();
  if (early > 0) engine.sleep(early);
  if (timer.period !== undefined) schedule(timer, timer.period);
  timer.run();
}

function schedule(timer: Timer, delay: number): void {
  timer.due = engine.now() + delay;
  timers.splice(timers.findLastIndex(({ due }) => due <= timer.due) + 1, 0, timer);
}

/** A timer that is set at the top level never fires, since it would do so in some handler's transaction. */
export function addTimer(run: () => void, delay: unknown, { repeats = false, harmless = false } = {}): number {
  const milliseconds = Math.max(Number(delay) || 0, 0);
  const id = ++lastId;
  if (inCall)
    schedule({ id, due: 0, period: repeats ? Math.max(milliseconds, 1) : undefined, run, harmless }, milliseconds);
  return id;
}

const timerSetter =
  (repeats: boolean) =>
  <Args extends unknown[]>(callback: (...args: Args) => void, delay?: number, ...args: Args): number => {
    if (typeof callback !== "function") throw new TypeError("a timer's callback must be a function");
    return addTimer(() => callback(...args), delay, { repeats });
  };

export const setTimeout = timerSetter(false);
export const setInterval = timerSetter(true);

export function clearTimer(id?: number): void {
  const at = timers.findIndex((timer) => timer.id === id);
  if (at >= 0) timers.splice(at, 1);
}
