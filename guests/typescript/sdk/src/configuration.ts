import type { Output } from "./abi/codec";
import { calls, ops } from "./abi/frames";
import { ask, handle, manifest } from "./abi/link";

/** Setting is an item of a configuration store. One that has been deleted has an empty value. */
export interface Setting {
  value: string;
  version: string;
  metadata: Record<string, string>;
}

export type Settings = Partial<Record<string, Setting>>;

/** It takes the settings that have changed. It is a transaction, and runs on each host that has the app. */
export type WatchHandler = (changed: Settings) => unknown;

export interface Configuration {
  /** Returns the settings that exist among the keys, or all of them if there are no keys. */
  get(keys?: string[]): Promise<Settings>;
  /** Registers a handler for changes to the keys, or to any. It also gets the settings as they are when a host starts to watch. */
  watch(handler: WatchHandler, keys?: string[]): void;
}

const handlers: WatchHandler[] = [];

const settingsOf = ({ items }: Output<typeof ops.configuration.reply>): Settings =>
  Object.fromEntries(
    items.map(({ key, value, version, metadata }) => [key, { value, version, metadata: Object.fromEntries(metadata) }]),
  );

handle(calls.configuration, async (changes) => {
  await handlers[changes.handler]?.(settingsOf(changes));
  return {};
});

/** Returns the configuration store that is the component of that name. */
export const configuration = (store: string): Configuration => ({
  get: async (keys) => settingsOf(await ask(ops.configuration, { store, keys })),
  watch(handler, keys = []) {
    manifest.watches.push({ store, keys });
    handlers.push(handler);
  },
});
