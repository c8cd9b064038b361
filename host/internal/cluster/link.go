package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/cluster/peer"
	"github.com/berth/berth/host/internal/scope"
)

const (
	// connectTimeout covers the handshake, since a paused host's kernel still accepts connections.
	connectTimeout = 3 * time.Second
	// idleConnection is well within the time after which a host hangs up.
	idleConnection = time.Minute
)

// errUnreached marks a call of which nothing was sent.
var errUnreached = errors.New("its host cannot be reached")

// link is the way to one host.
type link struct {
	host   string
	base   *url.URL
	source identity.Source
	// present ends when the host is out of the cluster. Its connections are then
	// closed, so that no call waits on a host that is paused or cut off.
	present context.Context
	cut     context.CancelFunc

	routes   sync.Map // by pair, to a *route
	breakers sync.Map // by scope.Identity, to a *breaker
}

// pair has connections of its own, since each end of one shows a single app's certificate.
type pair struct{ caller, callee identity.Name }

// route is a pair's connections under one certificate and one set of roots.
type route struct {
	*http.Transport
	certificate *tls.Certificate
	trust       *identity.Trust
}

func (c *Cluster) newLink(host Host) *link {
	l := &link{host: host.ID, base: &url.URL{Scheme: "https", Host: host.Address}, source: c.options.Identity}
	l.present, l.cut = context.WithCancel(c.open)
	return l
}

// send makes a call on the replica's host, to the app or to its actors.
func (r *replica) send(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error) {
	route, err := r.route(pair{identity.Name{Identity: request.Caller, TrustDomain: request.TrustDomain}, r.name()})
	if err != nil {
		return nil, err
	}
	return peer.Send(ctx, route, r.base, callee, request)
}

// route starts on new connections after a renewal. Calls in progress finish on the old ones.
func (l *link) route(between pair) (*route, error) {
	certificate, err := l.source.Certificate(between.caller)
	if err != nil {
		return nil, err
	}
	trust := l.source.Trust()
	if known, ok := l.routes.Load(between); ok && known.(*route).certificate == certificate && known.(*route).trust == trust {
		return known.(*route), nil
	}
	r := &route{app.NewHTTPTransport(), certificate, trust}
	r.IdleConnTimeout = idleConnection
	r.DialTLSContext = func(ctx context.Context, _, address string) (net.Conn, error) {
		conn, err := l.dial(ctx, address, r.tlsConfig(between.callee))
		if err != nil {
			return nil, fmt.Errorf("%w at %s: %w", errUnreached, address, err)
		}
		return conn, nil
	}
	if old, replaced := l.routes.Swap(between, r); replaced {
		old.(*route).CloseIdleConnections()
	}
	return r, nil
}

func (r *route) tlsConfig(callee identity.Name) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ServerName: serverName(callee.Identity), Certificates: []tls.Certificate{*r.certificate},
		InsecureSkipVerify: true, // a SPIFFE certificate names no host; VerifyConnection does the checking
		VerifyConnection: func(state tls.ConnectionState) error {
			name, err := r.trust.Verify(state.PeerCertificates)
			if err == nil && name != callee {
				return fmt.Errorf("its certificate is for %s, not %s", name, callee)
			}
			return err
		},
	}
}

func (l *link) dial(ctx context.Context, address string, config *tls.Config) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(tiedConn{raw, context.AfterFunc(l.present, func() { raw.Close() })}, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// tiedConn is a connection that ends with its link.
type tiedConn struct {
	net.Conn
	untie func() bool
}

func (c tiedConn) Close() error {
	c.untie()
	return c.Conn.Close()
}
