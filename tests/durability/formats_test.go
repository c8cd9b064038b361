package durability

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// Each folder under testdata/formats was written by the version of Berth that
// first had that format. None is ever changed: a new format gets a new folder.
var record = flag.String("record", "", "write a new folder of this name under testdata/formats")

const (
	shelfGuest  = "tests/guests/shelf"
	century     = "876000h"
	fixtureText = "a secret, of no value"
)

// fixtureFlags describe the same components when a fixture is written and when it is read.
func fixtureFlags(t *testing.T, more ...string) []string {
	return append([]string{"STATE_KEY=" + strings.Repeat("ab", 32), "--app-id", "counter", "--resources-path", harness.Resources(t,
		harness.Component("env", "secretstores.local.env"),
		harness.Component("statestore", "state.berth", "actorStateStore", "true", "outboxPublishPubsub", "narrow", "outboxPublishTopic", "saved"),
		harness.Component("sealed", "state.berth")+"  - {name: primaryEncryptionKey, secretKeyRef: {name: STATE_KEY}}\nauth: {secretStore: env}\n",
		harness.Component("pubsub", "pubsub.berth", "deduplicationWindow", century, "retention", century),
		harness.Component("narrow", "pubsub.in-memory", "maxBacklog", "1"),
	)}, more...)
}

func tick(h *harness.Host, id string) {
	h.Do("POST", harness.PublishPath+"ticks", `{"id":"`+id+`","source":"fixture"}`, "Content-Type", "application/cloudevents+json").Want(204)
}

// writeFixture leaves one of everything that a host stores, and returns the data directory.
func writeFixture(t *testing.T, serve func(...string) *harness.Host) (dataDir string) {
	h := serve(fixtureFlags(t, "--wasm", harness.Guest(t, harness.CounterGuest))...)
	h.CLI("deploy", harness.HandMade{Version: "1", CallImport: "call", Code: harness.I64(0)}.File(t), "--memory", "1Mi")
	h.CLI("policy", "put", harness.Files(t, map[string]string{"p.rego": `package gatekeeper
allow if input.principal.id == "u1"`}))
	h.Post(harness.StatePath, `[{"key":"plain","value":{"n":9007199254740993}},{"key":"expiring","value":1,"metadata":{"ttlInSeconds":"2000000000"}}]`).Want(204)
	h.Post("/v1.0/state/sealed", `[{"key":"k","value":"`+fixtureText+`"}]`).Want(204)
	granted := h.Post("/v1.0-alpha1/lock/lockstore", `{"resourceId":"r","lockOwner":"o","expiryInSeconds":2000000000}`).Want(200, "true")
	h.Post(harness.StatePath, `[{"key":"granted","value":`+granted.Body+`}]`).Want(204)
	h.Post("/v1.0/jobs/later", `{"dueTime":"2200-01-01T00:00:00+01:00","data":{"n":1}}`).Want(204)
	h.Post("/v1.0/jobs/done", `{"dueTime":"1ms"}`).Want(204)
	h.Post("/v1.0/actors/Counter/a/method/incr", "").WantBody("1")
	h.Post("/v1.0/actors/Counter/a/reminders/r", `{"dueTime":"2200-01-01T00:00:00Z","period":"24h","data":"hello"}`).Want(204)
	tick(h, "handled")
	h.Await(harness.StatePath+"/ticks", "1")
	h.Await(harness.StatePath+"/jobs", "1")
	h.Post(harness.StatePath, `[{"key":"jobs","value":"no number"}]`).Want(204)
	h.Post("/v1.0/jobs/given-up", `{"dueTime":"1ms","failurePolicy":{"constant":{"maxRetries":0}}}`).Want(204)
	h.AwaitOutput("a scheduled run failed")
	h.Post(harness.StatePath, `[{"key":"jobs","value":1},{"key":"has-a-failed-run","value":true}]`).Want(204)
	h.Stop()

	// With the app away, events wait. With its broker full, a transaction's event waits in the outbox.
	dataDir = h.DataDir
	h = serve(fixtureFlags(t, "--data-dir", dataDir)...)
	tick(h, "handled")
	tick(h, "waiting")
	h.Post("/v1.0/publish/narrow/saved", "0").Want(204)
	h.Post(harness.StatePath+"/transaction", `{"operations":[{"operation":"upsert","request":{"key":"k","value":"in the outbox"}}]}`).Want(204)
	h.AwaitOutput("waits in the outbox")
	h.Get(harness.StatePath+"?prefix=pl").Want(200, "plain") // which indexes the keys
	h.Stop()

	h = serve("--data-dir", dataDir, "--app-id", "shelf", "--wasm", harness.Guest(t, shelfGuest))
	h.Post(harness.PublishPath+"mail", `"for an app that is away"`).Want(204)
	h.Await(harness.StatePath+"/sent", "1")
	h.Stop()
	return dataDir
}

