package postgres

import (
	"strings"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestDaprsTablesHoldWhatDaprWouldWrite(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t, "log_statement = all")
	h := harness.Serve(t, "--app-id", "app", "--resources-path", harness.Resources(t, harness.Component("statestore", "state.postgresql", "connectionString", server.URL())))
	h.Post(harness.StatePath, `[{"key":"a","value":{"n":1,"team":"red"},"metadata":{"ttlInSeconds":"600"}},{"key":"b","value":{"n":3,"team":"red"}},{"key":"c","value":{"n":2}}]`).Want(204)
	_, err := h.GRPC().SaveState(harness.Bounded(t), &pb.SaveStateRequest{StoreName: "statestore", States: []*commonpb.StateItem{{Key: "d", Value: []byte(`{"team":"red","n":2}`)}}})
	harness.Must(t, err)
	rows := func() string {
		return server.SQL("SELECT key, isbinary, expiredate IS NOT NULL FROM state ORDER BY key")
	}
	harness.WantEqual(t, rows(), "app||a|f|t\napp||b|f|f\napp||c|f|f\napp||d|t|f")
	h.Get(harness.StatePath + "/d").WantBody(`{"team":"red","n":2}`)

	// In Dapr's store, a save that gives no TTL removes the expiry.
	h.Post(harness.StatePath, `[{"key":"a","value":{"n":1,"team":"red"}}]`).Want(204)
	harness.Contains(t, rows(), "app||a|f|f")

	const query = "/v1.0-alpha1/state/statestore/query"
	keys := func(document string) (keys string) {
		page := harness.Decode[struct {
			Results []struct{ Key string }
			Token   string
		}](t, h.Post(query, document).Want(200).Body)
		for _, result := range page.Results {
			keys += result.Key
		}
		return keys + page.Token
	}
	harness.WantEqual(t, keys(`{"filter":{"EQ":{"team":"red"}},"sort":[{"key":"n","order":"DESC"}],"page":{"limit":2}}`), "bd2")
	harness.WantEqual(t, keys(`{"filter":{"EQ":{"team":"red"}},"sort":[{"key":"n","order":"DESC"}],"page":{"limit":2,"token":"2"}}`), "a")
	harness.WantEqual(t, keys(`{"filter":{"NEQ":{"team":"\u0000"}}}`), "abd") // which jsonb cannot hold
	if log := server.Log(); !strings.Contains(log, "berth.attribute(doc, $") || strings.Contains(log, "'team'::") {
		t.Fatal("the query did not run in the server, with parameters")
	}
}
