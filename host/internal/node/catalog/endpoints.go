package catalog

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/berth/berth/host/internal/block/invoke"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
)

// openEndpoints goes on without one that cannot be used, as Dapr does, or with what an earlier load made of it.
func (ld *loader) openEndpoints(ctx context.Context, described []config.HTTPEndpoint, opened, earlier *Loaded) map[string]scope.Endpoint {
	endpoints := map[string]scope.Endpoint{}
	for _, endpoint := range described {
		headers, err := ld.resolveAll(ctx, endpoint.Headers, endpoint.SecretStore, opened)
		var ready scope.Endpoint
		if err == nil {
			ready, err = openEndpoint(endpoint, headers.options, func(source config.Source) (string, error) {
				return ld.resolve(ctx, source, endpoint.SecretStore, opened)
			})
		}
		problem := cmp.Or(err, errors.Join(headers.lacking...))
		warn := func(outcome string) {
			ld.scope.Logger.Warn(outcome, "at", endpoint.Position.String(), "endpoint", endpoint.Name, "error", problem)
		}
		switch before, had := earlier.Endpoints[endpoint.Name]; {
		case problem == nil:
		case had:
			ready = before
			warn("an endpoint stays as it was")
		case err != nil:
			warn("going on without an endpoint")
			continue
		default:
			warn("an endpoint goes on without a secret")
		}
		endpoints[endpoint.Name] = ready
	}
	return endpoints
}

func openEndpoint(described config.HTTPEndpoint, headers map[string]string, resolve func(config.Source) (string, error)) (endpoint scope.Endpoint, err error) {
	endpoint = scope.Endpoint{Header: http.Header{}, Transport: invoke.Outside}
	if endpoint.BaseURL, err = url.Parse(described.BaseURL); err != nil {
		return endpoint, errors.New("baseUrl is not a URL")
	}
	for _, item := range described.Headers {
		endpoint.Header[http.CanonicalHeaderKey(item.Name)] = []string{headers[item.Name]}
	}
	if described.ClientTLS != (config.ClientTLS{}) {
		transport := invoke.Outside.Clone()
		transport.TLSClientConfig, err = clientTLS(described.ClientTLS, resolve)
		endpoint.Transport = transport
	}
	return endpoint, err
}

func clientTLS(described config.ClientTLS, resolve func(config.Source) (string, error)) (*tls.Config, error) {
	var root, certificate, key string
	for into, source := range map[*string]*config.Source{&root: described.RootCA, &certificate: described.Certificate, &key: described.PrivateKey} {
		if source != nil {
			var err error
			if *into, err = resolve(*source); err != nil {
				return nil, err
			}
		}
	}
	settings := &tls.Config{Renegotiation: map[string]tls.RenegotiationSupport{
		"OnceAsClient": tls.RenegotiateOnceAsClient, "FreelyAsClient": tls.RenegotiateFreelyAsClient,
	}[described.Renegotiation]}
	if root != "" {
		if settings.RootCAs = x509.NewCertPool(); !settings.RootCAs.AppendCertsFromPEM([]byte(root)) {
			return nil, errors.New("clientTLS.rootCA holds no PEM certificate")
		}
	}
	if certificate != "" || key != "" {
		pair, err := tls.X509KeyPair([]byte(certificate), []byte(key))
		if err != nil {
			return nil, fmt.Errorf("clientTLS: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	return settings, nil
}
