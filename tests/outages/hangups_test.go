package outages

import (
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func workingApp(t *testing.T) *harness.App {
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"entries","route":"/entries","deadLetterTopic":"entries.failed"}]`)
	app.Answer("/entries", "")
	app.Answer("/job/job", "")
	return app
}

func wantWorkDone(t *testing.T, h *harness.Host, app *harness.App) {
	t.Helper()
	app.AwaitCalls("/entries", 1)
	app.AwaitCalls("/job/job", 1)
	wantNothingGivenUp(t, h, "entries")
}

// forwarder is a port that stays open while its app is away, as a container's published one does.
type forwarder struct {
	net.Listener
	away *atomic.Bool
}

func (f forwarder) Accept() (net.Conn, error) {
	for {
		conn, err := f.Listener.Accept()
		if err != nil || !f.away.Load() {
			return conn, err
		}
		conn.Close()
	}
}

func TestWorkWaitsWhileAnAppRestartsBehindAForwarder(t *testing.T) {
	t.Parallel()
	app, port, away := workingApp(t), strconv.Itoa(testenv.FreePort(t)), new(atomic.Bool)
	server := &http.Server{Handler: app.ServeMux}
	server.SetKeepAlivesEnabled(false)
	go server.Serve(forwarder{listenOn(t, port), away}) //nolint:errcheck // it ends with its listener
	h := harness.Serve(t, "--app-id", "app", "--app-port", port)
	h.AwaitOutput("the app is ready")

	away.Store(true)
	giveWork(h, "entries")
	awaitWaits(t, h, 7)
	away.Store(false)
	wantWorkDone(t, h, app)
}

func TestWorkWaitsWhenAnHTTP2AppStopsDuringIt(t *testing.T) {
	t.Parallel()
	app, port := workingApp(t), strconv.Itoa(testenv.FreePort(t))
	serve := func(handler http.Handler) *http.Server {
		server := &http.Server{Handler: handler, Protocols: new(http.Protocols)}
		server.Protocols.SetUnencryptedHTTP2(true)
		go server.Serve(listenOn(t, port)) //nolint:errcheck // it ends with its listener
		return server
	}
	stuck := make(chan struct{}, 2)
	first := serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			app.ServeHTTP(w, r)
			return
		}
		stuck <- struct{}{}
		<-r.Context().Done()
	}))
	h := harness.Serve(t, "--app-id", "app", "--app-port", port, "--app-protocol", "h2c")
	h.AwaitOutput("the app is ready")
	giveWork(h, "entries")
	<-stuck
	<-stuck

	go first.Shutdown(t.Context()) //nolint:errcheck // the calls never end
	testenv.Eventually(t, "the host has been told to go away", func() bool { return h.Get("/v1.0/invoke/app/method/dapr/subscribe").Status != 200 })
	first.Close()
	awaitWaits(t, h, 2)
	serve(app.ServeMux)
	wantWorkDone(t, h, app)
}
