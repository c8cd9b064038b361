// node build.js OUTPUT bundles the project in the working folder into a module. berth build runs it.
import { writeFileSync } from "node:fs";
import { basename, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { bundle, entryOf, mainName, sdkFile } from "./bundle.js";
import { moduleOf } from "./module.js";

/** The host leaves frames under berth:sdk/ out of stack traces. @param {string} text @returns {Uint8Array} */
function markSDK(text) {
  const folder = fileURLToPath(new URL("..", import.meta.url));
  /** @type {{sources: string[]}} */
  const map = JSON.parse(text);
  map.sources = map.sources.map((source) =>
    source === mainName || resolve(source).startsWith(folder) ? `berth:sdk/${basename(source)}` : source,
  );
  return Buffer.from(JSON.stringify(map));
}

try {
  const dir = process.cwd();
  const main = `
    import ${sdkFile("runtime/install.ts")};
    import { serve } from ${sdkFile("runtime/serve.ts")};
    import * as app from ${JSON.stringify(entryOf(dir))};
    serve(app);`;
  const { files, warnings } = await bundle(dir, main, { outfile: "bundle.js", sourcemap: "external" });
  const [script, sourceMap] = [".js", ".js.map"].map((ending) => files.find(({ path }) => path.endsWith(ending)));
  if (!script || !sourceMap || !process.argv[2]) throw new Error("usage: node build.js OUTPUT");
  process.stderr.write(warnings);
  writeFileSync(process.argv[2], moduleOf(script.contents, markSDK(sourceMap.text)));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
