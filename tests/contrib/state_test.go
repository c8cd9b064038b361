//go:build unix

package contrib

import (
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestSQLite(t *testing.T) {
	cache, file := installed(t), filepath.Join(t.TempDir(), "state.db")
	testStore(t, cache, "state.sqlite", component("statestore", "state.sqlite3", "connectionString", file, "busyTimeout", "20s"))
	// What came as JSON is stored as JSON, as Dapr stores it.
	rows := harness.Run(t, exec.Command(testenv.Program(t, "sqlite3"), file, "select value, is_binary from state where key = 'counter||json'"))
	harness.WantEqual(t, strings.TrimSpace(rows), `{"a":[1,"x"]}|0`)
}

func TestMariaDB(t *testing.T) {
	testStore(t, installed(t), "state.mysql", component("statestore", "state.mysql", "connectionString", mariaDB(t)))
}

func testStore(t *testing.T, cache, componentType, document string) {
	h := harness.Serve(t, cache, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest), "--resources-path", harness.Resources(t, document))
	const store = harness.StatePath
	h.Get("/v1.0/metadata").Want(200, `"ETAG"`, `"TRANSACTIONAL"`)
	h.Get(store + "/json").Want(204)
	h.Post(store, `[{"key":"json","value":{"a":[1,"x"]}},{"key":"big","value":12345678901234567891},{"key":"text","value":""}]`).Want(204)
	etag := h.Get(store + "/json").WantBody(`{"a":[1,"x"]}`).Header.Get("ETag")
	h.Get(store + "/big").WantBody("12345678901234567891")
	h.Get(store + "/text").WantBody(`""`)
	h.Post(store+"/bulk", `{"keys":["big","absent"]}`).Want(200, "12345678901234567891", `{"key":"absent"}`)
	h.Post(store, `[{"key":"json","value":1,"etag":"0b0e5e0c-0000-4000-8000-000000000000"}]`).Want(409)
	h.Post(store, `[{"key":"json","value":1,"options":{"concurrency":"first-write"}}]`).Want(409)
	h.Post(store+"/transaction", `{"operations":[{"operation":"delete","request":{"key":"big"}},
		{"operation":"upsert","request":{"key":"text","value":1,"etag":"`+etag+`"}}]}`).Want(500, "changed since it was read")
	h.Get(store + "/big").Want(200)
	h.Post(store, `[{"key":"brief","value":1,"metadata":{"ttlInSeconds":"1"}}]`).Want(204)
	h.Post("/v1.0-alpha1/state/statestore/query", `{}`).Want(501, "has no queries")

	client, bytes := h.GRPC(), "{ \"spaced\": 1 }"
	harness.Try(client.SaveState(harness.Bounded(t), harness.SaveRequest("bytes", bytes))).Must(t)
	harness.WantEqual(t, string(harness.Try(client.GetState(harness.Bounded(t), &pb.GetStateRequest{StoreName: "statestore", Key: "bytes"})).Must(t).GetData()), bytes)

	// A handler's effects happen once for each event, whatever becomes of the helper.
	const events = 30
	for i := range 2 * events {
		h.Post(harness.PublishPath+"ticks?metadata.cloudevent.id=e"+strconv.Itoa(i%events), "{}").Want(204)
		if i == events/2 {
			killHelper(t, h, componentType)
		}
	}
	harness.AwaitNoLag(t, h)
	h.Get(store + "/ticks").WantBody(strconv.Itoa(events))
	h.Await(store+"/brief", "")
	harness.WantEqual(t, h.Stop(), 0)
}
