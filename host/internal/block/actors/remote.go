package actors

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxForwarded bounds a call or a reply that passes between hosts.
const maxForwarded = 64 << 20

// Identity is the name under which hosts announce an actor type to each other.
// No app can have it, since an app id has no colon.
func Identity(namespace, actorType string) scope.Identity {
	return scope.Identity{AppID: "actor:" + hex.EncodeToString([]byte(actorType)), Namespace: namespace}
}

// request returns the call as an invocation of /TYPE/ID/METHOD.
func (c Call) request(ctx context.Context, caller *scope.Scope) *app.Request {
	header := c.Header.Clone()
	if chain := chainOf(ctx); chain != nil && chain.reentrancyID != "" {
		header.Set(reentrancyHeader, chain.reentrancyID)
	}
	return &app.Request{
		Method: http.MethodPut, Path: "/" + url.PathEscape(c.Type) + "/" + url.PathEscape(c.ID) + "/" + url.PathEscape(c.Method),
		Query: c.Query, Header: header, Body: app.Body{Bytes: c.Data},
		Caller: caller.Identity, TrustDomain: caller.Config.AccessControl.TrustDomain,
	}
}

// callOf is the reverse of request.
func callOf(request *app.Request) (Call, error) {
	call := Call{Header: request.Header, Query: request.Query}
	segments := strings.Split(request.Path, "/")
	if len(segments) != 4 {
		return call, fault.Malformed.Errorf("the path is not /TYPE/ID/METHOD")
	}
	var typeErr, idErr, methodErr, bodyErr error
	call.Type, typeErr = url.PathUnescape(segments[1])
	call.ID, idErr = url.PathUnescape(segments[2])
	call.Method, methodErr = url.PathUnescape(segments[3])
	call.Data, bodyErr = request.Body.Buffer(maxForwarded)
	return call, fault.Malformed.Wrap(errors.Join(typeErr, idErr, methodErr, bodyErr, call.check()))
}

// forward sends a call to another sidecar.
func (s *Service) forward(ctx context.Context, caller *scope.Scope, call Call) (*app.Response, error) {
	response, err := s.Remote.Invoke(ctx, Identity(caller.Namespace, call.Type), call.request(ctx, caller))
	if errors.Is(err, app.ErrUnknown) {
		return nil, fmt.Errorf("%w: %s", ErrUnknownType, call.Type)
	}
	return buffered(response, err)
}

func buffered(response *app.Response, err error) (*app.Response, error) {
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	_, err = response.Body.Buffer(maxForwarded)
	return response, err
}

// Accept takes a call that another sidecar has forwarded. The request's Caller must have been established.
func (s *Service) Accept(ctx context.Context, _ scope.Identity, request *app.Request) (*app.Response, error) {
	call, err := callOf(request)
	if err != nil {
		return nil, err
	}
	return forPeer(s.accept(ctx, request.Caller, call))
}

// forPeer puts a turn's outcome in the terms that pass between hosts.
func forPeer(response *app.Response, err error) (*app.Response, error) {
	switch {
	case errors.Is(err, ErrUnknownType), errors.Is(err, cluster.ErrUnplaced):
		return nil, app.ErrUnknown
	case err != nil:
		return nil, explain(err)
	}
	return response, nil
}
