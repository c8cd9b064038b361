package durability

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// recordPostgres leaves out the dump's comments, and the commands that only its own version of psql knows.
func recordPostgres(t *testing.T, file string) {
	server := testenv.Postgres(t)
	writeFixture(t, harness.NewCluster(t, server.URL()).Serve)
	server.SQL("DELETE FROM berth.marks WHERE expires < now() + interval '1 year'")
	dump := harness.Run(t, exec.Command(testenv.PostgresProgram(t, "pg_dump"), "--inserts", "--no-owner", server.URL()))
	harness.WriteFile(t, file, regexp.MustCompile(`(?m)^(--.*|\\.*|)\n`).ReplaceAllString(dump, ""))
}

func TestWhatEarlierVersionsStoredInPostgresStillOpens(t *testing.T) {
	t.Parallel()
	dumps, _ := filepath.Glob(filepath.Join(testenv.Root(), "tests", "testdata", "formats", "*", "postgres.sql"))
	if len(dumps) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, file := range dumps {
		dump, err := os.ReadFile(file)
		harness.Must(t, err)
		server := testenv.Postgres(t)
		server.SQL("SET ROLE berth; " + string(dump))
		checkFixture(t, harness.NewCluster(t, server.URL()).Serve)
	}
}
