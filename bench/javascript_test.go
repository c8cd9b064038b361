package bench

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

var manyApps = flag.Int("apps", 1000, "how many JavaScript apps are many")

// order is the input of berth bench's JSON handler.
const order = `{"id":"o-1042","customer":{"id":"c1","country":"PT"},"lines":[` +
	`{"item":"green tea","quantity":2,"cents":450},{"item":"teapot","quantity":1,"cents":2900},` +
	`{"item":"cup","quantity":4,"cents":600},{"item":"tray","quantity":1,"cents":1500}],"note":"leave at the door"}`

func appName(i int) string { return fmt.Sprintf("app-%04d", i) }

func readFile(b *testing.B, path string) string {
	content, err := os.ReadFile(path)
	if err != nil {
		b.Fatal(err)
	}
	return string(content)
}

// script builds testdata/NAME.ts, and returns the module, which is in its project's folder.
func script(b *testing.B, name string) string {
	dir := harness.NewProject(b, name, "typescript")
	harness.WriteFile(b, filepath.Join(dir, "src/index.ts"), readFile(b, "testdata/"+name+".ts"))
	harness.WriteFile(b, filepath.Join(dir, "src/price.ts"), readFile(b, "testdata/price.ts"))
	harness.Run(b, harness.Tool(b, dir, "build"))
	return filepath.Join(dir, name+".wasm")
}

func milliseconds(work func()) float64 {
	started := time.Now()
	work()
	return time.Since(started).Seconds() * 1000
}

// One call of the JSON handler with no network, in each guest in turn.
func BenchmarkJavaScriptJSONHandler(b *testing.B) {
	names := []string{"go", "plain", "hono"}
	modules := []string{harness.Guest(b, "host/cli/internal/measure/guest"), script(b, "plain"), script(b, "hono")}
	took := make([][]float64, len(modules))
	for range *rounds {
		for i, module := range modules {
			report := harness.Decode[struct{ Rate struct{ Median float64 } }](b, harness.Run(b, harness.Tool(b, b.TempDir(), "bench", module, "--method", "price",
				"--data", order, "--expect", `{"id":"o-1042","cents":7700}`, "--callers", "1", "--rounds", "3", "--round", "200ms", "--json", "--quiet")))
			took[i] = append(took[i], 1e6/report.Rate.Median)
		}
	}
	b.ReportMetric(0, "ns/op")
	for i, name := range names {
		b.ReportMetric(median(took[i]), name+"-µs")
	}
}

func BenchmarkJavaScriptEcho(b *testing.B) {
	h, hono := harness.Serve(b), script(b, "hono")
	h.CLI("deploy", script(b, "plain"))
	h.CLI("deploy", hono)
	contenders := []contender{
		{name: "plain", Load: echo(h.URL+"/v1.0/invoke/plain/method/echo", 16)},
		{name: "hono", Load: echo(h.URL+"/v1.0/invoke/hono/method/echo", 16)},
	}
	if w := newWorkerd(b, filepath.Dir(hono), 1); w != nil {
		w.start(b)
		contenders = append(contenders, contender{name: "workerd", Load: echo(w.URL+"/echo", 16)})
	}
	compare(b, startBare(b).load(16), contenders...)
}

// deployCopies deploys different Hono apps, and restarts the host, so that all of them are idle.
func deployCopies(b *testing.B, h *harness.Host, module string, apps int) (call func(app int)) {
	wasm, file := readFile(b, module), filepath.Join(b.TempDir(), "app.wasm")
	for i := range apps {
		harness.WriteFile(b, file, strings.Replace(wasm, appName(0), appName(i), 1))
		h.CLI("deploy", file, "--app-id", appName(i))
	}
	h.Stop()
	h.Restart()
	return func(app int) { h.Get("/v1.0/invoke/" + appName(app) + "/method/name").WantBody(appName(app)) }
}

// From starting the process to a first reply; and then the first reply of another app, which is idle.
func BenchmarkJavaScriptColdStart(b *testing.B) {
	h, hono, took := harness.Serve(b), script(b, "hono"), map[string][]float64{}
	h.Deploy(counter)
	call, w := deployCopies(b, h, hono, 2), newWorkerd(b, filepath.Dir(hono), 1)
	measure := func(name string, work func()) { took[name] = append(took[name], milliseconds(work)) }
	for range *rounds {
		h.Stop()
		measure("restart-ms", func() { h.Restart(); call(0) })
		measure("idle-app-ms", func() { call(1) })
		measure("idle-go-app-ms", func() { h.Invoke("counter", "echo", payload).WantBody(payload) })
		if w != nil {
			measure("workerd-restart-ms", func() { w.start(b) })
			w.Kill()
		}
	}
	b.ReportMetric(0, "ns/op")
	for name, times := range took {
		b.ReportMetric(median(times), name)
	}
}

// Resident memory with each app just called, and once all are idle.
func BenchmarkJavaScriptMemory(b *testing.B) {
	for _, apps := range []int{1, *manyApps} {
		b.Run(fmt.Sprint("apps=", apps), func(b *testing.B) {
			h, hono := harness.Serve(b), script(b, "hono")
			callAll := func(name string, p *harness.Process, call func(int)) {
				var times []float64
				for i := range apps {
					times = append(times, milliseconds(func() { call(i) }))
				}
				b.ReportMetric(residentMB(b, p), name+"-called-MB")
				if apps > 1 {
					b.ReportMetric(median(times), name+"-first-reply-ms")
				}
			}
			call, w := deployCopies(b, h, hono, apps), newWorkerd(b, filepath.Dir(hono), apps)
			if w != nil {
				b.ReportMetric(milliseconds(func() { w.start(b) }), "workerd-start-ms")
				callAll("workerd", w.Process, w.call)
			}
			callAll("berth", h.Process, call)

			testenv.Eventually(b, "every app is idle", func() bool {
				time.Sleep(settling)
				return strings.Count(h.CLI("apps"), "idle") == apps
			})
			time.Sleep(settling)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(residentMB(b, h.Process), "berth-idle-MB")
			if w != nil {
				b.ReportMetric(residentMB(b, w.Process), "workerd-idle-MB")
			}
		})
	}
}
