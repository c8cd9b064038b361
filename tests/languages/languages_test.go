package languages

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestEveryLanguageConformsToTheABI(t *testing.T) {
	t.Parallel()
	for _, language := range harness.GuestLanguages {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			module := harness.ConformanceGuest(t, language)
			t.Run("handlers", func(t *testing.T) { conformingHandlers(t, module) })
			t.Run("hooks", func(t *testing.T) { conformingHooks(t, module) })
			t.Run("blocks", func(t *testing.T) { conformingBlocks(t, language) })
		})
	}
}

// runCases makes the calls that a file lists to the app "guest".
func runCases(t *testing.T, h *harness.Host, file string) {
	var cases []struct {
		Call, Body, Has, Await, Logs string
		Headers, Header              []string
		Status                       int
		Is                           *string
	}
	text, err := os.ReadFile(filepath.Join("../guests/conformance", file))
	if err == nil {
		err = yaml.Unmarshal(text, &cases)
	}
	if err != nil || len(cases) == 0 {
		t.Fatalf("%d cases, %v", len(cases), err)
	}
	const base = "/v1.0/invoke/guest/method"
	for _, c := range cases {
		method, path, _ := strings.Cut(c.Call, " ")
		if c.Await != "" {
			h.Await(base+path, c.Await)
			continue
		}
		reply := h.Do(method, base+path, c.Body, c.Headers...).Want(cmp.Or(c.Status, 200), c.Has)
		if c.Is != nil && reply.Body != *c.Is || c.Header != nil && reply.Header.Get(c.Header[0]) != c.Header[1] {
			t.Errorf("%s: got %q with headers %v", c.Call, reply.Body, reply.Header)
		}
		if c.Logs != "" {
			testenv.Eventually(t, "the log has "+c.Logs, func() bool { return harness.Matches(c.Logs, h.Output()) })
		}
	}
}

func conformingHandlers(t *testing.T, module string) {
	h := harness.Serve(t)
	h.CLI("deploy", module)
	runCases(t, h, "cases.yaml")

	large := strings.Repeat("0123456789", 300_000)
	for range 50 { // more than an instance's memory in all, should it leak
		h.Invoke("guest", "echo", large).WantBody(large)
	}
	harness.AwaitNoLag(t, h)
	harness.Contains(t, h.CLI("pubsub", "dead-letters", "dead"), "dropped on request")
	harness.Contains(t, h.CLI("logs", "guest"), "got an event")
	harness.Contains(t, h.CLI("apps", "show", "guest", "--json"), `"startFrom"`, `"latest"`)
}

func conformingHooks(t *testing.T, module string) {
	app := harness.NewApp(t)
	app.Record("/down", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, fmt.Sprintf(`
apiVersion: dapr.io/v1alpha1
kind: Resiliency
metadata: {name: r}
spec:
  policies:
    circuitBreakers: {never: {trip: requests < 0, timeout: 1h}}
    modules: {guest: {file: %q}}
  targets:
    apps: {app: {module: guest, circuitBreaker: never}, closed: {module: guest}}
`, module)))
	h.Invoke("app", "down", "").Want(503)
	if calls := len(app.Calls("/down")); calls != 3 {
		t.Errorf("the retry hook allows 3 attempts, and there were %d", calls)
	}
	h.Invoke("app", "down", "")
	h.Invoke("app", "down", "")
	if calls := len(app.Calls("/down")); calls != 4 {
		t.Errorf("the trip hook opens the breaker at 4 failures, and there were %d", calls)
	}
	h.Invoke("closed", "x", "").Want(429)

	h.CLI("policy", "put", module)
	check := func(roles string) string {
		// It exits with 2 when anything is denied.
		output, _ := h.TryCLI("policy", "eval", `{"principal":{"id":"u","roles":`+roles+`},"resources":[{"resource":{"kind":"Book"},"actions":["read","burn"]}]}`)
		return output
	}
	harness.Contains(t, check(`["user","admin"]`), "admins", "no-burning")
	if got := check(`["user"]`); strings.Count(got, "EFFECT_DENY") != 2 {
		t.Errorf("with no opinion, the answer is:\n%s", got)
	}
	h.Post("/v1.0/gatekeeper/filter", `{"principal":{"id":"u"},"resource":{"kind":"Book"}}`).Want(200, `{"Book":{"open":{"eq":true}}}`)
}

