//go:build unix

package contrib

import (
	"fmt"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// None of the other servers has queries. CockroachDB's component runs on PostgreSQL, given one function.
func TestQueries(t *testing.T) {
	cache, server := installed(t), testenv.Postgres(t)
	server.SQL("create sequence rows; create function unique_rowid() returns bigint language sql as $$ select nextval('rows') $$; grant all on sequence rows to public")
	resources := harness.Resources(t, component("statestore", "state.cockroachdb", "connectionString", server.URL()))
	serve := func(app string) *harness.Host {
		h := harness.Serve(t, cache, "--app-id", app, "--resources-path", resources)
		h.Post(harness.StatePath, `[{"key":"a","value":{"by":"`+app+`","kind":"tea","n":1}},{"key":"b","value":{"by":"`+app+`","kind":"tea","n":2}},{"key":"c","value":{"kind":"jam"}}]`).Want(204)
		return h
	}
	serve("other")
	reply := serve("app").Post("/v1.0-alpha1/state/statestore/query", `{"filter":{"EQ":{"kind":"tea"}},"sort":[{"key":"n","order":"DESC"}]}`).Want(200)
	type result struct {
		Key  string
		Data struct{ By string }
	}
	harness.WantEqual(t, fmt.Sprint(harness.Decode[struct{ Results []result }](t, reply.Body).Results), "[{b {app}} {a {app}}]")
}

func TestConfiguration(t *testing.T) {
	cache, server := installed(t), testenv.Postgres(t)
	server.SQL(`create table settings (key text, value text, version text, metadata json); grant all on settings to public;
		insert into settings values ('colour', 'red', '1', '{}')`)
	h := harness.Serve(t, cache, "--resources-path", harness.Resources(t,
		component("configstore", "configuration.postgresql", "connectionString", server.URL(), "table", "settings")))
	h.Get("/v1.0/configuration/configstore?key=colour").WantBody(`{"colour":{"value":"red","version":"1"}}`)

	stream := harness.Try(h.GRPC().SubscribeConfiguration(harness.Bounded(t), &pb.SubscribeConfigurationRequest{
		StoreName: "configstore", Metadata: map[string]string{"pgNotifyChannel": "changes"},
	})).Must(t)
	next := func() string { return harness.Try(stream.Recv()).Must(t).GetItems()["colour"].GetValue() }
	next()
	testenv.Eventually(t, "the component listens", func() bool {
		return server.SQL("select count(*) from pg_stat_activity where query ilike 'listen%' and state = 'idle'") != "0"
	})
	server.SQL(`notify changes, '{"data":{"key":"colour","value":"blue","version":"2"}}'`)
	harness.WantEqual(t, next(), "blue")

	// Nothing tells of this change, so it is found only by reading again after the restart.
	server.SQL("update settings set value = 'green'")
	killHelper(t, h, "configuration.postgres")
	harness.WantEqual(t, next(), "green")
}
