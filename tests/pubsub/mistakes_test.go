package pubsub

import (
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestStraySlashesAreForgivenAsInDapr(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`)
	app.Answer("/in", "")
	app.HandleFunc("/v1.0/", func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.URL.Path) })
	h := harness.ServeApp(t, app)

	h.Get("//v1.0/healthz/").Want(204)
	h.Post(harness.StatePath+"/", `[{"key":"k","value":1},{"key":"k/","value":2},{"key":"a//b","value":3}]`).Want(204)
	h.Get("/" + harness.StatePath + "/k/").WantBody("1")
	h.Get(harness.StatePath + "/k%2F").WantBody("2")
	h.Get(harness.StatePath + "/a//b").WantBody("3")
	h.Post(harness.PublishPath+"t/", "1").Want(204)
	app.AwaitCalls("/in", 1)

	// An app's own paths are its own.
	h.Get("//v1.0/invoke/app/method/v1.0/mine/").WantBody("/v1.0/mine/")
	h.Get("/v1.0/mine/", "dapr-app-id", "app").WantBody("/v1.0/mine/")
}

func TestAMistakenRequestIsToldWhatIsWrong(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Get(harness.PublishPath+"t").Want(404, "ERR_DIRECT_INVOKE", "the API has no route GET /v1.0/publish/pubsub/t")
	h.Get("/berth/v1/apps").Want(404, "admin port")
	h.Post("/v1.0-alpha1/lock/lockstore", `{"resourceId":"r","lockOwner":"o","expiryInSeconds":"5m"}`).Want(400, "number of seconds")
	h.Post(harness.StatePath, `{"key":"k"}`).Want(400, "the body must be a list, not an object")
	h.Post(harness.StatePath, `[{"key":1}]`).Want(400, "key must be a string, not a number")
	h.Post(harness.StatePath, "\ufeff"+`[{"key":"k","value":1}]`).Want(204)
}

func TestAMistakenCommandFails(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	dir := harness.Files(t, map[string]string{"binary": "\xff\x00a", "bom.json": "\ufeff{\"a\":1}\r\n", "wide.json": "\xff\xfe[\x002\x00]\x00"})
	for want, args := range map[string][]string{
		`unknown command "bogus"`: {"state", "bogus"},
		"give --app-id":           {"publish", "elsewhere", "t"},
		"not UTF-8":               {"state", "set", "k", "@" + filepath.Join(dir, "binary")},
		"--ttl":                   {"state", "set", "k", "1", "--ttl", "-1s"},
	} {
		if output, err := h.TryCLI(args...); err == nil || !strings.Contains(output, want) {
			t.Errorf("%s: %v: %s", args, err, output)
		}
	}
	for file, want := range map[string]string{"bom.json": `{"a":1}`, "wide.json": "[2]"} {
		h.CLI("state", "set", "k", "@"+filepath.Join(dir, file))
		h.Get(harness.StatePath + "/k").WantBody(want)
	}
}

func TestAMisspeltOptionIsReported(t *testing.T) {
	t.Parallel()
	folder := harness.Resources(t, harness.Component("pubsub", "pubsub.in-memory", "allowedTopcs", "hunter2", "CONSUMERID", "c"))
	output, err := exec.Command(harness.Berth(t), "validate", folder).CombinedOutput()
	const want = `pubsub.in-memory has no option "allowedTopcs"; did you mean "allowedTopics"?`
	if err == nil || !strings.Contains(string(output), want) || strings.Contains(string(output), "hunter2") || strings.Contains(string(output), "CONSUMERID") {
		t.Errorf("%v: %s", err, output)
	}
	harness.Serve(t, "--resources-path", folder).AwaitOutput("allowedTopcs")
}

func TestAnAppThatRefusesToListSubscriptionsIsReported(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.HandleFunc("/dapr/subscribe", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) })
	harness.ServeApp(t, app).AwaitOutput("status=401")
}

func TestAURLsPasswordIsSentAndNeverShown(t *testing.T) {
	t.Parallel()
	server := harness.NewApp(t)
	server.HandleFunc("/who", func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		_, _ = io.WriteString(w, user+" "+password)
	})
	server.HandleFunc("/break", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	h := harness.Serve(t)
	target := url.PathEscape("http://ann:hunter2@127.0.0.1:" + server.Port)
	h.Invoke(target, "who", "").WantBody("ann hunter2")
	for _, reply := range []harness.Reply{h.Invoke(target, "break", ""), h.Invoke(target+"x", "who", "")} {
		if reply.Status < 400 || strings.Contains(reply.Body, "hunter2") {
			t.Errorf("%d %s", reply.Status, reply.Body)
		}
	}
}

func TestAPartitionKeepsItsOrderAcrossTheRoutesOfABulk(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","bulkSubscribe":{"enabled":true,"maxMessagesCount":3},
		"routes":{"rules":[{"match":"event.data == 2","path":"/in/even"}],"default":"/in/odd"}}]`)
	var mu sync.Mutex
	var handled []int
	app.HandleFunc("/in/", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mu.Lock()
		defer mu.Unlock()
		for _, entry := range harness.Decode[struct {
			Entries []struct{ Event struct{ Data int } }
		}](t, string(body)).Entries {
			handled = append(handled, entry.Event.Data)
		}
		_, _ = io.WriteString(w, `{"statuses":[{"entryId":"0","status":"SUCCESS"},{"entryId":"1","status":"SUCCESS"}]}`)
	})
	h := harness.ServeApp(t, app)
	h.Post("/v1.0/publish/bulk/pubsub/t?metadata.partitionKey=k", `[{"entryId":"a","event":1},{"entryId":"b","event":2},{"entryId":"c","event":3}]`).Want(204)
	harness.AwaitNoLag(t, h)
	mu.Lock()
	defer mu.Unlock()
	if !slices.Equal(handled, []int{1, 2, 3}) {
		t.Errorf("they were handled as %v", handled)
	}
}

func TestAGroupThatNobodyReadsCanBeForgotten(t *testing.T) { harness.OnEachBackend(t, forgetGroup) }

func forgetGroup(t *testing.T, flags ...string) {
	h := harness.Serve(t, flags...)
	h.CLI("deploy", harness.Guest(t, harness.CounterGuest), "--app-id", "app")
	if output, err := h.TryCLI("pubsub", "forget", "ticks", "app"); err == nil || !strings.Contains(output, "is subscribed") {
		t.Errorf("a group in use: %v: %s", err, output)
	}
	h.CLI("deploy", harness.Guest(t, harness.ProbeGuest), "--app-id", "app") // which has no use for ticks
	h.Post(harness.PublishPath+"ticks", "1").Want(204)
	harness.Contains(t, h.CLI("pubsub", "groups", "ticks", "--json"), `"group": "app"`, `"lag": 1`)
	h.CLI("pubsub", "forget", "ticks", "app")
	harness.Contains(t, h.CLI("pubsub", "groups", "ticks", "--json"), "[]")
	if output, err := h.TryCLI("pubsub", "forget", "ticks", "app"); err == nil || !strings.Contains(output, "has no group app") {
		t.Errorf("a group that has gone: %v: %s", err, output)
	}
}
