package config

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/tests/harness"
)

// endless is a body that never ends.
type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestInputPastALimitIsRefusedInLittleMemory(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--policies", harness.Files(t, map[string]string{"p.rego": "package gatekeeper\nallow := true"}))
	h.CLI("deploy", harness.HandMade{Version: "1", CallImport: "call", Code: harness.I64(0)}.File(t))

	for _, path := range []string{harness.StatePath, harness.PublishPath + "t", "/v1.0/invoke/guest/method/x", "/v1.0/jobs/j", "/v1.0/gatekeeper/check"} {
		// The host may hang up before the client has stopped to read its answer.
		if response, err := harness.Client.Post(h.URL+path, "application/json", io.LimitReader(endless{}, 8<<30)); err == nil {
			if response.Body.Close(); response.StatusCode != http.StatusRequestEntityTooLarge {
				t.Errorf("%s: got %s", path, response.Status)
			}
		}
	}
	deep, many := strings.Repeat("[", 1<<20), func(item string) string { return strings.Repeat(item+",", 1<<19) + item }
	h.Get("/v1.0/metadata", "X-Large", strings.Repeat("x", 80<<10)).Want(431)
	h.Get(harness.StatePath+"/"+strings.Repeat("k", 5000)).Want(400, "limit")
	h.Post(harness.StatePath, `[{"key":"k","value":`+deep+`}]`).Want(400)
	h.Do("POST", harness.PublishPath+"t", `{"id":"1","data":`+deep, "Content-Type", "application/cloudevents+json").Want(400, "512")
	h.Post("/v1.0/gatekeeper/check", `{"principal":{"attr":{"a":`+deep).Want(400)
	h.Post("/v1.0/gatekeeper/check", `{"principal":{},"resources":[{"resource":{"kind":"K","attr":{"n":null,"a":"`+deep+`"}},
		"actions":[`+strings.Repeat(`"a",`, 9999)+`"a"]}]}`).Want(413, "64 MiB")
	h.Post(harness.StatePath, "["+many("{}")+"]").Want(413, "10000")
	h.Post(harness.StatePath+"/transaction", `{"operations":[`+many("{}")+"]}").Want(413, "10000")
	h.Post(harness.StatePath+"/bulk", `{"keys":[`+many(`"k"`)+"]}").Want(413, "10000")
	h.Post("/v1.0/publish/bulk/pubsub/t", "["+many("{}")+"]").Want(413, "10000")
	h.Post(harness.StatePath+"/transaction", `{"operations":[{"operation":"delete","request":{"key":"k"}}],"metadata":{"a":"`+deep+`"}}`).Want(413, "metadata")

	module := filepath.Join(t.TempDir(), "huge.wasm")
	harness.WriteFile(t, module, "\x00asm\x01\x00\x00\x00")
	if err := os.Truncate(module, 1<<30); err != nil {
		t.Fatal(err)
	}
	if output, err := h.TryCLI("deploy", module); err == nil || !strings.Contains(output, "limit of 64 MiB") {
		t.Errorf("got %v %s", err, output)
	}

	h.Invoke("guest", "x", "").Want(200)
	// Only Linux tells a process's peak, and the race detector multiplies it.
	if peak, known := h.Memory("VmHWM"); known && !harness.Race() && peak > 200<<20 {
		t.Errorf("the host's memory peaked at %d MiB", peak>>20)
	}
}

func TestAClientThatStallsInItsHeadersIsHungUpOn(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	conn, err := net.Dial("tcp", strings.TrimPrefix(h.URL, "http://"))
	harness.Must(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "GET /v1.0/metadata HTTP/1.1\r\nHost: berth\r\nX-Slow: ")
	harness.Must(t, errors.Join(err, conn.SetReadDeadline(time.Now().Add(2*time.Minute))))
	if _, err := io.ReadAll(conn); err != nil {
		t.Errorf("the connection was not closed: %v", err)
	}
}
