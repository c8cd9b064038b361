package ingress

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const kioskFile = `appID: stall
expose: [/shop]
static: public
limits: {deadline: 20s, memory: 256Mi}
grants:
  http: [api.example.com]
  secrets: [vault/key]
vars: {GREETING: "hi, there", RATE: 1.50, OPEN: yes}
jobs:
  - {name: tidy-often, schedule: "@every 1s", data: {floor: 2}}
  - {name: tidy-rarely, schedule: "@every 24h"}
`

// deployIn runs berth deploy in a folder.
func deployIn(t *testing.T, h *harness.Host, dir string, args ...string) (string, error) {
	output, err := harness.Tool(t, dir, append([]string{"deploy", "--data-dir", h.DataDir}, args...)...).CombinedOutput()
	return regexp.MustCompile(` +`).ReplaceAllString(string(output), " "), err
}

func TestDeployFollowsTheFileAndSaysWhatItTakesAway(t *testing.T) {
	t.Parallel()
	h, module := harness.Serve(t, open()...), harness.Guest(t, kiosk)
	web, dir := public(t, h), harness.Files(t, map[string]string{"berth.yaml": kioskFile, "public/index.html": "page"})
	deploy := func(dir string, args ...string) string {
		output, err := deployIn(t, h, dir, append(args, module)...)
		if err != nil {
			t.Fatal(err, output)
		}
		return output
	}
	jobs := func() string { return h.CLI("jobs", "list", "--app-id", "stall", "--json") }
	rareRun := func() string {
		return regexp.MustCompile(`(?s)tidy-rarely.*?"nextRun": "(.*?)"`).FindStringSubmatch(jobs())[1]
	}

	harness.Contains(t, deploy(dir), "using berth.yaml", "deployed stall, version 1", "job tidy*", "actor Till: open", "schedule tidy-often: @every 1s", "static 1 files")
	harness.Contains(t, h.CLI("apps", "show", "stall"), "tidy*", "Till", "deadline 20s, memory 256Mi", "api.example.com", "RATE=1.50", "OPEN=yes")
	web.Get("/shop/").WantBody("page")
	web.Get("/shop/var/RATE").WantBody("true 1.50|hi, there")
	h.AwaitOutput("tidy-often ran with")
	harness.Contains(t, h.CLI("logs", "stall"), "floor")

	due := rareRun()
	if output := deploy(dir); strings.Contains(output, "takes away") || rareRun() != due {
		t.Errorf("the same deploy again changed something: %s %s", output, jobs())
	}

	output := deploy(dir, "--var", "RATE=2,5", "--allow-http", "other.example.com", "--deadline", "30s")
	harness.Contains(t, output, "takes away the grant of HTTP to api.example.com")
	harness.WantEqual(t, strings.Count(output, "takes away"), 1)
	web.Get("/shop/var/RATE").WantBody("true 2,5|hi, there")

	h.CLI("jobs", "schedule", "tidy-by-hand", "@every 24h", "--app-id", "stall")
	harness.Contains(t, deploy(t.TempDir(), "--app-id", "stall"), "takes away the grant of secret vault/key", "the exposure of /shop", "var GREETING",
		"the schedule of job tidy-often", "the static files", "the memory limit of 256Mi, which is now 128Mi")
	web.Get("/shop/").Want(404)
	harness.WantEqual(t, regexp.MustCompile(`tidy-[a-z-]+`).FindAllString(jobs(), -1), []string{"tidy-by-hand"})
	h.CLI("apps", "rollback", "stall")
	harness.Contains(t, jobs(), "tidy-often", "tidy-rarely")
	h.CLI("apps", "remove", "stall")
	deploy(t.TempDir(), "--app-id", "stall")
	harness.WantEqual(t, regexp.MustCompile(`tidy-[a-z-]+`).FindAllString(jobs(), -1), []string{"tidy-by-hand"})

	for file, says := range map[string]string{
		"appID: a\ngrant: {}":                            `berth.yaml:2: unknown field "grant"`,
		"expose:\n- /a\n- b":                             "berth.yaml:3: an entry of expose",
		"expose: /a":                                     "must be a list",
		"\nappID: a.b":                                   "berth.yaml:2: app id",
		"\ngrants: {secrets: [key]}":                     "berth.yaml:2: grant",
		"vars: {1st: a}":                                 "berth.yaml:1: the name of var",
		"jobs:\n- {name: tidy, schedule: often}":         "berth.yaml:2: job tidy",
		"jobs: [{name: sweep, schedule: '@daily'}]":      "no handler",
		"jobs: [{name: tidy, schedule: " + future + "}]": "a schedule that repeats",
		"static: .":                                      "would make its source public",
		"static: absent":                                 "absent",
		"appID: a\n---\nappID: b":                        "one YAML document",
	} {
		harness.WriteFile(t, filepath.Join(dir, "berth.yaml"), file)
		if output, err := deployIn(t, h, dir, module); err == nil || !strings.Contains(output, says) {
			t.Errorf("%q: got %v %s, want %q", file, err, output, says)
		}
	}
	harness.WantEqual(t, len(harness.Decode[[]struct{}](t, h.CLI("apps", "--json"))), 1)
}

