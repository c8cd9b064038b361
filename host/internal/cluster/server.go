package cluster

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/cluster/peer"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// A caller names the app that it wants in its handshake, as APP.NAMESPACE.berth.
	serverSuffix = ".berth"
	// actorsOf, before an app's id, names the app's actors. No app id has a colon.
	actorsOf = "actors:"
)

func serverName(app scope.Identity) string { return app.String() + serverSuffix }

// Secure makes a server the one that takes other hosts' calls. Its listeners must use its TLSConfig.
func (c *Cluster) Secure(server *http.Server) {
	server.Handler = peer.Handler{Invoke: acceptor{c}, Identify: c.identify}
	server.ConnContext = func(ctx context.Context, _ net.Conn) context.Context {
		return context.WithValue(ctx, verdictKey{}, new(verdict))
	}
	server.TLSConfig = &tls.Config{
		MinVersion: tls.VersionTLS13, SessionTicketsDisabled: true, GetCertificate: c.certificateFor,
		ClientAuth: tls.RequireAnyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			_, err := c.options.Identity.Trust().Verify(state.PeerCertificates)
			return err
		},
	}
}

func (c *Cluster) certificateFor(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	var wanted scope.Identity
	wanted.AppID, wanted.Namespace, _ = strings.Cut(strings.TrimSuffix(hello.ServerName, serverSuffix), ".")
	own := c.view.Load().on(c.id, wanted)
	if own == nil {
		// The caller may have seen this host's apps before the host did.
		for _, app := range c.options.Apps() {
			if app.name().Identity == wanted {
				return c.options.Identity.Certificate(app.name())
			}
		}
		return nil, fmt.Errorf("this host has no app %q", wanted)
	}
	return c.options.Identity.Certificate(own.name())
}

// verdict is whom a connection's certificate names, by one set of roots. A connection has one call at a time.
type verdict struct {
	name  identity.Name
	trust *identity.Trust
}

type verdictKey struct{}

// identify goes by the certificate alone. A connection does not outlast that, or its root.
func (c *Cluster) identify(r *http.Request, _ peer.Caller) (peer.Caller, error) {
	v, trust, chain := r.Context().Value(verdictKey{}).(*verdict), c.options.Identity.Trust(), r.TLS.PeerCertificates
	if v.trust != trust || time.Now().After(chain[0].NotAfter) {
		name, err := trust.Verify(chain)
		if err != nil {
			return peer.Caller{}, fault.Denied.Errorf("the caller's certificate is no longer accepted: %w", err)
		}
		*v = verdict{name, trust}
	}
	return peer.Caller(v.name), nil
}

type acceptor struct{ *Cluster }

func (a acceptor) Accept(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error) {
	var forActors, public bool
	if callee.AppID, public = strings.CutPrefix(callee.AppID, publicOf); public {
		return a.options.Public.Accept(ctx, callee, request)
	}
	if callee.AppID, forActors = strings.CutPrefix(callee.AppID, actorsOf); forActors {
		return a.options.Actors.Accept(ctx, callee, request)
	}
	return a.options.Invoke.Accept(ctx, callee, request)
}
