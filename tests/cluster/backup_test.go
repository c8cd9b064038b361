package cluster

import (
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// mailbox starts an app that takes the events of a topic, all but those that hold the refused text.
func mailbox(t *testing.T, refused string) (app *harness.App, args []string) {
	app = harness.NewApp(t)
	app.Answer("GET /dapr/subscribe", `[{"pubsubname":"pubsub","topic":"mail","route":"/mail"}]`)
	app.Record("/mail", func(w http.ResponseWriter, r *http.Request) {
		if event, _ := io.ReadAll(r.Body); strings.Contains(string(event), refused) {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	return app, []string{"--app-id", "mailbox", "--app-port", app.Port}
}

func TestExportAndImport(t *testing.T) {
	t.Parallel()
	app, args := mailbox(t, "stuck")
	source := harness.Serve(t, args...)
	source.AwaitReady()
	source.Deploy("guests/examples/counter")
	source.Post("/v1.0/state/statestore", `[{"key":"kept","value":9007199254740993},{"key":"brief","value":1,"metadata":{"ttlInSeconds":"3600"}}]`).Want(204)
	source.Post("/v1.0-alpha1/jobs/later", `{"dueTime":"1h"}`).Want(204)
	source.Post("/v1.0/actors/Counter/a/method/incr", "").WantBody("1")
	for _, text := range []string{"first", "stuck", "third"} {
		source.Post("/v1.0/publish/pubsub/mail", `"`+text+`"`).Want(204)
	}
	app.AwaitCalls("/mail", 3)
	testenv.Eventually(t, "one event is left", func() bool {
		return strings.Contains(strings.ReplaceAll(source.CLI("pubsub", "lag", "--app-id", "mailbox", "--json"), " ", ""), `"lag":1,`)
	})

	// Each of these transactions writes two keys, which a backup must not catch apart.
	var pairs atomic.Int32
	stop := keepCalling(t, func() harness.Reply {
		put := `{"operation":"upsert","request":{"key":%q,"value":%d}}`
		n := pairs.Add(1)
		source.Post("/v1.0/state/statestore/transaction", fmt.Sprintf(`{"operations":[`+put+","+put+"]}", "a", n, "z", n))
		return source.Get("/v1.0/state/statestore/a")
	})
	testenv.Eventually(t, "the writes are under way", func() bool { return pairs.Load() > 4 })
	live, atRest := filepath.Join(t.TempDir(), "live"), filepath.Join(t.TempDir(), "at rest")
	source.CLI("export", live)
	stop()
	harness.Contains(t, refusal(t, "import", live, "--data-dir", source.DataDir), "already exists")
	source.Stop()
	source.CLI("export", atRest)

	c, dataDir := harness.NewRedisCluster(t), harness.DataDir(t)
	harness.Contains(t, refusal(t, "import", harness.Berth(t), "--cluster", c.URL), "not a backup")
	source.CLI("import", live, "--cluster", c.URL)
	source.CLI("import", atRest, "--data-dir", dataDir)
	harness.Contains(t, refusal(t, "import", live, "--cluster", c.URL), "already had")

	for name, where := range map[string][]string{"Redis": c.Args(), "data directory": {"--data-dir", dataDir}} {
		t.Run(name, func(t *testing.T) {
			app, args := mailbox(t, "nothing")
			h := harness.Serve(t, append(args, where...)...)
			h.Get("/v1.0/state/statestore/kept").WantBody("9007199254740993")
			h.Get("/v1.0/state/statestore/a").WantBody(h.Get("/v1.0/state/statestore/z").Want(200).Body)
			if h.Get("/v1.0/state/statestore/brief").WantBody("1").Header.Get("Metadata.ttlExpireTime") == "" {
				t.Error("a key has lost its expiry")
			}
			h.Get("/v1.0-alpha1/jobs/later").Want(200)
			h.Post("/v1.0/actors/Counter/a/method/incr", "").WantBody("2")

			h.Post("/v1.0/publish/pubsub/mail", `"new"`).Want(204)
			var got []string
			for _, call := range app.AwaitCalls("/mail", 2) {
				got = append(got, harness.Decode[struct{ Data string }](t, call.Body).Data)
			}
			if slices.Sort(got); !slices.Equal(got, []string{"new", "stuck"}) {
				t.Errorf("the app got %q", got)
			}
		})
	}
}
