package kafka

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"net/url"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jwt"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/oauth"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/berth/berth/internal/oauthclient"
	"github.com/berth/berth/internal/option"
)

// oidc is OAUTHBEARER with a token that the client gets for its secret, or for an assertion that it has signed.
func oidc(options *option.Reader, signs bool) sasl.Mechanism {
	require(options, "oidcTokenEndpoint", "oidcClientID")
	config := clientcredentials.Config{
		TokenURL: options.String("oidcTokenEndpoint"), ClientID: options.String("oidcClientID"),
		Scopes: list(cmp.Or(options.String("oidcScopes"), "openid")),
	}
	var extensions map[string]string
	if text := options.String("oidcExtensions"); text != "" && json.Unmarshal([]byte(text), &extensions) != nil {
		options.Refuse("oidcExtensions", "must be a JSON object of strings")
	}
	var fetch func(context.Context) (*oauth2.Token, error)
	if signs {
		fetch = asserting(options, config)
	} else {
		require(options, "oidcClientSecret")
		config.ClientSecret = options.Raw("oidcClientSecret")
		fetch = config.Token
	}
	tokens := oauthclient.NewCache(oauthclient.New(issuerTLS(options)), fetch)
	return oauth.Oauth(func(ctx context.Context) (oauth.Auth, error) {
		token, err := tokens.Get(ctx)
		if err != nil {
			return oauth.Auth{}, err
		}
		return oauth.Auth{Token: token.AccessToken, Extensions: extensions}, nil
	})
}

// issuerTLS trusts caCert as well as the system's authorities, since an issuer is often public where a broker is not.
func issuerTLS(options *option.Reader) *tls.Config {
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	roots.AppendCertsFromPEM([]byte(options.String("caCert")))
	return &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots, InsecureSkipVerify: options.Bool("skipVerify")}
}

// asserting asks for a token as RFC 7523 says.
func asserting(options *option.Reader, config clientcredentials.Config) func(context.Context) (*oauth2.Token, error) {
	key, err := jwk.ParseKey([]byte(options.String("oidcClientAssertionKey")), jwk.WithPEM(true))
	if _, isRSA := key.(jwk.RSAPrivateKey); err != nil || !isRSA {
		options.Refuse("oidcClientAssertionKey", "must hold a private RSA key in PEM")
	} else if id := options.String("oidcKid"); id != "" {
		_ = key.Set(jwk.KeyIDKey, id) // it takes any string
	}
	audience, resource := options.String("oidcAudience"), options.String("oidcResource")
	config.AuthStyle = oauth2.AuthStyleInParams
	return func(ctx context.Context) (*oauth2.Token, error) {
		now := time.Now()
		claims, err := jwt.NewBuilder().Issuer(config.ClientID).Subject(config.ClientID).Audience([]string{cmp.Or(audience, config.TokenURL)}).
			JwtID(rand.Text()).IssuedAt(now).NotBefore(now).Expiration(now.Add(time.Minute)).Build()
		if err != nil {
			return nil, err
		}
		claims.Options().Enable(jwt.FlattenAudience) // some issuers take no list
		assertion, err := jwt.Sign(claims, jwt.WithKey(jwa.RS256, key))
		if err != nil {
			return nil, err
		}
		request := config
		request.EndpointParams = url.Values{
			"client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}, "client_assertion": {string(assertion)},
		}
		for name, value := range map[string]string{"audience": audience, "resource": resource} {
			if value != "" {
				request.EndpointParams.Set(name, value)
			}
		}
		return request.Token(ctx)
	}
}
