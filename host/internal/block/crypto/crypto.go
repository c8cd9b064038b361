// Package crypto is the building block that lets apps use keys by name. The
// cryptography is package crypt's; this adds who may use which key, and a record of it.
package crypto

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/crypt"
	"github.com/berth/berth/internal/crypt/enc"
	"github.com/berth/berth/internal/yamlfile"
)

var (
	errNotConfigured = fault.Kind{Code: "ERR_CRYPTO_PROVIDERS_NOT_CONFIGURED", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errNoProvider    = fault.Kind{Code: "ERR_CRYPTO_PROVIDER_NOT_FOUND", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errOperation     = fault.Kind{Code: "ERR_CRYPTO", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errGetKey        = fault.Kind{Code: "ERR_CRYPTO_KEY", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	// ErrRequest is for a request that lacks something or cannot be read.
	ErrRequest = fault.Kind{Code: "ERR_BAD_REQUEST", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
)

// Provider is a key store as one app sees it.
type Provider struct {
	*scope.Component
	store keys.Store

	defaultKey, defaultCipher string
	audit                     bool
	allowed                   nameList
	granted                   nameList // everything, unless the caller is a guest
}

// Bind reads the options that are the host's to apply, whatever the store's type.
func Bind(component *scope.Component) (scope.Resource, error) {
	option := func(name string) string { return strings.TrimSpace(component.Options.Get(name)) }
	p := &Provider{
		Component: component, store: storeOf(component),
		defaultKey: option("encryptionKeyName"), defaultCipher: option("cipher"),
		allowed: parseNameList(cmp.Or(option("allowedKeys"), "*")), granted: nameList{"*"},
	}
	if _, err := enc.ParseCipher(p.defaultCipher); err != nil {
		return nil, fmt.Errorf("option cipher: %w", err)
	}
	var ok bool
	if p.audit, ok = yamlfile.ParseBool(cmp.Or(option("auditLog"), "false")); !ok {
		return nil, errors.New("option auditLog must be true or false")
	}
	return p, nil
}

// Find returns the caller's provider of that name.
func Find(caller *scope.Scope, name string) (*Provider, error) {
	if provider, ok := scope.Lookup[*Provider](caller, name); ok {
		return provider, nil
	}
	switch {
	case len(scope.All[*Provider](caller)) == 0:
		return nil, errNotConfigured.Errorf("crypto providers not configured")
	case name == "":
		return nil, ErrRequest.Errorf("invalid request: missing component name")
	}
	return nil, errNoProvider.Errorf("crypto provider %s not found", name)
}

// Granted returns the provider as a guest sees it, whose grants are "component/name".
func (p *Provider) Granted(grants []string) *Provider {
	limited := *p
	limited.granted = nil
	for _, grant := range grants {
		if name, ok := strings.CutPrefix(grant, p.Name+"/"); ok {
			limited.granted = append(limited.granted, name)
		}
	}
	return &limited
}

// Encrypt streams src to dst in the format dapr.io/enc/v1. The key and its
// algorithm may be left out if the component has an encryptionKeyName.
func (p *Provider) Encrypt(ctx context.Context, dst io.Writer, src io.Reader, to crypt.Recipient, cipher string) error {
	if p.defaultKey != "" {
		to.Key, to.Algorithm = cmp.Or(to.Key, p.defaultKey), cmp.Or(to.Algorithm, crypt.AutoWrap)
	}
	switch {
	case to.Key == "":
		return ErrRequest.Errorf("invalid request: missing key name (header dapr-key-name)")
	case to.Algorithm == "":
		return ErrRequest.Errorf("invalid request: missing key wrap algorithm (header dapr-key-wrap-algorithm)")
	}
	return p.use(ctx, "encrypt", errOperation, func(ring crypt.Keyring) error {
		return ring.Encrypt(ctx, dst, src, to, cmp.Or(cipher, p.defaultCipher))
	})
}

// Decrypt is [crypt.Keyring.Decrypt].
func (p *Provider) Decrypt(ctx context.Context, dst io.Writer, src io.Reader, keyName string) error {
	return p.use(ctx, "decrypt", errOperation, func(ring crypt.Keyring) error { return ring.Decrypt(ctx, dst, src, keyName) })
}

// Rewrap is [crypt.Keyring.Rewrap].
func (p *Provider) Rewrap(ctx context.Context, dst io.Writer, src io.Reader, keyName string, to crypt.Recipient) error {
	return p.use(ctx, "rewrap", errOperation, func(ring crypt.Keyring) error { return ring.Rewrap(ctx, dst, src, keyName, to) })
}

// Subtle is [crypt.Keyring.Subtle].
func (p *Provider) Subtle(ctx context.Context, request crypt.Request) (result crypt.Result, err error) {
	if request.Key = cmp.Or(request.Key, p.defaultKey); request.Key == "" {
		return result, ErrRequest.Errorf("invalid request: missing key name")
	}
	if !request.Operation.Known() {
		return result, ErrRequest.Errorf("invalid request: %.40q is no subtle operation", request.Operation)
	}
	kind := errOperation
	if request.Operation == crypt.GetKey {
		kind = errGetKey
	}
	err = p.use(ctx, "subtle "+string(request.Operation), kind, func(ring crypt.Keyring) (err error) {
		result, err = ring.Subtle(ctx, request)
		return err
	})
	return result, err
}

// use runs one operation on the keys that the caller may use, and records it.
func (p *Provider) use(ctx context.Context, operation string, kind fault.Kind, run func(crypt.Keyring) error) error {
	guarded := &guard{Store: p.store, provider: p}
	err := kind.Wrap(run(crypt.Keyring{Store: guarded, Fallback: p.defaultKey}))
	if p.audit {
		outcome := "ok"
		if err != nil {
			outcome = fault.KindOf(err).Code
		}
		p.Owner.Logger.InfoContext(ctx, "key used", "component", p.Name, "operation", operation, "keys", strings.Join(guarded.used, ","), "outcome", outcome)
	}
	return err
}
