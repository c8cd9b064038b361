package state

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const oldStateKey = "000102030405060708090a0b0c0d0e0f"

// stateKeys is a resources folder whose statestore can be given other keys.
type stateKeys struct {
	t          *testing.T
	dir, store string
	edits      int
}

func newStateKeys(t *testing.T, storeType string, options ...string) *stateKeys {
	dir := harness.Files(t, map[string]string{
		"secrets.json": fmt.Sprintf(`{"old":%q,"new":%q,"short":"abcd","text":"hunter2"}`, oldStateKey, strings.Repeat("42", 32)),
	})
	harness.WriteFile(t, filepath.Join(dir, "secrets.yaml"), harness.Component("secrets", "secretstores.local.file", "secretsFile", filepath.Join(dir, "secrets.json")))
	return &stateKeys{t: t, dir: dir, store: harness.Component("statestore", storeType, options...)}
}

// set takes the secrets of the primary and secondary keys, and waits until a host, if any, has reloaded.
func (k *stateKeys) set(h *harness.Host, binding string, secretNames ...string) {
	document := k.store + "  - {name: encryptionKeyBinding, value: " + binding + "}\n"
	for i, name := range secretNames {
		document += fmt.Sprintf("  - {name: %sEncryptionKey, secretKeyRef: {name: %s}}\n", []string{"primary", "secondary"}[i], name)
	}
	k.edits++
	marker := fmt.Sprintf("edit-%d", k.edits)
	harness.WriteFile(k.t, filepath.Join(k.dir, "store.yaml"), document+"auth: {secretStore: secrets}\n"+harness.Component(marker, "lock.in-memory"))
	if h != nil {
		testenv.Eventually(k.t, "the host has reloaded", func() bool { return strings.Contains(h.Get("/v1.0/metadata").Body, marker) })
	}
}

func (k *stateKeys) serve(args ...string) *harness.Host {
	return harness.Serve(k.t, append(args, "--app-id", "counter", "--resources-path", k.dir)...)
}

const statePath = "/v1.0/state/statestore"

func TestRekeyLosesNoConcurrentWrite(t *testing.T) {
	t.Parallel()
	for _, storeType := range []string{"state.berth", "state.redis"} {
		t.Run(storeType, func(t *testing.T) {
			t.Parallel()
			options := []string{"ttlInSeconds", "100000"}
			if storeType == "state.redis" {
				options = append(options, "redisHost", testenv.Redis(t).Addr)
			}
			keys := newStateKeys(t, storeType, options...)
			keys.set(nil, "false", "old")
			h := keys.serve("--wasm", harness.Guest(t, harness.CounterGuest))

			const count, busy = 1200, 200
			var writes []string
			for i := range count {
				writes = append(writes, fmt.Sprintf(`{"key":"n%d","value":0,"metadata":{"ttlInSeconds":"-1"}}`, i))
			}
			h.Post(statePath, "["+strings.Join(writes, ",")+"]").Want(204)
			const exact = `{"n":9007199254740993,"text":"a||b é"}`
			h.Post(statePath+"/transaction", `{"operations":[{"operation":"upsert","request":{"key":"exact","value":`+exact+`,"metadata":{"ttlInSeconds":"3600"}}}]}`).Want(204)
			expiry := h.Get(statePath + "/exact").WantBody(exact).Header.Get("metadata.ttlExpireTime")

			keys.set(h, "false", "new", "old")
			var writers sync.WaitGroup
			for i := range busy {
				writers.Go(func() {
					for want := 1; want <= 3; want++ {
						if reply := h.Invoke("counter", fmt.Sprintf("incr/n%d", i*count/busy), ""); reply.Body != strconv.Itoa(want) {
							t.Errorf("increment %d gave %s", want, reply.Body)
						}
					}
				})
			}
			harness.Contains(t, h.CLI("state", "rekey"), " 0 unreadable")
			writers.Wait()
			harness.Contains(t, h.CLI("state", "rekey"), " 0 rewritten")

			keys.set(h, "false", "new")
			for i := range count {
				want := "0"
				if i%(count/busy) == 0 {
					want = "3"
				}
				reply := h.Get(fmt.Sprintf("%s/n%d", statePath, i)).WantBody(want)
				if want == "0" && reply.Header.Get("metadata.ttlExpireTime") != "" {
					t.Fatal("rekey gave a key the store's default expiry")
				}
			}
			h.Post(statePath+"/bulk", `{"keys":["exact"]}`).Want(200, exact)
			before, _ := time.Parse(time.RFC3339, expiry)
			after, err := time.Parse(time.RFC3339, h.Get(statePath+"/exact").Header.Get("metadata.ttlExpireTime"))
			if err != nil || after.Sub(before).Abs() > time.Minute {
				t.Errorf("the expiry went from %s to %s", before, after)
			}
		})
	}
}

