// Package middleware runs Dapr's HTTP middleware: on calls to an app's HTTP API
// (httpPipeline), and on the host's calls to the app (appHttpPipeline).
package middleware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

var errFailed = fault.Kind{Code: "ERR_MIDDLEWARE", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}

// step is one middleware component.
type step interface {
	// handle sees a request. Unless it says to go on, the exchange holds its answer.
	handle(ctx context.Context, x *exchange) (goOn bool, err error)
}

// exchange is a request and its reply, on their way through a pipeline.
type exchange struct {
	request             *app.Request
	host, proto, source string
	// maxBody bounds each body that a step holds in memory.
	maxBody int64

	status int
	header http.Header
	body   []byte
	// buffered is set by a step that must have the whole reply before any is sent.
	buffered bool
	// waiting holds what steps have left to do once there is a reply, outermost first.
	waiting []func(failed bool) error
}

// refuse answers with nothing but a status.
func (x *exchange) refuse(status int) (goOn bool, err error) {
	return x.refuseWith(status, http.StatusText(status))
}

func (x *exchange) refuseWith(status int, text string) (goOn bool, err error) {
	x.status, x.body = status, []byte(text)
	x.header.Set("Content-Type", "text/plain; charset=utf-8")
	return false, nil
}

// judgedPath returns the request's path for a step that decides by it.
func (x *exchange) judgedPath() (string, error) {
	path, err := url.PathUnescape(x.request.Path)
	if err != nil {
		return "", err
	}
	// Invocation would resolve these after the step had judged the path with them.
	if segments := strings.Split(strings.ReplaceAll(path, `\`, "/"), "/"); slices.Contains(segments, "..") || slices.Contains(segments, ".") {
		return "", errors.New(`a path that a policy judges cannot have "." or ".." segments`)
	}
	return path, nil
}

// finish lets the waiting steps see the reply. It may be called again.
func (x *exchange) finish(failed bool) (err error) {
	waiting := x.waiting
	x.waiting = nil
	for _, after := range slices.Backward(waiting) {
		err = cmp.Or(err, after(failed || err != nil))
	}
	return errFailed.Wrap(err)
}

// answer returns the reply that the exchange holds, once every step has seen it.
func (x *exchange) answer() (*app.Response, error) {
	if err := x.finish(false); err != nil {
		return nil, err
	}
	delete(x.header, "Content-Length")
	return &app.Response{Status: x.status, Header: x.header, Body: app.Body{Bytes: x.body}}, nil
}

// stage is a middleware component as one app sees it.
type stage struct {
	*scope.Component
	step
}

// Bind gives an app its view of a middleware component.
func Bind(component *scope.Component) (scope.Resource, error) {
	return &stage{component, component.Impl.(step)}, nil
}

// Check refuses a pipeline that names what the app does not have. To skip a step could let in what it would refuse.
func Check(pipeline config.Pipeline, have map[string]scope.Resource) error {
	for _, handler := range pipeline.Handlers {
		if found, ok := have[handler.Name].(*stage); !ok || !strings.EqualFold(found.Type, handler.Type) {
			return fmt.Errorf("%s: the pipeline names %s, and this app has no component of that name and type %s", handler.Position, handler.Name, handler.Type)
		}
	}
	return nil
}

// Pipeline is an app's steps. They are looked up for each request, so a reload takes effect.
type Pipeline struct {
	config.Pipeline
	Owner   *scope.Scope
	MaxBody int64
}

func (p Pipeline) start(request *app.Request) *exchange {
	return &exchange{request: request, proto: "HTTP/1.1", maxBody: p.MaxBody, status: http.StatusOK, header: http.Header{}}
}

func (p Pipeline) run(ctx context.Context, x *exchange) (goOn bool, err error) {
	for _, handler := range p.Handlers {
		found, ok := scope.Lookup[*stage](p.Owner, handler.Name)
		if !ok {
			return false, errFailed.Errorf("middleware %s is not loaded", handler.Name)
		}
		if goOn, err := found.handle(ctx, x); !goOn || err != nil {
			return false, errFailed.Wrap(err)
		}
	}
	return true, nil
}

// Invoke makes a call to the app through the pipeline.
func (p Pipeline) Invoke(ctx context.Context, request *app.Request, next app.InvokeFunc) (*app.Response, error) {
	own := *request // a retry must start from the request as it came
	x := p.start(&own)
	defer x.finish(true) //nolint:errcheck // there is an earlier error to return
	goOn, err := p.run(ctx, x)
	if err != nil {
		return nil, err
	}
	if !goOn {
		return x.answer()
	}
	response, err := next(ctx, x.request)
	if err != nil {
		return nil, err
	}
	maps.Copy(x.header, response.Header)
	x.status, response.Header = response.Status, x.header
	if x.buffered {
		defer response.Body.Close()
		body, err := response.Body.Buffer(p.MaxBody)
		if err != nil {
			return nil, err
		}
		x.body = append(x.body, body...)
		return x.answer()
	}
	if err := x.finish(false); err != nil {
		response.Body.Close()
		return nil, err
	}
	return response, nil
}
