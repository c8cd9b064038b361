package harness

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// App is an ordinary HTTP app inside the test, which keeps the calls that it gets.
type App struct {
	*http.ServeMux
	*httptest.Server
	// Port is for --app-port.
	Port string

	t     testing.TB
	mu    sync.Mutex
	calls map[string][]Call
}

// Call is a request that an App got.
type Call struct {
	Method, URI, Body string
	Header            http.Header
}

// NewApp starts an app. Add its routes before a host is pointed at it.
func NewApp(t testing.TB) *App {
	a := &App{ServeMux: http.NewServeMux(), t: t, calls: map[string][]Call{}}
	a.Server = httptest.NewServer(a.ServeMux)
	a.Port = strconv.Itoa(a.Listener.Addr().(*net.TCPAddr).Port)
	t.Cleanup(func() {
		a.CloseClientConnections()
		a.Close()
	})
	return a
}

// Answer has a route record its calls and answer 200 with a fixed body.
func (a *App) Answer(pattern, body string) {
	a.Record(pattern, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })
}

// Record has a route record its calls before the handler gets them.
func (a *App) Record(pattern string, handler http.HandlerFunc) {
	a.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		a.mu.Lock()
		a.calls[pattern] = append(a.calls[pattern], Call{r.Method, r.RequestURI, string(body), r.Header})
		a.mu.Unlock()
		r.Body = io.NopCloser(bytes.NewReader(body))
		handler(w, r)
	})
}

// Calls returns the calls that a route has had so far.
func (a *App) Calls(pattern string) []Call {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.calls[pattern])
}

// AwaitCalls waits until a route has had at least that many calls, and returns them.
func (a *App) AwaitCalls(pattern string, count int) []Call {
	a.t.Helper()
	testenv.Eventually(a.t, fmt.Sprintf("%s has had %d calls", pattern, count), func() bool { return len(a.Calls(pattern)) >= count })
	return a.Calls(pattern)
}

// The routes of an [ActorApp].
const (
	ReminderRoute   = "PUT /actors/{type}/{id}/method/remind/{name}"
	TimerRoute      = "PUT /actors/{type}/{id}/method/timer/{name}"
	DeactivateRoute = "DELETE /actors/{type}/{id}"
)

// ActorApp answers /dapr/config with whatever config holds, and takes reminders, timers and deactivations.
func ActorApp(t *testing.T, first string) (app *App, config *atomic.Pointer[string]) {
	app, config = NewApp(t), new(atomic.Pointer[string])
	config.Store(&first)
	app.HandleFunc("GET /dapr/config", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, *config.Load()) })
	for _, route := range []string{ReminderRoute, TimerRoute, DeactivateRoute} {
		app.Answer(route, "")
	}
	return app, config
}

// Subscriber returns an app with these subscriptions.
func Subscriber(t *testing.T, subscriptions string) *App {
	app := NewApp(t)
	app.Answer("/dapr/subscribe", subscriptions)
	return app
}

// WantCalls checks how many calls a route has had.
func WantCalls(t *testing.T, app *App, pattern string, want int) {
	t.Helper()
	if got := len(app.Calls(pattern)); got != want {
		t.Errorf("%s had %d calls, want %d", pattern, got, want)
	}
}
