// What building a module and testing it share.
import { isUtf8 } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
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
 * esbuild stumbles over UTF-16, and silently garbles the text of a code page.
 * @param {string} dir
 * @param {(string | undefined)[]} files
 */
function checkEncoding(dir, files) {
  for (const file of files) {
    if (!file || /node_modules|\.bin$/.test(file) || !existsSync(resolve(dir, file))) continue;
    const content = readFileSync(resolve(dir, file));
    const hasWideCharacters = content.subarray(0, 2).includes(0);
    if (hasWideCharacters || !isUtf8(content)) throw new Error(`${file} is not in UTF-8; save it in that encoding`);
  }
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
      metafile: true,
    });
    checkEncoding(dir, Object.keys(result.metafile.inputs));
    const warnings = await formatMessages(result.warnings, { kind: "warning" });
    return { files: result.outputFiles, warnings: warnings.join("") };
  } catch (error) {
    const { errors } = /** @type {Partial<import("esbuild").BuildFailure>} */ (error);
    if (!errors) throw error;
    checkEncoding(
      dir,
      errors.map(({ location }) => location?.file),
    );
    throw new Error((await formatMessages(errors.map(explain), { kind: "error" })).join("").trimEnd());
  }
}
