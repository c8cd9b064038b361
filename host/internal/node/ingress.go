package node

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/berth/berth/host/internal/door/ingress"
	"github.com/berth/berth/host/internal/node/listen"
)

const (
	ingressIdle    = time.Minute
	ingressStreams = 100 // on one HTTP/2 connection
)

// IngressOptions open a port for the public.
type IngressOptions struct {
	// Address is empty for no such port.
	Address string
	// CertFile and KeyFile are empty for plain HTTP.
	CertFile, KeyFile string
	ingress.Limits
}

// openIngress takes the port before any app is seated, so that each can be told its URL.
// Clients wait in the kernel's queue until serve is called.
func (n *Node) openIngress() (serve func(), err error) {
	options := n.options.Ingress
	if options.Address == "" {
		return func() {}, nil
	}
	port := ingress.New(&n.Table, options.Limits, n.logger)
	server, scheme := listen.NewHTTP(port, 0, n.logger), "http"
	server.ReadHeaderTimeout, server.ReadTimeout, server.IdleTimeout = min(server.ReadHeaderTimeout, options.Timeout), options.Timeout, ingressIdle
	server.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: ingressStreams, WriteByteTimeout: options.Timeout}
	server.Protocols.SetUnencryptedHTTP2(false)
	server.DisableGeneralOptionsHandler = true
	// Anyone can fail a handshake, and each such line would be one of its own kind, which nothing throttles.
	server.ErrorLog = slog.NewLogLogger(serverLog{n.logger.Handler()}, slog.LevelWarn)
	if options.CertFile != "" {
		var stop func()
		if server.TLSConfig, stop, err = listen.ReloadingTLS(options.CertFile, options.KeyFile, n.logger); err != nil {
			return nil, err
		}
		n.cleanup, scheme = append(n.cleanup, func() error { stop(); return nil }), "https"
		server.Protocols.SetHTTP2(true)
	}

	socket, err := net.Listen("tcp", options.Address)
	if err != nil {
		return nil, listen.PortError("the ingress", err)
	}
	listener := listen.Limited(port.Limited(socket))
	if server.TLSConfig != nil {
		listener = tls.NewListener(listener, server.TLSConfig)
	}
	n.Host.IngressURL = scheme + "://" + listen.Reachable(socket.Addr())
	n.closeIngress = func() {
		ctx, cancel := context.WithTimeout(context.Background(), n.options.Drain)
		defer cancel()
		server.Stop(ctx)
		socket.Close() // in case it was never served
	}
	return func() {
		go server.Run(listener, n.logger)
		n.logger.Info("the ingress is open", "url", n.Host.IngressURL, "ingress_port", socket.Addr().(*net.TCPAddr).Port)
	}, nil
}

// serverLog gives all of net/http's lines one message.
type serverLog struct{ slog.Handler }

func (l serverLog) Handle(ctx context.Context, record slog.Record) error {
	record.AddAttrs(slog.String("error", record.Message))
	record.Message = "a public connection failed"
	return l.Handler.Handle(ctx, record)
}
