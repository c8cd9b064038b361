package peer

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
)

// listingAge is how long a new replica of an app that is already known may go unnoticed.
const listingAge = time.Second

// Registry lets one user's sidecars on one machine find each other. It is a
// folder that only that user can enter, with a Unix socket for each sidecar, so
// whoever connects is trusted to say which app is calling.
type Registry struct {
	dir       string
	transport *http.Transport

	mu      sync.Mutex
	sockets map[string][]string // by the prefix of an identity
	listed  time.Time
	turns   map[string]int // likewise
}

// DefaultRegistryDir returns the folder that sidecars use unless told otherwise.
func DefaultRegistryDir() string {
	return filepath.Join(os.TempDir(), "berth-"+strconv.Itoa(os.Getuid()))
}

// OpenRegistry makes the folder if need be, and refuses one that others can enter.
func OpenRegistry(dir string) (*Registry, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() || !private(info) {
		return nil, fmt.Errorf("the registry %s must be a folder of this user's own, with mode 0700; mend it or set BERTH_REGISTRY_DIR", dir)
	}
	r := &Registry{dir: dir, turns: map[string]int{}, transport: app.NewHTTPTransport()}
	r.transport.DialContext = func(ctx context.Context, _, address string) (net.Conn, error) {
		socket, _, _ := strings.Cut(address, ":")
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(dir, socket))
	}
	return r, nil
}

// prefix is a digest because a socket's whole path may have only about 100 bytes.
func prefix(id scope.Identity) string {
	sum := sha256.Sum256([]byte(id.String()))
	return hex.EncodeToString(sum[:8])
}

// Listen announces an app. Closing the listener withdraws it.
func (r *Registry) Listen(id scope.Identity) (net.Listener, error) {
	return net.Listen("unix", filepath.Join(r.dir, prefix(id)+"-"+strings.ToLower(rand.Text()[:8])))
}

// Handler returns the handler to serve on a listener from Listen.
func (r *Registry) Handler(service Acceptor) http.Handler {
	return Handler{Invoke: service, Identify: func(_ *http.Request, claimed Caller) (Caller, error) {
		return claimed, claimed.Check()
	}}
}

// Invoke implements invoke.Remote. It takes an app's sidecars in turn.
func (r *Registry) Invoke(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error) {
	for _, fresh := range []bool{false, true} {
		for _, socket := range r.find(callee, fresh) {
			response, err := Send(ctx, r.transport, &url.URL{Scheme: "http", Host: socket}, callee, request)
			failure, _ := errors.AsType[*net.OpError](err)
			if failure == nil || failure.Op != "dial" {
				return response, err
			}
			// Nothing was sent, so another sidecar can have the call. One that was killed leaves its socket.
			if errors.Is(err, syscall.ECONNREFUSED) {
				r.removeStale(socket)
			}
		}
	}
	return nil, app.ErrUnknown
}

// removeStale spares a new socket, which refuses for a moment before it listens.
func (r *Registry) removeStale(socket string) {
	path := filepath.Join(r.dir, socket)
	if info, err := os.Stat(path); err == nil && time.Since(info.ModTime()) > 10*time.Second {
		os.Remove(path)
	}
}

func (r *Registry) find(id scope.Identity, fresh bool) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if fresh || time.Since(r.listed) > listingAge {
		entries, _ := os.ReadDir(r.dir) // a folder that has gone holds no sidecars
		r.sockets, r.listed = map[string][]string{}, time.Now()
		for _, entry := range entries {
			owner, _, _ := strings.Cut(entry.Name(), "-")
			r.sockets[owner] = append(r.sockets[owner], entry.Name())
		}
		maps.DeleteFunc(r.turns, func(owner string, _ int) bool { return r.sockets[owner] == nil })
	}
	owner := prefix(id)
	sockets := r.sockets[owner]
	if len(sockets) < 2 {
		return sockets
	}
	r.turns[owner]++
	first := r.turns[owner] % len(sockets)
	return append(sockets[first:len(sockets):len(sockets)], sockets[:first]...)
}
