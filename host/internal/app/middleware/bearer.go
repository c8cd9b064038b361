package middleware

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/lestrrat-go/jwx/v2/jws"
	"github.com/lestrrat-go/jwx/v2/jwt"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/option"
)

// clockSkew is how far the issuer's clock may be from this one. It is Dapr's.
const clockSkew = 5 * time.Minute

// bearer is middleware.http.bearer.
type bearer struct {
	issuer, audience string
	keys             *issuerKeys
}

// OpenBearer fetches the issuer's keys, and fails without them.
func OpenBearer(ctx context.Context, spec components.Spec) (_ components.Component, err error) {
	options := option.Read(spec)
	b := &bearer{
		issuer:   cmp.Or(options.String("issuer"), options.String("issuerURL")),
		audience: cmp.Or(options.String("audience"), options.String("clientID")),
	}
	if b.issuer == "" {
		options.Refuse("issuer", "must be set")
	}
	if b.audience == "" {
		options.Refuse("audience", "must be set")
	}
	if err := options.Err(); err != nil {
		return nil, err
	}
	if b.keys, err = openIssuerKeys(ctx, b.issuer, options.String("jwksURL"), option.Logger(spec.Logger)); err != nil {
		return nil, err
	}
	return b, nil
}

func (b *bearer) handle(ctx context.Context, x *exchange) (goOn bool, err error) {
	// Of two headers, the app might believe the one that was not checked.
	scheme, token, _ := strings.Cut(x.request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || len(x.request.Header["Authorization"]) > 1 {
		x.header.Set("WWW-Authenticate", "Bearer")
		return x.refuse(http.StatusUnauthorized)
	}
	if signed, err := jws.Parse([]byte(token), jws.WithCompact()); err == nil {
		keys, err := b.keys.having(ctx, signed.Signatures()[0].ProtectedHeaders().KeyID())
		if err != nil {
			return false, fault.Outage.On(err)
		}
		_, err = jwt.ParseString(token, jwt.WithKeySet(keys, jws.WithInferAlgorithmFromKey(true)),
			jwt.WithIssuer(b.issuer), jwt.WithAudience(b.audience), jwt.WithAcceptableSkew(clockSkew))
		if err == nil {
			return true, nil
		}
	}
	x.header.Set("WWW-Authenticate", `Bearer error="invalid_token"`)
	return x.refuse(http.StatusUnauthorized)
}

func (b *bearer) Close() error {
	b.keys.client.CloseIdleConnections()
	return nil
}
