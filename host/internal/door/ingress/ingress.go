// Package ingress is the front door for the public. It serves the routes that apps expose, and nothing else.
//
// A request passes two stages. [Port], on the host that takes it, bounds what a client may do, removes what
// a client may not say, and finds the app. [App], on a host of that app, applies what only that host knows:
// the app's callbacks, its keys for tokens and its policies. It trusts no more of a Port than the client's address.
package ingress

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Limits bound what one client can do.
type Limits struct {
	// MaxBody is the largest request body, in bytes.
	MaxBody int64
	// Timeout is how long a client has to send a request, and to take each piece of a reply.
	Timeout time.Duration
	// Rate is how many requests a client may make each second, and twice that at once. Zero is no limit.
	Rate float64
	// Connections is how many a client may have open. Zero is no limit.
	Connections int
	// TrustedProxies may say who their client is.
	TrustedProxies []netip.Prefix
}

// DefaultLimits suit a port that faces browsers.
var DefaultLimits = Limits{MaxBody: 4 << 20, Timeout: 30 * time.Second, Rate: 100, Connections: 256}

// ErrNotExposed is for a request that no app has asked for.
var ErrNotExposed = fault.NotFound.Errorf("no app exposes this path")

// Apps are the exposed apps of a host and its cluster.
type Apps interface {
	// ServePublic has [App.Serve] answer a request, on whichever host exposes its path.
	ServePublic(ctx context.Context, request *app.Request) (*app.Response, error)
}

// Port is the handler of the public port.
type Port struct {
	apps    Apps
	limits  Limits
	logger  *slog.Logger
	clients *clients
	// held counts the bytes of request bodies that are in memory.
	held atomic.Int64
}

// New returns a port that is not listening yet.
func New(apps Apps, limits Limits, logger *slog.Logger) *Port {
	return &Port{apps: apps, limits: limits, logger: logger, clients: newClients(limits)}
}

func (p *Port) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	upgrade, from := app.AsksForWebSocket(r), p.clients.originOf(r)
	id := rand.Text()
	request := &app.Request{Method: r.Method, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, Header: r.Header}
	vouch(request.Header, r.Host, from, id)
	w.Header().Set(requestIDHeader, id)

	paced := &pacedWriter{ResponseWriter: w, control: http.NewResponseController(w), timeout: p.limits.Timeout}
	defer paced.allow() // for what the server has yet to flush
	release, err := p.admit(w, r, request, from)
	defer release()
	switch {
	case err != nil:
	case upgrade:
		err = app.ServeWebSocket(r.Context(), paced, request, p.apps.ServePublic)
	default:
		var response *app.Response
		if response, err = p.apps.ServePublic(r.Context(), request); err == nil {
			response.Write(paced)
		}
	}
	if err != nil {
		refuse(r.Context(), p.logger, request, err).Write(paced)
	}
}

// admit completes a request that is within the limits. Its body is held until release is called.
func (p *Port) admit(w http.ResponseWriter, r *http.Request, request *app.Request, from origin) (release func(), err error) {
	if !p.clients.allow(from.client) {
		return func() {}, fault.Busy.Errorf("the client is over %v requests a second (--ingress-rate)", p.limits.Rate)
	}
	path, err := expose.CleanPath(request.Path)
	if err != nil {
		return func() {}, fault.Malformed.Wrap(err)
	}
	request.Path = path
	request.Body.Bytes, release, err = p.readBody(w, r)
	return release, err
}
