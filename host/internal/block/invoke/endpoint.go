package invoke

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Outside carries requests to servers that are not apps.
var Outside = func() *http.Transport {
	transport := app.NewHTTPTransport()
	transport.Proxy, transport.ForceAttemptHTTP2 = http.ProxyFromEnvironment, true
	return transport
}()

// Endpoint returns the outside server that a target names, if it names one.
func Endpoint(caller *scope.Scope, target string) (endpoint scope.Endpoint, ok bool, err error) {
	if endpoint, ok := caller.Resources().Endpoints[target]; ok {
		return endpoint, true, nil
	}
	if !strings.HasPrefix(target, "http://") && !strings.HasPrefix(target, "https://") {
		return scope.Endpoint{}, false, nil
	}
	base, err := url.Parse(target)
	if err != nil {
		return scope.Endpoint{}, false, fault.Malformed.Errorf("the target is not a valid URL") // the parser would quote it, password and all
	}
	return scope.Endpoint{BaseURL: base, Transport: Outside}, true, nil
}

// withoutUser returns a target as policies, logs and errors may see it.
func withoutUser(target string) string {
	if !strings.Contains(target, "@") {
		return target
	}
	parsed, err := url.Parse(target)
	if err != nil || parsed.User == nil {
		return target
	}
	parsed.User = nil
	return parsed.String()
}

func callEndpoint(ctx context.Context, endpoint scope.Endpoint, request *app.Request) (*app.Response, error) {
	if user := endpoint.BaseURL.User; user != nil && request.Header["Authorization"] == nil {
		password, _ := user.Password()
		(&http.Request{Header: request.Header}).SetBasicAuth(user.Username(), password)
	}
	maps.Copy(request.Header, endpoint.Header)
	delete(request.Header, app.VerbatimHeader)
	return app.SendOrUpgrade(ctx, request, func(ctx context.Context, request *app.Request) (*app.Response, error) {
		return app.SendHTTP(ctx, endpoint.Transport, endpoint.BaseURL, request)
	})
}
