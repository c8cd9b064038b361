// node build.js OUTPUT bundles the project in the working folder into a module. berth build runs it.
import { writeFileSync } from "node:fs";
import { bundle, entryOf, sdkFile } from "./bundle.js";
import { moduleOf } from "./module.js";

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
  writeFileSync(process.argv[2], moduleOf(script.contents, sourceMap.contents));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
