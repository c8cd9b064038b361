package ingress

import (
	"net/http"
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/app"
)

const (
	hostHeader      = "X-Forwarded-Host"
	clientHeader    = "X-Forwarded-For"
	protoHeader     = "X-Forwarded-Proto"
	requestIDHeader = "X-Request-Id"
)

// What a host, an app or a framework would take on trust, since it normally comes from a sidecar or a proxy.
var (
	trustedPrefixes = []string{"dapr-", "berth-", "grpc-", "x-forwarded", "x-original-", "x-envoy-", "x-middleware-"}
	trustedNames    = []string{
		"forwarded", "forwarded-for", "x-real-ip", "x-client-ip", "client-ip", "true-client-ip", "cf-connecting-ip", "x-cluster-client-ip",
		"x-rewrite-url", "x-http-method-override", "x-http-method", "x-method-override", "x-request-id", "proxy", "expect",
		"pubsubname", "traceparent", "tracestate", "baggage",
	}
)

// vouch replaces all that a client says of itself and its way here with what the port knows.
func vouch(header http.Header, host string, from origin, requestID string) {
	app.StripHopByHop(header)
	for name := range header {
		// CGI and its heirs read an underscore or a dot as a dash.
		plain := strings.Map(func(r rune) rune {
			if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
				return r
			}
			return '-'
		}, strings.ToLower(name))
		if slices.Contains(trustedNames, plain) || slices.ContainsFunc(trustedPrefixes, func(prefix string) bool { return strings.HasPrefix(plain, prefix) }) {
			delete(header, name)
		}
	}
	header[hostHeader], header[clientHeader] = []string{host}, []string{from.client.String()}
	header[protoHeader], header[requestIDHeader] = []string{from.scheme}, []string{requestID}
}

// HostOf returns the Host that a request of the public was for.
func HostOf(request *app.Request) string { return request.Header.Get(hostHeader) }
