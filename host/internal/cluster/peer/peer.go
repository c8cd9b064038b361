// Package peer carries invocations between hosts. It is HTTP with the call's
// own method, path, headers and body, and a few headers beside them.
package peer

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	callerHeader = "Berth-Caller"
	domainHeader = "Berth-Trust-Domain"
	calleeHeader = "Berth-Callee"
	depthHeader  = "Berth-Depth"
	// faultHeader marks a reply as the host's failure, not the app's answer. It holds the gRPC code.
	faultHeader = "Berth-Fault"
	// blameHeader goes with it, unless the failure is the handler's own.
	blameHeader = "Berth-Blame"
	unknownApp  = "unknown-app"
)

// Send makes a call on the host at base.
func Send(ctx context.Context, transport http.RoundTripper, base *url.URL, callee scope.Identity, request *app.Request) (*app.Response, error) {
	request.Header[callerHeader] = []string{request.Caller.String()}
	request.Header[domainHeader] = []string{request.TrustDomain}
	request.Header[calleeHeader] = []string{callee.String()}
	request.Header[depthHeader] = []string{strconv.Itoa(app.Depth(ctx))}
	if request.Tenant != "" {
		request.Header[app.TenantHeader] = []string{request.Tenant}
	}
	response, err := app.SendHTTP(ctx, transport, base, request)
	if err != nil || response.Header[faultHeader] == nil {
		return response, err
	}
	body, _ := response.Body.Reader()
	defer body.Close()
	code, err := strconv.ParseUint(response.Header.Get(faultHeader), 10, 32)
	if err != nil {
		return nil, app.ErrUnknown
	}
	err = fault.Read(response.Status, codes.Code(code), body)
	if blame, absent := strconv.ParseUint(response.Header.Get(blameHeader), 10, 8); absent == nil {
		err = fault.Blame(blame).On(err)
	}
	return nil, err
}

// Acceptor hands calls from other hosts to the apps or the actors of this one.
type Acceptor interface {
	Accept(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error)
}

// Caller is the app that makes a call.
type Caller struct {
	scope.Identity
	TrustDomain string
}

// Handler accepts other hosts' calls.
type Handler struct {
	Invoke Acceptor
	// Identify establishes who is calling, given who the other host says it is.
	Identify func(r *http.Request, claimed Caller) (Caller, error)
}

func (h Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := app.ReadBody(w, r)
	var response *app.Response
	if err == nil {
		defer body.Close()
		response, err = h.accept(r, body)
	}
	switch {
	case errors.Is(err, app.ErrUnknown):
		w.Header().Set(faultHeader, unknownApp)
		w.WriteHeader(http.StatusNotFound)
	case err != nil:
		w.Header().Set(faultHeader, strconv.Itoa(int(fault.KindOf(err).GRPC)))
		if blame := fault.BlameOf(err); blame != fault.Handler {
			w.Header().Set(blameHeader, strconv.Itoa(int(blame)))
		}
		fault.Write(w, err)
	default:
		delete(response.Header, faultHeader)
		response.Write(w)
	}
}

func (h Handler) accept(r *http.Request, body app.Body) (*app.Response, error) {
	take := func(name string) string {
		defer delete(r.Header, name)
		return r.Header.Get(name)
	}
	caller, err := h.Identify(r, Caller{parseIdentity(take(callerHeader)), take(domainHeader)})
	if err != nil {
		return nil, err
	}
	callee := parseIdentity(take(calleeHeader))
	depth, _ := strconv.Atoi(take(depthHeader)) // 0 if absent
	ctx := telemetry.Continue(app.WithDepth(r.Context(), max(depth, 0)), telemetry.TraceHeaders{
		Parent: r.Header.Get("Traceparent"), State: r.Header.Get("Tracestate"),
	})
	app.StripHopByHop(r.Header)
	return h.Invoke.Accept(ctx, callee, &app.Request{
		Method: r.Method, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, Header: r.Header, Body: body,
		Caller: caller.Identity, TrustDomain: caller.TrustDomain, Tenant: take(app.TenantHeader),
	})
}

func parseIdentity(text string) scope.Identity {
	id, namespace, _ := strings.Cut(text, ".")
	return scope.Identity{AppID: id, Namespace: namespace}
}
