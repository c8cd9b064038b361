package pluggable

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/components"
)

// answer is a component's status. It is not a gRPC error, which would pass for that of the call which the host is serving.
type answer struct {
	status *status.Status
	// meaning is the error that the host knows the status as, if any.
	meaning error
}

// Error has Dapr's words, which callers may look for.
func (a answer) Error() string {
	return fmt.Sprintf("api error: code = %s desc = %s", a.status.Code(), a.status.Message())
}

func (a answer) Unwrap() error { return a.meaning }

// ComponentStatus lets the host pass the status on, and match it against a retry policy.
func (a answer) ComponentStatus() *status.Status { return a.status }

// plain turns a call's status into an [answer], with its fate.
func plain(err error) error {
	failure, isStatus := status.FromError(err)
	switch {
	case err == nil || !isStatus:
		return err
	case failure.Code() == codes.DeadlineExceeded:
		return answer{failure, context.DeadlineExceeded}
	case failure.Code() == codes.Canceled:
		return answer{failure, context.Canceled}
	case failure.Code() == codes.Unimplemented:
		return answer{failure, components.ErrUnsupported}
	}
	return components.WithFate(fateOf(failure.Code()), answer{status: failure})
}

// fateOf takes only a verdict on the request for a refusal. Most components
// answer Unknown or Internal when the server behind them fails, at any point.
func fateOf(code codes.Code) components.Fate {
	switch code {
	case codes.InvalidArgument, codes.NotFound, codes.AlreadyExists, codes.PermissionDenied, codes.FailedPrecondition, codes.OutOfRange:
		return components.Refused
	default:
		return components.InDoubt
	}
}
