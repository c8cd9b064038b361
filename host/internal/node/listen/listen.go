// Package listen opens a host's ports, all under the same limits.
package listen

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// Limits on every port.
const (
	maxConnections    = 10_000 // more wait to be accepted
	defaultMaxHeader  = 64 << 10
	readHeaderTimeout = 10 * time.Second
	readTimeout       = time.Minute // for a body that is not streamed
	idleTimeout       = 5 * time.Minute
)

// Server is something that listens.
type Server interface {
	// Stop waits for calls in progress until ctx ends, and then cuts them off.
	Stop(ctx context.Context)
}

// StopAll stops servers side by side.
func StopAll(ctx context.Context, servers []Server) {
	var all sync.WaitGroup
	for _, s := range servers {
		all.Go(func() { s.Stop(ctx) })
	}
	all.Wait()
}

// HTTPServer speaks HTTP/1, and HTTP/2 without TLS.
type HTTPServer struct{ http.Server }

// HTTP serves a handler on each listener.
func HTTP(handler http.Handler, maxHeader int, logger *slog.Logger, listeners ...net.Listener) Server {
	s := NewHTTP(handler, maxHeader, logger)
	for _, listener := range listeners {
		go s.Run(Limited(listener), logger)
	}
	return s
}

// NewHTTP returns a server that is not listening yet.
func NewHTTP(handler http.Handler, maxHeader int, logger *slog.Logger) *HTTPServer {
	s := &HTTPServer{http.Server{
		Handler:           handler,
		MaxHeaderBytes:    max(maxHeader, defaultMaxHeader),
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
		Protocols:         new(http.Protocols),
	}}
	s.Protocols.SetHTTP1(true)
	s.Protocols.SetUnencryptedHTTP2(true)
	return s
}

// Run serves until the server is stopped.
func (s *HTTPServer) Run(listener net.Listener, logger *slog.Logger) {
	if err := s.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		logger.Error("a port has stopped serving", "address", listener.Addr().String(), "error", err)
	}
}

// Stop implements [Server].
func (s *HTTPServer) Stop(ctx context.Context) {
	if s.Shutdown(ctx) != nil {
		s.Close()
	}
}

// Unix replaces a socket that a killed process left, but not one in use.
func Unix(path string) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&os.ModeSocket != 0 {
		if conn, err := net.Dial("unix", path); err == nil {
			conn.Close()
		} else {
			os.Remove(path)
		}
	}
	return net.Listen("unix", path)
}

// PortError says what could not listen, and what to do about it.
func PortError(what string, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s cannot listen: %w; stop what has that port, or choose another", what, err)
	}
	return fmt.Errorf("%s cannot listen: %w", what, err)
}

// Reachable returns an address at which this machine can reach a listener.
func Reachable(address net.Addr) string {
	if tcp := address.(*net.TCPAddr); tcp.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(tcp.Port))
	}
	return address.String()
}

// Stopper is a function as a server.
type Stopper func(ctx context.Context)

// Stop implements [Server].
func (f Stopper) Stop(ctx context.Context) { f(ctx) }
