package grpcapp

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/frame"
)

// The host cannot know a user's method's shape, and on the wire every shape is a case of this one.
var anyMethod = &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}

// proxy passes a call on to one of the app's own services.
func (a *App) proxy(ctx context.Context, method string, request *app.Request) (*app.Response, error) {
	// Through OnInvoke, a caller could reach a method other than the one that policies judged.
	if strings.HasPrefix(strings.TrimLeft(method, "/"), "dapr.proto.runtime.") {
		return nil, fault.Denied.Errorf("%s is for the app's own sidecar to call; use InvokeService", method)
	}
	if err := a.gate.Enter(ctx); err != nil {
		return nil, err
	}
	left, err := time.ParseDuration(request.Header.Get(grpcwire.TimeoutHeader))
	var cancel context.CancelFunc
	if err == nil {
		ctx, cancel = context.WithTimeout(ctx, left)
	} else {
		ctx, cancel = context.WithCancel(ctx)
	}
	ctx, abort := context.WithCancelCause(ctx)
	reply := &replyFrames{ctx: ctx, end: sync.OnceFunc(func() {
		abort(nil)
		cancel()
		a.gate.Leave()
	})}

	reply.stream, err = a.conn.NewStream(a.outgoing(ctx, request.Header), anyMethod, method,
		grpc.ForceCodecV2(grpcwire.Codec), grpc.CallContentSubtype(request.Header.Get(grpcwire.SubtypeHeader)))
	if err != nil {
		defer reply.end()
		return nil, unanswered(ctx, err)
	}
	whole := request.Body.Stream == nil
	body, _ := request.Body.Reader()
	go func() {
		if err := sendAll(reply.stream, body, grpcwire.MessageLimit(a.options.MaxBody)); err != nil {
			abort(err) // half-closing would tell the app that it has had the whole request
		}
	}()

	// What comes before the reply is returned is what resiliency policies can judge.
	if request.Header.Get("Dapr-Stream") != "true" {
		if reply.advance(); whole && !reply.ended {
			reply.advance()
		}
	}
	response := &app.Response{
		Status: http.StatusOK, Header: http.Header{"Content-Type": {grpcwire.TunnelType}}, Body: app.Body{Stream: reply, Length: -1},
	}
	if reply.failure != nil {
		grpcwire.SetStatus(response, status.Convert(reply.failure))
	}
	return response, nil
}

func sendAll(stream grpc.ClientStream, body io.Reader, limit int) error {
	for {
		_, message, err := frame.Read(body, limit)
		if errors.Is(err, io.EOF) {
			return stream.CloseSend()
		}
		if err != nil {
			return err
		}
		if stream.SendMsg((*grpcwire.Raw)(&message)) != nil {
			return nil // the call has ended, and receiving says how
		}
	}
}

// replyFrames is the app's side of a call as a body.
type replyFrames struct {
	ctx    context.Context
	stream grpc.ClientStream
	end    func()

	unread         []byte
	started, ended bool
	failure        error
}

// advance waits for the next frame and adds it to unread.
func (r *replyFrames) advance() {
	if !r.started {
		r.started = true
		if header, _ := r.stream.Header(); header != nil { // nil if the call ended without any
			r.unread = grpcwire.AppendNotice(r.unread, frame.Headers, header, nil)
			return
		}
	}
	var message grpcwire.Raw
	err := r.stream.RecvMsg(&message)
	if err == nil {
		r.unread = frame.Append(r.unread, frame.Message, message)
		return
	}
	if cause, ours := errors.AsType[*fault.Error](context.Cause(r.ctx)); ours {
		r.failure = grpcwire.Error(cause)
	} else if !errors.Is(err, io.EOF) {
		r.failure = err
	}
	r.ended, r.unread = true, grpcwire.AppendNotice(r.unread, frame.End, r.stream.Trailer(), r.failure)
}

func (r *replyFrames) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if r.ended {
			return 0, io.EOF
		}
		r.advance()
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *replyFrames) Close() error {
	r.end()
	return nil
}
