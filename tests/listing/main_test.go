// Package listing tests listing and querying state, requests that are sent after a commit, and the tenants of calls.
package listing

import (
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const shelfGuest = "tests/guests/shelf"

func serveShelf(t *testing.T, args ...string) *harness.Host {
	return harness.Serve(t, append(args, "--app-id", "shelf", "--wasm", harness.Guest(t, shelfGuest))...)
}

// onEachStore runs a test on each kind of store that keeps its keys in order.
func onEachStore(t *testing.T, test func(*testing.T, *harness.Host)) {
	t.Parallel()
	const encrypted = "  - {name: primaryEncryptionKey, secretKeyRef: {name: KEY}}\nauth: {secretStore: env}\n"
	for name, args := range map[string]func(*testing.T) []string{
		"embedded": func(*testing.T) []string { return nil },
		"cluster":  func(t *testing.T) []string { return harness.NewRedisCluster(t).Args() },
		"encrypted in memory": func(t *testing.T) []string {
			return []string{"KEY=000102030405060708090a0b0c0d0e0f", "--resources-path", harness.Resources(t,
				harness.Component("env", "secretstores.local.env"), harness.Component("statestore", "state.in-memory")+encrypted)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, serveShelf(t, args(t)...))
		})
	}
}
