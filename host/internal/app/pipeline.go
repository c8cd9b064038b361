package app

import "context"

// InvokeFunc is [Invoker.Invoke].
type InvokeFunc func(ctx context.Context, request *Request) (*Response, error)

// Pipeline is middleware around the calls to an app.
type Pipeline func(ctx context.Context, request *Request, next InvokeFunc) (*Response, error)

// Invoke calls next through the pipeline, which may be nil.
func (p Pipeline) Invoke(ctx context.Context, request *Request, next InvokeFunc) (*Response, error) {
	if p == nil {
		return next(ctx, request)
	}
	return p(ctx, request, next)
}
