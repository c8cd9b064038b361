// berth/testing. It is JavaScript, so that any Node.js can import it; the handlers are bundled as berth build would.
import { AsyncLocalStorage } from "node:async_hooks";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { bundle, entryOf, sdkFile } from "./bundle.js";

/** @type {Map<string, Promise<URL>>} */
const bundles = new Map();
let copies = 0;

/** @param {string} dir @returns {Promise<URL>} */
async function bundleForTests(dir) {
  const scratch = mkdtempSync(join(tmpdir(), "berth-test-"));
  process.once("exit", () => rmSync(scratch, { recursive: true, force: true }));
  const outfile = join(scratch, "handlers.mjs");
  const main = `
    export { FakeHost } from ${sdkFile("testing/host.ts")};
    export const load = () => import(${JSON.stringify(entryOf(dir))});`;
  const inject = [JSON.parse(sdkFile("testing/inject.ts"))];
  const { files } = await bundle(dir, main, { outfile, sourcemap: "inline", inject });
  for (const { path, contents } of files) writeFileSync(path, contents);
  process.setSourceMapsEnabled(true);
  return pathToFileURL(outfile);
}

/** @type {typeof import("./testing.js").start} */
export async function start({ dir = process.cwd(), vars = {} } = {}) {
  const bundled = bundles.get(dir) ?? bundleForTests(dir);
  bundles.set(dir, bundled);
  // Each URL is a module of its own, so hosts share no variables.
  const { FakeHost, load } = await import(`${await bundled}?${++copies}`);
  return FakeHost.start(load, vars, new AsyncLocalStorage());
}
