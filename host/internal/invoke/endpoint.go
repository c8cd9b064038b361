package invoke

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/httpapp"
	"github.com/berth/berth/host/internal/fault"
	"github.com/berth/berth/host/internal/scope"
)

// Outside carries requests to servers that are not apps.
var Outside = func() *http.Transport {
	transport := httpapp.NewTransport()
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
		return scope.Endpoint{}, false, fault.Malformed.Wrap(err)
	}
	return scope.Endpoint{BaseURL: base, Transport: Outside}, true, nil
}

func callEndpoint(ctx context.Context, endpoint scope.Endpoint, request *app.Request) (*app.Response, error) {
	maps.Copy(request.Header, endpoint.Header)
	return httpapp.Send(ctx, endpoint.Transport, endpoint.BaseURL, request)
}
