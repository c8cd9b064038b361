// Package postgres tests hosts on PostgreSQL, and handlers' own statements.
package postgres

import (
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	tablesGuest = "tests/guests/tables"
	countPath   = "/v1.0/invoke/tables/method/count?n=%d"
)

func deployTables(h *harness.Host, flags ...string) {
	h.Deploy(tablesGuest, append([]string{"--allow-sql", "statestore", "--deadline", "1m"}, flags...)...)
	h.Invoke("tables", "run", "CREATE TABLE IF NOT EXISTS counts (name text PRIMARY KEY, n int)").WantBody("[]")
}

// awaitCounts waits until the table has them, and then checks the state beside it.
func awaitCounts(t *testing.T, h *harness.Host, counts map[string]string) {
	t.Helper()
	for name, n := range counts {
		testenv.Eventually(t, name+" are counted", func() bool {
			return h.Invoke("tables", "run", "SELECT n FROM counts WHERE name = '"+name+"'").Body == `[{"n":`+n+`}]`
		})
		harness.WantEqual(t, strings.TrimSpace(h.CLI("state", "get", name, "--app-id", "tables")), n)
	}
}

func TestStatementsCommitWithTheRestOfAHandler(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	tap := testenv.NewTap(t, server.Addr)
	h := harness.NewCluster(t, server.URL(tap.Addr), "--cluster-lease", "3s").Serve()
	h.Deploy(tablesGuest)
	h.Invoke("tables", "run", "SELECT 1").Want(400, "--allow-sql statestore")
	deployTables(h)
	harness.Contains(t, h.CLI("apps", "show", "tables"), "sql")

	h.Invoke("tables", "fail", "").Want(500, "on purpose")
	harness.PostEach(t, h, 60, countPath, "")
	awaitCounts(t, h, map[string]string{"calls": "60", "events": "60"})

	// A commit's reply is lost, and then a commit itself.
	lost := tap.LoseReply("COMMIT")
	h.Invoke("tables", "count", "").Want(204)
	<-lost
	awaitCounts(t, h, map[string]string{"calls": "61", "events": "61"})
	arrive := tap.Delay("COMMIT")
	h.Post(harness.PublishPath+"ticks", "1").Want(204)
	harness.AwaitNoLag(t, h)
	arrive()
	awaitCounts(t, h, map[string]string{"events": "62"})

	// This job's lease would be renewed in the midst of its transaction.
	h.CLI("jobs", "schedule", "1500", "--app-id", "tables", "--due-time", "0s")
	awaitCounts(t, h, map[string]string{"jobs": "1"})

	h.CLI("policy", "put", harness.Files(t, map[string]string{"p.rego": `package gatekeeper
allow if input.resource.attr.name == input.principal.id`}))
	h.Invoke("tables", "visible", "jobs").WantBody(`[{"name":"jobs"}]`)
	h.Invoke("tables", "visible", "' OR true --").WantBody(`[]`)

	deployTables(h, "--app-id", "other")
	h.Invoke("other", "run", "SELECT * FROM counts").Want(400, "does not exist")
	h.Invoke("other", "run", "SELECT * FROM berth.stores").Want(400, "permission denied")
	deployTables(h, "--app-id", "other", "--deadline", "2s")
	if reply := h.Invoke("other", "run", "SELECT pg_sleep(600)"); reply.Status == 200 {
		t.Fatal("a statement outlasted its handler's deadline")
	}
	testenv.Eventually(t, "the statement ends", func() bool {
		return server.SQL("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'") == "0"
	})
	if strings.Contains(h.Output(), testenv.PostgresPassword) {
		t.Fatal("the password is in the log")
	}
}

func TestStatementsBesideOtherBackends(t *testing.T) {
	t.Parallel()
	harness.Serve(t, "--app-id", "tables", "--wasm", harness.Guest(t, tablesGuest), "--allow-sql", "statestore").
		Invoke("tables", "run", "SELECT 1").Want(400, "is not on PostgreSQL")

	// The broker and the jobs are in the data directory.
	h := harness.Serve(t, "--resources-path", harness.Resources(t, harness.Component("statestore", "state.postgres", "connectionString", testenv.Postgres(t).URL())))
	deployTables(h)
	harness.PostEach(t, h, 20, countPath, "")
	h.CLI("jobs", "schedule", "0", "--app-id", "tables", "--due-time", "0s")
	awaitCounts(t, h, map[string]string{"calls": "20", "events": "20", "jobs": "1"})
}
