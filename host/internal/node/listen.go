package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/go-chi/cors"

	"github.com/berth/berth/host/internal/appspec"
	"github.com/berth/berth/host/internal/httpapi"
)

// Limits on every port.
const (
	maxConnections    = 10_000 // more wait to be accepted
	defaultMaxHeader  = 64 << 10
	readHeaderTimeout = 10 * time.Second
	readTimeout       = time.Minute // for a body that is not streamed
	idleTimeout       = 5 * time.Minute
)

// server is something that listens.
type server interface {
	// stop waits for calls in progress until ctx ends, and then cuts them off.
	stop(ctx context.Context)
}

func stopServers(ctx context.Context, servers []server) {
	var all sync.WaitGroup
	for _, s := range servers {
		all.Go(func() { s.stop(ctx) })
	}
	all.Wait()
}

type httpServer struct{ http.Server }

func serveHTTP(handler http.Handler, maxHeader int, logger *slog.Logger, listeners ...net.Listener) server {
	s := newHTTPServer(handler, maxHeader, logger)
	for _, listener := range listeners {
		go s.serve(limited(listener), logger)
	}
	return s
}

func newHTTPServer(handler http.Handler, maxHeader int, logger *slog.Logger) *httpServer {
	s := &httpServer{http.Server{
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

func (s *httpServer) serve(listener net.Listener, logger *slog.Logger) {
	if err := s.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		logger.Error("a port has stopped serving", "address", listener.Addr().String(), "error", err)
	}
}

func (s *httpServer) stop(ctx context.Context) {
	if s.Shutdown(ctx) != nil {
		s.Close()
	}
}

// listen opens the seat's ports.
func (s *seat) listen() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if registry := s.node.registry; registry != nil && s.currentReplica() != nil {
		listener, err := registry.Listen(s.scope.Identity)
		if err != nil {
			return fmt.Errorf("the app cannot be announced to other sidecars: %w", err)
		}
		s.inbound = append(s.inbound, serveHTTP(registry.Handler(s.node.blocks.Invoke), 1<<20, s.scope.Logger, listener))
	}
	where := s.spec.Listen
	if where == nil {
		return nil
	}
	if where.Public != "" {
		listener, err := net.Listen("tcp", where.Public)
		if err != nil {
			return portError("the public API", err)
		}
		s.servers = append(s.servers, serveHTTP(httpapi.Public(s.api()), 0, s.scope.Logger, listener))
	}

	if err := s.listenDiagnostics(where); err != nil {
		return err
	}
	if err := s.listenGRPC(where); err != nil {
		return err
	}

	// HTTP comes last, since its health route is what says that all is up.
	listeners, port, err := s.open(where, "http", where.HTTP)
	if err != nil {
		return portError("the HTTP API", err)
	}
	handler := s.behindPipeline(s.api())
	if len(where.Origins) > 0 {
		handler = cors.Handler(cors.Options{
			AllowedOrigins: where.Origins, AllowedHeaders: []string{"*"},
			AllowedMethods: []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"},
		})(handler)
	}
	s.ports.HTTP = port
	s.servers = append(s.servers, serveHTTP(handler, where.MaxHeader, s.scope.Logger, listeners...))
	return nil
}

// open listens for one protocol: on a Unix socket, or on the same port of every address.
func (s *seat) open(where *appspec.Listen, protocol string, port int) (listeners []net.Listener, chosen int, err error) {
	if where.SocketDir != "" {
		listener, err := listenUnix(filepath.Join(where.SocketDir, "dapr-"+s.spec.ID+"-"+protocol+".socket"))
		return []net.Listener{listener}, 0, err
	}
	addresses := where.Addresses
	if len(addresses) == 0 {
		addresses = []string{"127.0.0.1", "::1"} // "localhost" may mean either
	}
	for i, address := range addresses {
		listener, err := net.Listen("tcp", net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(port)))
		switch {
		case err == nil:
			listeners, port = append(listeners, listener), listener.Addr().(*net.TCPAddr).Port
		case i == 0 || !strings.Contains(address, ":"):
			for _, opened := range listeners {
				opened.Close()
			}
			return nil, 0, err
		} // a further IPv6 address is a courtesy, which many machines cannot offer
	}
	return listeners, port, nil
}

// listenUnix replaces a socket that a killed process left, but not one in use.
func listenUnix(path string) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&os.ModeSocket != 0 {
		if conn, err := net.Dial("unix", path); err == nil {
			conn.Close()
		} else {
			os.Remove(path)
		}
	}
	return net.Listen("unix", path)
}

func portError(what string, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s cannot listen: %w; stop what has that port, or choose another", what, err)
	}
	return fmt.Errorf("%s cannot listen: %w", what, err)
}

// reachable returns an address at which this machine can reach a listener.
func reachable(address net.Addr) string {
	if tcp := address.(*net.TCPAddr); tcp.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(tcp.Port))
	}
	return address.String()
}
