import { ops } from "./abi/frames";
import { ask, askNow } from "./abi/link";

/** Returns one of the vars that the app was deployed with. It works at the top level too. */
export function getVar(name: string): string | undefined {
  const { found, value } = askNow(ops.var, { name });
  return found ? value : undefined;
}

/** Reads a secret that the app has been granted. A secret with a single value holds it under its own name. */
export async function secret(store: string, name: string): Promise<Record<string, string>> {
  return Object.fromEntries((await ask(ops.secret, { store, name })).values);
}
