import { calls, ops } from "../abi/frames";
import { manifest } from "../abi/link";
import { call, provide } from "./run";

let settings: { store: string; key: string; value: string }[] = [];

const covers = (wanted: { store: string; keys: string[] }, { store, key }: { store: string; key: string }): boolean =>
  wanted.store === store && (!wanted.keys.length || wanted.keys.includes(key));

provide(ops.configuration, (wanted) => ({ items: settings.filter((setting) => covers(wanted, setting)) }));

export async function configure(store: string, key: string, value: string): Promise<void> {
  const changed = { store, key, value };
  settings = settings.filter((setting) => !covers({ store, keys: [key] }, setting)).concat(value ? changed : []);
  for (const [handler, watch] of manifest.watches.entries()) {
    if (covers(watch, changed)) await call({ tenant: "" }, calls.configuration, { handler, items: [changed] });
  }
}