const future = "2999-01-01T00:00:00Z"

const embedder = `package main

import (
	_ "embed"

	berth "github.com/berth/berth/guests/go"
)

//go:embed "the page.txt"
var page string

func init() {
	berth.HandleFunc("/page", func(w berth.ResponseWriter, _ *berth.Request) error {
		_, err := w.Write([]byte(page + berth.Var("END")))
		return err
	})
}
`

func TestDevFollowsTheFileAndAllThatTheProjectTakesIn(t *testing.T) {
	t.Parallel()
	h, dir := harness.Serve(t, open()...), harness.NewProject(t, "hello", "go")
	write := func(name, content string) { harness.WriteFile(t, filepath.Join(dir, name), content) }
	write("page.go", embedder)
	write("the page.txt", "one")
	harness.Contains(t, harness.Run(t, harness.Tool(t, dir, "deploy", "--data-dir", h.DataDir)), "deployed hello, version 1")

	write("public/a.html", "a")
	write("berth.yaml", "expose: [/]\nstatic: public")
	dev, web := harness.Start(t, harness.Tool(t, dir, "dev", "--data-dir", h.DataDir, "--dapr-http-port", "0", "--policies", dir, "--queue", "9")), public(t, h)
	dev.AwaitOutput("ready in")
	harness.Contains(t, dev.Output(), "these are ignored: --dapr-http-port --policies;", web.URL+"/", strings.Replace(h.URL, "127.0.0.1", "localhost", 1)+"/v1.0/invoke/hello/method/")
	write("public/b.html", "b")
	write("berth.yaml", "expose: [/]\nstatic: public\nvars: {END: '!'}")
	web.Await("/page", "one!")
	write("public/b.html", "c")
	web.Await("/b.html", "c")
	write("the page.txt", "two")
	web.Await("/page", "two!")
	dev.Stop()

	own := harness.Start(t, harness.Tool(t, dir, "dev", "--data-dir", harness.DataDir(t), "--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0", "--expose", "/page"))
	own.AwaitOutput("ready in")
	web.URL = regexp.MustCompile(`/page at (\S+)`).FindStringSubmatch(own.Output())[1]
	web.Get("").WantBody("two!")
}

func TestBuildInstallsPackagesOnlyWhenTheyAreMissing(t *testing.T) {
	t.Parallel()
	shell, dir := testenv.Program(t, "sh"), harness.NewProject(t, "app", "assemblyscript")
	// This npm stands in for the real one, which would need a registry.
	tools := harness.Files(t, map[string]string{
		"npm":     "#!" + shell + "\necho npm $1\nPATH='" + os.Getenv("PATH") + "'\nmkdir -p node_modules/.bin node_modules/assemblyscript\ncp \"$0.asc\" node_modules/.bin/asc\n",
		"npm.asc": "#!" + shell + "\necho module > \"$2\"\n",
	})
	for _, name := range []string{"npm", "npm.asc"} {
		harness.Must(t, os.Chmod(filepath.Join(tools, name), 0o700))
	}
	build := func(path string) string {
		cmd := harness.Tool(t, dir, "build")
		cmd.Env = []string{"PATH=" + path}
		output, _ := cmd.CombinedOutput()
		return string(output)
	}
	harness.Contains(t, build(""), "npm is not on PATH")
	harness.Contains(t, build(tools), "\nnpm install\n", "wrote")
	if output := build(tools); !strings.HasPrefix(output, "wrote") {
		t.Errorf("the second build said %s", output)
	}
}
