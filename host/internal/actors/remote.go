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
	"github.com/berth/berth/host/internal/fault"
	"github.com/berth/berth/host/internal/invoke"
	"github.com/berth/berth/host/internal/scope"
)

// maxForwarded bounds a call or a reply that passes between hosts.
const maxForwarded = 64 << 20

// Identity is the name under which hosts announce an actor type to each other.
// No app can have it, since an app id has no colon.
func Identity(namespace, actorType string) scope.Identity {
	return scope.Identity{AppID: "actor:" + hex.EncodeToString([]byte(actorType)), Namespace: namespace}
}

// forward sends a call to another host as an invocation of /TYPE/ID/METHOD.
func (s *Service) forward(ctx context.Context, caller scope.Identity, call Call) (*app.Response, error) {
	header := call.Header.Clone()
	if chain := chainOf(ctx); chain != nil && chain.reentrancyID != "" {
		header.Set(reentrancyHeader, chain.reentrancyID)
	}
	response, err := s.Remote.Invoke(ctx, Identity(caller.Namespace, call.Type), &app.Request{
		Method: http.MethodPut, Path: "/" + url.PathEscape(call.Type) + "/" + url.PathEscape(call.ID) + "/" + url.PathEscape(call.Method),
		Query: call.Query, Header: header, Body: app.Body{Bytes: call.Data}, Caller: caller,
	})
	if errors.Is(err, invoke.ErrUnknownApp) {
		return nil, fmt.Errorf("%w: %s", ErrUnknownType, call.Type)
	} else if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	_, err = response.Body.Buffer(maxForwarded)
	return response, err
}

// Accept takes a call that another host has forwarded. The request's Caller must have been established.
func (s *Service) Accept(ctx context.Context, _ scope.Identity, request *app.Request) (*app.Response, error) {
	call := Call{Header: request.Header, Query: request.Query}
	segments := strings.Split(request.Path, "/")
	if len(segments) != 4 {
		return nil, fault.Malformed.Errorf("the path is not /TYPE/ID/METHOD")
	}
	var typeErr, idErr, methodErr, bodyErr error
	call.Type, typeErr = url.PathUnescape(segments[1])
	call.ID, idErr = url.PathUnescape(segments[2])
	call.Method, methodErr = url.PathUnescape(segments[3])
	call.Data, bodyErr = request.Body.Buffer(maxForwarded)
	if err := errors.Join(typeErr, idErr, methodErr, bodyErr, call.check()); err != nil {
		return nil, fault.Malformed.Wrap(err)
	}
	response, err := s.accept(ctx, request.Caller, call)
	if errors.Is(err, ErrUnknownType) {
		return nil, invoke.ErrUnknownApp
	} else if err != nil {
		return nil, explain(err)
	}
	return response, nil
}