func checkFixture(t *testing.T, serve func(...string) *harness.Host) {
	h := serve(fixtureFlags(t, "--wasm", harness.Guest(t, harness.CounterGuest))...)
	h.Get(harness.StatePath + "/plain").WantBody(`{"n":9007199254740993}`)
	if h.Get(harness.StatePath+"/expiring").WantBody("1").Header.Get("metadata.ttlExpireTime") == "" {
		t.Error("a key has lost its expiry")
	}
	h.Get("/v1.0/state/sealed/k").WantBody(`"` + fixtureText + `"`)
	h.Invoke("guest", "x", "").Want(200)
	harness.Contains(t, h.CLI("apps", "show", "guest"), "memory 1Mi")
	h.Post("/v1.0/gatekeeper/check", `{"principal":{"id":"u1"},"resources":[{"resource":{"kind":"K"},"actions":["a"]}]}`).Want(200, `"allowed":true`)
	h.Post("/v1.0-alpha1/unlock/lockstore", `{"resourceId":"r","lockOwner":"o"}`).WantBody(`{"status":0}`)
	token := func(r harness.Reply) int { return harness.Decode[struct{ FencingToken int }](t, r.Body).FencingToken }
	next := token(h.Post("/v1.0-alpha1/lock/lockstore", `{"resourceId":"r","lockOwner":"p","expiryInSeconds":1}`))
	if earlier := token(h.Get(harness.StatePath + "/granted")); next <= earlier {
		t.Errorf("fencing token %d follows %d", next, earlier)
	}
	h.Get("/v1.0/jobs/later").Want(200, "2200-01-01T00:00:00+01:00", `"n":1`)
	harness.Contains(t, h.CLI("jobs", "history", "done", "--app-id", "counter"), "Completed")
	h.Post("/v1.0/actors/Counter/a/method/incr", "").WantBody("2")
	h.Get("/v1.0/actors/Counter/a/reminders/r").Want(200, "hello", "2200-01-01")
	if h.Get(harness.StatePath+"/has-a-failed-run").Status == 200 { // the first release kept none
		harness.Contains(t, h.CLI("jobs", "failed", "--app-id", "counter"), "given-up", "whole number")
		h.CLI("jobs", "retry", "--all", "--app-id", "counter")
		h.Await(harness.StatePath+"/jobs", "2")
	}
	h.Get(harness.StatePath+"?prefix=pl").Want(200, `{"items":[{"key":"plain","data":{"n":9007199254740993}`)
	h.Post("/v1.0-alpha1/state/sealed/query", "{}").Want(200, fixtureText)
	harness.AwaitNoLag(t, h)
	h.Get(harness.StatePath + "/ticks").WantBody("2")
	testenv.Eventually(t, "the outbox is delivered", func() bool {
		return strings.Contains(h.CLI("pubsub", "dead-letters", "saved", "--pubsub", "narrow", "--json"), "in the outbox")
	})
	if h.Get(harness.StatePath+"/has-a-failed-run").Status == 200 { // nor did it store requests
		h.Stop()
		mailer := harness.NewApp(t)
		mailer.Answer("/send", "")
		serve("--app-id", "mailer", "--app-port", mailer.Port).Deploy(shelfGuest)
		harness.Contains(t, mailer.AwaitCalls("/send", 1)[0].Body, "for an app that is away")
	}
}

