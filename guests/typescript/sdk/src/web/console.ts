import { engine } from "../abi/engine";
import { ops } from "../abi/frames";
import { askNow } from "../abi/link";
import { format } from "./inspect";

const levels = { debug: -4, info: 0, warn: 4, error: 8 };
/** The host keeps no more of a line. */
const maxLine = 8192;

const logger =
  (level: number) =>
  (...values: unknown[]): void => {
    const line = format(values).slice(0, maxLine);
    try {
      askNow(ops.log, { level, message: line.includes("berth:bundle:") ? engine.mapStack(line).trimEnd() : line });
    } catch {
      // A line that the host refuses is over a limit.
    }
  };

const [debug, info, warn, error] = [
  logger(levels.debug),
  logger(levels.info),
  logger(levels.warn),
  logger(levels.error),
];
const counts = new Map<string, number>();
const starts = new Map<string, number>();

function timeLog(label = "default"): void {
  const start = starts.get(label);
  if (start !== undefined) info("%s: %sms", label, (engine.now() - start).toFixed(3));
}

export const console = {
  debug,
  info,
  warn,
  error,
  timeLog,
  log: info,
  table: info,
  group: info,
  groupCollapsed: info,
  groupEnd(): void {},
  dir: (value: unknown): void => info("%o", value),
  trace: (...values: unknown[]): void => info(`${format(values)}\n${new Error().stack}`),
  assert(holds: unknown, ...values: unknown[]): void {
    if (!holds) error(`Assertion failed: ${format(values)}`);
  },
  count(label = "default"): void {
    counts.set(label, (counts.get(label) ?? 0) + 1);
    info("%s: %d", label, counts.get(label));
  },
  countReset: (label = "default"): void => void counts.delete(label),
  time: (label = "default"): void => void starts.set(label, engine.now()),
  timeEnd(label = "default"): void {
    timeLog(label);
    starts.delete(label);
  },
};
