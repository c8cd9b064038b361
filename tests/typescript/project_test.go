package typescript

import (
	"encoding/binary"
	"encoding/hex"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func answering(text string) string {
	return `export default { fetch: () => new Response(` + text + `) };`
}

func TestBuildAndDeploySayWhatIsWrong(t *testing.T) {
	t.Parallel()
	h, dir := harness.Serve(t), harness.NewProject(t, "app", "typescript")
	harness.WriteFile(t, filepath.Join(dir, "src/lib.js"), `module.exports = require("crypto");`)
	for source, says := range map[string][]string{
		`import { readFile } from "node:fs"; readFile();`:    {`"node:fs" is built into Node.js`, "src/index.ts:1:"},
		`import "./lib.js";`:                                 {`"crypto" is built into Node.js`, "src/lib.js:1:"},
		"\xff\xfe1\x00;\x00":                                 {"src/index.ts is not in UTF-8"},
		"console.log('caf\xe9');":                            {"src/index.ts is not in UTF-8"},
		"\nconst = 1;":                                       {"src/index.ts:2:"},
		"\n\nthrow new Error('at start');":                   {"Error: at start", "src/index.ts:3:"},
		`export default { handle() {} };`:                    {"must have a method fetch"},
		`await new Promise(() => {});`:                       {"an await at the top level never ends"},
		`await fetch("http://127.0.0.1:1/");`:                {"only a handler can call the host"},
		`export const big = "x".repeat(2e8) + 1; big.at(0);`: {"ran out of memory"},
	} {
		harness.WriteFile(t, filepath.Join(dir, "src/index.ts"), source)
		output, err := h.TryCLI("deploy", dir)
		if _, reason, lacking := strings.Cut(output, "a toolchain is missing: "); lacking {
			testenv.Missing(t, reason)
		}
		if err == nil {
			t.Errorf("%s was deployed", source)
		}
		harness.Contains(t, output, says...)
	}
}

func TestDevRedeploysOnSaveAndAnEarlierVersionComesBack(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "node")
	dir, port, data := harness.NewProject(t, "hello", "javascript"), testenv.FreePort(t), harness.DataDir(t)
	harness.WriteFile(t, filepath.Join(dir, "src/page.html"), "one")
	// As Windows saves it.
	harness.WriteFile(t, filepath.Join(dir, "src/index.js"), "\ufeffimport page from './page.html';\r\n"+answering(`page + "é"`))
	dev := harness.Start(t, harness.Tool(t, dir, "dev", "--data-dir", data,
		"--dapr-http-port", strconv.Itoa(port), "--dapr-grpc-port", "0", "--metrics-port", "0"))
	dev.AwaitOutput("ready in")
	api := harness.NewAPI(t, port)
	const path = "/v1.0/invoke/hello/method/x"
	api.Await(path, "oneé")
	harness.WriteFile(t, filepath.Join(dir, "src/page.html"), "two")
	api.Await(path, "twoé")
	harness.WriteFile(t, filepath.Join(dir, "src/index.js"), answering(`"three"`))
	api.Await(path, "three")
	dev.Stop()

	h := harness.Serve(t, "--data-dir", data)
	h.DataDir = data
	h.Get(path).WantBody("three")
	h.CLI("apps", "rollback", "hello", "--to", "1")
	h.Get(path).WantBody("oneé")
}

func appendSection(wasm []byte, name, content string) []byte {
	body := append(binary.AppendUvarint(nil, uint64(len(name))), name+content...)
	return append(binary.AppendUvarint(append(wasm, 0), uint64(len(body))), body...)
}

// The fixture holds the parts of format.ts as the first SDK built it, with empty stand-ins for that SDK's two packages. It is never edited.
func TestAModuleOfTheFirstFormatStillRuns(t *testing.T) {
	t.Parallel()
	h, module := harness.Serve(t), filepath.Join(t.TempDir(), "old.wasm")
	wasm, err := hex.DecodeString(strings.Join(strings.Fields(testdata(t, "format-1/declarations.hex")), ""))
	harness.Must(t, err)
	wasm = appendSection(wasm, "berth.script", "\x01"+testdata(t, "format-1/script.txt"))
	harness.WriteFile(t, module, string(appendSection(wasm, "berth.sourcemap", testdata(t, "format-1/sourcemap.txt"))))
	h.CLI("deploy", module)
	h.Invoke("old", "x?q=é", "hé").WantBody(`["POST","é","hé","a9993e364706816aba3e25717850c26c9cd0d89d",36]`)
	h.AwaitOutput(placeOf(t, "format", "logged"))
}
