// What building a module and testing it share.
import { existsSync } from "node:fs";
import { isBuiltin } from "node:module";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build, formatMessages } from "esbuild";

/** That of the script which imports the project. */
export const mainName = "berth-main";

const entries = ["src/index.ts", "src/index.js"];

/** @param {string} dir @returns {string} the project's main file */
export function entryOf(dir) {
  const entry = entries.map((name) => resolve(dir, name)).find(existsSync);
  if (!entry) throw new Error(`${dir} has no ${entries.join(" or ")}`);
  return entry;
}

/** @param {string} name @returns {string} the path of one of the SDK's sources, as a string in JavaScript */
export function sdkFile(name) {
  return JSON.stringify(fileURLToPath(new URL(`../src/${name}`, import.meta.url)));
}

/** @param {import("esbuild").Message} message @returns {import("esbuild").Message} */
function explain(message) {
  const name = /^Could not resolve "(.*)"$/.exec(message.text)?.[1];
  if (!name || !(isBuiltin(name) || name.startsWith("node:"))) return message;
  const advice = "Use the web platform or the module berth instead, or a package that is made for browsers or workers.";
  return {
    ...message,
    text: `"${name}" is built into Node.js, and a handler cannot import it`,
    notes: [{ text: advice, location: null }],
  };
}

/**
 * Bundles a script with all that it imports. A failure is an Error with esbuild's messages.
 * @param {string} dir
 * @param {string} script
 * @param {import("esbuild").BuildOptions} options
 * @returns {Promise<{files: import("esbuild").OutputFile[], warnings: string}>}
 */
export async function bundle(dir, script, options) {
  try {
    const result = await build({
      stdin: { contents: script, resolveDir: dir, sourcefile: mainName },
      absWorkingDir: dir,
      bundle: true,
      format: "esm",
      platform: "browser",
      target: "es2023",
      conditions: ["berth", "worker", "module"],
      define: { "process.env.NODE_ENV": '"production"' },
      loader: { ".html": "text", ".sql": "text", ".bin": "binary" },
      sourcesContent: false,
      logLevel: "silent",
      ...options,
      write: false,
    });
    const warnings = await formatMessages(result.warnings, { kind: "warning" });
    return { files: result.outputFiles, warnings: warnings.join("") };
  } catch (error) {
    const { errors } = /** @type {Partial<import("esbuild").BuildFailure>} */ (error);
    if (!errors) throw error;
    throw new Error((await formatMessages(errors.map(explain), { kind: "error" })).join("").trimEnd());
  }
}