func TestActorStateIsEncryptedAndRekeyedOutsideTheKeyPrefix(t *testing.T) {
	t.Parallel()
	keys := newStateKeys(t, "state.berth", "keyPrefix", "name")
	keys.set(nil, "true", "old")
	h := keys.serve("--wasm", harness.Guest(t, harness.CounterGuest))
	const incr = "/v1.0/actors/Counter/a/method/incr"
	h.Post(incr, "").WantBody("1")

	keys.set(h, "true", "new")
	h.Post(incr, "").Want(500, "does not decrypt")
	keys.set(h, "true", "new", "old")
	harness.Contains(t, h.CLI("state", "rekey"), "1 rewritten")
	keys.set(h, "true", "new")
	h.Post(incr, "").WantBody("2")
}

func TestEncryptedRecordsAreDaprsAndCanBeBoundToTheirKeys(t *testing.T) {
	t.Parallel()
	server := testenv.Redis(t)
	client := server.Client
	stored := func(key string) string { return client.HGet(t.Context(), "counter||"+key, "data").Val() }
	store := func(key, record string) { client.HSet(t.Context(), "counter||"+key, "data", record, "version", 1) }
	keys := newStateKeys(t, "state.redis", "redisHost", server.Addr)
	keys.set(nil, "false", "old")
	h := keys.serve()

	key, _ := hex.DecodeString(oldStateKey)
	block, _ := aes.NewCipher(key)
	gcm, _ := cipher.NewGCM(block)
	h.Post(statePath, `[{"key":"a","value":"private"}]`).Want(204)
	encoded, keyName, _ := strings.Cut(stored("a"), "||")
	sealed, _ := base64.StdEncoding.DecodeString(encoded)
	if value, err := gcm.Open(nil, sealed[:12], sealed[12:], nil); string(value) != `"private"` || keyName != "old" {
		t.Fatalf("the record %s holds %s: %v", stored("a"), value, err)
	}
	const binary = "\x00\xff||"
	store("binary", base64.StdEncoding.EncodeToString(gcm.Seal(make([]byte, 12), make([]byte, 12), []byte(binary), nil))+"||old")
	h.Get(statePath + "/binary").WantBody(binary)

	store("plain", "7")
	h.Get(statePath+"/plain").Want(500, "not encrypted")
	keys.set(h, "migrate", "old")
	if output, err := h.TryCLI("state", "rekey"); err == nil || !strings.Contains(output, "counter||plain: the stored value is not encrypted") {
		t.Errorf("got %v: %s", err, output)
	}
	harness.Contains(t, h.CLI("state", "rekey", "--encrypt-plain"), "1 rewritten")

	keys.set(h, "true", "old")
	for key, want := range map[string]string{"a": `"private"`, "binary": binary, "plain": "7"} {
		h.Get(statePath + "/" + key).WantBody(want)
	}
	for _, record := range []string{stored("a"), encoded + "||old"} {
		store("copy", record)
		h.Get(statePath+"/copy").Want(500, "ERR_STATE_GET", "copied from another state key")
	}
	keys.set(h, "false", "new")
	h.Get(statePath+"/a").Want(500, `encrypted with key \"old\"`)
}

func TestBadStateKeysStopTheHost(t *testing.T) {
	t.Parallel()
	for want, c := range map[string]struct{ options, secretNames []string }{
		"primaryEncryptionKey must come from a secret store": {options: []string{"primaryEncryptionKey", "hunter2"}},
		"secondaryEncryptionKey must come from a secret":     {[]string{"secondaryEncryptionKey", ""}, []string{"old"}},
		"secret text is not hex":                             {secretNames: []string{"text"}},
		"secret short has 16 bits":                           {secretNames: []string{"old", "short"}},
		"secret absent in secrets":                           {secretNames: []string{"absent"}},
	} {
		keys := newStateKeys(t, "state.in-memory", c.options...)
		keys.set(nil, "false", c.secretNames...)
		cmd := exec.Command(harness.Berth(t), "serve", "--resources-path", keys.dir, "--data-dir", t.TempDir(),
			"--admin-port", "0", "--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0")
		cmd.Env = harness.Env(t)
		host := harness.Start(t, cmd)
		if host.AwaitOutput(want); host.Wait() == 0 || strings.Contains(host.Output(), "hunter2") {
			t.Errorf("%s: the host exited well, or showed the key", want)
		}
	}
}