// redisKey is a key as Redis dumps it.
type redisKey struct {
	Name, Dump []byte
	TTL        time.Duration
}

func recordFixtures(t *testing.T, dir string) {
	harness.Must(t, os.Mkdir(dir, 0o755))
	dataDir := writeFixture(t, func(args ...string) *harness.Host { return harness.Serve(t, args...) })
	harness.Must(t, os.CopyFS(filepath.Join(dir, "store"), os.DirFS(filepath.Join(dataDir, "store"))))

	redis := testenv.Redis(t)
	writeFixture(t, harness.NewCluster(t, "redis://"+redis.Addr).Serve)
	var keys []redisKey
	for _, name := range redis.Client.Keys(t.Context(), "*").Val() {
		keys = append(keys, redisKey{[]byte(name), []byte(redis.Client.Dump(t.Context(), name).Val()), max(redis.Client.PTTL(t.Context(), name).Val(), 0)})
	}
	dump, err := json.MarshalIndent(keys, "", " ")
	harness.Must(t, err)
	harness.WriteFile(t, filepath.Join(dir, "redis.json"), string(dump))

	recordPostgres(t, filepath.Join(dir, "postgres.sql"))

	harness.Run(t, harness.Tool(t, dir, "crypto", "keygen", "test-only"))
	for _, cipher := range []string{"aes-gcm", "chacha20-poly1305"} {
		plain := harness.Files(t, map[string]string{"plain": fixtureText})
		harness.Run(t, harness.Tool(t, dir, "crypto", "encrypt", plain+"/plain", "--key", "test-only", "--cipher", cipher, "-o", cipher+".enc"))
	}
}

func TestWhatEarlierVersionsStoredStillOpens(t *testing.T) {
	t.Parallel()
	root := filepath.Join(testenv.Root(), "tests", "testdata", "formats")
	if *record != "" {
		recordFixtures(t, filepath.Join(root, *record))
	}
	versions, err := os.ReadDir(root)
	if err != nil || len(versions) == 0 {
		t.Fatalf("there are no fixtures: %v", err)
	}
	for _, version := range versions {
		dir := filepath.Join(root, version.Name())
		t.Run(version.Name()+"/data directory", func(t *testing.T) {
			dataDir := harness.DataDir(t)
			harness.Must(t, os.CopyFS(filepath.Join(dataDir, "store"), os.DirFS(filepath.Join(dir, "store"))))
			checkFixture(t, func(args ...string) *harness.Host {
				h := harness.Serve(t, append(args, "--data-dir", dataDir)...)
				h.DataDir = dataDir
				return h
			})
		})
		t.Run(version.Name()+"/Redis", func(t *testing.T) {
			dump, err := os.ReadFile(filepath.Join(dir, "redis.json"))
			harness.Must(t, err)
			redis := testenv.Redis(t)
			for _, key := range harness.Decode[[]redisKey](t, string(dump)) {
				harness.Must(t, redis.Client.Restore(t.Context(), string(key.Name), key.TTL, string(key.Dump)).Err())
			}
			checkFixture(t, harness.NewCluster(t, "redis://"+redis.Addr).Serve)
		})
		t.Run(version.Name()+"/ciphertext", func(t *testing.T) {
			for _, file := range []string{"aes-gcm.enc", "chacha20-poly1305.enc"} {
				if got := harness.Run(t, harness.Tool(t, dir, "crypto", "decrypt", file)); got != fixtureText {
					t.Errorf("%s decrypts to %q", file, got)
				}
			}
		})
	}
}
