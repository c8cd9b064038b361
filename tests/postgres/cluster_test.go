package postgres

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// The clock here is the host's own renewals of its lease, one a second.
func TestAnIdleHostsStatementsDoNotGrowWithItsApps(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t, "log_statement = all", "log_parameter_max_length = 0")
	h := harness.NewCluster(t, server.URL()).Serve()
	for i := range 30 {
		h.Deploy(harness.CounterGuest, "--app-id", fmt.Sprint("app", i))
	}
	renewals := func(log string) int { return strings.Count(log, "berth.commit($1)") }
	window := func(length int) (log string) {
		start := len(server.Log())
		testenv.Eventually(t, "the host renews its lease", func() bool {
			log = server.Log()[start:]
			return renewals(log) >= length
		})
		return log
	}
	var fewest float64
	for range 5 { // the first may still have the deployments' own work
		log := window(4)
		fewest = float64(strings.Count(log, "LOG:  execute")+strings.Count(log, "LOG:  statement")) / float64(renewals(log))
		if t.Logf("%.1f statements for each renewal", fewest); fewest <= 10 {
			return
		}
	}
	t.Fatalf("an idle host makes %.1f statements a second", fewest)
}

func TestDataMovesToPostgresAndBack(t *testing.T) {
	t.Parallel()
	backup := func(name string) string { return filepath.Join(t.TempDir(), name) }
	tick := func(h *harness.Host, id string) {
		h.Do("POST", harness.PublishPath+"ticks", `{"id":"`+id+`","source":"test"}`, "Content-Type", "application/cloudevents+json").Want(204)
	}
	// Each host handles one new event, and one that it must know to be a repeat, and leaves one waiting.
	visit := func(serve func(...string) *harness.Host, visits int) *harness.Host {
		h := serve("--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest))
		tick(h, "repeated")
		tick(h, fmt.Sprint("new", visits))
		harness.AwaitNoLag(t, h)
		h.Get(harness.StatePath + "/ticks").WantBody(fmt.Sprint(2 * visits))
		h.Post("/v1.0/actors/Counter/a/method/incr", "").WantBody(fmt.Sprint(visits))
		if visits == 1 {
			h.Post("/v1.0/jobs/later", `{"dueTime":"100h"}`).Want(204)
			h.Deploy(harness.OrdersGuest)
		}
		h.Get("/v1.0/jobs/later").Want(200)
		harness.Contains(t, h.CLI("apps", "list"), "orders")
		h.Stop()
		h = serve("--data-dir", h.DataDir)
		tick(h, fmt.Sprint("waiting", visits))
		return h
	}
	inFolder := func(dir string) func(...string) *harness.Host {
		return func(args ...string) *harness.Host {
			h := harness.Serve(t, append(args, "--data-dir", dir)...)
			h.DataDir = dir
			return h
		}
	}
	tool := func(args ...string) { harness.Run(t, harness.Tool(t, t.TempDir(), args...)) }

	first, second, third := backup("first"), backup("second"), backup("third")
	visit(inFolder(harness.DataDir(t)), 1).CLI("export", first)

	server := testenv.Postgres(t)
	tool("import", first, "--cluster", server.URL())
	visit(func(args ...string) *harness.Host {
		if args[0] == "--data-dir" {
			args = nil
		}
		return harness.NewCluster(t, server.URL()).Serve(args...)
	}, 2).CLI("export", second)

	other := server.URL() + "&berthSchema=other"
	if output, err := harness.Tool(t, t.TempDir(), "export", third, "--cluster", other).CombinedOutput(); err == nil || !strings.Contains(string(output), "no cluster has used") {
		t.Fatalf("an export of nothing gave %v: %s", err, output)
	}
	tool("import", second, "--cluster", other)
	tool("export", third, "--cluster", other)
	restored := harness.DataDir(t)
	tool("import", third, "--data-dir", restored)
	visit(inFolder(restored), 3)
}
