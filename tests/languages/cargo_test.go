package languages

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// projectWithCrates returns a new project whose dependencies are the given ones, from Debian's packages.
func projectWithCrates(t *testing.T, dependencies ...string) string {
	if found, _ := filepath.Glob("/usr/share/cargo/registry/serde_[dj]*"); len(found) < 2 {
		testenv.Missing(t, "serde is not installed; run apt-get install librust-serde-derive-dev librust-serde-json-dev")
	}
	dir := harness.NewProject(t, "my-shop", "rust")
	// The module lands in an unusual place, and optimizing it would only take time.
	const settings = "[build]\ntarget-dir = \"elsewhere\"\n[profile.release]\nopt-level = 0\nlto = false\n"
	harness.WriteFile(t, filepath.Join(dir, ".cargo/config.toml"), read(t, "testdata/debian-crates.toml")+settings)
	manifest := strings.Replace(read(t, dir, "Cargo.toml"), `berth = { path = "sdk" }`, strings.Join(dependencies, "\n"), 1)
	harness.WriteFile(t, filepath.Join(dir, "Cargo.toml"), manifest)
	return dir
}

func TestRustReadsJSONAsSerdeDoes(t *testing.T) {
	t.Parallel()
	cargoTest(t, projectWithCrates(t, `berth = { path = "sdk" }`, `serde = "1"`, `serde_json = "1"`), "json_reader")
}

func TestARustProjectWithDependenciesBuildsWithCargo(t *testing.T) {
	t.Parallel()
	dir := projectWithCrates(t, `berth = { path = "sdk", features = ["serde"] }`, `serde = { version = "1", features = ["derive"] }`)
	harness.WriteFile(t, filepath.Join(dir, "src/lib.rs"), read(t, "testdata/with_serde.rs"))
	harness.Run(t, harness.Tool(t, dir, "build"))
	module := filepath.Join(dir, "my-shop.wasm")

	t.Run("json", func(t *testing.T) {
		h := harness.Serve(t)
		h.CLI("deploy", module)
		h.Invoke("my-shop", "orders", `{"count":2,"item":"t\u00e9"}`).Want(201, `{"item":"té","count":2}`)
		h.Invoke("my-shop", "orders", `{"item":"tea"}`).Want(400, "missing field `count`")
		h.Await("/v1.0/invoke/my-shop/method/last", `{"item":"té","count":2}`)
	})
	t.Run("sql", func(t *testing.T) {
		h := harness.Serve(t, "--resources-path", harness.Resources(t,
			harness.Component("tables", "state.postgresql", "connectionString", testenv.Postgres(t).URL())))
		h.CLI("deploy", module, "--allow-sql", "tables", "--deadline", "1m")
		h.Invoke("my-shop", "rows", `{"item":"tea","count":1}`).WantBody(`[1,[]]`)
		h.Invoke("my-shop", "rows", `{"item":"o'\"x","count":2}`).WantBody(`[1,[{"item":"o'\"x","count":2}]]`)
		h.Invoke("my-shop", "rows", `{"item":"tea","count":3}`).Want(409, "Conflict")
	})
	t.Run("a mistake", func(t *testing.T) {
		harness.WriteFile(t, filepath.Join(dir, "src/lib.rs"), "fn f() { misspelt }")
		output, _ := harness.Tool(t, dir, "build").CombinedOutput()
		harness.Contains(t, string(output), "src/lib.rs:1:10", "cargo failed")
	})
}
