package catalog

import (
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

func (ld *loader) openEndpoints(ctx context.Context, described []config.HTTPEndpoint, opened *Loaded) (map[string]scope.Endpoint, error) {
	endpoints := map[string]scope.Endpoint{}
	for _, endpoint := range described {
		var err error
		endpoints[endpoint.Name], err = openEndpoint(endpoint, func(source config.Source) (string, error) {
			return ld.resolve(ctx, source, endpoint.SecretStore, opened)
		})
		if err != nil {
			return nil, fmt.Errorf("%s: endpoint %s: %w", endpoint.Position, endpoint.Name, err)
		}
	}
	return endpoints, nil
}

func openEndpoint(described config.HTTPEndpoint, resolve func(config.Source) (string, error)) (endpoint scope.Endpoint, err error) {
	endpoint = scope.Endpoint{Header: http.Header{}, Transport: invoke.Outside}
	if endpoint.BaseURL, err = url.Parse(described.BaseURL); err != nil {
		return endpoint, errors.New("baseUrl is not a URL")
	}
	for _, item := range described.Headers {
		value, err := resolve(item.Source)
		if err != nil {
			return endpoint, fmt.Errorf("header %s: %w", item.Name, err)
		}
		endpoint.Header[http.CanonicalHeaderKey(item.Name)] = []string{value}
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
