package harness

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/internal/testenv"
)

// Client follows no redirect and keeps enough connections for a test's load.
var Client = &http.Client{
	Timeout:       2 * time.Minute,
	Transport:     &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// API calls an HTTP port.
type API struct {
	t   testing.TB
	URL string
}

// NewAPI returns a caller of a loopback port.
func NewAPI(t testing.TB, port int) API { return API{t, "http://127.0.0.1:" + strconv.Itoa(port)} }

// Reply is a whole response. Its Status is 0 if there was none, and its Body then says why.
type Reply struct {
	t      testing.TB
	what   string
	Status int
	Header http.Header
	Body   string
}

// Do makes a request, with its headers as alternating names and values. Any goroutine may call it.
func (a API) Do(method, path, body string, headers ...string) Reply {
	reply := Reply{t: a.t, what: method + " " + path}
	request, err := http.NewRequest(method, a.URL+path, strings.NewReader(body))
	if err != nil {
		reply.Body = err.Error()
		return reply
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Add(pair[0], pair[1])
	}
	response, err := Client.Do(request)
	if err != nil {
		reply.Body = err.Error()
		return reply
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		reply.Body = err.Error()
		return reply
	}
	reply.Status, reply.Header, reply.Body = response.StatusCode, response.Header, string(content)
	return reply
}

// Get makes a GET request.
func (a API) Get(path string, headers ...string) Reply {
	return a.Do(http.MethodGet, path, "", headers...)
}

// Post makes a POST request with a JSON body.
func (a API) Post(path, body string, headers ...string) Reply {
	return a.Do(http.MethodPost, path, body, append(headers, "Content-Type", "application/json")...)
}

// Invoke posts to an app's method.
func (a API) Invoke(app, method, body string) Reply {
	return a.Post("/v1.0/invoke/"+app+"/method/"+method, body)
}

// Await waits until a GET of the path gives exactly this body.
func (a API) Await(path, body string) {
	a.t.Helper()
	testenv.Eventually(a.t, path+" is "+body, func() bool { return a.Get(path).Body == body })
}

// AwaitReady waits until the sidecar has met its app.
func (a API) AwaitReady() {
	a.t.Helper()
	testenv.Eventually(a.t, "the sidecar is ready", func() bool { return a.Get("/v1.0/healthz").Status == http.StatusNoContent })
}

// Want fails the test unless the reply has the status, and a body with each of the texts.
func (r Reply) Want(status int, texts ...string) Reply {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("%s: got %d %.500s, want status %d", r.what, r.Status, r.Body, status)
	}
	Contains(r.t, r.Body, texts...)
	return r
}

// WantBody fails the test unless the reply is 200 with exactly this body.
func (r Reply) WantBody(body string) Reply {
	r.t.Helper()
	if r.Status != http.StatusOK || r.Body != body {
		r.t.Fatalf("%s: got %d %.500q, want 200 %.500q", r.what, r.Status, r.Body, body)
	}
	return r
}

// Decode reads JSON, or fails the test.
func Decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.500s", err, text)
	}
	return value
}

// Contains fails the test unless the text has each of the parts.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in:\n%.2000s", part, text)
		}
	}
}

var numbered struct {
	sync.Mutex
	tests []testing.TB
}

// testNumber is a short name for a test, for paths that must be short.
func testNumber(t testing.TB) int {
	numbered.Lock()
	defer numbered.Unlock()
	if !slices.Contains(numbered.tests, t) {
		numbered.tests = append(numbered.tests, t)
	}
	return slices.Index(numbered.tests, t)
}

// Routes that several subjects call.
const (
	CheckPath   = "/v1.0/gatekeeper/check"
	PublishPath = "/v1.0/publish/pubsub/"
	StatePath   = "/v1.0/state/statestore"
)

// PostEach makes requests, several at a time, that must all answer 204.
func PostEach(t testing.TB, h *Host, count int, path, body string) {
	t.Helper()
	var all errgroup.Group
	all.SetLimit(32)
	for i := range count {
		all.Go(func() error {
			if reply := h.Post(fmt.Sprintf(path, i), body); reply.Status != http.StatusNoContent {
				return fmt.Errorf("got %d %s", reply.Status, reply.Body)
			}
			return nil
		})
	}
	if err := all.Wait(); err != nil {
		t.Fatal(err)
	}
}
