package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// settling is how long a process is left alone before its memory is read.
const settling = 5 * time.Second

// residentMB is all of a process's resident memory, its binary's pages included.
func residentMB(b *testing.B, p *harness.Process) float64 {
	output, err := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(p.PID())).Output()
	if err != nil {
		b.Fatal(err)
	}
	return harness.Decode[float64](b, string(output)) * 1024 / 1e6
}

var inMemory = harness.Component("statestore", "state.in-memory") + harness.Component("pubsub", "pubsub.in-memory")

func BenchmarkIdleMemory(b *testing.B) {
	processes := map[string]*harness.Process{"serve": harness.Serve(b).Process, "sidecar": startSidecar(b, berthSidecar(b), inMemory).Process}
	if daprd() != nil {
		processes["daprd"] = startSidecar(b, daprd(), inMemory).Process
	}
	time.Sleep(settling)
	b.ReportMetric(0, "ns/op")
	for name, p := range processes {
		b.ReportMetric(residentMB(b, p), name+"-MB")
		// The rest is the binary, of which Linux maps more or less by how its cache happens to hold the file.
		if private, known := p.Memory("RssAnon"); known {
			b.ReportMetric(float64(private)/1e6, name+"-private-MB")
		}
	}
}

// Each app is a module of its own, compiled and called, and then left to go idle.
func BenchmarkHundredIdleApps(b *testing.B) {
	const apps = 100
	wasm, err := os.ReadFile(harness.Guest(b, counter))
	if err != nil {
		b.Fatal(err)
	}
	const route = "/incr/{key}"
	if strings.Count(string(wasm), route) != 1 {
		b.Fatal("the module has no place to be made different in")
	}
	h, file := harness.Serve(b), filepath.Join(b.TempDir(), "app.wasm")
	for i := range apps {
		id := fmt.Sprintf("a%03d", i)
		harness.WriteFile(b, file, strings.Replace(string(wasm), route, "/"+id+"/{key}", 1))
		h.CLI("deploy", file, "--app-id", id)
		h.Invoke(id, id+"/n", "").WantBody("1")
	}
	testenv.Eventually(b, "every app is idle", func() bool {
		time.Sleep(time.Second)
		return strings.Count(h.CLI("apps"), "idle") == apps
	})
	time.Sleep(settling)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(residentMB(b, h.Process), "MB")
}

func BenchmarkRestartToFirstReply(b *testing.B) {
	h := harness.Serve(b)
	h.Deploy(counter)
	var berth, dapr []float64
	for range *rounds {
		h.Stop()
		started := time.Now()
		h.Restart()
		h.Invoke("counter", "echo", payload).WantBody(payload)
		berth = append(berth, time.Since(started).Seconds()*1000)
		if daprd() != nil {
			s := startSidecar(b, daprd(), inMemory)
			dapr = append(dapr, s.ready.Seconds()*1000)
			s.Kill()
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(berth), "berth-ms")
	if dapr != nil {
		b.ReportMetric(median(dapr), "daprd-ready-ms")
	}
}
