package bench

import (
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// pgbench inserts one row with the same payload in each transaction, by a prepared statement.
func pgbench(b *testing.B, server *testenv.PostgresServer) contender {
	server.SQL("SET ROLE berth; CREATE TABLE public.inserted (id bigserial PRIMARY KEY, data text)")
	script := harness.Files(b, map[string]string{"insert.sql": "INSERT INTO public.inserted (data) VALUES ('" + strings.ReplaceAll(payload, ":", " ") + "');"}) + "/insert.sql"
	return contender{name: "pgbench", own: func(d time.Duration) workload.Result {
		output, err := exec.Command(testenv.PostgresProgram(b, "pgbench"), "--no-vacuum", "--protocol", "prepared", "--client", "64", "--jobs", "2",
			"--time", strconv.Itoa(max(int(d.Seconds()), 2)), "--file", script, server.URL()).CombinedOutput()
		rate := regexp.MustCompile(`tps = (\d+).*without initial connection`).FindSubmatch(output)
		if err != nil || rate == nil {
			b.Fatalf("pgbench: %v\n%s", err, output)
		}
		each, _ := strconv.Atoi(string(rate[1]))
		return workload.Result{Requests: each, Elapsed: time.Second}
	}}
}

func BenchmarkPostgres(b *testing.B) {
	server := testenv.Postgres(b, "fsync = on", "shared_buffers = 128MB")
	h := harness.NewCluster(b, server.URL()).Serve()
	h.Deploy(scatter)
	compareWith(b, pgbench(b, server),
		contender{name: "publish", Load: publish(h.API, "unread", 64)},
		handled(b, h, "handle", "apart"),
		handled(b, h, "handle-one-key", "together"))
}
