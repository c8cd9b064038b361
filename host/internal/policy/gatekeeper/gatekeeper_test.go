package gatekeeper

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/components/memory"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/policies"
)

var quiet = slog.New(slog.DiscardHandler)

type system struct{ backend components.Backend }

func (s system) Backend() (components.Backend, error) { return s.backend, nil }
func (s system) Opened() components.Backend           { return s.backend }

func newSystem(t *testing.T) system {
	db, err := memory.Open(quiet)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return system{db}
}

func start(t *testing.T, options Options) *Service {
	t.Helper()
	options.Sandbox, options.Logger = sandbox.New(sandbox.Options{CacheDir: t.TempDir()}), quiet
	s, err := Start(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func put(t *testing.T, s *Service, name, content string) {
	t.Helper()
	if err := s.Change(t.Context(), []policies.File{{Name: name, Content: []byte(content)}}, nil); err != nil {
		t.Fatal(err)
	}
}

func may(t *testing.T, s *Service, action string) bool {
	results, _, err := s.Check(t.Context(), "app", []abi.Access{{Kind: "Book", Action: action}}, false)
	if err != nil || results[0].Err != nil {
		t.Error(err, results)
		return false
	}
	return results[0].Allowed()
}

func allowing(action string) string {
	return fmt.Sprintf(`{"resource":"Book","actions":[%q],"effect":"allow"}`, action)
}

func TestHostsShareWhatIsPut(t *testing.T) {
	shared := newSystem(t)
	a, b := start(t, Options{System: shared}), start(t, Options{System: shared})
	apart := start(t, Options{System: shared, Namespace: "other"})
	put(t, a, "read.json", allowing("read"))
	put(t, b, "write.json", allowing("write"))
	if !may(t, b, "read") {
		t.Error("a change lost the one before it")
	}
	testenv.Eventually(t, "the first host follows", func() bool { return may(t, a, "write") })
	if a.List().Version != b.List().Version || may(t, apart, "read") {
		t.Errorf("versions %s and %s; another namespace has %v", a.List().Version, b.List().Version, apart.List())
	}
}

func TestADataUpdateClosesTheModuleThatItReplaces(t *testing.T) {
	s := start(t, Options{System: newSystem(t)})
	put(t, s, "data.json", `{"actions":["read"]}`)
	put(t, s, "p.rego", "package gatekeeper\nallow if input.action in data.actions")
	replaced := s.current.Load().Set
	put(t, s, "data.json", `{"actions":["write"]}`)
	if _, err := replaced.Decide(t.Context(), &abi.Access{Kind: "Book", Action: "read"}, false); !errors.Is(err, sandbox.ErrClosed) {
		t.Errorf("the replaced module gave %v", err)
	}
	if !may(t, s, "write") {
		t.Error("the new data is not in force")
	}
}

func TestChecksGoOnThroughDataUpdates(t *testing.T) {
	s := start(t, Options{System: newSystem(t)})
	put(t, s, "data.json", `{"actions":["read"]}`)
	put(t, s, "p.rego", "package gatekeeper\nallow if input.action in data.actions")
	var done atomic.Bool
	var checkers sync.WaitGroup
	for range 3 {
		checkers.Go(func() {
			for ; !done.Load(); time.Sleep(100 * time.Microsecond) {
				if !may(t, s, "read") {
					t.Error("a check was denied during a change")
					return
				}
			}
		})
	}
	for i := range 15 {
		put(t, s, "data.json", fmt.Sprintf(`{"actions":["read","v%d"]}`, i))
		if !may(t, s, fmt.Sprint("v", i)) || may(t, s, fmt.Sprint("v", i-1)) {
			t.Errorf("version %d is not in force", i)
		}
	}
	done.Store(true)
	checkers.Wait()
}

func TestStoredPoliciesThatStopCompilingDenyAndCanBeRemoved(t *testing.T) {
	options := Options{System: newSystem(t), Folder: t.TempDir()}
	library := filepath.Join(options.Folder, "lib.rego")
	if err := os.WriteFile(library, []byte("package lib\nyes(_) := true"), 0o600); err != nil {
		t.Fatal(err)
	}
	first := start(t, options)
	put(t, first, "p.rego", "package gatekeeper\nallow if data.lib.yes(1)")
	put(t, first, "read.json", allowing("read"))
	for _, name := range []string{"lib.rego", "../p.rego", "notes.txt"} {
		if err := first.Change(t.Context(), []policies.File{{Name: name, Content: []byte("package x")}}, nil); err == nil {
			t.Errorf("%s was stored", name)
		}
	}

	os.Remove(library)
	second := start(t, options)
	if may(t, second, "read") || !strings.Contains(second.List().Refused, "p.rego:2") {
		t.Errorf("listed %+v", second.List())
	}
	if err := second.Change(t.Context(), nil, []string{"p.rego"}); err != nil || !may(t, second, "read") {
		t.Errorf("after removing it: %v, %+v", err, second.List())
	}
}

func TestAuditLogSurvivesACrashAndRotation(t *testing.T) {
	path := filepath.Join(t.TempDir(), "logs", "audit.jsonl")
	if os.Mkdir(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(`{"v":1,"ti`), 0o600) != nil {
		t.Fatal(path)
	}
	s := start(t, Options{AuditLog: path})
	may(t, s, "line\nbreak")
	content, _ := os.ReadFile(path)
	if lines := strings.Split(string(content), "\n"); len(lines) != 3 || !json.Valid([]byte(lines[1])) {
		t.Errorf("the log has %q", content)
	}

	if err := os.Rename(filepath.Dir(path), filepath.Dir(path)+".old"); err != nil {
		t.Skip(err) // Windows keeps an open file in place
	}
	testenv.Eventually(t, "a decision that cannot be audited is not given", func() bool {
		_, _, err := s.Check(t.Context(), "app", []abi.Access{{Kind: "Book", Action: "read"}}, false)
		return err != nil
	})
	if err := os.Mkdir(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	may(t, s, "after")
	if content, _ = os.ReadFile(path); !strings.Contains(string(content), `"after"`) {
		t.Errorf("the new log has %q", content)
	}
}

func FuzzParseCheck(f *testing.F) {
	f.Add([]byte(`{"principal":{"id":"u\u0031","roles":["a"],"attr":{"n":1}},"explain":true,"metadata":null,
		"resources":[{"resource":{"kind":"Book","id":"b","attr":{"x":null}},"actions":["read","\""]}]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		request, err := ParseCheck(body)
		if err != nil {
			return
		}
		if response := request.Response(make([]Result, len(request.Accesses)), "v"); !json.Valid(body) || !json.Valid(response) {
			t.Fatalf("%q was answered with %q", body, response)
		}
	})
}
