package grpcapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/frame"
)

const (
	// unaryWait is how long a call under a resiliency policy has to finish its
	// request. If it has not, it is a stream, and is passed on without retries.
	unaryWait = 250 * time.Millisecond
	// pulseInterval is well within the time for which a body may stall between hosts.
	pulseInterval = time.Minute
)

// proxy passes a call to any service but Dapr's on to the app that its metadata names.
func (a *api) proxy(_ any, stream grpc.ServerStream) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	method, _ := grpc.MethodFromServerStream(stream)
	target := cmp.Or(grpcwire.Incoming(ctx, "dapr-app-id"), grpcwire.Incoming(ctx, "dapr-callee-app-id"))
	if target == "" || strings.HasPrefix(method, "/"+pb.Dapr_ServiceDesc.ServiceName+"/") {
		return fault.Unsupported.Errorf("Berth does not offer %s; to call an app's own service, name the app in the metadata dapr-app-id", method)
	}
	if err := a.refusal(pb.Dapr_InvokeService_FullMethodName); err != nil {
		return err
	}

	request := &app.Request{Method: http.MethodPost, Path: (&url.URL{Path: method}).EscapedPath(), Header: incomingHeader(ctx)}
	request.Tenant = app.NamedTenant("", request.Header)
	request.Header.Set("Content-Type", grpcwire.TunnelType)
	if _, subtype, ok := strings.Cut(grpcwire.Incoming(ctx, "content-type"), "+"); ok {
		request.Header.Set(grpcwire.SubtypeHeader, subtype)
	}
	if deadline, ok := ctx.Deadline(); ok {
		request.Header.Set(grpcwire.TimeoutHeader, strconv.FormatInt(time.Until(deadline).Milliseconds()+1, 10)+"ms")
	}
	messages := receiveAll(ctx, stream)
	appID, _, _ := strings.Cut(target, ".")
	if a.Caller.Resiliency().App(appID, request.Path) == nil || grpcwire.Incoming(ctx, "dapr-stream") == "true" || !messages.gather() {
		request.Body = app.Body{Stream: io.NopCloser(messages), Length: -1}
	} else {
		request.Body = app.Body{Bytes: messages.unread}
	}

	response, err := a.Invoke.Invoke(ctx, a.Caller, target, request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.Header.Get("Content-Type") != grpcwire.TunnelType {
		return fault.Unsupported.Errorf("app %s does not serve gRPC: it answered %s with HTTP status %d", target, method, response.Status)
	}
	body, _ := response.Body.Reader()
	return relay(stream, body)
}

// relay sends a reply's frames to the caller, and returns the app's outcome.
func relay(stream grpc.ServerStream, body io.Reader) error {
	for {
		kind, content, err := frame.Read(body, math.MaxInt32) // the callee's sidecar has applied its limit
		if err != nil {
			return status.Errorf(codes.Unavailable, "the app's reply was cut short: %v", err)
		}
		switch kind {
		case frame.Headers:
			header, _ := grpcwire.ReadNotice(content)
			err = stream.SendHeader(header)
		case frame.End:
			trailer, outcome := grpcwire.ReadNotice(content)
			stream.SetTrailer(trailer)
			_, _ = body.Read(make([]byte, 1)) // reaching the end frees a connection for another call
			return outcome
		default:
			err = stream.SendMsg((*grpcwire.Raw)(&content))
		}
		if err != nil {
			return err
		}
	}
}

// requestFrames is a caller's messages as a body.
type requestFrames struct {
	ctx    context.Context
	frames chan []byte
	// err says why frames was closed: io.EOF if the caller has sent all that it will.
	err    error
	unread []byte
}

func receiveAll(ctx context.Context, stream grpc.ServerStream) *requestFrames {
	r := &requestFrames{ctx: ctx, frames: make(chan []byte)}
	go func() {
		defer close(r.frames)
		for r.err == nil {
			var message grpcwire.Raw
			if r.err = stream.RecvMsg(&message); r.err != nil {
				return
			}
			select {
			case r.frames <- frame.Append(nil, frame.Message, message):
			case <-ctx.Done():
				r.err = ctx.Err()
			}
		}
	}()
	return r
}

// gather reports whether the request is one message, which is then in unread.
func (r *requestFrames) gather() bool {
	patience := time.After(unaryWait)
	for range 2 {
		select {
		case frame, more := <-r.frames:
			if !more {
				return errors.Is(r.err, io.EOF)
			}
			r.unread = append(r.unread, frame...)
		case <-patience:
			return false
		}
	}
	return false
}

func (r *requestFrames) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		var more bool
		select {
		case r.unread, more = <-r.frames:
			if !more {
				return 0, r.err
			}
		case <-time.After(pulseInterval):
			r.unread = frame.Append(nil, frame.Pulse, nil)
		case <-r.ctx.Done():
			return 0, r.ctx.Err()
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
