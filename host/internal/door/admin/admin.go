// Package admin is the front door for operators: Berth's own routes, under
// /berth/v1/, and a client for them. Each file registers its own routes.
package admin

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/door/dashboard"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/observe/telemetry/spans"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Prefix starts the path of every route.
const Prefix = "/berth/v1"

// Self stands, in a path, for the app that the host's own API ports act as.
const Self = "-"

// maxRequest bounds the JSON that a route reads.
const maxRequest = 4 << 20

// Host is what the routes operate.
type Host interface {
	// Apps describes the running apps, by id.
	Apps() []App
	// Sidecars returns each running app's sidecar, by id.
	Sidecars() []*block.Sidecar
	// Sidecar returns one app's, or the host's own for [Self], with its HTTP API.
	Sidecar(appID string) (*block.Sidecar, http.Handler, error)

	DeployUpload(ctx context.Context, appID string, upload deploy.Upload) (App, error)
	// Rollback goes to the given version, or for 0 to the one before the current.
	Rollback(ctx context.Context, appID string, version int) (App, error)
	Remove(ctx context.Context, appID string) error

	// Export hands write the store in the data directory, or a copy of the cluster's.
	Export(ctx context.Context, write func(*embedded.DB) error) error
	// Cluster lists the hosts, or fails with [fault.NotFound] if this one stands alone.
	Cluster(ctx context.Context) (cluster.Status, error)

	// Own returns the host's own app, or nil if that has no API ports.
	Own() Attachment
	// Attach runs an app until it is detached.
	Attach(ctx context.Context, spec appspec.Spec) (Attachment, error)
	Logs() *telemetry.LogHub
	Spans() *spans.Hub
	// Stopping is closed once the host has decided to stop.
	Stopping() <-chan struct{}
}

type server struct {
	host        Host
	attachments attachments
}

type handler func(s *server, w http.ResponseWriter, r *http.Request) error

// routes holds handlers by method and path, as in "GET /apps/{app}".
var routes = map[string]handler{}

// New returns the admin port's handler. Every route needs the token. The
// dashboard's files do not, since they are the same on every host.
func New(host Host, token string) http.Handler {
	s, mux := &server{host: host}, http.NewServeMux()
	for pattern, handle := range routes {
		at := strings.Index(pattern, "/")
		mux.HandleFunc(pattern[:at]+Prefix+pattern[at:], func(w http.ResponseWriter, r *http.Request) {
			if err := handle(s, w, r); err != nil {
				fault.Write(w, err)
			}
		})
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if dashboard.Has(r.URL.Path) {
			dashboard.Serve(w, r)
			return
		}
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) != 1 {
			fault.Write(w, errToken.Errorf("the admin port needs its token, as Authorization: Bearer TOKEN; it is in %s in the data directory", accessFile))
			return
		}
		r.Header.Del("Authorization") // it must not reach an app
		if id, path, ok := cutAppAPI(r.URL.EscapedPath()); ok {
			s.actAs(w, r, id, path)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

var errToken = fault.Kind{Code: "ERR_ADMIN_TOKEN", HTTP: http.StatusUnauthorized}

// sidecar returns that of the app which the path names.
func (s *server) sidecar(r *http.Request) (*block.Sidecar, error) {
	sidecar, _, err := s.host.Sidecar(r.PathValue("app"))
	return sidecar, err
}

func readJSON(w http.ResponseWriter, r *http.Request, into any) error {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest))
	decoder.DisallowUnknownFields()
	return fault.Malformed.Wrap(decoder.Decode(into))
}

// answer writes value, unless there is an error to return.
func answer[T any](w http.ResponseWriter, value T, err error) error {
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_ = json.NewEncoder(w).Encode(value) // a client that has gone cannot be told
	return nil
}

// stream returns a function that sends one line of JSON at once.
func stream[T any](w http.ResponseWriter) func(T) {
	w.Header().Set("Content-Type", "application/x-ndjson")
	control, encoder := http.NewResponseController(w), json.NewEncoder(w)
	_ = control.Flush()
	return func(value T) {
		// If the client has gone, the request's context says so.
		_ = encoder.Encode(value)
		_ = control.Flush()
	}
}
