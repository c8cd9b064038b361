package identity

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
)

const (
	// DefaultLifetime is that of an app's certificate, which is renewed halfway through.
	DefaultLifetime = 24 * time.Hour
	// MinLifetime allows for a certificate's times being whole seconds.
	MinLifetime = 4 * time.Second
	rereadEvery = time.Second
)

// authority signs its own host's certificates with the key in a folder, and follows changes to it.
type authority struct {
	lifetime time.Duration
	current  atomic.Pointer[generation]
	stop     func()
}

// generation is the folder at one time, with what has been signed since.
type generation struct {
	contents
	trust  *Trust
	issued sync.Map // Name to *issued
}

type issued struct {
	*tls.Certificate
	renewAt time.Time
}

// Open returns a source of certificates with the given lifetime.
func (f Folder) Open(lifetime time.Duration, logger *slog.Logger) (Source, error) {
	a := &authority{lifetime: lifetime}
	if _, err := a.reread(f); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var following sync.WaitGroup
	following.Go(func() { a.follow(ctx, f, logger) })
	a.stop = func() { cancel(); following.Wait() }
	return a, nil
}

func (a *authority) follow(ctx context.Context, f Folder, logger *slog.Logger) {
	for failing := false; ; {
		select {
		case <-time.After(rereadEvery):
		case <-ctx.Done():
			return
		}
		changed, err := a.reread(f)
		if changed {
			logger.Info("the authority has changed", "roots", a.Trust().Roots)
		} else if err != nil && !failing {
			logger.Error("the authority cannot be read, and the last good one stays", "error", err)
		}
		failing = err != nil
	}
}

func (a *authority) reread(f Folder) (changed bool, err error) {
	read, err := f.read()
	if err != nil {
		return false, err
	}
	if old := a.current.Load(); old != nil && old.issuer.Equal(read.issuer) && slices.EqualFunc(old.roots, read.roots, (*x509.Certificate).Equal) {
		return false, nil
	}
	a.current.Store(&generation{contents: read, trust: &Trust{everyDomain(read.roots), fingerprints(read.roots)}})
	return true, nil
}

// everyDomain is roots that, like Dapr's, vouch for whichever trust domain an app is configured with.
type everyDomain []*x509.Certificate

func (roots everyDomain) GetX509BundleForTrustDomain(domain spiffeid.TrustDomain) (*x509bundle.Bundle, error) {
	return x509bundle.FromX509Authorities(domain, roots), nil
}

func (a *authority) Trust() *Trust { return a.current.Load().trust }
func (a *authority) Close()        { a.stop() }

func (a *authority) Certificate(name Name) (*tls.Certificate, error) {
	g, now := a.current.Load(), time.Now().Round(0) // the wall clock, by which certificates expire
	if known, ok := g.issued.Load(name); ok && now.Before(known.(*issued).renewAt) {
		return known.(*issued).Certificate, nil
	}
	id, err := spiffeid.FromString(name.String())
	if err != nil {
		return nil, fmt.Errorf("%s is not a SPIFFE ID; check accessControl.trustDomain: %w", name, err)
	}
	certificate, err := sign(&x509.Certificate{
		URIs: []*url.URL{id.URL()}, NotBefore: now.Add(-clockSkew), NotAfter: now.Add(a.lifetime),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, g.issuer, g.key)
	if err != nil {
		return nil, err
	}
	g.issued.Store(name, &issued{certificate, now.Add(a.lifetime / 2)})
	return certificate, nil
}