func TestANewProjectPassesItsTestsAndRuns(t *testing.T) {
	t.Parallel()
	runners := map[string][]string{"go": {"go", "test"}, "rust": {"cargo", "test", "--offline"},
		"typescript": {"node", "--test"}, "javascript": {"node", "--test"}}
	for _, language := range append([]string{"javascript"}, harness.GuestLanguages...) {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			dir := harness.NewProject(t, "my-app", language)
			if output := harness.Run(t, harness.Tool(t, dir, "build")); strings.Contains(strings.ToLower(output), "warning") {
				t.Errorf("the build is not clean:\n%s", output)
			}
			h := harness.Serve(t)
			h.CLI("deploy", filepath.Join(dir, "my-app.wasm"))
			h.Invoke("my-app", "hello/world", "")
			h.Invoke("my-app", "hello/world", "").WantBody("Hello, world! This is visit 2.")
			h.AwaitOutput("greeted world")

			if runner := runners[language]; runner != nil {
				test := exec.Command(testenv.Program(t, runner[0]), runner[1:]...)
				test.Dir = dir
				if output := harness.Run(t, test); !harness.Matches(`ok +\tmy-app|1 passed|pass 1`, output) {
					t.Errorf("no test ran:\n%s", output)
				}
			}
		})
	}
	t.Run("rego", func(t *testing.T) {
		t.Parallel()
		dir := harness.NewProject(t, "rules", "rego")
		for range 2 {
			harness.Run(t, harness.Tool(t, dir, "build"))
			harness.Contains(t, harness.Run(t, harness.Tool(t, dir, "policy", "test", ".")), "2 passed, 0 failed")
		}
	})
}

func TestNewAndBuildSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	dir := harness.NewProject(t, "app", "c")
	for says, args := range map[string][]string{
		"apt-get install clang lld": {"build"},
		"is not empty":              {"new", dir},
		"cannot name a project":     {"new", "my.app"},
		"not one of go, rust":       {"new", "x", "--lang", "cobol"},
		"make one with berth new":   {"build", t.TempDir()},
	} {
		cmd := harness.Tool(t, dir, args...)
		cmd.Env = []string{"PATH="}
		if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), says) {
			t.Errorf("berth %v: got %v %s, want %q", args, err, output, says)
		}
	}
}

func TestDevRedeploysOnSaveAndKeepsTheLastGoodBuild(t *testing.T) {
	t.Parallel()
	dir, port := harness.NewProject(t, "hello", "go"), testenv.FreePort(t)
	dev := harness.Start(t, harness.Tool(t, dir, "dev", "--data-dir", harness.DataDir(t),
		"--dapr-http-port", strconv.Itoa(port), "--dapr-grpc-port", "0", "--metrics-port", "0"))
	dev.AwaitOutput("ready in")
	api := harness.NewAPI(t, port)
	api.Invoke("hello", "hello/you", "").WantBody("Hello, you! This is visit 1.")
	dev.AwaitOutput("greeted you")

	file := filepath.Join(dir, "main.go")
	source, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	harness.WriteFile(t, file, string(source)+"var _ = misspelt\n")
	dev.AwaitOutput("undefined: misspelt")
	api.Invoke("hello", "hello/you", "").WantBody("Hello, you! This is visit 2.")

	harness.WriteFile(t, file, strings.Replace(string(source), "Hello", "Ahoy", 1))
	dev.AwaitOutput("version 2")
	api.Invoke("hello", "hello/you", "").WantBody("Ahoy, you! This is visit 3.")
	if code := dev.Stop(); code != 0 {
		t.Errorf("berth dev exited with %d", code)
	}
}

func TestDevStoresPoliciesOnAHostThatIsRunning(t *testing.T) {
	t.Parallel()
	h, dir := harness.Serve(t), harness.NewProject(t, "rules", "rego")
	dev := harness.Start(t, harness.Tool(t, dir, "dev", "--data-dir", h.DataDir))
	dev.AwaitOutput("ready in")
	h.Post("/v1.0/gatekeeper/check", `{"principal":{"id":"a","roles":["admin"]},"resources":[{"resource":{"kind":"K"},"actions":["x"]}]}`).Want(200, `"allowed":true`)
	harness.WriteFile(t, filepath.Join(dir, "rules.rego"), "package gatekeeper\nallow if {")
	dev.AwaitOutput("rules.rego:2")
}
