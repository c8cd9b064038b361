package middleware

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/oauthclient"
	"github.com/berth/berth/internal/option"
)

// tokenStep is what the two steps that add a token to a request have in common.
type tokenStep struct {
	client oauthclient.Client
	logger *slog.Logger
	header string
	paths  *regexp.Regexp // nil for all
}

func readTokenStep(spec components.Spec, options *option.Reader, headerOption string, required ...string) tokenStep {
	s := tokenStep{client: oauthclient.New(nil), logger: option.Logger(spec.Logger), header: options.String(headerOption)}
	if !httpguts.ValidHeaderFieldName(s.header) {
		options.Refuse(headerOption, "must be the name of a header")
	}
	for _, name := range required {
		if options.String(name) == "" {
			options.Refuse(name, "must be set")
		}
	}
	if pattern := options.String("pathFilter"); pattern != "" {
		var err error
		if s.paths, err = regexp.Compile(pattern); err != nil {
			options.Refuse("pathFilter", "must be a regular expression")
		}
	}
	return s
}

func readURL(options *option.Reader, name string) string {
	if address, err := url.Parse(options.String(name)); err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		options.Refuse(name, "must be an http:// or https:// URL")
	}
	return options.String(name)
}

func readScopes(options *option.Reader) []string {
	return strings.Fields(strings.ReplaceAll(options.String("scopes"), ",", " "))
}

// skips reports whether the request is outside the pathFilter.
func (s tokenStep) skips(x *exchange) (bool, error) {
	if s.paths == nil {
		return false, nil
	}
	judged, err := x.judgedPath()
	// An app may take two slashes for one.
	return err == nil && !s.paths.MatchString(judged) && !s.paths.MatchString(path.Clean(judged)), fault.Malformed.Wrap(err)
}

// pass replaces whatever the caller put in the header, which the app would otherwise read first.
func (s tokenStep) pass(x *exchange, token *oauth2.Token) (goOn bool, err error) {
	if x.request.Header == nil {
		x.request.Header = http.Header{}
	}
	x.request.Header.Set(s.header, token.Type()+" "+token.AccessToken)
	return true, nil
}

func (s tokenStep) Close() error {
	s.client.CloseIdleConnections()
	return nil
}

// credentials is middleware.http.oauth2clientcredentials.
type credentials struct {
	tokenStep
	tokens *oauthclient.Cache
}

// OpenClientCredentials reads the options. The first request fetches the first token.
func OpenClientCredentials(spec components.Spec) (_ components.Component, err error) {
	options := option.Read(spec)
	c := &credentials{tokenStep: readTokenStep(spec, options, "headerName", "clientID", "clientSecret", "scopes")}
	config := clientcredentials.Config{
		ClientID: options.String("clientID"), ClientSecret: options.Raw("clientSecret"),
		TokenURL: readURL(options, "tokenURL"), Scopes: readScopes(options),
		AuthStyle: oauth2.AuthStyle(options.Int("authStyle", 0, 0)),
	}
	if config.AuthStyle > oauth2.AuthStyleInHeader {
		options.Refuse("authStyle", "must be 0, 1 or 2")
	}
	if config.EndpointParams, err = url.ParseQuery(options.String("endpointParamsQuery")); err != nil {
		options.Refuse("endpointParamsQuery", "must look like name=value&other=value")
	}
	c.tokens = oauthclient.NewCache(c.client, func(ctx context.Context) (*oauth2.Token, error) { return config.Token(ctx) })
	return c, options.Err()
}

func (c *credentials) handle(ctx context.Context, x *exchange) (goOn bool, err error) {
	if skipped, err := c.skips(x); skipped || err != nil {
		return skipped, err
	}
	token, err := c.tokens.Get(ctx)
	if err != nil {
		return false, fault.Outage.On(err)
	}
	return c.pass(x, token)
}
