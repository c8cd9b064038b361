package languages

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/internal/route"
	"github.com/berth/berth/internal/statequery"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func read(t *testing.T, path ...string) string {
	text, err := os.ReadFile(filepath.Join(path...))
	harness.Must(t, err)
	return string(text)
}

// cargoTest runs a file of testdata as a project's test.
func cargoTest(t *testing.T, dir, name string) {
	source, err := filepath.Abs(filepath.Join("testdata", name+".rs"))
	harness.Must(t, err)
	harness.WriteFile(t, filepath.Join(dir, "Cargo.toml"), read(t, dir, "Cargo.toml")+fmt.Sprintf("[[test]]\nname = %q\npath = %q\n", name, source))
	test := exec.Command(testenv.Program(t, "cargo"), "test", "--offline", "--test", name)
	test.Dir = dir
	if output := harness.Run(t, test); !harness.Matches(`ok\. [1-9]\d* passed`, output) {
		t.Errorf("no test ran:\n%s", output)
	}
}

func TestTheFakeHostOfRust(t *testing.T) {
	t.Parallel()
	dir := harness.NewProject(t, "app", "rust")
	for _, files := range []map[string]string{answeredQueries(), answeredRequests(t)} {
		for name, text := range files {
			harness.WriteFile(t, filepath.Join(dir, name), text)
		}
	}
	cargoTest(t, dir, "fake_host")
}

// answeredQueries returns seeded entries, and queries with what the host's own code selects.
func answeredQueries() map[string]string {
	random, files := rand.New(rand.NewPCG(1, 2)), map[string]string{}
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	value := func() string {
		return pick(`1`, `1.0`, `-2`, `"1"`, `"a"`, `"é"`, `"07"`, `true`, `false`, `null`, `[1,"a"]`)
	}
	name := func() string { return pick("a", "b.c", "id") }
	var entries []statequery.Entry
	for n := range 30 {
		document := pick(`{"a":%s,"b":{"c":%s}}`, `{"b.c":%s,"id":%s}`, `{"a":%s,"z":%s}`, `%s not JSON %s`)
		entries = append(entries, statequery.Entry{Key: fmt.Sprintf("k%02d", n), Value: fmt.Appendf(nil, document, value(), value())})
		files["entries.tsv"] += fmt.Sprintf("%s\t%s\n", entries[n].Key, entries[n].Value)
	}
	var filter func() string
	filter = func() string {
		switch random.IntN(7) {
		case 0:
			return fmt.Sprintf(`{%q:[%s,%s]}`, pick("and", "or", "AND", "OR"), filter(), filter())
		case 1:
			return `{"not":` + filter() + `}`
		case 2:
			return fmt.Sprintf(`{%q:{%q:%s}}`, pick("EQ", "NEQ", "LT", "GTE", "IN"), name(), value())
		}
		return fmt.Sprintf(`{%q:{%q:%s}}`, name(), pick("eq", "ne", "lt", "lte", "gt", "gte", "in"), value())
	}
	source := statequery.Source{Prefix: "k", MaxScanned: 5000, MaxBytes: math.MaxInt,
		List: func(string, int) (statequery.Page, error) { return statequery.Page{Entries: entries}, nil }}
	for range 1000 {
		text, sort, keys := filter(), pick("", "a", "-a", "b.c -id"), "invalid"
		if parsed, err := statequery.ParseFilter([]byte(text)); err == nil {
			page, _ := statequery.Query{Filter: parsed, Sort: strings.Fields(sort)}.Run(source) // the source cannot fail
			keys = ""
			for _, entry := range page.Entries {
				keys += entry.Key + " "
			}
		}
		files["queries.tsv"] += text + "\t" + sort + "\t" + keys + "\n"
	}
	return files
}

// answeredRequests returns routes, and requests with where the host's own router sends them.
func answeredRequests(t *testing.T) map[string]string {
	patterns := []string{"GET /a", "/a/{x}", "GET /a/{x}", "PUT /a/b", "/a/{x}/c", "/b/", "/b/{$}", "GET /b/c/{x...}", "POST /{$}"}
	table, err := route.New(patterns)
	harness.Must(t, err)
	files := map[string]string{"patterns.tsv": strings.Join(patterns, "\n")}
	for _, method := range []string{"GET", "HEAD", "PUT", "POST"} {
		for path := range strings.FieldsSeq("/ /a /a/ /a/b /a/%62 /a/x%2Fy /a/b/c /a/b/d /b/ /b/z /b/c/ /b/c/d/e /c /a/%zz") {
			request, answer := abi.Request{Method: method, Path: path}, ""
			if refusal := table.Match(&request); refusal != nil {
				answer = strconv.FormatInt(refusal.Status, 10)
			} else if answer = patterns[request.Route] + " "; len(request.Params) > 0 {
				answer += request.Params[0].Value
			}
			files["requests.tsv"] += method + "\t" + path + "\t" + answer + "\n"
		}
	}
	return files
}
