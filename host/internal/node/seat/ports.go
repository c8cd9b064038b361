package seat

import (
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/go-chi/cors"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/door/httpapi"
	"github.com/berth/berth/host/internal/node/listen"
)

// listen opens the seat's ports.
func (s *seat) listen() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if registry := s.table.Host.Registry; registry != nil && s.currentReplica() != nil {
		listener, err := registry.Listen(s.scope.Identity)
		if err != nil {
			return fmt.Errorf("the app cannot be announced to other sidecars: %w", err)
		}
		s.inbound = append(s.inbound, listen.HTTP(registry.Handler(s.table.Host.Blocks.Invoke), 1<<20, s.scope.Logger, listener))
	}
	where := s.spec.Listen
	if where == nil {
		return nil
	}
	if where.Public != "" {
		listener, err := net.Listen("tcp", where.Public)
		if err != nil {
			return listen.PortError("the public API", err)
		}
		s.servers = append(s.servers, listen.HTTP(httpapi.Public(s.api()), 0, s.scope.Logger, listener))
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
		return listen.PortError("the HTTP API", err)
	}
	handler := s.behindPipeline(s.api())
	if len(where.Origins) > 0 { // before the token is checked, since a browser's preflight has none
		handler = cors.Handler(cors.Options{
			AllowedOrigins: where.Origins, AllowedHeaders: []string{"*"},
			AllowedMethods: []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"},
		})(handler)
	}
	s.ports.HTTP = port
	s.opened.Store(new(s.ports))
	s.servers = append(s.servers, listen.HTTP(handler, where.MaxHeader, s.scope.Logger, listeners...))
	return nil
}

// open listens for one protocol: on a Unix socket, or on the same port of every address.
func (s *seat) open(where *appspec.Listen, protocol string, port int) (listeners []net.Listener, chosen int, err error) {
	if where.SocketDir != "" {
		listener, err := listen.Unix(filepath.Join(where.SocketDir, "dapr-"+s.spec.ID+"-"+protocol+".socket"))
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
