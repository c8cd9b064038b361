package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestBenchComparesEveryPath(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	report := harness.Decode[struct {
		Works []struct {
			Name  string
			Paths []struct {
				Guest       bool
				Nanoseconds struct{ Least, Median, Most float64 }
			}
		}
	}](t, harness.Run(t, harness.Tool(t, dir, "bench", "--rounds", "3", "--round", "1ms", "--json", "--quiet", "--html", "page.html")))
	page, err := os.ReadFile(dir + "/page.html")
	if err != nil || len(report.Works) != 7 {
		t.Fatalf("%d kinds of work, %v", len(report.Works), err)
	}
	for _, work := range report.Works {
		harness.Contains(t, string(page), work.Name)
		if work.Paths[0].Guest || !work.Paths[len(work.Paths)-1].Guest {
			t.Errorf("%s does not set a guest against a native path", work.Name)
		}
		for _, path := range work.Paths {
			if n := path.Nanoseconds; n.Least <= 0 || n.Least > n.Median || n.Median > n.Most {
				t.Errorf("%s has the spread %v", work.Name, n)
			}
		}
	}
}

func TestBenchLoadsAHandlerAndChecksItsReplies(t *testing.T) {
	t.Parallel()
	module := harness.HandMade{Version: "1", CallImport: "call", Code: harness.I64(0)}.File(t)
	bench := func(args ...string) (string, error) {
		output, err := harness.Tool(t, t.TempDir(), append([]string{"bench", module, "--round", "1ms"}, args...)...).CombinedOutput()
		return string(output), err
	}
	output, err := bench()
	if err != nil {
		t.Fatal(output)
	}
	harness.Contains(t, output, "POST /x", "round 5 of 5", "Rate", "p99", "Memory")
	for says, args := range map[string][]string{"answered 404": {"--method", "y"}, `not "hello"`: {"--expect", "hello"}} {
		if output, err := bench(args...); err == nil || !strings.Contains(output, says) {
			t.Errorf("with %v: got %v %s", args, err, output)
		}
	}
}

func TestBenchSendsHeadersAndLoadsPolicies(t *testing.T) {
	t.Parallel()
	policies := harness.Files(t, map[string]string{"p.rego": "package gatekeeper\nallow if input.principal.id == \"u1\""})
	harness.Run(t, harness.Tool(t, t.TempDir(), "bench", harness.Guest(t, "tests/guests/librarian"), "--round", "1ms", "--rounds", "1", "--callers", "1",
		"--method", "may/-/read", "--header", "User: u1", "--policies", policies, "--expect", "true {}"))
}
