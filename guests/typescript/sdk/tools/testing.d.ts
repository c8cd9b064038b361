import type { FakeHost } from "../src/testing/host";

export type { FakeHost };

export interface StartOptions {
  /** The project's folder. The default is the working folder. */
  dir?: string;
  /** The vars that berth.yaml would give. */
  vars?: Record<string, string>;
}

/** Loads a new copy of the project's handlers, under an empty fake host. */
export function start(options?: StartOptions): Promise<FakeHost>;
