package wasmapi

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/invoke"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

const maxRedirects = 10

func init() {
	provide(abi.OpInvoke, invokeApp)
	provide(abi.OpFetch, fetch)
}

// checkPeer holds a target that is not an app to the grants, since that is outbound HTTP by another name.
func (c call) checkPeer(target string) error {
	endpoint, outside, err := invoke.Endpoint(c.caller, target)
	if outside {
		return c.checkURL(endpoint.BaseURL)
	}
	return err
}

func invokeApp(ctx context.Context, c call, in *abi.Request) (abi.Frame, error) {
	if err := c.checkPeer(in.Peer); err != nil {
		return nil, err
	}
	response, err := c.Invoke.Invoke(ctx, c.caller, in.Peer, &app.Request{
		Method: cmp.Or(in.Method, http.MethodPost), Path: in.Path, Query: in.Query,
		Header: app.GuestHeader(in.Header), Body: app.Body{Bytes: in.Body}, Tenant: in.Tenant,
	})
	if err != nil {
		return nil, err
	}
	return c.responseFrame(response)
}

// newFetch returns a request that may be sent.
func (c call) newFetch(ctx context.Context, in *abi.Request) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, in.Method, in.Path, bytes.NewReader(in.Body))
	if err != nil {
		return nil, fault.Malformed.Wrap(fault.WithoutURL(err))
	}
	request.Header = app.GuestHeader(in.Header)
	return request, c.checkFetch(request)
}

func fetch(ctx context.Context, c call, in *abi.Request) (abi.Frame, error) {
	request, err := c.newFetch(ctx, in)
	if err != nil {
		return nil, err
	}
	client := http.Client{Transport: invoke.Outside, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		if len(earlier) > maxRedirects {
			return errors.New("too many redirects")
		}
		return c.checkFetch(next)
	}}
	_, span := telemetry.Child(ctx, telemetry.Client, request.Method, request.URL.Host) // the path may be a secret
	response, err := client.Do(request)                                                 //nolint:bodyclose // responseFrame closes it
	if err != nil {
		span.End(fault.WithoutURL(err))
	} else {
		span.EndHTTP(response.StatusCode, nil)
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok && lookup.IsNotFound {
		return nil, fault.Handler.On(lookup) // waiting will not make the name exist
	} else if err != nil {
		return nil, fault.WithoutURL(err)
	}
	return c.responseFrame(&app.Response{
		Status: response.StatusCode, Header: response.Header, Body: app.Body{Stream: response.Body, Length: -1},
	})
}

// checkFetch holds a request to the grants, and to the policies that would judge it as an invocation.
func (c call) checkFetch(request *http.Request) error {
	target := request.URL
	if err := c.checkURL(target); err != nil {
		return err
	}
	path, err := invoke.CanonicalPath(target.EscapedPath())
	if err != nil {
		return err
	}
	target.Path, _ = url.PathUnescape(path) // so that the server gets the path that is judged
	target.RawPath = path
	_, err = c.caller.Guard.Invoke(request.Context(), target.Scheme+"://"+target.Host, "", request.Method, path)
	return err
}

func (c call) checkURL(target *url.URL) error {
	if target.Host == "" {
		return fault.Malformed.Errorf("the URL must start with http:// or https:// and a host")
	}
	if !c.Grants.AllowsURL(target) {
		return fault.Denied.Errorf("the app has no grant for %s://%s; deploy it with --allow-http %s", target.Scheme, target.Host, target.Host)
	}
	return nil
}

func (c call) responseFrame(response *app.Response) (abi.Frame, error) {
	defer response.Body.Close()
	body, err := response.Body.Buffer(c.Limits.Body)
	return &abi.Response{Status: int64(response.Status), Header: app.HeaderPairs(response.Header), Body: body}, err
}
